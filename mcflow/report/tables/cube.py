"""The statistics of a Monte-Carlo cube, as tables.

A ``summary`` is what `mcflow.summarize` returns: the mean, bias, spread and so on of one parameter over the
realizations, for each true profile and setting.
"""

import numpy as np
import xarray as xr

from mcflow.analysis.reference import reference_index, relevant_dimensions
from mcflow.analysis.selection import is_setting, label, text
from mcflow.common.flags import Flag, flag_name
from mcflow.report.cautions import input_notes, level_cautions
from mcflow.report.cells import Row, iter_cells, iter_rows, spaced_indices
from mcflow.report.formatting import format_measurement, format_number, format_percent, name_with_units
from mcflow.report.tables.flags import FLAG_LETTERS, flag_legend
from mcflow.report.tables.text import BRACKETS_NOTE, Table, wrap

#: The table that ends `mcflow run` has at most this many rows.
MAX_BRIEF_ROWS = 12


def summary_tables(summary: xr.Dataset) -> list[Table]:
    """Make the tables that `mcflow summary` prints from Monte-Carlo statistics, those of `summarize`.

    They are opening notes, the bias and spread of each inversion setting, the settings ranked by RMSE, and
    the meaning of any flags.
    """
    # The rows of each table run along the radius or the true width, if there is either.
    row_dim = next((dim for dim in ("radius", "width") if dim in summary.dims), None)
    table_dims = [dim for dim in summary["mean"].dims if dim != row_dim]

    # A method's results repeat along the settings that it ignores. Those share a title, and so a table.
    cells_by_title = {
        label(cell, relevant_dimensions(cell, table_dims)): cell for cell in iter_cells(summary, table_dims)
    }

    tables = [_summary_heading(summary)]
    tables += [_statistics_table(cell, row_dim, title) for title, cell in cells_by_title.items()]
    if summary["rank"].size > 1 and summary["rank"].notnull().any():
        tables.append(ranking_table(summary))

    flags = Flag(sum(flag for flag in Flag if summary[flag_name(flag)].any()))
    if flags:
        tables.append(
            flag_legend(flags, "Flags (flagged realizations are counted, and stay in the statistics)")
        )
    return tables


def _summary_heading(summary: xr.Dataset) -> Table:
    """Make the notes that head the Monte-Carlo statistics ``summary``, as a table without rows.

    They name the parameter, explain the columns, and give any warnings.
    """
    parameter = name_with_units(summary.attrs["parameter"], summary["mean"])
    notes = [
        f"{parameter}. {BRACKETS_NOTE}",
        "n counts the realizations (simulated data sets), and the spread is their standard deviation.",
    ]
    if not summary.attrs["complete"]:
        notes.append("The cube is unfinished: n counts the realizations computed so far.")
    notes += level_cautions(int(summary.computed.min()), summary.attrs["level"], "range")
    return Table("", notes=notes + input_notes(summary))


def _statistics_table(summary: xr.Dataset, row_dim: str | None, title: str) -> Table:
    """Tabulate the Monte-Carlo mean, bias, spread, RMSE and so on of one setting of the inversion.

    ``summary`` is a result of `summarize` at that setting. There is a row for each value of ``row_dim``,
    "width" or "radius", or one row if that is None.
    """
    row_dims = [] if row_dim is None else [row_dim]

    # The true value gets a column if it is known, unless the rows are labelled with it anyway.
    true_values = summary["true"].values
    truth_labels_rows = row_dim is not None and np.array_equal(true_values, summary[row_dim].values)
    show_truth = np.isfinite(true_values).any() and not truth_labels_rows

    records = []
    for row in iter_rows(summary, row_dims):
        record = {dim: text(round(row[dim], 6)) for dim in row_dims}
        if show_truth:
            record["true"] = format_number(row["true"], 4)
        record["n"] = str(row["computed"])
        for name in ("mean", "bias", "median"):
            record[name] = _format_statistic(row, name)

        central_range = f"{_format_statistic(row, 'lower')} to {_format_statistic(row, 'upper')}"
        record[f"{format_percent(summary.attrs['level'])} range"] = central_range
        record["spread"] = _format_statistic(row, "spread")
        if "cramer_rao" in row:
            record["Cramér–Rao"] = format_number(row["cramer_rao"], 2)
        record["RMSE"] = _format_statistic(row, "rmse")
        if "chance_below" in row:
            record[f"P(<{summary.attrs['threshold']:g})"] = _format_statistic(row, "chance_below")
        record["flags"] = _format_flag_counts(row)
        records.append(record)
    return Table(title, list(records[0]), [list(record.values()) for record in records])


