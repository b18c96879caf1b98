"""The minimiser that ARTUR converges to, by the primal–dual Newton method of Chan, Golub & Mulet (1999).

Plain Newton steps overshoot where the penalty is nearly straight. Here the flux p = t b(t), which a convex
penalty bounds, is an unknown of its own, and is kept inside its bounds as in an interior-point method.
"""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import vectorised
from mcflow.inversion.methods.artur.step import Stepper
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.tikhonov import Data, Problem

MAX_STEPS = 200

#: The last step moves no point of the profile by more than this, in nHz. The error that it leaves is
#: a small fraction of that, since the method converges faster than linearly.
LAST_STEP = 0.02
#: A problem that needs more steps than this converges less sharply, and is held ten times closer.
EASY_STEPS = 9
#: A profile that has grown to this many times the tolerance is blurred by rounding, and is flagged.
PRECISION = 5e10

#: The flux starts at this share of its value at Tikhonov's solution.
START = 0.4
#: One step takes the flux at most this share of the way to its bound.
APPROACH = 0.85
#: To do so the whole change is shortened, but not to under this share; the rest is clipped.
SHORTEST = 0.3
SLACK = 1.0


def newton(
    problem: Problem, data: Data, lam: Floats, delta: float, penalty: Penalty
) -> tuple[Floats, Ints, Bools]:
    """Each data set's u, its number of steps with Tikhonov's, and whether it converged."""
    assert penalty.decay is not None, "Newton's method needs a convex penalty"
    step = Stepper(problem, data, lam)
    per_delta = 1 / (np.sqrt(problem.spacing) * delta)
    reach = np.abs(problem.integral).max(axis=1)
    # A profile in smaller units than nHz is held to the error of its mean level.
    level_error = float(np.linalg.norm(problem.levels[:, 0]))
    tolerance = min(LAST_STEP, 3 * level_error)
    bound = float(1e30 * penalty.weight(np.array([1e30]))[0])

    solution = problem.tikhonov(data, lam)
    steps = np.ones(len(lam), dtype=np.int64)
    rows, u = np.arange(len(lam)), solution.copy()
    t = u * per_delta
    flux = START * t * penalty.weight(t)
    while len(rows) and steps[rows[0]] < MAX_STEPS:
        t = u * per_delta
        weight = penalty.weight(t)
        stiffness = weight * (1 - flux * penalty.decay(t, weight))
        du = step(rows, u, weight * u, stiffness, SLACK)
        allowed = tolerance if steps[rows[0]] < EASY_STEPS else tolerance / 10
        moving = advance(u, flux, du, weight, stiffness, per_delta, bound, reach, allowed)
        steps[rows] += 1
        if not moving.all():
            solution[rows] = u
            rows, u, flux = rows[moving], u[moving], flux[moving]
    solution[rows] = u
    converged = np.abs(solution * reach).max(axis=1) < PRECISION * max(LAST_STEP, level_error)
    converged[rows] = False
    return solution, steps, converged


@vectorised
def advance(
    u: Floats,
    flux: Floats,
    du: Floats,
    weight: Floats,
    stiffness: Floats,
    per_delta: Floats,
    bound: float,
    reach: Floats,
    tolerance: float,
) -> Bools:
    """Move u and the flux, in place, and say which data sets need another step."""
    moving, change = np.empty(len(u), np.bool_), np.empty(u.shape[1])
    excess = np.empty(u.shape[1])
    for k in range(len(u)):
        moved = size = 0.0
        for p in range(u.shape[1]):
            change[p] = (weight[k, p] * u[k, p] + stiffness[k, p] * du[k, p]) * per_delta[p] - flux[k, p]
            room = bound - flux[k, p] if change[p] > 0 else bound + flux[k, p]
            excess[p] = abs(change[p]) / (APPROACH * room + 1e-300)
        worst = 1.0
        for p in range(u.shape[1]):
            worst = max(worst, excess[p])
        share = max(1 / worst, SHORTEST)
        for p in range(u.shape[1]):
            lowest, highest = -APPROACH * (bound + flux[k, p]), APPROACH * (bound - flux[k, p])
            flux[k, p] += min(max(share * change[p], lowest), highest)
        for p in range(u.shape[1]):
            u[k, p] += du[k, p]
            moved += abs(du[k, p]) * reach[p]
            size += abs(u[k, p]) * reach[p]
        moving[k] = not moved <= tolerance + 1e-12 * size
    return moving
