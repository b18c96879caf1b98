"""The inverse of P + TᵀT, with the strong rows of T alone.

The penalty's Hessian P is block tridiagonal in radius, and few rows of the data T bend the problem.
Woodbury's identity inverts P plus those rows.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.methods.artur2d import banded, capacitance
from mcflow.inversion.methods.artur2d.banded import Banded
from mcflow.inversion.methods.artur2d.operators import Matrices, backward, forward, mix
from mcflow.inversion.simd.algebra import TILE, add_tile, combine, no_tile, put_tile, vectors
from mcflow.inversion.simd.lanes import LANES, store


class Preconditioner(NamedTuple):
    """P's factors, those of I + T P⁻¹ Tᵀ and its size, and where each coefficient's strong rows end."""

    p: Banded
    system: Floats
    size: int
    ends: Ints


@inner
def _add_block(out: Floats, at: int, side: int, count: int, weight: float, square: Floats) -> None:
    for i in range(count):
        for j in range(count):
            out[np.uint64(at + i * side + j)] += weight * square[np.uint64(i * count + j)]


@compiled
def _assemble(m: Matrices, stiffness: Floats, lam: float, lam_theta: float, p: Banded) -> None:
    """A last block that is not full is filled up with the unit matrix."""
    count, order, side, latitudes = len(m.turning), m.stencil.shape[1] - 1, m.side, len(m.squares)
    turning, parts = m.turning[:, :count].copy().reshape(-1), m.squares.shape[1] // LANES
    for point, place in enumerate(m.places):
        at = place * side + place % side
        _add_block(p.diagonal, at, side, count, lam_theta**2 * m.along[point], turning)
        p.diagonal[at] += lam**2 * m.ground[point]
    for place in range(m.places[-1] + count, (p.blocks - 1) * side + p.size):
        p.diagonal[place * side + place % side] = 1.0
    total = np.empty(m.squares.shape[1])
    for g in range(len(m.stencil)):
        for part in range(parts):
            store(total, part, combine(stiffness, g * latitudes, latitudes, m.squares, part, parts))
        for row in range(g, g + order + 1):
            for column in range(g, g + order + 1):
                weight = lam**2 * m.measure[g] * m.stencil[g, row - g] * m.stencil[g, column - g]
                at = m.places[row] * side + m.places[column] % side
                if column // order == row // order:
                    _add_block(p.diagonal, at, side, count, weight, total)
                elif column > row:
                    _add_block(p.upper, at + side * side, side, count, -weight, total)


@compiled
def _capacitance(m: Matrices, ends: Ints, p: Banded) -> tuple[Floats, int]:
    """T P⁻¹ Tᵀ for the rows up to ``ends``, and its size."""
    count, order, length = len(ends), m.stencil.shape[1] - 1, m.rows.shape[1]
    chosen = np.array([(s, i) for s in range(count) for i in range(m.starts[s], ends[s])])
    system, rows = capacitance.room(len(chosen)), m.rows.reshape(-1)
    columns, solved = vectors(p.blocks * m.side), vectors((p.blocks + 1) * m.side)
    width = system.shape[1] // LANES
    for first in range(0, len(chosen), LANES):
        last = min(first + LANES, len(chosen))
        for row in range(len(columns)):
            store(columns, row, 0.0)
        for k in range(first, last):
            s, i = chosen[k, 0], chosen[k, 1]
            for point, place in enumerate(m.places):
                columns[np.uint64(place + s), k - first] = m.rows[i, point]
        banded.solve_in_lanes(p, columns, solved)
        k = 0
        while k < last:
            s, i, sums = chosen[k, 0], chosen[k, 1], no_tile(solved)
            for j in range(order):
                sums = add_tile(
                    sums, rows, (i * length + j, length, order), p.blocks, solved, j * count + s, m.side
                )
            put_tile(system, (k + 1) * width + first // LANES, width, sums)
            k += min(TILE, ends[s] - i)
    return system, len(chosen)


@compiled
def prepare(m: Matrices, stiffness: Floats, lam: float, lam_theta: float, ends: Ints) -> Preconditioner:
    order = m.stencil.shape[1] - 1
    p = banded.empty(-(-len(m.places) // order), order * len(m.turning), m.side)
    _assemble(m, stiffness, lam, lam_theta, p)
    banded.factorise(p)
    system, size = _capacitance(m, ends, p)
    capacitance.factorise(system, size)
    return Preconditioner(p, system, size, ends)


@inner
def ease(
    m: Matrices, by: Preconditioner, pull: Floats, spare: Floats, work: Floats, values: Floats, out: Floats
) -> None:
    """The inverse times ``pull``."""
    mix(spare, 1.0, pull, 0.0, pull)
    banded.solve(by.p, spare, out)
    forward(m, m.rows, m.starts, by.ends, out, work, values)
    values[by.size : by.size + LANES] = 0.0
    capacitance.solve(by.system, by.size, values)
    mix(spare, 1.0, pull, 0.0, pull)
    backward(m, m.rows, m.starts, by.ends, values, -1.0, work, spare)
    banded.solve(by.p, spare, out)
