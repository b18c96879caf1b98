"""A fit of the tachocline as tables."""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS, raised
from mcflow.analysis.selection import text
from mcflow.analysis.tachocline.answer import answer_of, groups_of
from mcflow.common.flags import Flag
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.tables.cube import span
from mcflow.report.tables.data import source_rows
from mcflow.report.tables.flags import legend, letters
from mcflow.report.tables.inversion import Row, constancy_table
from mcflow.report.tables.text import Table, measured, number, percent, rows_of

SHAPES = {
    "logistic": "a logistic step",
    "bulge": "a bulge, against none at all",
    "varying_width": "a width that varies with latitude",
}
#: A shape is needed if chance would gain as much this seldom.
NEEDED = 0.01


#: A fit that ends on zero width needs no flag: its interval says so.
SHOWN = ~Flag.WIDTH_UNRESOLVED
#: What is tested for a change, in words.
TESTED = {
    "width": "width squared, R☉²",
    "r_c": "r_c at 0°, R☉",
    "prolateness": "prolateness, R☉",
    "jump": "jump at 0°, nHz",
}


def tachocline_tables(store: xr.Dataset) -> list[Table]:
    """The data, each epoch, what the answer depends on, and last the answer."""
    store = store.drop_dims("mode").load()
    answer, tables = answer_of(store), [data_table(store)]
    if "error_variance" in store:
        tables.append(scatter_table(store))
    if "epoch" in store.dims:
        tables.append(epoch_table(store))
    if "group" in store.dims:
        tables.append(epoch_table(groups_of(store), "group"))
    if "constancy_p" in store:
        tables.append(constancy_table(store, " r_c and the jump are the equator's."))
    if "change" in store:
        tables.append(change_table(store))
    tables += [choice_table(answer), shape_table(answer)]
    if flags := (raised(store.status) | raised(answer.status_by_choice)) & SHOWN:
        tables.append(Table("Flags", notes=legend(flags)))
    return [*tables, latitude_table(answer)]


def with_error(one: Row, name: str) -> str:
    return measured(one[f"{name}_fit"], one.get(f"{name}_error", np.nan))


def data_table(store: xr.Dataset) -> Table:
    answer, rows = answer_of(store), source_rows(store)
    rows.append(
        ["coefficients", f"a1 to a{int(store.coefficient[-1])}, odd: {int(answer.values_used):,} values"]
    )
    if clipped := int(answer.values_clipped):
        rows.append(["clipped", f"{clipped:,} values, as outliers"])
    chi2, scale = (
        f"{float(each.min()):.2f}" + f" to {float(each.max()):.2f}" * (each.size > 1)
        for each in (store.reduced_chi2, store.error_scale)
    )
    rescaled = (
        f"so the stated errors are rescaled by {scale}"
        if store.error_scale.max() > 1
        else "and the stated errors are kept: they are never scaled down"
    )
    rows.append(["reduced χ²", f"{chi2}, {rescaled}"])
    if "fit_p" in answer:
        rows.append(["the layer's fit", f"χ² = {number(answer.layer_chi2)}, p = {number(answer.fit_p, 2)}"])
    notes = ["There are too few epochs to measure the errors from their scatter."]
    return Table(
        "Data", rows=rows, notes=notes if "epoch" in store.dims and "error_variance" not in store else []
    )


def scatter_table(store: xr.Dataset) -> Table:
    columns = (
        store.error_variance,
        store.error_variance_of_mean,
        *store.error_correlation.transpose("lag", ...),
    )
    rows = [
        [str(band), *(f"{float(each[i]):.2f}" for each in columns)]
        for i, band in enumerate(store.degree_band.values)
        if any(each[i] not in (0, 1) for each in columns)  # with too few modes, the stated errors stand
    ]
    header = ["degrees", "variance", "of the mean", "correlation with a(j+2)", "with a(j+4)"]
    note = "Variances are over the stated ones. The joint answer is calibrated with the larger."
    return Table("Errors measured from the scatter of the epochs", header, rows, [note])


def _at_ends(dataset: xr.Dataset, *names: str) -> tuple[xr.Dataset, list[str]]:
    """With these variables at the first and the last latitude as new ones, and those latitudes."""
    ends = {f"{text(dataset.latitude.values[i])}°": i for i in (0, -1)}
    split = {
        f"{name} {end}": dataset[name].isel(latitude=i, drop=True)
        for name in names
        if name in dataset
        for end, i in ends.items()
    }
    return dataset.assign(split), list(ends)


