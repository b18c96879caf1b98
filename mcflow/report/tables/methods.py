"""The table that compares the inversion methods of a cube."""

import numpy as np
import xarray as xr

from mcflow.analysis.comparison import MEASURES, compare_methods, compares_methods
from mcflow.analysis.selection import label
from mcflow.report.cautions import level_cautions
from mcflow.report.cells import iter_cells, iter_rows
from mcflow.report.formatting import display_units, format_measurement, format_number, format_percent
from mcflow.report.tables.text import BRACKETS_NOTE, Table


def condition_dims(cube: xr.Dataset) -> list[str]:
    """List which of the dimensions "latitude" and "scale" (of the noise) a Monte-Carlo ``cube`` has."""
    return [dim for dim in ("latitude", "scale") if dim in cube.dims]


def comparison_tables(cube: xr.Dataset, level: float = 0.683) -> list[Table]:
    """Rank the inversion methods of a Monte-Carlo ``cube``, in a table per latitude and noise scale.

    They are ranked by RMSE, and by the length of their confidence interval on the width at ``level``. With
    only one method, the list is empty.
    """
    if not compares_methods(cube):
        return []
    dims = condition_dims(cube)
    return [comparison_table(cell, level, label(cell, dims)) for cell in iter_cells(cube, dims)]


def comparison_table(cube: xr.Dataset, level: float, conditions: str) -> Table:
    """Rank the methods of a Monte-Carlo ``cube`` by RMSE, and by their interval on the width.

    ``level`` is that interval's confidence level, and shorter is better. The cube has one latitude and one
    noise scale. ``conditions`` names them for the title, or is empty.
    """
    header = ["method"]
    for heading in ("RMSE of the width", "RMSE of r_c", f"length of the {format_percent(level)} interval"):
        header += [heading, "rank"]

    methods = iter_rows(compare_methods(cube, level), ["method"])
    rows = []
    for method in sorted(methods, key=lambda row: np.nan_to_num(row["width_rmse"], nan=np.inf)):
        row = [str(method["method"])]
        for measure in MEASURES:
            row.append(format_measurement(method[measure], method[f"{measure}_error"], compact=True))
            row.append(format_number(method[f"{measure}_rank"], 1))
        rows.append(row)

    subject = f"The methods at {conditions}" if conditions else "The methods"
    half_of_widest = float(cube.width.max()) / 2
    notes = [
        f"{BRACKETS_NOTE} Each method has its best setting.",
        f"The interval's length is the median, averaged over the true widths up to {half_of_widest:g}.",
        *level_cautions(cube.sizes["realization"], level, "interval"),
    ]
    return Table(f"{subject}, in {display_units(cube.width_fit)}", header, rows, notes)
