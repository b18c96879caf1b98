"""The tables of a measurement of the shear under the surface, from `mcflow invert --workflow surface`."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from mcflow.analysis.flags import raised_flags
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import text
from mcflow.report.cells import Row, iter_cells, iter_rows
from mcflow.report.formatting import MISSING, format_decimals, format_measurement, format_number, format_range
from mcflow.report.tables.choices import CHOICE_NOTE
from mcflow.report.tables.data import input_rows
from mcflow.report.tables.flags import flag_legend, flag_letters
from mcflow.report.tables.text import Table

#: A shear or a depth without an error is written with so many decimals.
DECIMALS = {"shear": 2, "shear_depth": 3}


def format_measured(row: Row, name: str) -> str:
    """Write the "shear" or the "shear_depth" of one ``row`` of results, with its error if it has one."""
    value = float(row[name])
    if np.isnan(value):
        return MISSING
    if f"{name}_error" in row:
        return format_measurement(value, row[f"{name}_error"])
    return format_decimals(value, DECIMALS[name])


def shell_name(shell: Row) -> str:
    """Write the radii in R☉ that bound a spherical shell, as "0.985–0.995".

    ``shell`` has the results in that shell, with shell_bottom and shell_top.
    """
    return f"{float(shell['shell_bottom']):g}–{float(shell['shell_top']):g}"


def outermost_first(results: xr.Dataset) -> list[xr.Dataset]:
    """Split ``results`` into a Dataset for each shell, a range of radii, from the surface down."""
    return list(iter_cells(results.sortby("shell", ascending=False), ["shell"]))


def nearest_equator(results: xr.Dataset) -> xr.Dataset:
    """Select the ``results`` at that one of their latitudes which is nearest the equator."""
    return results.isel(latitude=reference_index(results, "latitude"))


def surface_data_table(results: xr.Dataset) -> Table:
    """Tabulate the input files and modes of a measurement of the shear, and their reduced χ²."""
    rows = input_rows(results)
    if "values_clipped" in results:
        rows.append(["clipped", f"{format_range(results.values_clipped)} values, as outliers"])

    chi2 = format_range(results.reduced_chi2, ".2f")
    if results.error_scale.max() > 1:
        chi2 += f", so the stated errors are rescaled by {format_range(results.error_scale, '.2f')}"
    return Table("Data", rows=[*rows, ["reduced χ²", chi2]])


def shear_table(epoch: xr.Dataset, title: str) -> Table:
    """Tabulate one ``epoch``'s near-surface shear dlnΩ/dlnr, with a column for each latitude.

    There is a row for each range of radii, and a last one for the depth at which the shear layer ends.
    """
    table = _shell_table(epoch, title, lambda row: format_measured(row, "shear"))
    depths = [format_measured(row, "shear_depth") for row in iter_rows(epoch, ["latitude"])]
    table.rows.append(["ends at depth", *depths])
    table.notes.append(
        "The shear ends where it has fallen to a quarter of the top shell's. Lengths are in R☉."
    )
    return table


def _shell_table(results: xr.Dataset, title: str, format_cell: Callable[[Row], str]) -> Table:
    """Tabulate ``results`` with a row for each shell, a range of radii, and a column for each latitude.

    ``format_cell`` is given the values at one shell and latitude, by variable name, and returns the entry's
    text.
    """
    header = ["shell", *(f"{text(latitude)}°" for latitude in results.latitude.values)]
    rows = [
        [shell_name(shell), *map(format_cell, iter_rows(shell, ["latitude"]))]
        for shell in outermost_first(results)
    ]
    return Table(title, header, rows)


def surface_choices_table(epoch: xr.Dataset) -> Table:
    """Tabulate one ``epoch``'s near-surface shear when one setting at a time is changed, a row each.

    A row has dlnΩ/dlnr in each range of radii and the depth of the shear layer, at the latitude nearest the
    equator.
    """
    epoch = nearest_equator(epoch)
    shells = outermost_first(epoch)

    rows = []
    for index, label in enumerate(epoch.choice.values):
        shears = [format_measured({"shear": shell.shear_by_choice[index]}, "shear") for shell in shells]
        depth = format_measured({"shear_depth": epoch.shear_depth_by_choice[index]}, "shear_depth")
        rows.append([str(label), *shears, depth])

    title = f"The shear at {text(epoch.latitude.values)}° when one choice is changed"
    notes = [
        CHOICE_NOTE,
        "The errors include these shifts, less what fewer modes would give by chance.",
    ]
    return Table(title, ["choice", *map(shell_name, shells), "depth"], rows, notes)


def surface_epochs_tables(results: xr.Dataset) -> list[Table]:
    """Tabulate the near-surface shear and its layer's depth nearest the equator, a row to an epoch.

    Returns that table and, if any epoch in ``results`` has warning flags, a second that explains them.
    """
    results = nearest_equator(results)

    rows = []
    for epoch in iter_cells(results, ["epoch"]):
        shears = [format_measured(shell, "shear") for shell in outermost_first(epoch)]
        depth = format_measured(epoch, "shear_depth")
        rows.append([text(epoch.epoch.values), *shears, depth, flag_letters(int(epoch.status))])

    title = f"The shear of each epoch at {text(results.latitude.values)}°"
    header = ["epoch", *map(shell_name, outermost_first(results)), "depth", "flags"]
    tables = [Table(title, header, rows, ["The store has the other latitudes; --sel latitude=… shows one."])]
    flags = raised_flags(results.status)
    return [*tables, flag_legend(flags)] if flags else tables


def shear_change_table(tests: xr.Dataset) -> Table:
    """Tabulate the near-surface shear's change with time or solar activity, by radius and latitude.

    ``tests`` has the straight-line trends against one of those two, with their errors and p-value. A change
    is that of the line over the whole range of the epochs.
    """
    against = str(tests.against.values)
    title = f"Change of the shear with {against}, over all stored epochs"
    table = _shell_table(
        tests, title, lambda row: format_measurement(row["shear_change"], row["shear_change_error"])
    )

    span = "the lowest activity to the highest" if against == "activity" else "the first epoch to the last"
    table.notes.append(f"A change is that of a straight line, from {span}.")
    if against == "activity":
        table.notes.append("Activity is the mean shift of the files' frequencies.")
    elif tests.epoch.dtype.kind != "M":
        table.notes.append("The epochs have no dates, so time is the order in which the files were given.")
    scatter = np.sqrt((tests.shear_constancy_chi2 / (tests.shear_constancy_epochs - 1)).max())
    table.notes.append(
        f"The errors are the noise. The epochs scatter by up to {scatter:.1f} times that noise."
    )
    p_value = format_number(tests.any_change_p, 2)
    table.notes.append(f"A Sun that does not change shows as large a change somewhere with p = {p_value}.")
    return table
