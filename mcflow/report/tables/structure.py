"""An inversion for the structure, and the study of the peak, as tables."""

import numpy as np
import xarray as xr

from mcflow.analysis.flags import raised
from mcflow.analysis.selection import text
from mcflow.common.flags import FAILED, Flag
from mcflow.report.tables.cube import span
from mcflow.report.tables.data import source_rows
from mcflow.report.tables.flags import legend, letters
from mcflow.report.tables.text import Table, cells, measured, number, rows_of

RADII = (0.2, 0.3, 0.4, 0.5, 0.6, 0.65, 0.675, 0.7, 0.75, 0.8, 0.9)
#: With one of these there is no peak to quote, or no base.
NO_PEAK, NO_BASE = FAILED | Flag.NO_CLEAR_PEAK, Flag.BASE_UNDETERMINED
SOLAR_RADIUS_MM = 696.0


def light(store: xr.Dataset) -> xr.Dataset:
    """In memory, without the kernels."""
    return store.drop_dims("x").load()


def structure_tables(store: xr.Dataset) -> list[Table]:
    """The data, and then the profiles and the choices of one data set, or a row for each of several."""
    store = light(store)
    if store.status.size > 1:
        tables = [epoch_table(store)]
    else:
        one = store.isel(epoch=0, missing_dims="ignore")
        tables = [profile_table(one), choice_table(one)]
    flags = raised(store.status)
    return [
        data_table(store),
        *tables,
        *[Table("Flags", notes=legend(flags))] * bool(flags and store.status.size > 1),
    ]


def with_error(one: xr.Dataset, name: str) -> str:
    return measured(one[f"{name}_fit"], one.get(f"{name}_error", np.nan))


def _range(values: xr.DataArray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(each.item(), form) for each in (values.min(), values.max())))


def data_table(store: xr.Dataset) -> Table:
    rows = source_rows(store)
    if store.outlier.any():
        rows.append(["clipped", f"{_range(store.outlier.sum('mode'), ',')}, as outliers"])
    rescaled = f", so the stated errors are rescaled by {_range(store.error_scale, '.2f')}"
    rows.append(
        ["reduced χ²", _range(store.reduced_chi2, ".2f") + rescaled * bool(store.error_scale.max() > 1)]
    )
    radius = SOLAR_RADIUS_MM * store.radius_difference
    told = f"{_range(radius, '+.2f')} Mm from the model's, by the f modes" if radius.count() else ""
    rows.append(["seismic radius", told or "no f modes; the errors allow for 0.3 Mm"])
    if store.model_corrections.any():
        rows.append(
            ["model corrections", f"{_range(store.model_corrections, 'd')}, since it is far from the data"]
        )
    return Table("Data", rows=rows)


def profile_table(one: xr.Dataset) -> Table:
    def at(name: str, radius: float) -> float:
        return float(np.interp(radius, one.radius, one[name])) if name in one else np.nan

    names = "sound_speed_difference", "density_difference"
    rows = [
        [f"{radius:.3f}", *(measured(at(name, radius), at(f"{name}_error", radius)) for name in names)]
        for radius in RADII
        if one.radius[0] <= radius <= one.radius[-1]
    ]
    return Table("Sun less model, over the model", ["r/R☉", "δc²/c²", "δρ/ρ"], rows)


def choice_table(one: xr.Dataset) -> Table:
    inside = one.sel(radius=slice(0.2, 0.9))
    moves = {
        name: (((each := inside[f"{name}_difference_by_choice"]) - each.isel(choice=0)) ** 2).mean("radius")
        ** 0.5
        for name in ("sound_speed", "density")
    }
    columns = {"sound_speed": ("δc²/c² moves", ".5f"), "density": ("δρ/ρ moves", ".4f")}
    if not int(one.status) & NO_PEAK:
        columns |= {
            f"peak_{name}_by_choice": (heading, ".4f")
            for name, heading in (("height", "peak height"), ("centre", "centre"), ("width", "width"))
        }
    if "r_cz_fit" in one and not int(one.status) & NO_BASE:
        columns |= {"r_cz_by_choice": ("r_cz", ".4f"), "mixing_depth_by_choice": ("mixing depth", ".3f")}
    rows = [
        [
            str(row["choice"]),
            *(format(row[name], form).replace("nan", "–") for name, (_, form) in columns.items()),
        ]
        for row in rows_of(one.assign(moves), ["choice"])
    ]
    header = ["choice", *(heading for heading, _ in columns.values())]
    notes = ["A profile's move is its rms over 0.2 < r < 0.9. The quoted errors include these moves."]
    return Table("When one choice is changed (radii in R☉)", header, rows, notes)


def epoch_table(store: xr.Dataset) -> Table:
    def interval(one: xr.Dataset, name: str) -> str:
        calibrated = f"{name}_lower" in one
        return (
            span(one[f"{name}_lower"][0], one[f"{name}_upper"][0])
            if calibrated
            else number(one[f"{name}_fit"], 2)
        )

    rows, has_mixing = [], "r_cz_fit" in store
    for one in cells(store, ["epoch"]):
        status = int(one.status)
        peak = [with_error(one, "peak_height"), with_error(one, "peak_centre"), interval(one, "peak_width")]
        base = [with_error(one, "r_cz"), interval(one, "mixing_depth")] if has_mixing else []
        shown = [*(["–"] * 3 if status & NO_PEAK else peak), *(["–"] * 2 if status & NO_BASE else base)]
        rows.append([text(one.epoch.values), *shown, letters(status)])
    header = ["epoch", "peak height", "centre", "width", *["r_cz", "mixing depth"] * has_mixing, "flags"]
    return Table(
        "Each epoch (radii in R☉" + ", intervals at 68.3%" * ("level" in store.dims) + ")", header, rows
    )


def estimator_tables(compared: xr.Dataset) -> list[Table]:
    """From `compare_estimators`."""
    names = compared.estimator.values.tolist()
    by_width = [
        [
            text(one.width.values),
            *(
                f"{mean:.4f} ({rmse:.4f})"
                for mean, rmse in zip(one["mean"].values, one.rmse.values, strict=True)
            ),
        ]
        for one in cells(compared, ["width"])
    ]
    overall = [
        [
            row["estimator"],
            row["setting"],
            measured(row["overall_rmse"], row["overall_rmse_error"]),
            number(row["length"], 2),
        ]
        for row in rows_of(compared, ["estimator"])
    ]
    return [
        Table(
            "The peak's fitted width in R☉: its mean, and its RMSE in brackets",
            ["true width", *names],
            by_width,
        ),
        Table(
            "Each at its best setting, over all true widths",
            ["estimator", "setting", "RMSE", "calibrated 68.3% interval's length"],
            overall,
        ),
    ]
