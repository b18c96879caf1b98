"""One row to a coefficient, as the two-dimensional inversion codes of Stanford and Aarhus take them.

The eight columns are l, n, ν, k, type, count, value and error. In types 1 to 3 the value is a₂ₖ₋₁. In type 0
it is the splitting of m = k.
"""

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.mode_numbers import mode_keys, mode_rows
from mcflow.sun.splittings import quantities
from mcflow.sun.splittings.columns import Column
from mcflow.sun.splittings.multiplets import MultipletFits, fit_multiplets
from mcflow.sun.splittings.polynomials import from_legendre
from mcflow.sun.splittings.solar import is_solar_rate
from mcflow.sun.splittings.splittings import Splittings
from mcflow.sun.splittings.table import TextTable

FORMAT = "by-coefficient"
WIDTH = 8
MAX_ODD_COEFFICIENTS = 500

_K_COLUMN = 3
_TYPE_COLUMN = 4
_COUNT_COLUMN = 5
#: k is read under the name m, which gets it the checks on range and repeats.
_COLUMNS = {
    "l": Column(0),
    "n": Column(1),
    "frequency": Column(2),
    "m": Column(_K_COLUMN),
    "value": Column(6),
    "value_error": Column(7),
}

# The codes in the column "type".
_EACH_M = 0
_LEGENDRE_IN_M_OVER_L = 1
_LEGENDRE_IN_M_OVER_BIG_L = 2
_STANFORD = 3
_TYPES = (_EACH_M, _LEGENDRE_IN_M_OVER_L, _LEGENDRE_IN_M_OVER_BIG_L, _STANFORD)

#: The types that have to be converted, as the note to the user calls them.
_CONVERTED_TYPES = {
    _EACH_M: "splittings of each m",
    _LEGENDRE_IN_M_OVER_L: "Legendre coefficients in m/l",
    _LEGENDRE_IN_M_OVER_BIG_L: "Legendre coefficients in m/L",
}


def is_by_coefficient(table: TextTable) -> bool:
    """Whether a table looks like the format with one splitting coefficient, a₂ₖ₋₁, in each row.

    Its eight columns are l, n, ν, k, type, count, value and error. Most rows must have a whole k of 1 or
    more, a type from 0 to 3, and a whole count.
    """
    if table.width != WIDTH:
        return False
    k, types, count = table.numbers[:, [_K_COLUMN, _TYPE_COLUMN, _COUNT_COLUMN]].T
    is_valid = (k >= 1) & (k % 1 == 0) & (count % 1 == 0) & np.isin(types, _TYPES)
    return bool(np.mean(is_valid) > 0.5)


def read_by_coefficient(table: TextTable, sha256: str, unit: float) -> Splittings:
    """Read a table with one splitting coefficient in each row, as Stanford's a-coefficients in nHz.

    The modes keep the file's order. `sha256` is the file's hash, to record. `unit` is the size in nHz of the
    values' unit, such as 1000 for µHz.
    """
    if table.width != WIDTH:
        raise table.error_at(0, f"{table.width} columns, but the format {FORMAT!r} has {WIDTH}.")
    _check_type_and_k(table)
    l, n, k = quantities.read_mode_numbers(table, _COLUMNS)
    frequency = quantities.read_frequency_column(table, _COLUMNS)
    value, error = quantities.read_measurement(table, _COLUMNS, "value", unit)
    value_type = int(table.numbers[0, _TYPE_COLUMN])

    # Gather each mode's rows into Stanford's coefficients.
    covariance = None
    if value_type == _EACH_M:
        fits = _fit_splittings_of_each_m(l, n, k, value, error)
        first_rows = fits.first_row
        coefficients, errors, covariance = fits.coefficients, fits.errors, fits.covariance
    else:
        first_rows, coefficients, errors = _gather_odd_coefficients(l, n, k, value, error)
        if value_type != _STANFORD:
            in_m_over_l = value_type == _LEGENDRE_IN_M_OVER_L
            coefficients, errors = from_legendre(l[first_rows], coefficients, errors, in_m_over_l)

    notes = []
    if value_type in _CONVERTED_TYPES:
        notes.append(f"The {_CONVERTED_TYPES[value_type]} were converted to Stanford's coefficients.")
    return Splittings(
        path=table.path,
        format=FORMAT,
        sha256=sha256,
        l=l[first_rows],
        n=n[first_rows],
        frequency=frequency[first_rows],
        line=table.line[first_rows],
        coefficients=coefficients,
        errors=errors,
        covariance=covariance,
        notes=tuple(notes),
    )