def _format_statistic(row: Row, name: str) -> str:
    """Write the statistic ``row[name]`` with its Monte-Carlo error in brackets, as "0.0203(5)"."""
    return format_measurement(row[name], row[f"{name}_error"], compact=True)


def _format_flag_counts(row: Row) -> str:
    """Write how many realizations raised each warning flag, after the flag's letter, as "C3 U41".

    ``row`` has those counts by the flags' names.
    """
    counts = {letter: row[flag_name(flag)] for flag, letter in FLAG_LETTERS.items()}
    return " ".join(f"{letter}{count}" for letter, count in counts.items() if count)


def ranking_table(summary: xr.Dataset) -> Table:
    """Tabulate the inversion settings in order of their RMSE over all the simulated true profiles.

    ``summary`` has their Monte-Carlo statistics, from `summarize`.
    """
    ranking = summary[["rank", "overall_rmse", "overall_rmse_error"]]
    dims = ranking["rank"].dims
    best_first = sorted(iter_cells(ranking, dims), key=lambda cell: float(cell["rank"].fillna(np.inf)))

    records = []
    for cell in best_first:
        record = {"rank": format_number(cell["rank"], 1)}
        relevant_dims = relevant_dimensions(cell, dims)
        for dim in dims:
            record[str(dim)] = text(cell[dim].values) if dim in relevant_dims else ""
        record["RMSE"] = _format_statistic(cell, "overall_rmse")
        records.append(record)
    return Table.from_records("Settings by RMSE over all true profiles", records)


def best_setting_table(best_summary: xr.Dataset, cube: xr.Dataset) -> Table:
    """Make the short table that ends `mcflow run`: the best setting's mean, bias, spread and RMSE.

    ``best_summary`` is the result of `summarize` on the Monte-Carlo ``cube``, at that setting. The rows are
    true widths or radii. Any other dimension is fixed at the value that the cube shows by default.
    """
    dims = [str(dim) for dim in best_summary["mean"].dims]
    row_dim = "radius" if "radius" in dims else "width"
    summary = best_summary.isel({dim: reference_index(cube, dim) for dim in dims if dim != row_dim})
    summary = summary.isel({row_dim: spaced_indices(summary[row_dim].values, MAX_BRIEF_ROWS)})

    row_heading = "true width" if row_dim == "width" else row_dim
    range_heading = f"{format_percent(summary.attrs['level'])} range"
    records = [
        {
            row_heading: text(round(row[row_dim], 4)),
            "mean": _format_statistic(row, "mean"),
            "bias": _format_statistic(row, "bias"),
            range_heading: f"{format_number(row['lower'])} to {format_number(row['upper'])}",
            "spread": _format_statistic(row, "spread"),
            "RMSE": _format_statistic(row, "rmse"),
            "flagged": f"{100 * row['flagged'] / max(row['computed'], 1):.0f}%",
        }
        for row in iter_rows(summary, [row_dim])
    ]

    # The title names the setting, and whatever else was held at one of several values.
    title = name_with_units(summary.attrs["parameter"], summary["mean"])
    fixed_dims = [
        dim
        for dim, size in cube.status.sizes.items()
        if dim not in (row_dim, "realization") and (size > 1 or is_setting(dim))
    ]
    if fixed_dims:
        title += f", at {label(summary, fixed_dims)}"

    notes = [
        "Each row is over the realizations (simulated data sets). The spread is their standard deviation.",
        BRACKETS_NOTE,
    ]
    return Table.from_records(wrap(title), records, notes)
