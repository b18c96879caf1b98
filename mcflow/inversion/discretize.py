"""From kernels on a fine mesh to matrices: the piecewise linear expansion of the paper's eqs. 3 to 5."""

import numpy as np
from scipy import sparse

from mcflow.common.arrays import Floats, Ints

_OFFSETS, _SHARES = np.polynomial.legendre.leggauss(3)


def _cells(knots: Floats, at: Floats) -> tuple[Ints, Floats]:
    """The knot below each point, and the share of the way to the next; constant past either end."""
    left = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    return left, np.clip((at - knots[left]) / (knots[left + 1] - knots[left]), 0, 1)


def hats(knots: Floats, at: Floats) -> sparse.csr_array:
    """The hat functions on ``knots`` at the points ``at``, shape (at, knots)."""
    left, share = _cells(knots, at)
    places = (np.tile(np.arange(len(at)), 2), np.r_[left, left + 1])
    return sparse.csr_array((np.r_[1 - share, share], places), shape=(len(at), len(knots)))


def quadrature(x: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights over the mesh ``x``, for a function that is smooth between ``breaks``."""
    edges = np.union1d(x, np.clip(breaks, x[0], x[-1]))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _OFFSETS)).ravel(), (half * _SHARES).ravel()


def onto_mesh(x: Floats, nodes: Floats, weighted: Floats) -> Floats:
    """The vector v with ``kernel @ v`` = Σ K(nodes) · weighted, for K linear between the points ``x``."""
    left, share = _cells(x, nodes)
    shares = np.r_[weighted * (1 - share), weighted * share]
    return np.asarray(np.bincount(np.r_[left, left + 1], shares, len(x)), dtype=float)


def response_matrix(x: Floats, kernel: Floats, radius: Floats) -> Floats:
    """∫ Kᵢ ψₚ dx, shape (kernels, points), for a profile that is linear between the points ``radius``."""
    nodes, weights = quadrature(x, radius)
    overlaps = hats(x, nodes).T @ sparse.diags_array(weights) @ hats(radius, nodes)
    return np.asarray(kernel @ overlaps.toarray())


def step_responses(x: Floats, kernel: Floats, positions: Floats) -> Floats:
    """Each kernel's integral above each position, shape (kernels, positions)."""
    below = np.zeros(kernel.shape)
    np.cumsum((kernel[:, 1:] + kernel[:, :-1]) * (np.diff(x) / 2), axis=1, out=below[:, 1:])
    left, share = _cells(x, positions)
    at = kernel[:, left] * (1 - share) + kernel[:, left + 1] * share
    return below[:, -1:] - below[:, left] - (kernel[:, left] + at) * (share * np.diff(x)[left] / 2)


def derivative_operator(radius: Floats, order: int) -> tuple[Floats, Floats]:
    """The paper's L, shape (points − order, points), and its integration weights c."""
    spacing = np.diff(radius)
    operator = np.diff(np.eye(len(radius)), axis=0) / spacing[:, None]
    if order == 2:
        spacing = (spacing[1:] + spacing[:-1]) / 2
        operator = np.diff(operator, axis=0) / spacing[:, None]
    return operator, spacing
