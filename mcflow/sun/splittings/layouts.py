"""Formats without a header, where a column is known by its place."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.sun.splittings.columns import EXAMPLE_SETTING, Column, Columns
from mcflow.sun.splittings.names import NANOHERTZ_PER
from mcflow.sun.splittings.solar import is_solar_rate
from mcflow.sun.splittings.table import TextTable

#: Every layout has the frequency here, counting from 0.
FREQUENCY_COLUMN = 2


@dataclass(frozen=True)
class FixedLayout:
    """The places, from 0, of the columns of a format without a header.

    A row ends with a₁…a_N, from `a1_column` on, and then their N errors.

    Attributes
    ----------
    usual_widths
        The numbers of columns that published files have.
    allows_other_widths
        Whether N may be anything else too.
    synodic
        Whether the splittings are as seen from the moving Earth, and not sidereal.
    """

    l_column: int
    n_column: int
    frequency_error_column: int
    a1_column: int
    usual_widths: tuple[int, ...]
    allows_other_widths: bool = True
    synodic: bool = False

    def coefficient_count(self, width: int) -> int:
        """Count the a-coefficients in `width` columns of this file format; 0 if it has no such width."""
        if not self.allows_other_widths and width not in self.usual_widths:
            return 0
        count, left_over = divmod(width - self.a1_column, 2)
        return 0 if left_over else max(count, 0)

    def columns(self, width: int) -> Columns:
        """Return where this file format puts each quantity in a table of `width` columns, by name.

        The names are "l", "n", "frequency", "a1", "a1_error", "a2" and so on.
        """
        count = self.coefficient_count(width)
        indices = {"l": self.l_column, "n": self.n_column, "frequency": FREQUENCY_COLUMN}
        for offset in range(count):
            indices[f"a{offset + 1}"] = self.a1_column + offset
            indices[f"a{offset + 1}_error"] = self.a1_column + count + offset
        return {name: Column(index) for name, index in indices.items()}

    def median_a1(self, table: TextTable) -> float | None:
        """Read a table as if in this file format, and return its median a₁; None if no mode has one."""
        l = table.numbers[:, self.l_column]
        a1 = table.numbers[:, self.a1_column]
        error = table.numbers[:, self.a1_column + self.coefficient_count(table.width)]
        is_determined = (l > 0) & (error != 0) & np.isfinite(a1)
        if not is_determined.any():
            return None
        return float(np.median(a1[is_determined]))

    def is_all_radial(self, table: TextTable) -> bool:
        """Whether a table has a usual number of columns for this file format, and l = 0 in every row.

        Such a table has no a₁, by whose size a format is normally recognised.
        """
        return table.width in self.usual_widths and not table.numbers[:, self.l_column].any()

    def has_negative_errors(self, table: TextTable) -> bool:
        """Whether a table has a negative number where this file format puts the coefficients' errors."""
        first_error_column = self.a1_column + self.coefficient_count(table.width)
        return bool((table.numbers[:, first_error_column:] < 0).any())


LAYOUTS = {
    "stanford": FixedLayout(
        l_column=0, n_column=1, frequency_error_column=7, a1_column=12, usual_widths=(24, 48, 84)
    ),
    "stanford-asymmetric": FixedLayout(
        l_column=0, n_column=1, frequency_error_column=8, a1_column=14, usual_widths=(26, 50, 86)
    ),
    "lowl": FixedLayout(
        l_column=1,
        n_column=0,
        frequency_error_column=3,
        a1_column=4,
        usual_widths=(24,),
        allows_other_widths=False,
        synodic=True,
    ),
}


def recognise_layout(table: TextTable) -> str:
    """Tell the format of a table of splittings without a header, such as "stanford" or "lowl".

    It is the one format whose column of a₁ has the size of the Sun's rotation, since the number of columns
    alone cannot tell them apart. Raises McflowError unless exactly one fits.
    """
    a1_by_layout = _median_a1_by_layout(table)
    fitting = _layouts_with_solar_a1(a1_by_layout, unit="nhz")
    if not fitting:
        # Stanford's line widths, in the place of LOWL's a₁, would pass for a rotation in µHz.
        fitting = [name for name in _layouts_with_solar_a1(a1_by_layout, unit="uhz") if name != "lowl"]
    if not fitting:
        fitting = [name for name in a1_by_layout if LAYOUTS[name].is_all_radial(table)]
    if len(fitting) > 1:
        fitting = [name for name in fitting if not LAYOUTS[name].has_negative_errors(table)]
    if len(fitting) == 1:
        return fitting[0]

    readings = "".join(f" As {name!r}, a1 would be {a1 or 0:.4g}." for name, a1 in a1_by_layout.items())
    format_advice = "set observations.format, or " if a1_by_layout else ""
    raise table.error_at(
        0,
        f"cannot tell the format of {table.width} columns without a header.{readings} "
        f"Add a header such as 'l n nu a1 e_a1', or {format_advice}number the columns, "
        f"as in {EXAMPLE_SETTING}.",
    )


def check_layout(table: TextTable, name: str) -> None:
    """Raise McflowError if a table cannot be in the format ``name``, such as "stanford" or "lowl".

    That is so if its number of columns is wrong, or if only another format puts a₁ in a column whose values
    have the size of the Sun's rotation.
    """
    layout = LAYOUTS[name]
    if not layout.coefficient_count(table.width):
        needed_width = f"{layout.a1_column} + 2N" if layout.allows_other_widths else layout.usual_widths[0]
        raise table.error_at(0, f"{table.width} columns, but the format {name!r} has {needed_width}.")

    fitting = _layouts_with_solar_a1(_median_a1_by_layout(table), unit="nhz")
    if fitting and name not in fitting:
        other = fitting[0]
        raise McflowError(
            f"{table.path}: the format {name!r} has a1 in column {layout.a1_column + 1}, but this file has "
            f"it in column {LAYOUTS[other].a1_column + 1}, as {other!r} does. Change observations.format."
        )


def _median_a1_by_layout(table: TextTable) -> dict[str, float | None]:
    """Read a table in each headerless format that allows its width, and return the median a₁ by name.

    The formats are such as "stanford" and "lowl". The median is None if no mode would have an a₁.
    """
    return {
        name: layout.median_a1(table)
        for name, layout in LAYOUTS.items()
        if layout.coefficient_count(table.width)
    }


def _layouts_with_solar_a1(a1_by_layout: dict[str, float | None], unit: str) -> list[str]:
    """Name the file formats, such as "lowl", in which a table's a₁ is about the Sun's rotation rate.

    ``a1_by_layout`` has the median a₁ when the table is read in each format, or None. ``unit`` is the unit to
    assume for it, such as "nhz".
    """
    return [
        name
        for name, a1 in a1_by_layout.items()
        if a1 is not None and is_solar_rate(abs(a1) * NANOHERTZ_PER[unit])
    ]
