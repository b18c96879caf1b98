"""The linear system that one step of either solver has to solve, for a batch.

With B = S Vᵀ and the residual r = β − B u, a step du makes the data's pull balance the penalty's:

    Bᵀ (r − B du) / λ̄² = force + stiffness · du,

where ``force`` is half the penalty's gradient and ``stiffness`` is a positive diagonal. The singular
values fall steeply, so only B's leading rows bend the problem. Woodbury's identity then leaves a system of
that size, some 30 in place of 100. The other rows still pull in full, so fixed points are exact.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, vectorised
from mcflow.inversion import capacitance
from mcflow.inversion.reproducible import is_alone
from mcflow.inversion.simd.algebra import (
    apply,
    apply_to_rows,
    cholesky,
    substitute,
    tiled,
    triangle,
    vectors,
)
from mcflow.inversion.simd.lanes import load, store
from mcflow.inversion.tikhonov import Data, Problem

#: A stiffness is raised to this, which keeps the small system within reach of double precision.
SOFTEST = 1e-14


@lru_cache(maxsize=4)
def _matrices(problem: Problem, real: type) -> tuple[NDArray, ...]:
    """B; the squares of its rows, summed from each to the last; and B and Bᵀ in tiles."""
    b = problem.singular[:, None] * problem.vectors
    tails = np.cumsum(b[::-1] ** 2, axis=0)[::-1]
    return tuple(each.astype(real, order="C") for each in (b, tails, tiled(b), tiled(b.T)))


class Stepper:
    """Takes steps for the data sets of one batch, each with its own λ̄, in the precision ``real``."""

    def __init__(self, problem: Problem, data: Data, lam: Floats, real: Any = np.float64) -> None:
        self.problem = problem
        self.b, self.tails, self.forward, self.backward = _matrices(problem, real)
        # One data set would leave all lanes but one idle, so it gets plain algebra.
        self.alone = is_alone() and len(lam) == 1
        self.beta, self.weight = data.beta.astype(real), (1 / lam**2).astype(real)
        self.ranks = np.searchsorted(-problem.singular, -lam)
        # Each step solves for the change of this estimate of r, so rounding errors do not stay.
        self.residual = self.beta / (1 + problem.singular.astype(real) ** 2 * self.weight[:, None])

    def __call__(self, rows: Ints, u: NDArray, force: NDArray, stiffness: NDArray, slack: float) -> NDArray:
        """The step of the data sets ``rows``; the other arrays have shape (len(rows), gradients).

        ``slack`` bounds the curvature that is left out, relative to the curvature that is kept.
        """
        ranks = self.ranks[rows]
        give = _give(self.tails, self.weight[rows], stiffness, slack, ranks)
        self.ranks[rows] = ranks
        if self.alone:
            return _step(
                self.b, self.beta[0], self.residual[0], self.weight[0], ranks[0], u[0], force[0], give[0]
            )[None]
        order = np.argsort(ranks.astype(np.int16), kind="stable")
        state = (self.b, self.forward, self.backward, self.beta, self.residual, self.weight)
        return _steps(*state, rows, order, ranks, u, force, give)

    def profile_change(self, du: Floats) -> Floats:
        """What steps do to Ω, shape (len(du), points)."""
        integral = self.problem.integral
        return du @ integral if self.alone else apply_to_rows(self._integral, integral.shape[1], du)

    @cached_property
    def _integral(self) -> Floats:
        return tiled(self.problem.integral.T)


@vectorised
def _give(tails: NDArray, weights: NDArray, stiffness: NDArray, slack: float, ranks: Ints) -> NDArray:
    """1 / (λ̄² stiffness). ``ranks`` become the fewest rows that leave out a trace under ``slack``."""
    give, real = np.empty_like(stiffness), stiffness.dtype.type

    def left_out(k: int, rank: int) -> float:
        trace = real(0)
        for p in range(give.shape[1]):
            trace += tails[rank, p] * give[k, p]
        return trace

    for k in range(len(give)):
        for p in range(give.shape[1]):
            give[k, p] = weights[k] / max(stiffness[k, p], real(SOFTEST))
        rank = ranks[k]
        while rank < len(tails) and not left_out(k, rank) <= slack:
            rank += 1
        while 0 < rank <= ranks[k] and left_out(k, rank - 1) <= slack:
            rank -= 1
        ranks[k] = rank
    return give


@vectorised
def _step(
    b: Floats, beta: Floats, r: Floats, weight: float, size: int, u: Floats, force: Floats, give: Floats
) -> Floats:
    """`_steps` for one data set. It updates the estimate ``r``."""
    rank, n = b.shape
    du, system, scaled = -force / weight, capacitance.room(size), np.empty(n)
    gap = np.zeros(system.shape[1])
    for i in range(rank):
        present = beta[i]
        for p in range(n):
            present -= b[i, p] * u[p]
        if i < size:
            gap[i] = present - r[i]
        else:
            r[i] = present
        pull = r[i]
        for p in range(n):
            du[p] += pull * b[i, p]
    du *= give
    for i in range(size):
        moved = 0.0
        for p in range(n):
            scaled[p] = b[i, p] * give[p]
            moved += b[i, p] * du[p]
        gap[i] -= moved
        for j in range(i + 1):
            total = 0.0
            for p in range(n):
                total += scaled[p] * b[j, p]
            system[j + 1, i] = total
    capacitance.factorise(system, size)
    capacitance.solve(system, size, gap)
    for i in range(size):
        change = gap[i]
        r[i] += change
        for p in range(n):
            du[p] += change * b[i, p] * give[p]
    return du


@compiled
def _steps(
    b: Floats,
    forward: Floats,
    backward: Floats,
    betas: Floats,
    residuals: Floats,
    weights: Floats,
    rows: Ints,
    order: Ints,
    ranks: Ints,
    us: Floats,
    forces: Floats,
    gives: Floats,
) -> Floats:
    (rank, n), real, steps = b.shape, b.dtype, np.empty_like(us)
    u, force, give, du = vectors(n, real), vectors(n, real), vectors(n, real), vectors(n, real)
    r, gap, keep, work = vectors(rank, real), vectors(rank, real), vectors(rank, real), vectors(n, real)
    gram, weight = vectors(triangle(ranks.max() + 3), real), vectors(1, real)
    for start in range(0, len(order), u.shape[1]):
        group = order[start : start + u.shape[1]]
        size = ranks[group[-1]]
        for lane, k in enumerate(group):
            row = rows[k]
            weight[0, lane] = weights[row]
            for p in range(n):
                u[p, lane], force[p, lane], give[p, lane] = us[k, p], forces[k, p], gives[k, p]
            for i in range(rank):
                r[i, lane] = betas[row, i]
            for i in range(size):
                gap[i, lane], keep[i, lane] = residuals[row, i], i < ranks[k]

        # The leading rows carry on from their estimate of r; the others take its present value.
        apply(forward, rank, n, u, work, 0)
        for i in range(rank):
            store(r, i, load(r, i) - load(work, i))
        for i in range(size):
            present, estimate, kept = load(r, i), load(gap, i), load(keep, i)
            store(r, i, kept * estimate + (1 - kept) * present)
            store(gap, i, kept * (present - estimate))
        apply(backward, n, rank, r, work, 0)
        per_weight = 1 / load(weight, 0)
        for p in range(n):
            store(du, p, (load(work, p) - load(force, p) * per_weight) * load(give, p))

        # (I + B give Bᵀ) dr = gap − B du
        for i in range(size):
            for p in range(n):
                store(work, p, b[i, p] * load(give, p))
            apply(forward, i + 1, n, work, gram, triangle(i))
        cholesky(gram, size)
        apply(forward, size, n, du, work, 0)
        for i in range(size):
            store(gap, i, load(gap, i) - load(work, i))
        substitute(gram, size, gap, keep)

        apply(backward, n, size, gap, work, 0)
        for p in range(n):
            store(du, p, load(du, p) + load(work, p) * load(give, p))
        for i in range(size):
            store(r, i, load(r, i) + load(gap, i))
        for lane, k in enumerate(group):
            row = rows[k]
            for p in range(n):
                steps[k, p] = du[p, lane]
            for i in range(rank):
                residuals[row, i] = r[i, lane]
    return steps
