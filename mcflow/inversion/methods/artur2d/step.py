"""The linear system of one step: (P + TᵀT) dx = pull, by preconditioned conjugate gradients.

The penalty's Hessian P is block tridiagonal in radius, and few rows of the data T bend the problem.
Woodbury's identity inverts P plus those rows, and that preconditions the whole. So the steps are those of the
exact problem, and the rank only sets their cost.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, vectorised
from mcflow.inversion import capacitance
from mcflow.inversion.methods.artur2d import banded
from mcflow.inversion.methods.artur2d.banded import STRIP, no_strip, put_strip, strip_sum
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.simd.algebra import vectors
from mcflow.inversion.simd.lanes import LANES

#: A row goes into the preconditioner if its strength is this share of the weights.
BENDS = 0.7
MOST_ITERATIONS = 200
#: A stiffness is raised to this, which keeps P within reach of double precision.
SOFTEST = 1e-9
COLUMNS = STRIP * LANES


class Matrices(NamedTuple):
    """A `Problem2D` as compiled code takes it. ``squares`` has ψψᵀ of each latitude, raveled."""

    stencil: Floats
    measure: Floats
    angular: Floats
    squares: Floats
    turning: Floats
    along: Floats
    ground: Floats
    rows: Floats
    starts: Ints
    strength: Floats

    @classmethod
    def of(cls, problem: Problem2D) -> "Matrices":
        p = problem.penalties
        squares = (p.angular[:, :, None] * p.angular[:, None, :]).reshape(len(p.angular), -1)
        arrays = (
            p.stencil,
            p.measure,
            p.angular,
            squares,
            p.turning,
            p.along,
            p.ground,
            np.concatenate(problem.rows),
        )
        return cls._make(map(np.ascontiguousarray, (*arrays, problem.starts, problem.strength)))


@vectorised
def _assemble(
    m: Matrices, stiffness: Floats, lam: float, lam_theta: float, diagonal: Floats, lower: Floats
) -> None:
    """P in blocks of ``order`` radii. A last block that is not full is filled up with the unit matrix."""
    points, count, order = len(m.along), len(m.turning), m.stencil.shape[1] - 1
    diagonal[:], lower[:] = 0.0, 0.0
    for p in range(len(diagonal) * order):
        b, at = p // order, p % order * count
        for i in range(count):
            for j in range(count if p < points else 0):
                diagonal[b, at + i, at + j] = lam_theta**2 * m.along[p] * m.turning[i, j]
            diagonal[b, at + i, at + i] += lam**2 * m.ground[p * count + i] if p < points else 1.0
    total = np.empty(count * count)
    for g in range(len(m.stencil)):
        total[:] = 0.0
        for q in range(len(m.squares)):
            weight = lam**2 * m.measure[g] * max(stiffness[g * len(m.squares) + q], SOFTEST)
            for k in range(count * count):
                total[k] += weight * m.squares[q, k]
        for row in range(g, g + order + 1):
            for column in range(g, g + order + 1):
                if column // order <= row // order:
                    block = diagonal[row // order] if column // order == row // order else lower[row // order]
                    weight = m.stencil[g, row - g] * m.stencil[g, column - g]
                    top, left = row % order * count, column % order * count
                    for i in range(count):
                        for j in range(count):
                            block[top + i, left + j] += weight * total[i * count + j]


@vectorised
def _forward(m: Matrices, ends: Ints, x: Floats, column: Floats, out: Floats) -> None:
    """Each coefficient's rows up to its end, times x; one after the other in ``out``."""
    at, count = 0, len(ends)
    for s in range(count):
        for p in range(len(column)):
            column[p] = x[p * count + s]
        for i in range(m.starts[s], ends[s]):
            total, row = 0.0, m.rows[i]
            for p in range(len(column)):
                total += row[p] * column[p]
            out[at] = total
            at += 1


@vectorised
def _backward(m: Matrices, ends: Ints, values: Floats, sign: float, column: Floats, out: Floats) -> None:
    """Add the transpose of `_forward` to ``out``, with a sign."""
    at, count = 0, len(ends)
    for s in range(count):
        column[:] = 0.0
        for i in range(m.starts[s], ends[s]):
            value, row = values[at], m.rows[i]
            for p in range(len(column)):
                column[p] += value * row[p]
            at += 1
        for p in range(len(column)):
            out[p * count + s] += sign * column[p]


