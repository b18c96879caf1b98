"""a-coefficients from the frequencies of individual (n, l, m)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.splittings.polynomials import stanford_polynomials

MAX_ORDER = 36
"""The most coefficients that are fitted, as many as in Stanford's longest tables."""

# The Sun's a₃ and a₅ are so large that leaving them out of a fit with gaps would bias a₁.
_NEEDED_ORDER = 5
# Beyond that, coefficients are added until the gaps make one's variance this many times what it is alone.
_MAX_INFLATION = 10.0


@dataclass(frozen=True, eq=False)
class Multiplets:
    """One fit per (l, n), in nHz, in the order of the file.

    `first` (modes,) is the index of each multiplet's first row; the others are as in `Splittings`.
    """

    first: Ints
    frequency: Floats
    coefficients: Floats
    errors: Floats
    covariance: Floats


def fit_multiplets(l: Ints, n: Ints, m: Ints, frequency: Floats, error: Floats) -> Multiplets:
    """Fit each multiplet by weighted least squares. All arguments have shape (rows,), the last two in nHz.

    Rows with error 0 are left out. A multiplet left with no more than min(l, 5) rows is not determined.
    """
    by_mode = np.lexsort((n, l))
    starts = np.flatnonzero((np.diff(l[by_mode]) != 0) | (np.diff(n[by_mode]) != 0)) + 1
    groups = sorted(np.split(by_mode, starts), key=lambda rows: rows[0])
    count = max(1, min(MAX_ORDER, 2 * l.max(), max(map(len, groups)) - 1))
    odd = (count + 1) // 2
    centre = np.empty(len(groups))
    coefficients, errors = np.zeros((2, len(groups), count))
    covariance = np.zeros((len(groups), odd, odd))
    for mode, group in enumerate(groups):
        degree, rows = l[group[0]], group[error[group] > 0]
        centre[mode] = np.median(frequency[rows if rows.size else group])
        if degree == 0 or len(rows) <= min(degree, _NEEDED_ORDER):
            continue
        fitted, variance = _fit(degree, m[rows], frequency[rows] - centre[mode], error[rows])
        order = len(fitted) - 1
        centre[mode] += degree * fitted[0]
        coefficients[mode, :order], errors[mode, :order] = fitted[1:], np.sqrt(np.diag(variance)[1:])
        covariance[mode, : (order + 1) // 2, : (order + 1) // 2] = variance[1::2, 1::2]
    return Multiplets(np.array([rows[0] for rows in groups]), centre, coefficients, errors, covariance)


def _fit(l: int, m: Ints, shift: Floats, error: Floats) -> tuple[Floats, Floats]:
    """a₀…a_J and their covariance, for the highest J that these m can bear."""
    design = stanford_polynomials(l, m, min(MAX_ORDER, len(m) - 1)) / error[:, None]
    norm = np.linalg.norm(design, axis=0)
    q, r = np.linalg.qr(design / norm)
    # The leading blocks of R⁻¹ belong to the fits of lower order, so one factorisation serves them all.
    inverse = solve_triangular(r, np.eye(len(r)), check_finite=False)
    inflation = np.cumsum(inverse**2, axis=1).max(axis=0)
    terms = max(np.count_nonzero(inflation <= _MAX_INFLATION), min(_NEEDED_ORDER + 1, len(r)))
    root = inverse[:terms, :terms] / norm[:terms, None]
    return root @ (q[:, :terms].T @ (shift / error)), root @ root.T
