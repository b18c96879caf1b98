"""An observed inversion as tables."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcflow.analysis.flags import FAILED, SERIOUS, raised
from mcflow.analysis.reference import at_reference, ignored_settings, used_by
from mcflow.analysis.selection import label, text
from mcflow.common.flags import ADVICE, Flag
from mcflow.report.tables.cube import span
from mcflow.report.tables.data import data_table
from mcflow.report.tables.flags import legend, letters
from mcflow.report.tables.text import Table, cells, measured, method_name, number, percent, rows_of, units_of
from mcflow.store.opening import IN_2D, calibration_kind, lightly_loaded

POOR_FIT = 0.01

#: What a method may have chosen from the data, and the settings that a title names.
CHOSEN = {"lambda_value": "λ̄", "lambda_latitude": "λ_θ", "truncation_value": "k"}
TITLED = ("latitude", "method", "lambda_strategy", "delta", "penalty")

#: The values of one inversion, by name.
Row = Mapping[Any, Any]


def inversion_tables(inversion: xr.Dataset) -> list[Table]:
    """The data, the answer, and what to judge it by. Several results get a row each."""
    inversion = lightly_loaded(inversion)
    inversion = inversion.squeeze([dim for dim in ("epoch", "latitude") if inversion.sizes.get(dim) == 1])
    reference = at_reference(inversion)
    tables = [data_table(inversion)]
    if reference.status.ndim == 0:
        tables += [profile_table(reference), parameter_table(reference)]
    if inversion.status.size > 1:
        tables.append(results_table(inversion))
    if inversion.sizes.get("delta", 1) > 1 and reference.status.ndim == 0 and _has(reference, "slope_gain"):
        tables.append(delta_table(inversion))
    if "constancy_p" in inversion:
        tables.append(constancy_table(reference))
    tables.append(choices_table(inversion))
    if flags := raised(inversion.status) | (
        raised(inversion.status_by_choice) if reference.status.ndim == 0 else 0
    ):
        tables.append(Table("Flags", notes=legend(flags)))
    return tables


def profile_table(one: xr.Dataset) -> Table:
    radius = one.radius.values
    wanted = radius[0] + np.ptp(radius) * np.array(
        [0.2, 0.4, 0.5, 0.6, 0.65, 0.675, 0.7, 0.725, 0.75, 0.8, 0.9, 0.95]
    )
    shown = one.isel(radius=np.unique(np.abs(radius[:, None] - wanted).argmin(axis=0)))
    rows = []
    for cell in rows_of(shown, ["radius"]):
        error = (
            (cell["omega_upper"] - cell["omega_lower"]) / 2
            if "omega_upper" in cell
            else cell.get("omega_sigma")
        )
        rows.append(
            {"radius": number(cell["radius"]), method_name(one): measured(cell["omega"], error or np.nan)}
        )
        if _has(one, "tikhonov_sigma"):
            rows[-1]["Tikhonov"] = measured(cell["tikhonov_omega"], cell["tikhonov_sigma"])
    return Table.of(f"Profile, in {units}" if (units := units_of(one.omega)) else "Profile", rows)


def _has(one: xr.Dataset, name: str) -> bool:
    """Whether the method gives this variable."""
    return name in one and bool(one[name].notnull().any())


def _with_error(one: Row, name: str) -> str:
    if name == "r_c" and int(one["status"]) & Flag.JUMP_UNDETERMINED:
        return "undetermined"
    return measured(one[f"{name}_fit"], one.get(f"{name}_error", np.nan))


def _width(one: Row) -> str:
    return "undetermined" if int(one["status"]) & Flag.JUMP_UNDETERMINED else number(one["width_fit"])


def _chosen(name: str, value: Any, digits: int) -> str:
    return number(value, len(f"{float(value):.0f}") if name == "truncation_value" else digits)


def _parameters(inversion: xr.Dataset) -> list[str]:
    sloped = json.loads(inversion.attrs["workflow"])["fit"]["slope"] != "none"
    return ["omega0", "omega1", "jump", *["alpha"] * sloped, "r_c"]


def parameter_table(one: xr.Dataset) -> Table:
    names = _parameters(one)
    columns = {
        "": [*names, "fitted width", "goodness of fit"],
        method_name(one): [*(_with_error(one, name) for name in names), _width(one), number(one.fit_chi2)],
    }
    if _has(one, "tikhonov_width_deconvolved"):
        first = one.assign(tikhonov_jump_fit=one.tikhonov_omega1_fit - one.tikhonov_omega0_fit)
        columns["Tikhonov"] = [
            *(number(first[f"tikhonov_{name}_fit"], 4) for name in names),
            f"{number(one.tikhonov_width_fit)}, deconvolved {number(one.tikhonov_width_deconvolved)}",
            number(one.tikhonov_fit_chi2),
        ]
    units = [units_of(one[name]) for name in (*(f"{name}_fit" for name in names), "width_fit", "fit_chi2")]
    chosen = "".join(
        f"{words} = {_chosen(name, one[name], 3)}; "
        for name, words in CHOSEN.items()
        if np.isfinite(one.get(name, np.nan))
    )
    notes = [f"{chosen}flags: {letters(int(one.status)) or 'none'}", *answer(one), *corrected_centre(one)]
    settings = label(one, [name for name in used_by(one, TITLED) if name in one.coords])
    rows = [list(row) for row in zip(*columns.values(), units, strict=True)]
    return Table(f"Tachocline at {settings}", [*columns, ""], rows, notes)


def corrected_centre(one: xr.Dataset) -> list[str]:
    """The centre less its bias, if a Sun in two dimensions has measured that."""
    if "r_c_estimate" not in one or calibration_kind(one.attrs) != IN_2D or int(one.status) & SERIOUS:
        return []
    return [
        f"Centre, corrected for its bias of {number(one.r_c_bias, 2)}: "
        f"{measured(one.r_c_estimate, one.r_c_error)} {units_of(one.r_c_fit)}."
    ]


def answer(one: xr.Dataset) -> list[str]:
    """The true width of one inversion, in a sentence or two."""
    if failures := Flag(int(one.status)) & FAILED:
        return [f"No answer: {ADVICE[flag]}." for flag in failures]
    if int(one.status) & Flag.JUMP_UNDETERMINED:
        return ["There is no significant jump, so the width and the position are undetermined."]
    if "width_lower" not in one:
        return ["Not calibrated: a fitted width is biased, and has no error until it is."]
    units, last = units_of(one.width_fit), one.isel(level=-1)
    spans = (f"{span(at.width_lower, at.width_upper)} at {percent(at.level)}" for at in cells(one, ["level"]))
    limit = number(last.width_upper_limit, 2)
    lines = [
        f"True width in {units}: {'; '.join(spans)}. One-sided {percent(last.level)} upper limit: {limit}."
    ]
    if one.width_lower[0] == 0 and np.isinf(one.width_upper[0]):
        lines.append(
            "These settings cannot tell one width from another"
            + ('; try "reml", a larger δ, or no slope.' if _has(one, "lambda_value") else ".")
        )
    elif np.isinf(one.width_upper).any():
        lines.append("An upper bound runs off the simulated widths; calibration.widths sets them.")
    if one.fit_p < POOR_FIT:
        lines.append(
            f"The erf fits this profile worse than {percent(1 - POOR_FIT)} of the simulated ones: "
            "the data hold structure or systematic errors that the interval does not allow for."
        )
    return lines


def results_table(inversion: xr.Dataset) -> Table:
    dims = [dim for dim in inversion.status.dims if inversion.sizes[dim] > 1]
    inversion = inversion.squeeze([dim for dim in inversion.status.dims if dim not in dims])
    names = _parameters(inversion)
    corrected = "r_c_estimate" in inversion and calibration_kind(inversion.attrs) == IN_2D
    if "width_lower" in inversion:
        limit = inversion.width_upper_limit.isel(level=-1, drop=True)
        first, last = map(percent, inversion.level.values[[0, -1]])
        inversion = inversion.isel(level=0, drop=True).assign(width_upper_limit=limit)
    rows, ignored = [], ignored_settings(inversion)
    for one in rows_of(inversion, dims):
        row = {
            dim: "" if dim in ignored.get(one.get("method"), ()) else text(one[dim]) for dim in map(str, dims)
        }
        row |= {name: _with_error(one, name) for name in names}
        if corrected:
            row["r_c less bias"] = "–" if int(one["status"]) & SERIOUS else f"{one['r_c_estimate']:.3f}"
        row["fitted width"] = _width(one)
        if "width_lower" in one:
            row[f"true width, {first}"] = span(one["width_lower"], one["width_upper"])
            row[f"{last} limit"] = number(one["width_upper_limit"], 2)
        row |= {words: _chosen(name, one[name], 2) for name, words in CHOSEN.items() if name in one}
        rows.append(row | {"reduced χ²": number(one["reduced_chi2"]), "flags": letters(int(one["status"]))})
    return Table.of("Tachocline", rows)


def delta_table(inversion: xr.Dataset) -> Table:
    """The paper's aids for choosing δ."""
    scan = at_reference(inversion, but="delta")
    aids = {
        "tachocline_chi2": "χ² of modes turning at 0.6–0.8",
        "change_inside": "change, steep zones",
        "change_outside": "change, elsewhere",
        "slope_gain": "gain from the slope",
    }
    rows = [
        [text(one.delta.values), *(number(one[name], 4) for name in aids)] for one in cells(scan, ["delta"])
    ]
    notes = [
        f"Tikhonov's χ² of those modes is {number(scan.tikhonov_tachocline_chi2, 4)}.",
        "A good δ lowers that χ², and changes Tikhonov's profile in the steep zones alone.",
    ]
    return Table("Aids for choosing δ", ["delta", *aids.values()], rows, notes)


