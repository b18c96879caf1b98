"""A table's columns as checked quantities: mode numbers, frequencies, values with their errors."""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.splittings.header import Columns
from mcflow.sun.splittings.table import Table

MAX_MODES = 100_000
MAX_DEGREE = 5_000

_MICROHERTZ = 1e3
_FREQUENCIES = (10.0, 20_000.0)  # µHz: wider than the Sun's g and p modes, narrower than a slip of unit
_HIGHEST_SOLAR_ORDER = 50
_LARGEST, _SMALLEST_ERROR = 1e30, 1e-30  # squares and their inverses stay finite


def mode_numbers(table: Table, columns: Columns) -> list[Ints]:
    """l, n and, if the table has it, m, each of shape (rows,). No combination of them is repeated."""
    names = [name for name in ("l", "n", "m") if name in columns]
    labels = [integers(table, columns, name) for name in names]
    l, n, *m = labels
    _refuse(table, columns, "l", l < 0, "a degree cannot be negative")
    if l.max() <= _HIGHEST_SOLAR_ORDER and np.sum(n > _HIGHEST_SOLAR_ORDER) > max(2, len(n) / 10):
        _refuse(table, columns, "n", n > _HIGHEST_SOLAR_ORDER, "l and n look swapped")
    if m:
        _refuse(table, columns, "m", np.abs(m[0]) > l, "m lies between −l and l")

    span = (2 * MAX_DEGREE + 1,) * len(labels)
    keys = np.ravel_multi_index([label + MAX_DEGREE for label in labels], span)
    if len(np.unique(keys // span[0] if m else keys)) > MAX_MODES:
        raise McflowError(f"{table.path}: more than the limit of {MAX_MODES:,} modes.")
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(first[which] != np.arange(len(keys)))).size:
        row = repeats[0]
        mode = ", ".join(f"{name} = {label[row]}" for name, label in zip(names, labels, strict=True))
        raise table.mistake(
            row, f"the mode {mode} is repeated: it is also on line {table.line[first[which[row]]]}."
        )
    return labels


def frequencies(table: Table, columns: Columns) -> Floats:
    """The frequencies in µHz, shape (rows,); NaN if the table has none."""
    if "frequency" not in columns:
        return np.full(len(table.rows), np.nan)
    frequency = _finite(table, columns, "frequency") * (frequency_unit(columns) / _MICROHERTZ)
    check_frequencies(table, columns, frequency, np.full(len(frequency), True))
    return frequency


def check_frequencies(table: Table, columns: Columns, frequency: Floats, measured: Bools) -> None:
    """Refuse a `measured` frequency, in µHz, that no solar mode has."""
    low, high = _FREQUENCIES
    cause = f"solar modes lie between {low:g} and {high:g} µHz. Another unit goes in the header: 'nu (mHz)'"
    _refuse(table, columns, "frequency", measured & ((frequency < low) | (frequency > high)), cause)


def frequency_unit(columns: Columns) -> float:
    """The unit of the frequency column, in nHz."""
    return columns["frequency"].unit or _MICROHERTZ


def measurement(
    table: Table, columns: Columns, name: str, unit: float, exists: Bools
) -> tuple[Floats, Floats]:
    """The column `name` and its error in nHz, shape (rows,); both 0 where it is not determined.

    `unit`, in nHz, applies where the header gives none. A value is not determined if its error is 0, if
    both fields are empty, or if the mode cannot have it, which `exists` tells.
    """
    error_name = f"{name}_error"
    places = [columns[name].index, columns[error_name].index]
    absent = np.isnan(table.numbers[:, places[0]]) & np.isnan(table.numbers[:, places[1]])
    for row in np.flatnonzero(absent & exists).tolist():
        absent[row] = not any(table.field(row, place) for place in places)
    value, error = (_finite(table, columns, each, absent) for each in (name, error_name))
    _refuse(table, columns, error_name, error < 0, "an error cannot be negative")
    _refuse(table, columns, error_name, (error > 0) & (error < _SMALLEST_ERROR), "that is too small")
    determined = exists & (error > 0)
    unit = columns[name].unit or unit
    return (
        np.where(determined, value * unit, 0.0),
        np.where(determined, error * (columns[error_name].unit or unit), 0.0),
    )


def _finite(table: Table, columns: Columns, name: str, absent: Bools | np.bool_ = np.False_) -> Floats:
    values = np.where(absent, 0.0, table.numbers[:, columns[name].index])
    _refuse(table, columns, name, np.isnan(values), "that is not a number")
    _refuse(table, columns, name, np.abs(values) > _LARGEST, "that is infinite or too large")
    return values


def integers(table: Table, columns: Columns, name: str) -> Ints:
    """A column of whole numbers."""
    values = _finite(table, columns, name)
    _refuse(table, columns, name, values != np.round(values), "it must be a whole number")
    _refuse(table, columns, name, np.abs(values) > MAX_DEGREE, f"the limit is {MAX_DEGREE:,}")
    return values.astype(np.int64)


def _refuse(table: Table, columns: Columns, name: str, wrong: Bools, cause: str) -> None:
    """Raise for the first row that is `wrong`, quoting its field."""
    if wrong.any():
        row, index = int(wrong.argmax()), columns[name].index
        field = table.field(row, index)[:40]
        raise table.mistake(
            row, f"{name} (column {index + 1}) is {repr(field) if field else 'empty'}: {cause}."
        )
