"""Stanford's polynomials in m, and conversion to them from Legendre's.

A multiplet's frequencies are ν(m) = ν₀ + Σ aⱼ Pⱼ(m). Stanford's Pⱼ are the discrete Chebyshev polynomials,
orthogonal over m = −l … l and scaled so that Pⱼ(l) = l:

    P₀ = l,    (j + 1)(2l − j) Pⱼ₊₁ = 2(2j + 1) m Pⱼ − j(2l + j + 1) Pⱼ₋₁

Other tables give the bᵢ of ν(m) = ν₀ + Σ bᵢ Qᵢ(m), where Qᵢ is L times Legendre's polynomial of m/L, and L is
√(l(l+1)) or l. By orthogonality,

    aⱼ = Σᵢ projection[j, i] bᵢ,    projection[j, i] = Σₘ Pⱼ Qᵢ / Σₘ Pⱼ²,    which is 0 for i < j
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from mcflow.common.arrays import Floats, Ints


def stanford_polynomials(l: int, m: Ints, order: int) -> Floats:
    """The polynomials P₀(m)…P_order(m) of ν(m) = ν₀ + Σ aⱼ Pⱼ(m), shape (len(m), order + 1), for order ≤ 2l.

    They are orthogonal over m = −l…l, with Pⱼ(l) = l.
    """
    p = np.zeros((order + 1, len(m)))
    p[0] = l
    for j in range(order):
        numerator = 2 * (2 * j + 1) * m * p[j] - j * (2 * l + j + 1) * p[j - 1]
        p[j + 1] = numerator / ((j + 1) * (2 * l - j))
    return p.T


def from_legendre(
    l: Ints, coefficients: Floats, errors: Floats, in_m_over_l: bool = False
) -> tuple[Floats, Floats]:
    """Convert Legendre splitting coefficients of modes of degree l to Stanford's a-coefficients.

    Returns the coefficients and their errors, of shape (modes, N) like the arguments. The Legendre
    polynomials are in m/l if `in_m_over_l`, and otherwise in m/√(l(l+1)).
    """
    coefficients = coefficients.copy()
    errors = errors.copy()
    for degree in np.unique(l[l > 0]):
        order = min(coefficients.shape[1], 2 * degree)
        projection = _legendre_projection(degree, order, in_m_over_l)
        rows = l == degree
        coefficients[rows, :order] = coefficients[rows, :order] @ projection.T

        # Each Stanford coefficient takes a part of the higher Legendre ones. Those are correlated just
        # because their polynomials are not orthogonal over m, so an error is only scaled, which does not
        # understate it.
        errors[rows, :order] *= np.abs(np.diag(projection))
    return np.where(errors > 0, coefficients, 0.0), errors


def _legendre_projection(l: int, order: int, in_m_over_l: bool) -> Floats:
    """Build the matrix that turns Legendre splitting coefficients into Stanford's a-coefficients.

    It is upper triangular, of shape (order, order), for the coefficients 1…order at degree l. The Legendre
    polynomials are in m/l if ``in_m_over_l``, and otherwise in m/√(l(l+1)).
    """
    m = np.arange(-l, l + 1)
    scale = l if in_m_over_l else np.sqrt(l * (l + 1))
    stanford = stanford_polynomials(l, m, order)[:, 1:]
    legendre = scale * legvander(m / scale, order)[:, 1:]
    squared_norms = np.sum(stanford**2, axis=0)
    return np.triu(stanford.T @ legendre / squared_norms[:, None])
