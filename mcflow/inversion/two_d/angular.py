"""The expansion of the rotation rate in latitude.

    Ω(r, μ) = Σ_s Ω_s(r) ψ_s(μ),      ψ_s(μ) = P′_j(μ) / P′_j(0),      j = 2s + 1,      s = 0 … count − 1

μ is the sine of the latitude, and P_j is a Legendre polynomial. The Ω_s are called the components of the
rotation, and the splitting coefficient a_j depends on Ω_s alone. The ψ_s are orthogonal under the weight
1 − μ², so that

    Ω_s(r) = ∫₀¹ Ω(r, μ) ψ_s(μ) (1 − μ²) dμ / norm_s,      norm_s = j (j + 1) / (2j + 1) / P′_j(0)².
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_gegenbauer

from mcflow.common.arrays import Floats


def sine(latitude: ArrayLike) -> Floats:
    """μ, the sine of latitudes that are given in degrees. One latitude gives an array of length 1."""
    return np.sin(np.radians(np.atleast_1d(latitude)))


def _legendre_derivative(j: np.ndarray, mu: Floats | float) -> Floats:
    """P′_j(μ), the derivative of the Legendre polynomial of degree j."""
    # It is the Gegenbauer polynomial of order 3/2 and degree j − 1.
    return eval_gegenbauer(j - 1, 1.5, mu)


def psi(count: int, mu: Floats) -> Floats:
    """Evaluate the first ``count`` functions ψ_s in which the rotation is expanded in latitude.

    ψ_s(μ) = P′_j(μ) / P′_j(0), with the Legendre polynomial of degree j = 2s + 1, so each is 1 at the
    equator. ``mu`` holds sines of latitude. Returns shape (count, len(mu)).
    """
    j = 2 * np.arange(count)[:, None] + 1
    return _legendre_derivative(j, mu) / _legendre_derivative(j, 0.0)


@cache
def projection(count: int, nodes: int) -> tuple[Floats, Floats]:
    """Make the Gauss quadrature that expands a rotation rate in latitude, as Ω(μ) = Σ Ω_s ψ_s(μ).

    μ is the sine of the latitude, and ψ_s is `psi`. Returns the μ of the ``nodes`` in one hemisphere, and the
    matrix (count, nodes) that takes Ω there to the first ``count`` of the Ω_s. It is exact where Ω ψ_s is a
    polynomial of degree 4 nodes − 3 or less.
    """
    # The rotation is symmetric about the equator, so the northern half of the nodes is enough.
    all_mu, all_weights = np.polynomial.legendre.leggauss(2 * nodes)
    mu = all_mu[nodes:]
    weights = all_weights[nodes:]

    j = 2 * np.arange(count)[:, None] + 1
    norms = j * (j + 1) / (2 * j + 1) / _legendre_derivative(j, 0.0) ** 2
    return mu, psi(count, mu) * weights * (1 - mu**2) / norms
