"""The linear system that one step of either solver has to solve, for data sets side by side.

With B = S Vᵀ and the residual r = β − B u, a step du makes the data's pull balance the penalty's:

    Bᵀ (r − B du) / λ̄² = force + stiffness · du,

where ``force`` is half the penalty's gradient and ``stiffness`` is a positive diagonal. The singular
values fall steeply, so only B's leading rows bend the problem. Woodbury's identity then leaves a system of
that size, some 30 in place of 100. The other rows still pull in full, so fixed points are exact.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.simd.algebra import TILE, apply, cholesky, substitute, tiled, triangle, vectors
from mcflow.inversion.simd.lanes import load, store
from mcflow.inversion.tikhonov import Problem

#: A stiffness is raised to this, which keeps the small system within reach of double precision.
SOFTEST = 1e-14
#: In each precision, rows this much weaker than the first pull less than rounding does.
FAINTEST = {np.float32: 1e-10, np.float64: 0}


class Matrices(NamedTuple):
    """S and B; and in tiles B, Bᵀ, and the squares of B's rows, summed from each to the last."""

    singular: NDArray
    b: NDArray
    forward: NDArray
    backward: NDArray
    tails: NDArray


@lru_cache(maxsize=4)
def matrices(problem: Problem, real: Any) -> Matrices:
    singular = problem.singular[problem.singular >= FAINTEST[real] * problem.singular[0]]
    b = singular[:, None] * problem.vectors[: len(singular)]
    tails = np.cumsum(b[::-1] ** 2, axis=0)[::-1]
    return Matrices(*(each.astype(real) for each in (singular, b, tiled(b), tiled(b.T), tiled(tails))))


class Group(NamedTuple):
    """Data sets in lanes, with room for their step. Only the ``active`` ones count.

    ``weight`` is 1/λ̄². Each step solves for the change of the ``estimate`` of r, so rounding does not stay.
    """

    active: Bools
    weight: NDArray
    beta: NDArray
    estimate: NDArray
    u: NDArray
    force: NDArray
    stiffness: NDArray
    du: NDArray
    give: NDArray
    gap: NDArray
    keep: NDArray
    work: NDArray
    gram: NDArray


@compiled
def empty_group(m: Matrices) -> Group:
    """Each vector has room for a profile."""
    room, gram = (
        vectors(11 * (m.b.shape[1] + 2 + TILE), m.b.dtype),
        vectors(triangle(len(m.b) + 3), m.b.dtype),
    )
    a, b, c, d, e, f, g, h, i, j, k = room[:-TILE].reshape(11, -1, room.shape[1])
    return Group(np.zeros(room.shape[1], np.bool_), a, b, c, d, e, f, g, h, i, j, k, gram)


@inner
def into_lanes(batch: NDArray, rows: Ints, count: int, out: NDArray) -> None:
    """The first ``count`` values of some rows."""
    for lane, k in enumerate(rows):
        for i in range(count):
            out[i, lane] = batch[k, i]


@inner
def out_of_lane(lanes: NDArray, lane: int, out: NDArray) -> None:
    for i in range(len(out)):
        out[i] = lanes[i, lane]


@inner
def begin(m: Matrices, group: Group, rows: Ints, lam: NDArray, beta: NDArray) -> None:
    """Take up some data sets, with Tikhonov's residual for an estimate."""
    group.active[:] = False
    for lane, k in enumerate(rows):
        group.active[lane], group.weight[0, lane] = True, 1 / lam[k] ** 2
    into_lanes(beta, rows, len(m.b), group.beta)
    for i in range(len(m.b)):
        store(group.estimate, i, load(group.beta, i) / (1 + m.singular[i] ** 2 * load(group.weight, 0)))


@inner
def _choose_rows(m: Matrices, group: Group, slack: float) -> int:
    """Keep the fewest rows that leave out a relative trace under ``slack``. Returns the most in any lane."""
    for i in range(len(m.b)):
        if i % TILE == 0:
            apply(m.tails[i // TILE :], TILE, m.b.shape[1], group.give, group.keep, i)
        any_kept = False
        for lane in range(len(group.active)):
            kept = group.active[lane] & (group.keep[i, lane] > slack)
            group.keep[i, lane], any_kept = kept, any_kept | kept
        if not any_kept:
            return i
    return len(m.b)


@inner
def step(m: Matrices, group: Group, slack: float) -> None:
    """From the group's u, force and stiffness to its du.

    ``slack`` bounds the curvature that is left out, relative to the curvature that is kept.
    """
    (rank, n), (_, weight, beta, r, u, force, stiffness, du, give, gap, keep, work, gram) = m.b.shape, group
    for p in range(n):
        store(give, p, load(weight, 0) / max(load(stiffness, p), SOFTEST))
    size = _choose_rows(m, group, slack)

    # The leading rows carry on from their estimate of r; the others take its present value.
    apply(m.forward, rank, n, u, work, 0)
    for i in range(size):
        present, kept = load(beta, i) - load(work, i), load(keep, i)
        store(gap, i, kept * (present - load(r, i)))
        store(r, i, kept * load(r, i) + (1 - kept) * present)
    for i in range(size, rank):
        store(r, i, load(beta, i) - load(work, i))
    apply(m.backward, n, rank, r, work, 0)
    per_weight = 1 / load(weight, 0)
    for p in range(n):
        store(du, p, (load(work, p) - load(force, p) * per_weight) * load(give, p))

    # (I + B give Bᵀ) dr = gap − B du
    for i in range(size):
        for p in range(n):
            store(work, p, m.b[i, p] * load(give, p))
        apply(m.forward, i + 1, n, work, gram, triangle(i))
    cholesky(gram, size)
    apply(m.forward, size, n, du, work, 0)
    for i in range(size):
        store(gap, i, load(gap, i) - load(work, i))
    substitute(gram, size, gap, keep)

    apply(m.backward, n, size, gap, work, 0)
    for p in range(n):
        store(du, p, load(du, p) + load(work, p) * load(give, p))
    for i in range(size):
        store(r, i, load(r, i) + load(gap, i))