def _width(one: Row, unit: float = 1) -> dict[str, str]:
    """The interval, or the fitted width until there is one."""
    name = "w" if unit == 1 else "w_d"
    if "width_lower" in one:
        return {
            f"{name}, {percent(one['level'])}": span(one["width_lower"] / unit, one["width_upper"] / unit)
        }
    return {f"fitted {name}": number(one["width_fit"] / unit, 2)}


def epoch_table(store: xr.Dataset, dim: str = "epoch") -> Table:
    store, ends = _at_ends(store.isel(level=0, missing_dims="ignore"), "r_c_fit", "r_c_error")
    rows = []
    for one in rows_of(store, [dim]):
        found = {
            f"r_c at {end}": measured(one[f"r_c_fit {end}"], one.get(f"r_c_error {end}", np.nan))
            for end in ends
        }
        found |= {"prolateness": with_error(one, "prolateness")} | _width(one)
        found = dict.fromkeys(found, "–") if one["status"] & SERIOUS else found
        rows.append({dim: text(one[dim]), **found, "flags": letters(int(one["status"]) & SHOWN)})
    return Table.of(f"Each {dim}, in R☉", rows)


def change_table(store: xr.Dataset) -> Table:
    rows = [
        [
            TESTED[one["tested"]],
            one["against"],
            measured(one["change"], one["change_error"]),
            number(one["change_p"], 2),
            number(one["change_detectable"], 2),
        ]
        for one in rows_of(store, ["tested", "against"])
        if np.isfinite(one["change"])
    ]
    notes = [
        "A change is from the first epoch to the last, or from the least activity to the most.",
        "A detectable one would give p under 0.05 four times in five.",
    ]
    if store.epoch.dtype.kind != "M":
        notes.append("The epochs have no dates, so time is the order in which the files were given.")
    index = "Activity is the mean shift of the files' frequencies"
    if (reach := float(np.ptp(store.frequency_shift.values))) > 0:
        notes.append(f"{index}, which spans {number(reach, 2)} µHz in the epochs shown.")
    elif any(against == "activity" for _, against, *_ in rows):
        notes.append(f"{index}.")
    else:
        notes.append("The files' frequencies give no index of activity.")
    return Table(
        "Change over all stored epochs", ["tested", "against", "change", "p", "detectable"], rows, notes
    )


def choice_table(answer: xr.Dataset) -> Table:
    answer, ends = _at_ends(answer, "r_c_by_choice")
    names = {f"r_c at {end}": f"r_c_by_choice {end}" for end in ends} | {
        "prolateness": "prolateness_by_choice"
    }
    rows: list[dict[str, str]] = []
    notes = []
    for one in rows_of(answer, ["choice"]):
        width = f"{one['width_by_choice']:.3f}".replace("0.001", "0")  # the narrowest that is tried is a step
        row = {"choice": str(one["choice"]), "best w": width} | {
            words: f"{one[name]:.3f}" for words, name in names.items()
        }
        if "r_c_move_p" in one:
            row["p"] = number(min(one["width_move_p"], one["r_c_move_p"]), 2) if rows else ""
            notes = ["p is the chance that any of the choices moves the answer as far."]
        rows.append(row | {"flags": letters(int(one["status_by_choice"]) & SHOWN)})
    return Table.of("The fit when one choice is changed, in R☉", rows, notes)


def shape_table(answer: xr.Dataset) -> Table:
    calibrated, rows = "shape_p" in answer, []
    for one in rows_of(answer, ["tested_shape"]):
        verdict = (
            [number(one["shape_p"], 2), "yes" if one["shape_p"] < NEEDED else "no"] if calibrated else []
        )
        rows.append([SHAPES[one["tested_shape"]], f"{round(one['shape_gain'], 2) + 0.0:.2f}", *verdict])
    return Table(
        "Do the data need another shape?", ["shape", "fall in χ²", *["p", "needed"] * calibrated], rows
    )


def latitude_table(answer: xr.Dataset) -> Table:
    shape = np.ravel(json.loads(answer.attrs["workflow"])["inversion"]["shape"])[0]
    widths = np.interp(abs(answer.latitude), answer.outline_latitude, answer.outline_width)
    rows = []
    for one, width in zip(
        rows_of(answer.isel(level=0, missing_dims="ignore"), ["latitude"]), widths, strict=True
    ):
        rows.append(
            {
                "latitude": f"{text(one['latitude'])}°",
                "r_c, R☉": with_error(one, "r_c"),
                "jump, nHz": with_error(one, "jump"),
            }
        )
        rows[-1] |= {"fitted w here": f"{width:.3f}"} if shape == "varying_width" else {}
        rows[-1] |= _width(one) | _width(one, W_OVER_WD)
    return Table.of(f"The tachocline (shape = {shape}; widths in R☉)", rows)
