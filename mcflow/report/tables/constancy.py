"""The tables that test whether the tachocline changes from one epoch to another."""

import numpy as np
import xarray as xr

from mcflow.analysis.selection import text
from mcflow.analysis.significance import count_change_tests, detectable_change
from mcflow.report.cells import iter_rows
from mcflow.report.formatting import format_calibrated, format_measurement, format_number
from mcflow.report.tables.text import Table

CONSTANCY_TITLE = "Constancy over all stored epochs"

#: What the table of changes calls each label of the dimension `tested`.
TESTED_QUANTITIES = {
    "width": "width squared, R☉²",
    "r_c": "r_c at 0°, R☉",
    "prolateness": "prolateness, R☉",
    "jump": "jump at 0°, nHz",
}


def constancy_table(results: xr.Dataset, extra_note: str | None = None) -> Table:
    """Tabulate the tests of whether each of the tachocline's parameters is constant over the epochs.

    Each row has the χ² about a constant and its p-value, from ``results``. ``extra_note`` is printed under
    the table.
    """
    dims = [str(dim) for dim in results.constancy_p.dims]
    rows = []
    for test in iter_rows(results, dims):
        row = [text(test[dim]) for dim in dims]
        row.append(text(test["constancy_epochs"]))
        row.append(format_calibrated(test, "constancy_chi2", 3))
        row.append(format_calibrated(test, "constancy_p"))
        rows.append(row)

    notes = ["p is the probability of at least this much scatter between the epochs, if nothing changes."]
    if extra_note:
        notes.append(extra_note)
    return Table(CONSTANCY_TITLE, [*dims, "epochs", "χ²", "p"], rows, notes)


def change_table(results: xr.Dataset) -> Table:
    """Tabulate the trends of a fitted tachocline's parameters with time and with solar activity."""
    # A selection has fewer tests than the store, and an older store's value is that of a single test.
    results = results.assign(change_detectable=detectable_change(results))
    tests = [test for test in iter_rows(results, ["tested", "against"]) if np.isfinite(test["change"])]
    rows = [
        [
            TESTED_QUANTITIES[test["tested"]],
            test["against"],
            format_measurement(
                test["change"], test["change_error"], mc_error=test.get("change_error_mc_error", np.nan)
            ),
            format_calibrated(test, "change_p"),
            format_calibrated(test, "change_detectable"),
        ]
        for test in tests
    ]

    notes = [
        "A change is from the first epoch to the last, or from the lowest activity to the highest.",
        f"The verdict over all {count_change_tests(results)} tests finds the detectable change four times "
        "in five.",
    ]
    if results.epoch.dtype.kind != "M":
        notes.append("The epochs have no dates, so time is the order in which the files were given.")
    activity_is_tested = any(test["against"] == "activity" for test in tests)
    notes.append(_activity_note(results, activity_is_tested))

    header = ["tested", "against", "change", "p", "detectable"]
    return Table("Change over all stored epochs", header, rows, notes)


def _activity_note(results: xr.Dataset, activity_is_tested: bool) -> str:
    """Write a table's note that defines solar activity as the mean frequency shift, with its range.

    If the epochs in ``results`` all have the same shift, it says that they give no measure of activity. But
    if ``activity_is_tested``, as when one epoch was selected from a tested series, it gives just the
    definition.
    """
    definition = "Activity is the mean shift of the files' frequencies"
    shift_range = float(np.ptp(results.frequency_shift.values))
    if shift_range > 0:
        return f"{definition}, which spans {format_number(shift_range, 2)} µHz in the epochs shown."
    if activity_is_tested:  # a selection has left one epoch, but the tests are over all
        return f"{definition}."
    return "The files' frequencies give no index of activity."