def _check_type_and_k(table: TextTable) -> None:
    """Check the columns k and type of a table with one splitting coefficient, a₂ₖ₋₁, in each row.

    The type, a code from 0 to 3 for how the values are defined, must be the same in every row, and k must be
    one of 1 … l. Raises McflowError at the first row that fails.
    """
    l, k, types = table.numbers[:, [_COLUMNS["l"].index, _K_COLUMN, _TYPE_COLUMN]].T

    has_wrong_type = (types != types[0]) | ~np.isin(types, _TYPES)
    if has_wrong_type.any():
        row = int(has_wrong_type.argmax())
        raise table.error_at(
            row, f"the type (column 5) is {types[row]:g}; all rows need the same, from 0 to 3."
        )

    highest_k = l if types[0] == _EACH_M else np.minimum(l, MAX_ODD_COEFFICIENTS)
    has_valid_k = (k >= 1) & (k <= highest_k) & (k % 1 == 0)
    if not has_valid_k.all():
        row = int(has_valid_k.argmin())
        raise table.error_at(
            row, f"k (column 4) is {table.field(row, _K_COLUMN)!r}: it is a whole number from 1 to l."
        )


def _gather_odd_coefficients(
    l: Ints, n: Ints, k: Ints, value: Floats, error: Floats
) -> tuple[Ints, Floats, Floats]:
    """Arrange rows that each hold one coefficient a₂ₖ₋₁ of a mode (l, n) into a row per mode.

    All the arguments have the shape (rows,). Returns the index of each mode's first row (modes,), and a₁…a_N
    and their errors (modes, N), 0 where none is given. The modes are in the order in which they first appear.
    """
    _, first_rows = np.unique(mode_keys(l, n), return_index=True)
    first_rows = np.sort(first_rows)
    mode_of_row = mode_rows(l[first_rows], n[first_rows], l, n)

    j = 2 * k - 1
    coefficients = np.zeros((len(first_rows), j.max()))
    errors = np.zeros_like(coefficients)
    coefficients[mode_of_row, j - 1] = value
    errors[mode_of_row, j - 1] = error
    return first_rows, coefficients, errors


def _fit_splittings_of_each_m(l: Ints, n: Ints, m: Ints, value: Floats, error: Floats) -> MultipletFits:
    """Fit odd a-coefficients to each multiplet (l, n), from rows that each hold one m's splitting.

    ``value`` ± ``error`` is (ν_m − ν_−m)/2 in nHz, or that divided by m: its size tells which. Returns each
    multiplet's coefficients, errors and covariance, with 0 for the even coefficients.
    """
    # At the higher m, only values that were divided by m have the size of the rotation rate.
    typical_value = abs(np.median(value[m >= np.median(m)]))
    factor = m if is_solar_rate(typical_value) else np.ones(len(m))
    shift = factor * value

    # Each row stands for m and for −m. It is counted twice, so its variance is doubled.
    shift_error = factor * error * np.sqrt(2)
    fits = fit_multiplets(
        l=np.tile(l, 2),
        n=np.tile(n, 2),
        m=np.concatenate([m, -m]),
        frequency=np.concatenate([shift, -shift]),
        error=np.tile(shift_error, 2),
    )

    # Such data say nothing of the even coefficients.
    fits.coefficients[:, 1::2] = 0
    fits.errors[:, 1::2] = 0
    return fits
