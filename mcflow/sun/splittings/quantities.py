"""A table's columns as checked quantities: mode numbers, frequencies, and values with their errors."""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import line_name
from mcflow.sun.splittings.columns import Columns
from mcflow.sun.splittings.names import NANOHERTZ_PER_MICROHERTZ
from mcflow.sun.splittings.table import TextTable

MAX_MODES = 100_000
#: The limit on the size of l, n and m.
MAX_MODE_NUMBER = 5_000

# In µHz. The range is wider than the Sun's g and p modes, and narrower than a slip of unit.
_LOWEST_FREQUENCY = 10.0
_HIGHEST_FREQUENCY = 20_000.0

_HIGHEST_SOLAR_ORDER = 50

# Within these limits, squares and their inverses stay finite.
_LARGEST_VALUE = 1e30
_SMALLEST_ERROR = 1e-30

#: A message quotes no more of a field.
_QUOTED_CHARACTERS = 40


def read_mode_numbers(table: TextTable, columns: Columns) -> list[Ints]:
    """Read and check a table's mode numbers, and return [l, n] or [l, n, m], each of shape (rows,).

    `columns` says which column holds each. A repeated mode raises McflowError.
    """
    names: list[str] = [name for name in ("l", "n", "m") if name in columns]
    numbers = {name: read_integers(table, columns, name) for name in names}
    l = numbers["l"]
    n = numbers["n"]
    _refuse_rows(table, columns, "l", l < 0, "a degree cannot be negative")

    # A few high orders may be real. Many, in a table whose degrees are all low, are degrees.
    is_high_order = n > _HIGHEST_SOLAR_ORDER
    if l.max() <= _HIGHEST_SOLAR_ORDER and np.sum(is_high_order) > max(2, len(n) / 10):
        _refuse_rows(table, columns, "n", is_high_order, "l and n look swapped")

    if "m" in numbers:
        _refuse_rows(table, columns, "m", np.abs(numbers["m"]) > l, "m lies between −l and l")
    if len(np.unique(_row_keys([l, n]))) > MAX_MODES:
        raise McflowError(f"{table.path}: more than the limit of {MAX_MODES:,} modes.")
    _refuse_repeated_modes(table, numbers)
    return list(numbers.values())


def read_frequency_column(
    table: TextTable, columns: Columns, is_needed: Bools | np.bool_ = np.True_
) -> Floats:
    """Read each row's frequency in µHz, checked to be solar; all NaN if `columns` has no "frequency".

    A row for which the mask `is_needed` is False may lack its frequency, which is then NaN too.
    """
    if "frequency" not in columns:
        return np.full(len(table.numbers), np.nan)
    is_absent = ~is_needed & np.isnan(table.numbers[:, columns["frequency"].index])
    to_microhertz = _frequency_column_unit(columns) / NANOHERTZ_PER_MICROHERTZ
    frequency = _read_finite(table, columns, "frequency", is_absent) * to_microhertz
    _check_frequency_range(table, columns, frequency, is_measured=~is_absent)
    return np.where(is_absent, np.nan, frequency)


def unchecked_frequency_errors(table: TextTable, columns: Columns) -> Floats | None:
    """Read each row's error of the frequency in µHz; None if `columns` locates no such column.

    They are not checked, since the rotation does not depend on them.
    """
    if "frequency_error" not in columns:
        return None
    column = columns["frequency_error"]
    unit = column.unit or _frequency_column_unit(columns)
    return table.numbers[:, column.index] * (unit / NANOHERTZ_PER_MICROHERTZ)


def read_measured_frequencies(table: TextTable, columns: Columns) -> tuple[Floats, Floats]:
    """Read each row's frequency and its error in nHz, both (rows,), and 0 where it is not determined.

    `columns` says where they stand in the table. Raises McflowError if no frequency is determined, or if one
    is not solar.
    """
    frequency, error = read_measurement(table, columns, "frequency", _frequency_column_unit(columns))
    is_measured = error > 0
    if not is_measured.any():
        raise table.error_at(0, "no frequency is determined: every error is 0 or empty.")
    _check_frequency_range(table, columns, frequency / NANOHERTZ_PER_MICROHERTZ, is_measured)
    return frequency, error


