"""From kernels on a fine mesh to matrices: the piecewise linear expansion of the paper's eqs. 3 to 5.

A datum is ∫ K(x) Ω(x) dx. Its kernel K is linear between the points of the fine *mesh* ``x``. The profile Ω
is linear between the points of the coarser *grid* ``radius``, and constant past its ends:

    Ω(x) = Σₚ Ωₚ ψₚ(x)

Here Ωₚ is the value at grid point p, and the hat function ψₚ is 1 there and 0 at every other grid point.
"""

import numpy as np
from scipy import sparse

from mcflow.common.arrays import Floats, Ints

#: The three-point Gauss–Legendre rule on [−1, 1], which is exact up to degree 5.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)


def _locate(knots: Floats, at: Floats) -> tuple[Ints, Floats]:
    """Find the index of the knot below each point ``at``, and the point's fraction of the way to the next.

    A point past either end of the rising ``knots`` counts as lying on that end.
    """
    left = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    fraction = (at - knots[left]) / (knots[left + 1] - knots[left])
    return left, np.clip(fraction, 0, 1)


def hat_functions(knots: Floats, at: Floats) -> sparse.csr_array:
    """The matrix that interpolates linearly from values at ``knots`` to the points ``at``.

    Its shape is (len(at), len(knots)), and column p is the hat function ψₚ. Past the ends it is constant.
    """
    left, fraction = _locate(knots, at)
    rows = np.tile(np.arange(len(at)), 2)
    columns = np.r_[left, left + 1]
    values = np.r_[1 - fraction, fraction]
    return sparse.csr_array((values, (rows, columns)), shape=(len(at), len(knots)))


def quadrature(x: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """Return Gauss nodes and weights for an integral over the mesh ``x``.

    Its intervals are split at ``breaks``, the points where the integrand has a kink or a jump.
    """
    edges = np.union1d(x, np.clip(breaks, x[0], x[-1]))
    half_lengths = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half_lengths * (1 + _GAUSS_NODES)
    weights = half_lengths * _GAUSS_WEIGHTS
    return nodes.ravel(), weights.ravel()


def mesh_weights(x: Floats, nodes: Floats, node_weights: Floats) -> Floats:
    """Move weights from quadrature nodes to the points of the mesh ``x``.

    The result v has ``K(x) @ v == K(nodes) @ node_weights`` for any K that is linear between mesh points.
    """
    left, fraction = _locate(x, nodes)
    neighbours = np.r_[left, left + 1]
    shares = np.r_[node_weights * (1 - fraction), node_weights * fraction]
    return np.asarray(np.bincount(neighbours, shares, len(x)), dtype=float)


def response_matrix(x: Floats, kernel: Floats, radius: Floats) -> Floats:
    """Return the matrix (modes, points) from a profile's values on the grid ``radius`` to its data.

    ``kernel`` (modes, len(x)) is given on the fine mesh of radii ``x``. Entry (i, p) is the integral of
    kernel i times the hat function of grid point p, so the profile is linear between its points.
    """
    nodes, weights = quadrature(x, radius)
    overlaps = hat_functions(x, nodes).T @ sparse.diags_array(weights) @ hat_functions(radius, nodes)
    return np.asarray(kernel @ overlaps.toarray())


def step_responses(x: Floats, kernel: Floats, positions: Floats) -> Floats:
    """Return the data (modes, positions) of profiles that step from 0 to 1 at ``positions``.

    Each is a kernel's integral above that radius. ``kernel`` (modes, len(x)) is given on the mesh of radii
    ``x``.
    """
    # The integral from the start of the mesh up to each of its points, by the trapezoidal rule.
    cumulative = np.zeros(kernel.shape)
    np.cumsum((kernel[:, 1:] + kernel[:, :-1]) * (np.diff(x) / 2), axis=1, out=cumulative[:, 1:])

    # The last piece, from the mesh point below each position to the position itself.
    left, fraction = _locate(x, positions)
    at_position = kernel[:, left] * (1 - fraction) + kernel[:, left + 1] * fraction
    last_piece = (kernel[:, left] + at_position) * (fraction * np.diff(x)[left] / 2)

    return cumulative[:, -1:] - cumulative[:, left] - last_piece


def derivative_operator(radius: Floats, order: int) -> tuple[Floats, Floats]:
    """The finite-difference matrix L for the derivative of order 1 or 2 on a grid, and its weights c.

    L has shape (points − order, points). The integral of a function f of the derivative is Σ c f(L Ω).
    """
    spacing = np.diff(radius)
    operator = np.diff(np.eye(len(radius)), axis=0) / spacing[:, None]
    if order == 2:
        spacing = (spacing[1:] + spacing[:-1]) / 2
        operator = np.diff(operator, axis=0) / spacing[:, None]
    return operator, spacing
