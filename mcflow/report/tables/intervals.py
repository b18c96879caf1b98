"""The table of `mcflow interval`: confidence intervals on the true width."""

import numpy as np
import xarray as xr

from mcflow.analysis.selection import text
from mcflow.report.cells import Row, iter_rows
from mcflow.report.formatting import display_units, format_calibrated, format_end, format_percent
from mcflow.report.tables.text import Table


def interval_table(intervals: xr.Dataset) -> Table:
    """Tabulate the confidence ``intervals`` on the true width from `mcflow.interval`, one to a row."""
    dims = [str(dim) for dim in intervals.lower.dims]
    records = []
    for row in iter_rows(intervals, dims):
        record = {dim: text(row[dim]) for dim in dims}
        record["lower"] = format_end(row, "lower")
        record["upper"] = format_end(row, "upper")
        record["one-sided limit"] = format_end(row, "upper_limit")
        record["estimate"] = format_calibrated(row, "estimate")
        record["off the grid"] = _bounds_off_grid(row)
        records.append(record)

    notes = []
    if any(record["off the grid"] for record in records):
        notes = [
            "A bound off the grid lies outside the simulated widths, so a conservative value is given.",
            "Add widths to the cube, from 0 up, to find it.",
        ]
    level = format_percent(intervals.attrs["level"])
    title = f"The true width in {display_units(intervals.lower)}, at {level}"
    return Table.from_records(title, records, notes)


def _bounds_off_grid(interval: Row) -> str:
    """Name the bounds of one ``interval`` on the true width that lie outside the simulated widths.

    Returns such as "upper, limit", of "lower", "upper" and "limit" (the one-sided upper limit), or "".
    """
    is_off_grid = {
        "lower": interval["lower_off_grid"],
        "upper": interval["upper_off_grid"],
        "limit": np.isinf(interval["upper_limit"]),
    }
    return ", ".join(bound for bound, is_off in is_off_grid.items() if is_off)
