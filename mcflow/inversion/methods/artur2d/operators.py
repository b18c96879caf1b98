"""The problem's matrices as compiled code takes them, and their products with a rotation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import inner
from mcflow.inversion.methods.artur2d import banded
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.simd.algebra import TILE, combine, dot, in_lanes
from mcflow.inversion.simd.lanes import BYTES, LANES, load, store


class Matrices(NamedTuple):
    """A `Problem2D`. A rotation comes in blocks of ``order`` radii, each padded to ``side`` numbers.

    The rows of ``angular``, ``onto_rays``, ``squares``, ``turning`` and ``rows`` fill whole rows of lanes.

    Attributes
    ----------
    onto_rays
        The transpose of ``angular``.
    squares
        ψψᵀ of each latitude, raveled.
    rows
        Those of the data, and a tile of zeros. ``rough`` is the same in single precision.
    places
        Where the coefficients of each radius start.
    """

    stencil: Floats
    measure: Floats
    along: Floats
    ground: Floats
    starts: Ints
    strength: Floats
    places: Ints
    angular: Floats
    onto_rays: Floats
    squares: Floats
    turning: Floats
    rows: Floats
    rough: NDArray
    side: int

    @classmethod
    def of(cls, problem: Problem2D) -> "Matrices":
        p, rows = problem.penalties, np.pad(np.concatenate(problem.rows), ((0, TILE), (0, 0)))
        squares = (p.angular[:, :, None] * p.angular[:, None, :]).reshape(len(p.angular), -1)
        side, (block, within) = banded.padded(p.order * p.count), np.divmod(np.arange(p.points), p.order)
        plain = (p.stencil, p.measure, p.along, p.ground, problem.starts, problem.strength)
        wide = (
            in_lanes(each).reshape(len(each), -1)
            for each in (p.angular, p.angular.T, squares, p.turning, rows, rows.astype(np.float32))
        )
        return cls._make((*map(np.ascontiguousarray, plain), block * side + within * p.count, *wide, side))


@inner
def _product(weights: Floats, at: int, matrix: Floats, first: int, count: int, out: Floats) -> None:
    """So many weights, from ``at``, times as many rows of a matrix."""
    width = matrix.strides[0] // BYTES
    for part in range(width):
        store(out, part, combine(weights, at, count, matrix, first * width + part, width))


@inner
def forward(
    m: Matrices, rows: NDArray, firsts: Ints, ends: Ints, x: Floats, work: Floats, out: Floats
) -> None:
    """Each coefficient's rows from its first to its end, times x; one after the other in ``out``."""
    at, width = 0, rows.strides[0] // BYTES
    store(work, width - 1, 0.0)
    for s in range(len(ends)):
        for p in range(len(m.places)):
            work[p] = x[np.uint64(m.places[p] + s)]
        for i in range(firsts[s], ends[s]):
            out[np.uint64(at)] = dot(work, 0, rows, i * width, width)
            at += 1


@inner
def backward(
    m: Matrices,
    rows: NDArray,
    firsts: Ints,
    ends: Ints,
    values: Floats,
    sign: float,
    work: Floats,
    out: Floats,
) -> None:
    """Add the transpose of `forward` to ``out``, with a sign."""
    at = 0
    for s in range(len(ends)):
        _product(values, at, rows, firsts[s], ends[s] - firsts[s], work)
        for p in range(len(m.places)):
            out[np.uint64(m.places[p] + s)] += sign * work[p]
        at += ends[s] - firsts[s]


@inner
def derivative(m: Matrices, x: Floats, work: Floats, out: Floats) -> None:
    """The radial one, with a row of ``out`` for each gradient and the latitudes along it."""
    count = len(m.turning)
    for g in range(len(m.stencil)):
        for s in range(count):
            total = 0.0
            for k in range(m.stencil.shape[1]):
                total += m.stencil[g, k] * x[np.uint64(m.places[g + k] + s)]
            work[s] = total
        _product(work, 0, m.onto_rays, 0, count, out[g])


@inner
def radial_pull(m: Matrices, force: Floats, weight: float, work: Floats, out: Floats) -> None:
    """Add the transpose of `derivative`, of a force times its measure and a weight."""
    for g in range(len(m.stencil)):
        _product(force[g], 0, m.angular, 0, len(m.angular), work)
        for k in range(m.stencil.shape[1]):
            for s in range(len(m.turning)):
                out[np.uint64(m.places[g + k] + s)] += weight * m.measure[g] * m.stencil[g, k] * work[s]


@inner
def quadratic_pull(m: Matrices, x: Floats, lam: float, lam_theta: float, work: Floats, out: Floats) -> None:
    """Take away half the gradient of the latitudinal penalty, and of the ground."""
    for p, place in enumerate(m.places):
        _product(x, place, m.turning, 0, len(m.turning), work)
        for s in range(len(m.turning)):
            out[np.uint64(place + s)] -= lam_theta**2 * m.along[p] * work[s]
        out[place] -= lam**2 * m.ground[p] * x[place]


@inner
def mix(out: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    """``out = a x + b y``."""
    for row in range(len(out) // LANES):
        store(out, row, a * load(x, row) + b * load(y, row))
