"""Formats without a header, where a column is known by its place."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.sun.splittings.header import EXAMPLE, Column, Columns
from mcflow.sun.splittings.solar import is_solar
from mcflow.sun.splittings.table import Table


@dataclass(frozen=True)
class Layout:
    """Columns from 0: l and n, the frequency in column 2, then a₁…a_N from `start`, then their errors."""

    l: int
    n: int
    start: int
    usual_widths: tuple[int, ...]
    any_count: bool = True
    synodic: bool = False

    def count(self, width: int) -> int:
        """N for a table of this many columns, or 0 if the layout cannot have that many."""
        count, odd = divmod(width - self.start, 2)
        return max(count, 0) if not odd and (self.any_count or width in self.usual_widths) else 0

    def columns(self, width: int) -> Columns:
        """The columns by mcflow's names."""
        count = self.count(width)
        places = {"l": self.l, "n": self.n, "frequency": 2}
        for j in range(count):
            places |= {f"a{j + 1}": self.start + j, f"a{j + 1}_error": self.start + count + j}
        return {name: Column(index) for name, index in places.items()}

    def typical_a1(self, table: Table) -> float | None:
        """The median of what would be a₁, or None if no mode would have one."""
        a1, error = table.numbers[:, [self.start, self.start + self.count(table.width)]].T
        determined = (table.numbers[:, self.l] > 0) & (error != 0) & np.isfinite(a1)
        return float(np.median(a1[determined])) if determined.any() else None

    def is_all_radial(self, table: Table) -> bool:
        """Whether the table has a usual width and only l = 0, and so no a₁ to go by."""
        return table.width in self.usual_widths and not table.numbers[:, self.l].any()

    def has_negative_errors(self, table: Table) -> bool:
        """Whether any of what would be the coefficients' errors is negative."""
        return bool((table.numbers[:, self.start + self.count(table.width) :] < 0).any())


LAYOUTS = {
    "stanford": Layout(l=0, n=1, start=12, usual_widths=(24, 48, 84)),
    "stanford-asymmetric": Layout(l=0, n=1, start=14, usual_widths=(26, 50, 86)),
    "lowl": Layout(l=1, n=0, start=4, usual_widths=(24,), any_count=False, synodic=True),
}


def recognise_layout(table: Table) -> str:
    """The layout that has the Sun's rotation in its a₁ column; the number of columns cannot tell."""
    a1 = _typical_a1(table)
    fitting = (
        _solar(a1, unit=1)
        # Stanford's line widths, in the place of LOWL's a₁, would pass for a rotation in µHz.
        or [name for name in _solar(a1, unit=1e3) if name != "lowl"]
        or [name for name in a1 if LAYOUTS[name].is_all_radial(table)]
    )
    if len(fitting) > 1:
        fitting = [name for name in fitting if not LAYOUTS[name].has_negative_errors(table)]
    if len(fitting) == 1:
        return fitting[0]
    readings = "".join(f" As {name!r}, a1 would be {value or 0:.4g}." for name, value in a1.items())
    force = "set observations.format, or " if a1 else ""
    raise table.mistake(
        0,
        f"cannot tell the format of {table.width} columns without a header.{readings} "
        f"Add a header such as 'l n nu a1 e_a1', or {force}number the columns, as in {EXAMPLE}.",
    )


def check_layout(table: Table, name: str) -> None:
    """Refuse a layout that the user asked for if the table cannot have it, or plainly has another."""
    layout = LAYOUTS[name]
    if not layout.count(table.width):
        needs = f"{layout.start} + 2N" if layout.any_count else layout.usual_widths[0]
        raise table.mistake(0, f"{table.width} columns, but the format {name!r} has {needs}.")
    solar = _solar(_typical_a1(table), unit=1)
    if solar and name not in solar:
        raise McflowError(
            f"{table.path}: the format {name!r} has a1 in column {layout.start + 1}, but this file has it in "
            f"column {LAYOUTS[solar[0]].start + 1}, as {solar[0]!r} does. Change observations.format."
        )


def _typical_a1(table: Table) -> dict[str, float | None]:
    return {name: layout.typical_a1(table) for name, layout in LAYOUTS.items() if layout.count(table.width)}


def _solar(a1: dict[str, float | None], unit: float) -> list[str]:
    return [name for name, value in a1.items() if value is not None and is_solar(abs(value) * unit)]
