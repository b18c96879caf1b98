"""ARTUR as Corbard et al. (1999) run it: half-quadratic steps (eq. 16) from Tikhonov's solution."""

from collections.abc import Iterator

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import compiled
from mcflow.inversion.methods.artur.step import (
    Matrices,
    begin,
    empty_group,
    into_lanes,
    matrices,
    out_of_lane,
    step,
)
from mcflow.inversion.methods.artur.variables import KEPT_STEPS
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.simd.algebra import apply, tiled
from mcflow.inversion.simd.lanes import LANES, load, store
from mcflow.inversion.tikhonov import Data, Problem

#: The paper stops at this relative change of the profile (eq. 17).
STOP = 1e-6
MAX_STEPS = int(KEPT_STEPS[-1])

#: Each step is solved to better than this, so the path is that of exact solves.
SLACK = 1e-6


def artur_steps(
    problem: Problem, data: Data, lam: Floats, delta: float, penalty: Penalty
) -> Iterator[tuple[Floats, Bools]]:
    """After each step: every data set's u, and which of them have yet to meet the stopping rule.

    The first step is Tikhonov's solution. The same two arrays are updated and yielded each time.
    """
    m, integral, estimates = (
        matrices(problem, np.float64),
        tiled(problem.integral.T),
        np.zeros_like(data.beta),
    )
    order = np.argsort(lam)
    per_delta = 1 / (np.sqrt(problem.spacing) * delta)
    u = problem.tikhonov(data, lam)
    moving = np.ones(len(u), dtype=bool)
    profile = problem.profile(data, u)
    yield u, moving
    for count in range(MAX_STEPS - 1):
        rows = order[moving[order]]
        if not len(rows):
            return
        weight = penalty.weight(u[rows] * per_delta)
        change = _steps(m, integral, rows, lam, data.beta, weight, count == 0, estimates, u, profile.shape[1])
        profile[rows] += change
        moving[rows] = ~(np.square(change).sum(axis=1) <= STOP**2 * np.square(profile[rows]).sum(axis=1))
        yield u, moving


@compiled
def _steps(
    m: Matrices,
    integral: Floats,
    order: Ints,
    lam: Floats,
    beta: Floats,
    weights: Floats,
    is_first: bool,
    estimates: Floats,
    us: Floats,
    points: int,
) -> Floats:
    """Move some rows of ``us`` and of the ``estimates``, and return what that does to their profiles."""
    group, n, changes = empty_group(m), us.shape[1], np.empty((len(order), points))
    for start in range(0, len(order), LANES):
        rows = order[start : start + LANES]
        begin(m, group, rows, lam, beta)
        into_lanes(estimates, rows, 0 if is_first else len(m.b), group.estimate)
        into_lanes(us, rows, n, group.u)
        into_lanes(weights, np.arange(start, start + len(rows)), n, group.stiffness)
        for p in range(n):
            store(group.force, p, load(group.stiffness, p) * load(group.u, p))
        step(m, group, SLACK)
        for p in range(n):
            store(group.u, p, load(group.u, p) + load(group.du, p))
        apply(integral, points, n, group.du, group.work, 0)
        for lane, k in enumerate(rows):
            out_of_lane(group.u, lane, us[k])
            out_of_lane(group.estimate, lane, estimates[k])
            out_of_lane(group.work, lane, changes[start + lane])
    return changes


def artur(
    problem: Problem, data: Data, lam: Floats, delta: float, penalty: Penalty
) -> tuple[Floats, Ints, Bools]:
    """Each data set's last u, its number of steps, and whether it met the stopping rule."""
    steps = np.ones(len(lam), dtype=np.int64)
    for u, moving in artur_steps(problem, data, lam, delta, penalty):  # noqa: B007
        steps += moving
    return u, steps - moving, ~moving
