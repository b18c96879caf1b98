"""Stanford's polynomials in m, and conversion to them from Legendre's."""

import numpy as np
from numpy.polynomial.legendre import legvander

from mcflow.common.arrays import Floats, Ints


def stanford_polynomials(l: int, m: Ints, order: int) -> Floats:
    """P₀(m)…P_order(m) for order ≤ 2l, shape (len(m), order + 1), in ν(m) = ν₀ + Σ aⱼ Pⱼ(m).

    They are orthogonal over m = −l…l with Pⱼ(l) = l: the discrete Chebyshev polynomials, scaled.
    """
    p = np.zeros((order + 1, len(m)))
    p[0] = l
    for j in range(order):
        p[j + 1] = (2 * (2 * j + 1) * m * p[j] - j * (2 * l + j + 1) * p[j - 1]) / ((j + 1) * (2 * l - j))
    return p.T


def from_legendre(l: Ints, coefficients: Floats, errors: Floats, in_l: bool = False) -> tuple[Floats, Floats]:
    """Stanford's coefficients and errors, shape (modes, N), from those of ν₀ + L Σ aᵢ Pᵢ(m/L), L² = l(l+1).

    With `in_l`, L = l. Each Stanford coefficient takes a part of the higher Legendre ones. Those are
    correlated just because their polynomials are not orthogonal over m, so an error is only scaled, which
    does not understate it.
    """
    coefficients, errors = coefficients.copy(), errors.copy()
    for degree in np.unique(l[l > 0]):
        order = min(coefficients.shape[1], 2 * degree)
        m, big_l = np.arange(-degree, degree + 1), degree if in_l else np.sqrt(degree * (degree + 1))
        stanford = stanford_polynomials(degree, m, order)[:, 1:]
        legendre = big_l * legvander(m / big_l, order)[:, 1:]
        projection = np.triu(stanford.T @ legendre / np.sum(stanford**2, axis=0)[:, None])
        rows = l == degree
        coefficients[rows, :order] = coefficients[rows, :order] @ projection.T
        errors[rows, :order] *= np.abs(np.diag(projection))
    return np.where(errors > 0, coefficients, 0.0), errors
