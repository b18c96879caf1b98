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
from mcflow.report.tables.text import (
    Table,
    cells,
    measured,
    method_name,
    number,
    percent,
    rows_of,
    units_of,
)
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
    first = _has(one, "tikhonov_sigma")
    rows = [
        [
            number(cell["radius"]),
            measured(
                cell["omega"],
                (cell.get("omega_upper", np.nan) - cell.get("omega_lower", np.nan)) / 2
                if "omega_upper" in cell
                else cell.get("omega_sigma", np.nan),
            ),
            *([measured(cell["tikhonov_omega"], cell["tikhonov_sigma"])] if first else []),
        ]
        for cell in rows_of(shown, ["radius"])
    ]
    units = units_of(one.omega)
    return Table(
        f"Profile{f', in {units}' if units else ''}",
        ["radius", method_name(one), *["Tikhonov"] * first],
        rows,
    )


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
    chosen = {name: words for name, words in CHOSEN.items() if name in inversion}
    calibrated = ["true width, 68.3%", "95% limit"] if "width_lower" in inversion else []
    corrected = (
        ["r_c less bias"]
        if "r_c_estimate" in inversion and calibration_kind(inversion.attrs) == IN_2D
        else []
    )
    if calibrated:
        inversion = inversion.assign(
            {
                name: inversion[name].isel(level=at, drop=True)
                for name, at in (("width_lower", 0), ("width_upper", 0), ("width_upper_limit", -1))
            }
        )
    rows, ignored = [], ignored_settings(inversion)
    for one in rows_of(inversion, dims):
        row = [
            *("" if dim in ignored.get(one.get("method"), ()) else text(one[str(dim)]) for dim in dims),
            *(_with_error(one, name) for name in names),
            *["–" if int(one["status"]) & SERIOUS else f"{one['r_c_estimate']:.3f}" for _ in corrected],
            _width(one),
        ]
        if calibrated:
            row += [span(one["width_lower"], one["width_upper"]), number(one["width_upper_limit"], 2)]
        row += [_chosen(name, one[name], 2) for name in chosen]
        rows.append([*row, number(one["reduced_chi2"]), letters(int(one["status"]))])
    header = [
        *map(str, dims),
        *names,
        *corrected,
        "fitted width",
        *calibrated,
        *chosen.values(),
        "reduced χ²",
        "flags",
    ]
    return Table("Tachocline", header, [list(row) for row in dict.fromkeys(map(tuple, rows))])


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


def constancy_table(reference: xr.Dataset) -> Table:
    tests = reference[["constancy_chi2", "constancy_epochs", "constancy_p"]]
    dims = tests.constancy_p.dims
    rows = [
        [
            *(text(one[dim].values) for dim in dims),
            str(int(one.constancy_epochs)),
            number(one.constancy_chi2),
            number(one.constancy_p, 2),
        ]
        for one in cells(tests, dims)
    ]
    note = "p is the chance of so much scatter if the parameter is constant and the epochs are independent."
    return Table("Constancy over all stored epochs", [*map(str, dims), "epochs", "χ²", "p"], rows, [note])


def choices_table(inversion: xr.Dataset) -> Table:
    """Over several epochs, the median of those with no serious flag."""
    title = "The fitted width when one choice is changed"
    width, status = inversion.width_by_choice, inversion.status_by_choice
    if width.ndim == 1:
        header = ["choice", "width", "r_c", "jump", "flags"]
        rows = [
            [
                str(one.choice.values),
                *(number(one[f"{name}_by_choice"]) for name in header[1:4]),
                letters(int(one.status_by_choice)),
            ]
            for one in cells(inversion, ["choice"])
        ]
        return Table(
            title,
            header,
            rows,
            ["The calibrated interval holds for the choices as set, and does not include this spread."],
        )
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
