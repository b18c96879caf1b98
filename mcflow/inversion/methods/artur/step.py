"""The linear system that one step of either solver has to solve, for a batch.

With B = S Vᵀ and the residual r = β − B u, a step du makes the data's pull balance the penalty's:

    Bᵀ (r − B du) / λ̄² = force + stiffness · du,

where ``force`` is half the penalty's gradient and ``stiffness`` is a positive diagonal. The singular
values fall steeply, so only B's leading rows bend the problem. Woodbury's identity then leaves a system of
that size, some 30 in place of 100. The other rows still pull in full, so fixed points are exact.
"""

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, vectorised
from mcflow.inversion import capacitance
from mcflow.inversion.reproducible import is_alone
from mcflow.inversion.simd.algebra import TILE, apply, apply_to_rows, cholesky, substitute, tiled, vectors
from mcflow.inversion.simd.lanes import LANES, add, load, multiply, splat, store, subtract
from mcflow.inversion.tikhonov import Data, Problem

#: A stiffness is raised to this, which keeps the small system within reach of double precision.
SOFTEST = 1e-14


class Stepper:
    """Takes steps for the data sets of one batch, each with its own λ̄."""

    def __init__(self, problem: Problem, data: Data, lam: Floats) -> None:
        self.b = problem.singular[:, None] * problem.vectors
        # One data set would leave all lanes but one idle, so it gets plain algebra.
        self.alone, self.plain = is_alone() and len(lam) == 1, problem.integral
        if not self.alone:
            self.forward, self.backward, self.integral = map(tiled, (self.b, self.b.T, problem.integral.T))
        self.tails = np.ascontiguousarray(np.cumsum(self.b[::-1] ** 2, axis=0)[::-1])
        self.beta, self.weight = data.beta, 1 / lam**2
        # Each step solves for the change of this estimate of r, so rounding errors do not stay.
        self.residual = data.beta / (1 + problem.singular**2 * self.weight[:, None])

    def __call__(self, rows: Ints, u: Floats, force: Floats, stiffness: Floats, slack: float) -> Floats:
        """The step of the data sets ``rows``; the other arrays have shape (len(rows), gradients).

        ``slack`` bounds the curvature that is left out, relative to the curvature that is kept.
        """
        give, ranks = _ranks(self.tails, self.weight[rows], stiffness, slack)
        if self.alone:
            return _step(
                self.b, self.beta[0], self.residual[0], self.weight[0], ranks[0], u[0], force[0], give[0]
            )[None]
        order = np.argsort(ranks, kind="stable")
        matrices = (self.b, self.forward, self.backward)
        return _steps(*matrices, self.beta, self.residual, self.weight, rows, order, ranks, u, force, give)

    def profile_change(self, du: Floats) -> Floats:
        """What steps do to Ω, shape (len(du), points)."""
        return du @ self.plain if self.alone else apply_to_rows(self.integral, self.plain.shape[1], du)


@vectorised
def _ranks(tails: Floats, weights: Floats, stiffness: Floats, slack: float) -> tuple[Floats, Ints]:
    """1 / (λ̄² stiffness), and the fewest rows of B that leave out a relative trace under ``slack``."""
    give, ranks = np.empty_like(stiffness), np.empty(len(weights), np.int64)
    for k in range(len(give)):
        for p in range(give.shape[1]):
            give[k, p] = weights[k] / max(stiffness[k, p], SOFTEST)
        low, high = 0, len(tails)
        while low < high:
            middle, trace = (low + high) // 2, 0.0
            for p in range(give.shape[1]):
                trace += tails[middle, p] * give[k, p]
            low, high = (low, middle) if trace <= slack else (middle + 1, high)
        ranks[k] = low
    return give, ranks


@vectorised
def _step(
    b: Floats, beta: Floats, r: Floats, weight: float, size: int, u: Floats, force: Floats, give: Floats
) -> Floats:
    """`_steps` for one data set. It updates the estimate ``r``."""
    rank, n = b.shape
    du, gap, gram, scaled = -force / weight, np.empty(size), np.empty((size, size)), np.empty(n)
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
            gram[i, j] = total + (i == j)
    capacitance.factorise(gram)
    capacitance.solve(gram, gap)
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
    rank, n = b.shape
    steps = np.empty(us.shape)
    stride = ranks.max() + TILE
    u, force, give, du, work = vectors(n), vectors(n), vectors(n), vectors(n), vectors(n)
    r, gap, keep, gram = vectors(rank), vectors(rank), vectors(rank), vectors(stride * stride)
    for start in range(0, len(order), LANES):
        group = order[start : start + LANES]
        size = ranks[group[-1]]
        for lane, k in enumerate(group):
            per_weight = 1 / weights[rows[k]]
            for p in range(n):
                u[p, lane], force[p, lane], give[p, lane] = us[k, p], forces[k, p] * per_weight, gives[k, p]

        # The leading rows carry on from their estimate of r; the others take its present value.
        apply(forward, rank, n, u, work, 0)
        for lane, k in enumerate(group):
            row = rows[k]
            for i in range(rank):
                r[i, lane] = betas[row, i] - work[i, lane]
            for i in range(ranks[k]):
                gap[i, lane] = r[i, lane] - residuals[row, i]
                r[i, lane], keep[i, lane] = residuals[row, i], 1.0
            for i in range(ranks[k], size):
                gap[i, lane] = keep[i, lane] = 0.0
        apply(backward, n, rank, r, work, 0)
        for p in range(n):
            store(du, p, multiply(subtract(load(work, p), load(force, p)), load(give, p)))

        # (I + B give Bᵀ) dr = gap − B du
        for i in range(size):
            for p in range(n):
                store(work, p, multiply(splat(b[i, p]), load(give, p)))
            apply(forward, i + 1, n, work, gram, i * stride)
        cholesky(gram, size, stride)
        apply(forward, size, n, du, work, 0)
        for i in range(size):
            store(gap, i, subtract(load(gap, i), load(work, i)))
        substitute(gram, size, stride, gap, keep)

        apply(backward, n, size, gap, work, 0)
        for p in range(n):
            store(du, p, add(load(du, p), multiply(load(work, p), load(give, p))))
        for i in range(size):
            store(r, i, add(load(r, i), load(gap, i)))
        for lane, k in enumerate(group):
            row = rows[k]
            for p in range(n):
                steps[k, p] = du[p, lane]
            for i in range(rank):
                residuals[row, i] = r[i, lane]
    return steps
