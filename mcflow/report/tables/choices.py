"""How an inversion's fitted width depends on the analyst's choices.

A choice is a setting that could reasonably have been made otherwise. The inversion is repeated with one
changed at a time, along the dimension `choice`. The first label, "as set", changes none.
"""

import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.report.cells import iter_rows
from mcflow.report.formatting import format_number
from mcflow.report.tables.flags import flag_letters
from mcflow.report.tables.text import Table

#: The note that tells the reader what a choice is, under any table of choices.
CHOICE_NOTE = 'Each row repeats the analysis with one setting (a choice) changed; "as set" changes none.'

_TITLE = "The fitted width when one choice is changed"


def inversion_choices_table(inversion: xr.Dataset) -> Table:
    """Tabulate an inversion's fitted width when one setting at a time, such as δ, is changed."""
    if inversion.width_by_choice.ndim == 1:
        return _table_for_one_data_set(inversion)
    return _table_for_several_data_sets(inversion)


def _table_for_one_data_set(inversion: xr.Dataset) -> Table:
    """Tabulate the fitted width, centre, jump and flags when one setting at a time is changed.

    ``inversion`` has one epoch and one latitude. There is a row for each such variant of the analysis.
    """
    records = []
    for row in iter_rows(inversion, ["choice"]):
        record = {"choice": str(row["choice"])}
        for name in ("width", "r_c", "jump"):
            record[name] = format_number(row[f"{name}_by_choice"])
        record["flags"] = flag_letters(row["status_by_choice"])
        records.append(record)

    caveat = "The calibrated interval holds for the choices as set, and does not include this spread."
    return Table.from_records(_TITLE, records, [CHOICE_NOTE, caveat])


def _table_for_several_data_sets(inversion: xr.Dataset) -> Table:
    """Tabulate an inversion's fitted width when one setting at a time is changed, a row for each.

    There is a column per latitude. Of several epochs, the median is given.
    """
    title = _TITLE
    widths = usable_widths_by_choice(inversion)
    if "epoch" in widths.dims:
        title += ", median over the epochs"
        widths = _median_over_epochs(widths)

    if "latitude" in widths.dims:
        headings = [f"latitude {text(latitude)}" for latitude in widths.latitude.values]
    else:
        headings = ["width"]

    choices = widths.choice.values
    values = widths.transpose("choice", ...).values.reshape(len(choices), -1)
    rows = [[str(choice), *map(format_number, row)] for choice, row in zip(choices, values, strict=True)]
    notes = [CHOICE_NOTE, "Results with a serious flag are left out here."]
    return Table(title, ["choice", *headings], rows, notes)


def usable_widths_by_choice(inversion: xr.Dataset) -> xr.DataArray:
    """Read an inversion's fitted width under each variant of the analysis, along "choice".

    A variant changes one setting. The width is NaN where the inversion failed, or found no significant jump.
    """
    return inversion.width_by_choice.where((inversion.status_by_choice & SERIOUS.value) == 0)


def _median_over_epochs(widths: xr.DataArray) -> xr.DataArray:
    """The median of the widths that are not NaN, over the epochs. It is NaN where they all are."""
    # numpy warns of a median of nothing but NaN, so fill those places first and mask them afterwards.
    has_any = widths.notnull().any("epoch")
    return widths.where(has_any, 0).median("epoch").where(has_any)
