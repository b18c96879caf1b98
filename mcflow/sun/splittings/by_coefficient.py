"""One row to a coefficient, as the two-dimensional inversion codes of Stanford and Aarhus take them."""

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.splittings import quantities
from mcflow.sun.splittings.header import Column
from mcflow.sun.splittings.multiplets import fit_multiplets
from mcflow.sun.splittings.polynomials import from_legendre
from mcflow.sun.splittings.solar import is_solar
from mcflow.sun.splittings.splittings import Splittings
from mcflow.sun.splittings.table import Table

FORMAT = "by-coefficient"
WIDTH, MOST_ODD = 8, 500

#: The column k counts the odd coefficients, or is m. Read as m, it gets the checks on range and repeats.
_PLACES = {"l": 0, "n": 1, "frequency": 2, "m": 3, "value": 6, "value_error": 7}
_COLUMNS = {name: Column(index) for name, index in _PLACES.items()}
_TYPE = 4
_BY_M, _STANFORD = 0, 3
_KINDS = {0: "splittings of each m", 1: "Legendre coefficients in m/l", 2: "Legendre coefficients in m/L"}


def is_by_coefficient(table: Table) -> bool:
    """Whether the rows mostly have whole numbers for k, the type and the count, as this format does."""
    if table.width != WIDTH:
        return False
    k, kind, count = table.numbers[:, 3:6].T
    return bool(np.mean((k >= 1) & (k % 1 == 0) & (count % 1 == 0) & np.isin(kind, range(4))) > 0.5)


def read_by_coefficient(table: Table, sha256: str, unit: float) -> Splittings:
    """The modes keep the order of the file. ``unit`` is that of the values, in nHz."""
    if table.width != WIDTH:
        raise table.mistake(0, f"{table.width} columns, but the format {FORMAT!r} has {WIDTH}.")
    _check_labels(table)
    l, n, k = quantities.mode_numbers(table, _COLUMNS)
    frequency = quantities.frequencies(table, _COLUMNS)
    value, error = quantities.measurement(table, _COLUMNS, "value", unit, np.full(len(l), True))

    kind, covariance = int(table.numbers[0, _TYPE]), None
    if kind == _BY_M:
        first, coefficients, errors, covariance = _from_each_m(l, n, k, value, error)
    else:
        _, starts, mode = np.unique(l + 1j * n, return_index=True, return_inverse=True)
        first = np.sort(starts)
        coefficients, errors = np.zeros((2, len(first), 2 * k.max() - 1))
        places = np.searchsorted(first, starts[mode]), 2 * k - 2
        coefficients[places], errors[places] = value, error
        if kind != _STANFORD:
            coefficients, errors = from_legendre(l[first], coefficients, errors, in_l=kind == 1)
    notes = (f"The {_KINDS[kind]} were converted to Stanford's coefficients.",) if kind in _KINDS else ()
    return Splittings(
        table.path,
        FORMAT,
        sha256,
        l[first],
        n[first],
        frequency[first],
        table.line[first],
        coefficients,
        errors,
        covariance=covariance,
        notes=notes,
    )


def _check_labels(table: Table) -> None:
    l, k, kinds = table.numbers[:, [0, 3, _TYPE]].T
    for row in np.flatnonzero((kinds != kinds[0]) | ~np.isin(kinds, range(4))).tolist():
        raise table.mistake(
            row, f"the type (column 5) is {kinds[row]:g}; all rows need the same, from 0 to 3."
        )
    most = l if kinds[0] == _BY_M else np.minimum(l, MOST_ODD)
    for row in np.flatnonzero(~((k >= 1) & (k <= most) & (k % 1 == 0))).tolist():
        raise table.mistake(
            row, f"k (column 4) is {table.field(row, 3)!r}: it is a whole number from 1 to l."
        )


def _from_each_m(
    l: Ints, n: Ints, m: Ints, value: Floats, error: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The values are (ν_m − ν_−m) / 2, or that over m. Their size tells which."""
    factor = m if is_solar(abs(np.median(value[m >= np.median(m)]))) else np.ones(len(m))
    shift, error = factor * value, factor * error * np.sqrt(2)  # each is counted twice
    fit = fit_multiplets(np.r_[l, l], np.r_[n, n], np.r_[m, -m], np.r_[shift, -shift], np.r_[error, error])
    fit.coefficients[:, 1::2] = fit.errors[:, 1::2] = 0
    return fit.first, fit.coefficients, fit.errors, fit.covariance