def read_measurement(
    table: TextTable, columns: Columns, name: str, default_unit: float, can_exist: Bools | np.bool_ = np.True_
) -> tuple[Floats, Floats]:
    """Read the quantity `name`, such as "a3", and its error in nHz: both (rows,), 0 if undetermined.

    `columns` says where they stand in the table. `default_unit` is the size in nHz of their unit if the
    header gives none. A value is not determined if its error is 0, if both fields are empty, or if the mask
    `can_exist` is False for its row, as for aⱼ with j > 2l.
    """
    error_name = f"{name}_error"
    value_index = columns[name].index
    error_index = columns[error_name].index

    # Text in both fields is a mistake where the value can exist. Only empty fields are allowed there.
    is_absent = np.isnan(table.numbers[:, value_index]) & np.isnan(table.numbers[:, error_index])
    for row in np.flatnonzero(is_absent & can_exist).tolist():
        is_absent[row] = not table.field(row, value_index) and not table.field(row, error_index)

    value = _read_finite(table, columns, name, is_absent)
    error = _read_finite(table, columns, error_name, is_absent)
    _refuse_rows(table, columns, error_name, error < 0, "an error cannot be negative")
    _refuse_rows(table, columns, error_name, (error > 0) & (error < _SMALLEST_ERROR), "that is too small")

    is_determined = can_exist & (error > 0)
    value_unit = columns[name].unit or default_unit
    error_unit = columns[error_name].unit or value_unit
    return np.where(is_determined, value * value_unit, 0.0), np.where(is_determined, error * error_unit, 0.0)


def read_integers(table: TextTable, columns: Columns, name: str) -> Ints:
    """Read the mode number `name`, such as "l", from the table's column that `columns` gives for it.

    Raises McflowError at a value that is not whole, or is larger in size than `MAX_MODE_NUMBER`.
    """
    values = _read_finite(table, columns, name)
    _refuse_rows(table, columns, name, values != np.round(values), "it must be a whole number")
    _refuse_rows(table, columns, name, np.abs(values) > MAX_MODE_NUMBER, f"the limit is {MAX_MODE_NUMBER:,}")
    return values.astype(np.int64)


def _read_finite(
    table: TextTable, columns: Columns, name: str, is_absent: Bools | np.bool_ = np.False_
) -> Floats:
    """Read the quantity `name` from the table's column that `columns` gives for it, shape (rows,).

    Rows that the mask `is_absent` marks get 0. Any other must hold a finite number, or McflowError is raised.
    """
    values = np.where(is_absent, 0.0, table.numbers[:, columns[name].index])
    _refuse_rows(table, columns, name, np.isnan(values), "that is not a number")
    _refuse_rows(table, columns, name, np.abs(values) > _LARGEST_VALUE, "that is infinite or too large")
    return values


def _frequency_column_unit(columns: Columns) -> float:
    """Return the size in nHz of the frequency column's unit: the header's, or else 1000, for µHz."""
    return columns["frequency"].unit or NANOHERTZ_PER_MICROHERTZ


def _check_frequency_range(table: TextTable, columns: Columns, frequency: Floats, is_measured: Bools) -> None:
    """Raise McflowError at the first row whose `frequency`, in µHz, no solar mode can have.

    Only rows that the mask `is_measured` marks count. `table` and `columns` serve to quote the field.
    """
    is_outside = (frequency < _LOWEST_FREQUENCY) | (frequency > _HIGHEST_FREQUENCY)
    cause = (
        f"solar modes lie between {_LOWEST_FREQUENCY:g} and {_HIGHEST_FREQUENCY:g} µHz. "
        "Another unit goes in the header: 'nu (mHz)'"
    )
    _refuse_rows(table, columns, "frequency", is_measured & is_outside, cause)


def _row_keys(mode_numbers: list[Ints]) -> Ints:
    """One integer for each row, equal for two rows only if they agree in all these columns (l, n or m)."""
    non_negative = [column + MAX_MODE_NUMBER for column in mode_numbers]
    ranges = [2 * MAX_MODE_NUMBER + 1] * len(mode_numbers)
    return np.asarray(np.ravel_multi_index(non_negative, ranges))


def _refuse_repeated_modes(table: TextTable, mode_numbers: dict[str, Ints]) -> None:
    """Raise McflowError, naming both lines, at the first row of a table that repeats an earlier mode.

    ``mode_numbers`` has the columns "l", "n" and perhaps "m", each of shape (rows,).
    """
    keys = _row_keys(list(mode_numbers.values()))
    _, first_row_of_key, key_of_row = np.unique(keys, return_index=True, return_inverse=True)
    first_occurrence = first_row_of_key[key_of_row]
    repeats = np.flatnonzero(first_occurrence != np.arange(len(keys)))
    if repeats.size:
        row = repeats[0]
        mode = ", ".join(f"{name} = {column[row]}" for name, column in mode_numbers.items())
        earlier_line = line_name(table.path, table.line[first_occurrence[row]])
        raise table.error_at(row, f"the mode {mode} is repeated: it is also on {earlier_line}.")


def _refuse_rows(table: TextTable, columns: Columns, name: str, is_wrong: Bools, cause: str) -> None:
    """Raise McflowError for the first row of a table that the mask `is_wrong` marks, if there is one.

    The message quotes that row's value of the quantity `name`, which `columns` locates, and ends with
    `cause`.
    """
    if not is_wrong.any():
        return
    row = int(is_wrong.argmax())
    index = columns[name].index
    field = table.field(row, index)[:_QUOTED_CHARACTERS]
    content = repr(field) if field else "empty"
    raise table.error_at(row, f"{table.column_label(name, index)} is {content}: {cause}.")