def constancy_table(tests: xr.Dataset, more: str = "") -> Table:
    dims = [str(dim) for dim in tests.constancy_p.dims]
    rows = [
        [
            *(text(one[name]) for name in (*dims, "constancy_epochs")),
            number(one["constancy_chi2"]),
            number(one["constancy_p"], 2),
        ]
        for one in rows_of(tests, dims)
    ]
    note = f"p is the chance of so much scatter if nothing changes.{more}"
    return Table("Constancy over all stored epochs", [*dims, "epochs", "χ²", "p"], rows, [note])


def choices_table(inversion: xr.Dataset) -> Table:
    """Over several epochs, the median of those with no serious flag."""
    title = "The fitted width when one choice is changed"
    width, status = inversion.width_by_choice, inversion.status_by_choice
    if width.ndim == 1:
        each = [
            {"choice": str(one["choice"])}
            | {name: number(one[f"{name}_by_choice"]) for name in ("width", "r_c", "jump")}
            | {"flags": letters(int(one["status_by_choice"]))}
            for one in rows_of(inversion, ["choice"])
        ]
        note = "The calibrated interval holds for the choices as set, and does not include this spread."
        return Table.of(title, each, [note])
    sound = width.where((status & SERIOUS.value) == 0)
    if "epoch" in sound.dims:
        title += ", median over the epochs"
        sound = (
            sound.where(sound.notnull().any("epoch"), -1).median("epoch").where(lambda median: median >= 0)
        )
    columns = (
        [f"latitude {text(each)}" for each in sound.latitude.values]
        if "latitude" in sound.dims
        else ["width"]
    )
    values = sound.transpose("choice", ...).values.reshape(sound.sizes["choice"], -1)
    rows = [[str(choice), *map(number, row)] for choice, row in zip(sound.choice.values, values, strict=True)]
    return Table(title, ["choice", *columns], rows, ["Results with a serious flag are left out here."])
