"""The tables of the Monte-Carlo study of the peak in the sound speed, from `mcflow run sound-speed`."""

import xarray as xr

from mcflow.analysis.selection import text
from mcflow.report.cells import iter_cells, iter_rows
from mcflow.report.formatting import format_measurement, format_number
from mcflow.report.tables.text import Table


def estimator_tables(comparison: xr.Dataset) -> list[Table]:
    """Make two tables on how well each estimator measures the width of the sound-speed peak.

    One has a row per true width, and the other a row per estimator. ``comparison`` holds their Monte-Carlo
    statistics, from `compare_estimators`.
    """
    return [_table_by_true_width(comparison), _table_over_all_widths(comparison)]


def _table_by_true_width(comparison: xr.Dataset) -> Table:
    """Tabulate each estimator's mean fitted width of the sound-speed peak, and RMSE, by true width.

    ``comparison`` has the Monte-Carlo statistics of ARTUR, the linear inversion and the deconvolved one.
    """
    rows = []
    for cell in iter_cells(comparison, ["width"]):
        row = [text(cell.width.values)]
        for mean, rmse in zip(cell["mean"].values, cell.rmse.values, strict=True):
            row.append(f"{mean:.4f} ({rmse:.4f})")
        rows.append(row)

    header = ["true width", *comparison.estimator.values.tolist()]
    return Table("The peak's fitted width in R☉: its mean, and its RMSE in brackets", header, rows)


def _table_over_all_widths(comparison: xr.Dataset) -> Table:
    """Tabulate how well each estimator measures the sound-speed peak's width, over all true widths.

    A row has its best setting, its RMSE, and the length of its 68.3% confidence interval. ``comparison`` has
    those for ARTUR, the linear inversion and the deconvolved one.
    """
    rows = [
        [
            estimator["estimator"],
            estimator["setting"],
            format_measurement(estimator["overall_rmse"], estimator["overall_rmse_error"]),
            format_number(estimator["length"], 2),
        ]
        for estimator in iter_rows(comparison, ["estimator"])
    ]
    header = ["estimator", "setting", "RMSE", "calibrated 68.3% interval's length"]
    return Table("Each estimator at its best setting, over all true widths", header, rows)