@compiled
def _capacitance(
    m: Matrices, ends: Ints, inverse: Floats, factor: Floats, strips: Floats, solved: Floats
) -> Floats:
    """The lower triangle of I + T P⁻¹ Tᵀ, for the rows up to ``ends``."""
    count, points = len(ends), m.rows.shape[1]
    chosen = np.array([(s, i) for s in range(count) for i in range(m.starts[s], ends[s])])
    size, weights = len(chosen), m.rows.reshape(-1)
    gram, line = np.zeros((size, size)), vectors(STRIP)
    flat, values = strips.reshape(-1), line.reshape(-1)
    for first in range(0, size, COLUMNS):
        last = min(first + COLUMNS, size)
        flat[:] = 0.0
        for k in range(first, last):
            s, i = chosen[k]
            for p in range(points):
                flat[(p * count + s) * COLUMNS + k - first] = m.rows[i, p]
        banded.solve_strip(inverse, factor, strips, solved)
        for k in range(first, size):
            s, i = chosen[k]
            put_strip(line, 0, strip_sum(weights, i * points, 1, points, solved, s, count, no_strip()))
            for j in range(first, last):
                gram[k, j] = values[j - first] + (j == k)
    return gram


@vectorised
def _penalty_pull(m: Matrices, x: Floats, force: Floats, lam: float, lam_theta: float, out: Floats) -> None:
    """Minus half the gradient of the penalties, given the radial one's ``force`` at each latitude."""
    count, latitudes = len(m.turning), len(m.angular)
    out[:] = 0.0
    for p in range(len(m.along)):
        for i in range(count):
            total = 0.0
            for j in range(count):
                total += m.turning[i, j] * x[p * count + j]
            out[p * count + i] = (
                -(lam_theta**2) * m.along[p] * total - lam**2 * m.ground[p * count + i] * x[p * count + i]
            )
    for g in range(len(m.stencil)):
        for s in range(count):
            total = 0.0
            for q in range(latitudes):
                total += m.angular[q, s] * force[g * latitudes + q]
            for k in range(m.stencil.shape[1]):
                out[(g + k) * count + s] -= lam**2 * m.measure[g] * m.stencil[g, k] * total


@vectorised
def _inner(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def steps(
    m: Matrices, betas: Floats, lams: Floats, xs: Floats, forces: Floats, stiffnesses: Floats, accuracy: float
) -> tuple[Floats, Ints]:
    """The step of each data set, and for each the rank and the iterations that it took.

    ``lams`` has λ̄ and λ_θ. The iterations stop when the residual has shrunk by ``accuracy``.
    """
    count, order, length = len(m.turning), m.stencil.shape[1] - 1, xs.shape[1]
    blocks, size = -(-len(m.along) // order), order * count
    held, kept = np.zeros((4, blocks, size, size)), np.zeros((5, blocks * size))
    diagonal, lower, inverse, factor = held[0], held[1], held[2], held[3]
    pull, eased, direction, bent, spare = kept[0], kept[1], kept[2], kept[3], kept[4]
    strips, solved = vectors(blocks * size * STRIP), vectors(blocks * size * STRIP)
    column, values, everything = np.empty(len(m.along)), np.empty(len(m.rows)), m.starts[1:]
    found, work, ends = np.zeros(xs.shape), np.zeros((len(xs), 2), np.int64), np.empty(count, np.int64)
    shape = (blocks, size)
    for k in range(len(xs)):
        lam, lam_theta = lams[k]
        _assemble(m, stiffnesses[k], lam, lam_theta, diagonal, lower)
        banded.factorise(diagonal, lower, inverse, factor)
        for s in range(count):
            ends[s] = m.starts[s] + np.sum(
                m.strength[m.starts[s] : m.starts[s + 1]] > BENDS * np.sqrt(lam * min(lam, lam_theta))
            )
        ends[0] = max(ends[0], 1)
        gram = _capacitance(m, ends, inverse, factor, strips, solved)
        capacitance.factorise(gram)

        _penalty_pull(m, xs[k], forces[k], lam, lam_theta, pull)
        _forward(m, everything, xs[k], column, values)
        values -= betas[k]
        _backward(m, everything, values, -1.0, column, pull)
        first = last = 0.0
        for iteration in range(MOST_ITERATIONS):
            spare[:] = pull
            banded.solve(inverse, factor, spare.reshape(shape), eased.reshape(shape))
            _forward(m, ends, eased, column, values)
            capacitance.solve(gram, values)
            spare[:] = pull
            _backward(m, ends, values, -1.0, column, spare)
            banded.solve(inverse, factor, spare.reshape(shape), eased.reshape(shape))
            left = _inner(pull, eased)
            first = first if iteration else left
            if not left > accuracy**2 * first:
                break
            for i in range(len(direction)):
                direction[i] = eased[i] + (left / last * direction[i] if iteration else 0.0)
            banded.multiply(diagonal, lower, direction.reshape(shape), bent.reshape(shape))
            _forward(m, everything, direction, column, values)
            _backward(m, everything, values, 1.0, column, bent)
            reach, last = left / _inner(direction, bent), left
            for i in range(length):
                found[k, i] += reach * direction[i]
                pull[i] -= reach * bent[i]
            work[k, 0], work[k, 1] = len(gram), iteration + 1
    return found, work
