"""a-coefficients from the frequencies of individual (n, l, m).

A multiplet is the components m of one mode (l, n). Each is fitted by weighted least squares:

    minimise  Σₘ [(ν(m) − ν_median − Σⱼ aⱼ Pⱼ(m)) / error(m)]²    over a₀ … a_J

Pⱼ are Stanford's polynomials. Since P₀ = l, the multiplet's mean frequency is ν_median + l a₀.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.splittings.polynomials import stanford_polynomials

#: The most coefficients that are fitted: as many as in Stanford's longest tables.
MAX_COEFFICIENTS = 36

#: The Sun's a₃ and a₅ are so large that leaving them out of a fit with gaps would bias a₁.
_MIN_COEFFICIENTS = 5
#: Beyond those, coefficients are added until the gaps make one's variance this many times what it is alone.
_MAX_VARIANCE_INFLATION = 10.0


@dataclass(frozen=True, eq=False)
class MultipletFits:
    """The a-coefficients fitted to each multiplet (l, n), in nHz, in the order of the file.

    Attributes
    ----------
    first_row : (modes,)
        The index of each multiplet's first row.
    frequency, frequency_error : (modes,)
        Each multiplet's mean frequency and its error, in nHz too. The error is 0 where it is not determined.
    coefficients, errors : (modes, N)
        a₁…a_N and their errors. Both are 0 where a coefficient is not determined.
    covariance : (modes, odd, odd)
        Of a₁, a₃, …, in nHz².
    """

    first_row: Ints
    frequency: Floats
    frequency_error: Floats
    coefficients: Floats
    errors: Floats
    covariance: Floats


def fit_multiplets(l: Ints, n: Ints, m: Ints, frequency: Floats, error: Floats) -> MultipletFits:
    """Fit a-coefficients to each multiplet (l, n), from each m's ``frequency`` ± ``error`` in nHz.

    All the arguments have the shape (rows,). Returns each multiplet's first row, mean frequency,
    coefficients, errors and covariance. Rows with error 0 are left out. A multiplet left with no more than
    min(l, 5) rows is not determined, and has errors of 0.
    """
    multiplets = _rows_by_multiplet(l, n)
    most_components = max(map(len, multiplets))
    count = max(1, min(MAX_COEFFICIENTS, 2 * l.max(), most_components - 1))
    odd_count = (count + 1) // 2
    fits = MultipletFits(
        first_row=np.array([rows[0] for rows in multiplets]),
        frequency=np.empty(len(multiplets)),
        frequency_error=np.zeros(len(multiplets)),
        coefficients=np.zeros((len(multiplets), count)),
        errors=np.zeros((len(multiplets), count)),
        covariance=np.zeros((len(multiplets), odd_count, odd_count)),
    )

    for mode, all_rows in enumerate(multiplets):
        degree = l[all_rows[0]]
        rows = all_rows[error[all_rows] > 0]
        fits.frequency[mode] = np.median(frequency[rows if rows.size else all_rows])
        if degree == 0:
            fits.frequency_error[mode] = error[all_rows[0]]
        if degree == 0 or len(rows) <= min(degree, _MIN_COEFFICIENTS):
            continue

        shift = frequency[rows] - fits.frequency[mode]
        a, covariance = _fit_one_multiplet(degree, m[rows], shift, error[rows])
        order = len(a) - 1
        odd_order = (order + 1) // 2
        fits.frequency[mode] += degree * a[0]
        fits.frequency_error[mode] = degree * np.sqrt(covariance[0, 0])
        fits.coefficients[mode, :order] = a[1:]
        fits.errors[mode, :order] = np.sqrt(np.diag(covariance)[1:])
        fits.covariance[mode, :odd_order, :odd_order] = covariance[1::2, 1::2]
    return fits


def _rows_by_multiplet(l: Ints, n: Ints) -> list[Ints]:
    """The indices of the rows of each distinct (l, n), in the order in which the multiplets first appear."""
    sorted_rows = np.lexsort((n, l))
    mode_changes = (np.diff(l[sorted_rows]) != 0) | (np.diff(n[sorted_rows]) != 0)
    multiplets = np.split(sorted_rows, np.flatnonzero(mode_changes) + 1)
    return sorted(multiplets, key=lambda rows: rows[0])


def _fit_one_multiplet(l: int, m: Ints, shift: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Fit a₀…a_J to one multiplet of degree l, from each m's frequency `shift` ± `error` in nHz.

    J is the highest order that these m determine well. Returns the coefficients (J + 1,) and their covariance
    (J + 1, J + 1).
    """
    highest_order = min(MAX_COEFFICIENTS, len(m) - 1)
    design = stanford_polynomials(l, m, highest_order) / error[:, None]
    column_norms = np.linalg.norm(design, axis=0)
    q, r = np.linalg.qr(design / column_norms)

    # The leading blocks of R⁻¹ belong to the fits of lower order, so one factorisation serves them all.
    # With columns of norm 1, a coefficient fitted alone would have the variance 1.
    r_inverse = solve_triangular(r, np.eye(len(r)), check_finite=False)
    worst_inflation_by_order = np.cumsum(r_inverse**2, axis=1).max(axis=0)
    well_determined = np.count_nonzero(worst_inflation_by_order <= _MAX_VARIANCE_INFLATION)
    always_fitted = min(_MIN_COEFFICIENTS + 1, len(r))
    terms = max(well_determined, always_fitted)

    covariance_root = r_inverse[:terms, :terms] / column_norms[:terms, None]
    projected_data = q[:, :terms].T @ (shift / error)
    return covariance_root @ projected_data, covariance_root @ covariance_root.T
