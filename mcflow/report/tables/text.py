"""Results as tables of text, for the terminal and the report alike."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.errors import DOUBT


@dataclass(frozen=True)
class Table:
    """Cells are plain text. A table may have no rows, and be its notes alone."""

    title: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, str]], notes: Sequence[str] = ()) -> "Table":
        """From rows that name their columns. A row that repeats another is left out."""
        distinct = dict.fromkeys(tuple(row.values()) for row in rows)
        return cls(title, list(rows[0]), [list(row) for row in distinct], list(notes))

    def __str__(self) -> str:
        grid = [row for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in grid
        ]
        indent = "  " if self.title else ""
        text = "\n".join(
            [*filter(None, [self.title]), *(indent + line.rstrip() for line in (*lines, *self.notes))]
        )
        return "".join(
            c if c == "\n" or c.isprintable() else "\ufffd" for c in text
        )  # labels are users' text


def as_text(tables: Sequence[Table]) -> str:
    return "\n\n".join(map(str, tables))


def cells(dataset: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[xr.Dataset]:
    """The dataset at each combination of labels on ``dims``."""
    for index in np.ndindex(*(dataset.sizes[dim] for dim in dims)):
        yield dataset.isel(dict(zip(dims, index, strict=True)))


def rows_of(dataset: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[dict[str, Any]]:
    """The same as plain values, for the variables that have no other dimension: many times quicker."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = {
        str(name): variable.set_dims(sizes).values.ravel()
        for name, variable in dataset.variables.items()
        if {*variable.dims} <= {*dims}
    }
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def method_name(cell: xr.Dataset) -> str:
    """What tables and figures call the method of a store, or of one cell of it."""
    name = str(cell.method.values.ravel()[0]) if "method" in cell.coords else "artur"
    return {"artur": "ARTUR", "artur2d": "ARTUR 2D"}.get(name, name)


def number(value: float | xr.DataArray, digits: int = 3) -> str:
    """To so many significant digits, trailing zeros included."""
    value = float(value)
    if not math.isfinite(value) or value == 0:
        return "–" if math.isnan(value) else "∞" if value else "0"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{value:.{max(decimals, 0)}f}" if -6 < decimals < 9 else f"{value:.{digits - 1}e}"


def measured(value: float | xr.DataArray, error: float | xr.DataArray, compact: bool = False) -> str:
    """Such as 0.0203 ± 0.0005 or, if ``compact``, 0.0203(5)."""
    value, error = float(value), float(error)
    if not (math.isfinite(value) and math.isfinite(error) and error > 1e-7 * abs(value)):
        return number(value, 4)
    decimals = -math.floor(math.log10(error / 2))  # one digit of the error, or two if it starts with a 1
    if not -6 < decimals < 9:
        return f"{value:.3e} ± {error:.1e}"
    decimals = max(decimals, 0)
    shown = f"{round(value, decimals) + 0.0:.{decimals}f}"
    return f"{shown}({round(error * 10**decimals)})" if compact else f"{shown} ± {error:.{decimals}f}"


def percent(level: float) -> str:
    return f"{100 * float(level):.10g}%"


def units_of(variable: xr.DataArray) -> str:
    """Units as people write them; nothing for a pure number."""
    units = str(variable.attrs.get("units", "1")).replace("R_sun", "R☉")
    return "" if units == "1" else units


def input_notes(dataset: xr.Dataset) -> list[str]:
    """The stand-ins that were used, the files that were skipped, and the doubts about the others."""
    doubts = [
        note for note in dataset.attrs.get("notes", "").splitlines() if note.startswith(("Skipped", DOUBT))
    ]
    used = dataset.attrs.get("stand_ins")
    return [f"Computed with stand-ins for real files: {used}."] * bool(used) + doubts
