"""A cube's summary, and intervals from it, as tables."""

import numpy as np
import xarray as xr

from mcflow.analysis.comparison import MEASURES, compare_methods, compares_methods
from mcflow.analysis.reference import used_by
from mcflow.analysis.selection import label, text
from mcflow.common.flags import Flag, flag_name
from mcflow.report.tables.flags import LETTERS, legend
from mcflow.report.tables.text import Table, cells, input_notes, measured, number, percent, rows_of, units_of


def summary_tables(summary: xr.Dataset) -> list[Table]:
    """A heading, one table for each setting, the ranking, and what the flags mean."""
    name, units = summary.attrs["parameter"], units_of(summary["mean"])
    notes = [
        f"{name}{f' in {units}' if units else ''}. In brackets: the Monte-Carlo error of the last digits."
    ]
    if not summary.attrs["complete"]:
        notes.append("The cube is unfinished: n counts the realizations computed so far.")
    along = [dim for dim in ("radius", "width") if dim in summary.dims][:1]
    groups = [dim for dim in summary["mean"].dims if dim not in along]
    tables = [Table("", notes=notes + input_notes(summary))]
    titled = {label(group, used_by(group, groups)): group for group in cells(summary, groups)}
    tables += [_cell_table(group, along, title) for title, group in titled.items()]
    if summary["rank"].size > 1 and summary["rank"].notnull().any():
        tables.append(ranking_table(summary))
    flags = Flag(sum(flag for flag in Flag if summary[flag_name(flag)].any()))
    if flags:
        tables.append(
            Table("Flags (flagged realizations are counted, and stay in the statistics)", notes=legend(flags))
        )
    return tables


def _cell_table(group: xr.Dataset, along: list[str], title: str) -> Table:
    columns = {
        name: np.ravel(values) for name, values in group.broadcast_like(group["mean"]).variables.items()
    }

    def estimates(name: str) -> list[str]:
        return [
            measured(*pair, compact=True)
            for pair in zip(columns[name], columns[f"{name}_error"], strict=True)
        ]

    table = {dim: [text(round(value, 6)) for value in columns[dim]] for dim in along}
    if np.isfinite(columns["true"]).any() and not (
        along and np.array_equal(columns["true"], columns[along[0]])
    ):
        table["true"] = [number(value, 4) for value in columns["true"]]
    table["n"] = [str(count) for count in columns["computed"]]
    table |= {name: estimates(name) for name in ("mean", "bias", "median")}
    ranges = zip(estimates("lower"), estimates("upper"), strict=True)
    table[f"{percent(group.attrs['level'])} range"] = [f"{lower} to {upper}" for lower, upper in ranges]
    table["spread"] = estimates("spread")
    if "cramer_rao" in columns:
        table["Cramér–Rao"] = [number(value, 2) for value in columns["cramer_rao"]]
    table["RMSE"] = estimates("rmse")
    if "chance_below" in columns:
        table[f"P(<{group.attrs['threshold']:g})"] = estimates("chance_below")
    counts = zip(*(columns[flag_name(flag)] for flag in Flag), strict=True)
    table["flags"] = [
        " ".join(f"{LETTERS[f]}{n}" for f, n in zip(Flag, row, strict=True) if n) for row in counts
    ]
    return Table(title, list(table), [list(row) for row in zip(*table.values(), strict=True)])


def ranking_table(summary: xr.Dataset) -> Table:
    ranking = summary[["rank", "overall_rmse", "overall_rmse_error"]]
    dims = ranking["rank"].dims
    ordered = sorted(cells(ranking, dims), key=lambda cell: float(cell["rank"].fillna(np.inf)))
    rows = [
        {"rank": number(cell["rank"], 1)}
        | {str(dim): text(cell[dim].values) if dim in used_by(cell, dims) else "" for dim in dims}
        | {"RMSE": measured(cell.overall_rmse, cell.overall_rmse_error, True)}
        for cell in ordered
    ]
    return Table.of("Settings by RMSE over all true profiles", rows)


def comparison_tables(cube: xr.Dataset, level: float = 0.683) -> list[Table]:
    """The methods side by side, at each latitude and scale of the noise; none if there is one method."""
    if not compares_methods(cube):
        return []
    conditions = [dim for dim in ("latitude", "scale") if dim in cube.dims]
    return [comparison_table(one, level, label(one, conditions)) for one in cells(cube, conditions)]


def comparison_table(cube: xr.Dataset, level: float, where: str) -> Table:
    found = sorted(
        rows_of(compare_methods(cube, level), ["method"]),
        key=lambda row: np.nan_to_num(row["width_rmse"], nan=np.inf),
    )
    header, rows = ["method"], [[str(one["method"])] for one in found]
    titles = ("RMSE of the width", "RMSE of r_c", f"length of the {percent(level)} interval")
    for name, title in zip(MEASURES, titles, strict=True):
        header += [title, "rank"]
        for row, one in zip(rows, found, strict=True):
            row += [measured(one[name], one[f"{name}_error"], True), number(one[f"{name}_rank"], 1)]
    notes = [
        "In brackets: the Monte-Carlo error of the last digits. Each method has its best setting.",
        f"The length is the median one, averaged over the true widths up to {float(cube.width.max()) / 2:g}.",
    ]
    return Table(
        f"The methods{f' at {where}' * bool(where)}, in {units_of(cube.width_fit)}", header, rows, notes
    )


def span(lower: float | xr.DataArray, upper: float | xr.DataArray) -> str:
    """An interval on a width, in words."""
    if np.isinf(upper):
        return "unconstrained" if lower == 0 else f"over {number(lower, 2)}"
    return f"under {number(upper, 2)}" if lower == 0 else f"{number(lower, 2)} to {number(upper, 2)}"


def interval_table(result: xr.Dataset) -> Table:
    dims, level = result.lower.dims, percent(result.attrs["level"])
    names = {"lower": "lower", "upper": "upper", "upper_limit": "one-sided limit", "estimate": "estimate"}
    rows = []
    for one in rows_of(result, dims):
        ends = {
            "lower": one["lower_off_grid"],
            "upper": one["upper_off_grid"],
            "limit": np.isinf(one["upper_limit"]),
        }
        row = {str(dim): text(one[str(dim)]) for dim in dims}
        row |= {words: number(one[name], 2) for name, words in names.items()}
        rows.append(row | {"off the grid": ", ".join(end for end, off in ends.items() if off)})
    advice = "A bound off the grid is the cautious one. Add widths to the cube, from 0 up, to find it."
    notes = [advice] if any(row["off the grid"] for row in rows) else []
    return Table.of(f"The true width in {units_of(result.lower)}, at {level}", rows, notes)
