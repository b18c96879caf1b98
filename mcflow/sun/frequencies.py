"""Reading the mean frequencies of modes with their errors; docs/structure.md has the formats."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.text import decode, read_bytes
from mcflow.sun.splittings import foreign, quantities
from mcflow.sun.splittings.header import Column, Columns, Header, find_header, named_columns
from mcflow.sun.splittings.layouts import LAYOUTS, check_layout, recognise_layout
from mcflow.sun.splittings.names import BARE_ERROR, meaning, unit_of
from mcflow.sun.splittings.table import Table, parse_table

NAMES = ("l", "n", "frequency", "frequency_error")
EXAMPLE = "observations.columns = {l = 1, n = 2, frequency = 3, frequency_error = 4}"
#: Where each fixed layout has the frequency's error, from 0.
ERROR_COLUMN = {"stanford": 7, "stanford-asymmetric": 8, "lowl": 3}
#: Without a header, so many rows are compared with the model. One order of l and n must come within the first
#: share of it, and the other miss by the second factor more.
SAMPLED, NEAR, CLEARLY = 40, 0.05, 3

#: The model's frequency of each mode (l, n) in µHz, or NaN if it has no such mode.
Expected = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True, eq=False)
class Frequencies:
    """One row per mode, in µHz. Both numbers are 0 where the frequency is not determined."""

    path: Path
    l: Ints
    n: Ints
    frequency: Floats
    error: Floats
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the numbers, however the file spells or packs them."""
        numbers = np.column_stack([self.l, self.n, self.frequency, self.error]).round(9)
        return hashlib.sha256(numbers[np.lexsort([self.n, self.l])].astype("<f8").tobytes()).hexdigest()


def read_frequencies(
    path: Path, expected: Expected, format: str = "auto", columns: Mapping[str, str | int] | None = None
) -> Frequencies:
    """From a Stanford file or a table. Whatever cannot be read with certainty is a `McflowError`."""
    if format not in (known := ("auto", "table", *ERROR_COLUMN)):
        raise McflowError(f"observations.format is {format!r}; frequencies come as {', '.join(known)}.")
    data = read_bytes(path)
    foreign.refuse_binary_model(data, path)
    text = decode(data, path)
    foreign.refuse_text_model(text, path)
    table = parse_table(text, path)
    found, notes = _columns(table, format, columns or {}, expected)
    l, n = quantities.mode_numbers(table, found)
    unit, everywhere = quantities.frequency_unit(found), np.full(len(l), True)
    frequency, error = np.array(quantities.measurement(table, found, "frequency", unit, everywhere)) / 1e3
    if not error.any():
        raise table.mistake(0, "no frequency is determined: every error is 0 or empty.")
    quantities.check_frequencies(table, found, frequency, error > 0)
    return Frequencies(path, l, n, frequency, error, notes)


def _columns(
    table: Table, format: str, mapping: Mapping[str, str | int], expected: Expected
) -> tuple[Columns, tuple[str, ...]]:
    if format in ERROR_COLUMN and not mapping:
        check_layout(table.trimmed(), format)
        return _of_layout(format), ()
    header = find_header(table)
    names = {meaning(each) for each in header.headings} if header else set()
    is_named = bool(mapping or {"l", "n"} & names)
    is_complete = header and len(header.headings) == table.width and {"frequency_error", BARE_ERROR} & names
    if format == "auto" and not (mapping or is_complete) and (layout := _layout(table.trimmed())):
        return _of_layout(layout), ()
    if is_named:
        return _with_units(named_columns(table, header, mapping, _needed, EXAMPLE), table, header), ()
    return _by_the_model(table.trimmed(), expected)


def _needed(found: dict[str, list[int]], chosen: Mapping[str, int]) -> list[str]:
    if BARE_ERROR in found and "a1" not in found and ("frequency_error" not in found or BARE_ERROR in chosen):
        found["frequency_error"] = found[BARE_ERROR]
    return list(NAMES)


def _with_units(columns: Columns, table: Table, header: Header | None) -> Columns:
    """A row of units under the header may leave out l and n, which have none."""
    below = " ".join(table.preamble[header.line : header.line + 1]) if header else ""
    units = [unit_of(word) for word in below.strip(" #!%").split()]
    if len(units) != 2 or None in units:
        return columns
    names = sorted(NAMES[2:], key=lambda name: columns[name].index)
    return columns | {
        name: replace(columns[name], unit=unit) for name, unit in zip(names, units, strict=True)
    }


def _layout(table: Table) -> str | None:
    """Stanford's is known by its width too, since the frequencies need no sound a-coefficients."""
    try:
        return recognise_layout(table) if table.width >= min(LAYOUTS["stanford"].usual_widths) else None
    except McflowError:
        return "stanford" if table.width in LAYOUTS["stanford"].usual_widths else None


def _of_layout(name: str) -> Columns:
    places = LAYOUTS[name].l, LAYOUTS[name].n, 2, ERROR_COLUMN[name]
    return dict(zip(NAMES, map(Column, places), strict=True))


def _by_the_model(table: Table, expected: Expected) -> tuple[Columns, tuple[str, ...]]:
    """l and n in either order, then the frequency and its error."""
    advice = f"Add a header such as 'l n nu error', or number the columns, as in {EXAMPLE}."
    if table.width != len(NAMES):
        raise table.mistake(
            0,
            f"{table.width} columns without a header, where l, n, the frequency and its error are 4. "
            f"{advice}",
        )
    columns = dict(zip(NAMES, map(Column, range(4)), strict=True))
    first, second = (quantities.integers(table, columns, name) for name in "ln")
    measured = np.flatnonzero((table.numbers[:, 2] > 0) & (table.numbers[:, 3] != 0))
    rows = measured[:: len(measured) // SAMPLED + 1]
    if not len(rows):
        return columns, ()
    as_is, swapped = (
        float(
            np.median(np.nan_to_num(np.abs(table.numbers[rows, 2] / expected(l[rows], n[rows]) - 1), nan=1))
        )
        for l, n in ((first, second), (second, first))
    )
    best, other = sorted([as_is, swapped])
    if best > NEAR or other <= CLEARLY * best:
        cause = "Neither fits: are they the Sun's, and in µHz?" if best > NEAR else "Both fit."
        raise table.mistake(
            0,
            f"there is no header, and l cannot be told from n. The frequencies miss the model's by "
            f"{as_is:.1%} with l first, and by {swapped:.1%} with n first. {cause} {advice}",
        )
    order = "l, n" if as_is < swapped else "n, l"
    note = f"There is no header. By the model's frequencies, the columns are {order}, ν and its error."
    return columns if as_is < swapped else columns | {"l": Column(1), "n": Column(0)}, (note,)
