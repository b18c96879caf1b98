"""ARTUR as Corbard et al. (1999) run it: half-quadratic steps (eq. 16) from Tikhonov's solution."""

from collections.abc import Iterator

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.methods.artur.step import Stepper
from mcflow.inversion.methods.artur.variables import KEPT_STEPS
from mcflow.inversion.penalties import Penalty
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
    step = Stepper(problem, data, lam)
    per_delta = 1 / (np.sqrt(problem.spacing) * delta)
    u = problem.tikhonov(data, lam)
    moving = np.ones(len(u), dtype=bool)
    profile = problem.profile(data, u)
    yield u, moving
    for _ in range(MAX_STEPS - 1):
        rows = np.flatnonzero(moving)
        if not len(rows):
            return
        current = u[rows]
        weight = penalty.weight(current * per_delta)
        du = step(rows, current, weight * current, weight, SLACK)
        u[rows] = current + du
        change = step.profile_change(du)
        profile[rows] += change
        moving[rows] = ~(np.square(change).sum(axis=1) <= STOP**2 * np.square(profile[rows]).sum(axis=1))
        yield u, moving


def artur(
    problem: Problem, data: Data, lam: Floats, delta: float, penalty: Penalty
) -> tuple[Floats, Ints, Bools]:
    """Each data set's last u, its number of steps, and whether it met the stopping rule."""
    steps = np.ones(len(lam), dtype=np.int64)
    for u, moving in artur_steps(problem, data, lam, delta, penalty):  # noqa: B007
        steps += moving
    return u, steps - moving, ~moving
