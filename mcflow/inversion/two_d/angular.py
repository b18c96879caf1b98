"""The expansion in latitude: Ω(r, μ) = Σ Ω_s(r) ψ_s(μ), where μ is the sine of the latitude.

ψ_s = P′_j(μ) / P′_j(0) with j = 2s + 1. These are orthogonal under the weight 1 − μ², and the coefficient
a_j depends on Ω_s alone.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_gegenbauer

from mcflow.common.arrays import Floats


def sine(latitude: ArrayLike) -> Floats:
    """μ for latitudes in degrees."""
    return np.sin(np.radians(np.atleast_1d(latitude)))


def psi(count: int, mu: Floats) -> Floats:
    """Shape (count, len(mu)). P′_j is the Gegenbauer polynomial of order 3/2 and degree j − 1."""
    degree = 2 * np.arange(count)[:, None]
    return eval_gegenbauer(degree, 1.5, mu) / eval_gegenbauer(degree, 1.5, 0.0)


@cache
def projection(count: int, nodes: int) -> tuple[Floats, Floats]:
    """Gauss nodes μ in one hemisphere, and the weights (count, nodes) that take Ω there to Ω_s.

    They are exact where Ω ψ_s is a polynomial of degree 4 nodes − 3 or less.
    """
    mu, shares = (each[nodes:] for each in np.polynomial.legendre.leggauss(2 * nodes))
    j = 2 * np.arange(count)[:, None] + 1
    norms = j * (j + 1) / (2 * j + 1) / eval_gegenbauer(j - 1, 1.5, 0.0) ** 2
    return mu, psi(count, mu) * shares * (1 - mu**2) / norms
