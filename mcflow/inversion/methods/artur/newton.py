"""The minimiser that ARTUR converges to, by the primal–dual Newton method of Chan, Golub & Mulet (1999).

Plain Newton steps overshoot where the penalty is nearly straight. Here the flux p = t b(t), which a convex
penalty bounds, is an unknown of its own, and is kept inside its bounds as in an interior-point method.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import vectorised
from mcflow.inversion.methods.artur.step import Stepper
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.reproducible import is_alone
from mcflow.inversion.tikhonov import Data, Problem

#: Each data set's u, its number of steps with Tikhonov's, and whether it converged.
Minimum = tuple[Floats, Ints, Bools]


class Precision(NamedTuple):
    """A data set is given up after so many steps, or once a stiffness is softer than this.

    So is one whose profile varies by more than so many tolerances in all.
    """

    real: Any
    steps: int
    softest: float
    size: float


#: Single precision fills twice the lanes. Within these limits it errs less than the last step does.
SINGLE = Precision(np.float32, 16, 1e-7, 2.5e4)
DOUBLE = Precision(np.float64, 200, -np.inf, np.inf)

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


def newton(problem: Problem, data: Data, lam: Floats, delta: float, penalty: Penalty) -> Minimum:
    """In single precision, and again in double for the data sets that are beyond it."""
    first = problem.tikhonov(data, lam)
    if is_alone():
        return iterate(problem, data, lam, first, delta, penalty, DOUBLE)
    with np.errstate(all="ignore"):
        u, steps, converged = iterate(problem, data, lam, first, delta, penalty, SINGLE)
    if len(hard := np.flatnonzero(~converged)):
        again = iterate(problem, data[hard], lam[hard], first[hard], delta, penalty, DOUBLE)
        u[hard], steps[hard], converged[hard] = again
    return u, steps, converged


def iterate(
    problem: Problem,
    data: Data,
    lam: Floats,
    first: Floats,
    delta: float,
    penalty: Penalty,
    precision: Precision,
) -> Minimum:
    """From Tikhonov's solution ``first``."""
    assert penalty.decay is not None, "Newton's method needs a convex penalty"
    real = precision.real
    step = Stepper(problem, data, lam, real)
    per_delta = (1 / (np.sqrt(problem.spacing) * delta)).astype(real)
    reach = np.abs(problem.integral).max(axis=1).astype(real)
    # A profile in smaller units than nHz is held to the error of its mean level.
    level_error = float(np.linalg.norm(problem.levels[:, 0]))
    tolerance = min(LAST_STEP, 3 * level_error)

    rows, u = np.arange(len(lam)), first.astype(real)
    solution, steps, converged = u.copy(), np.ones(len(lam), np.int64), np.zeros(len(lam), bool)
    t = u * per_delta
    flux = START * t * penalty.weight(t)
    for count in range(2, precision.steps + 1):
        t = u * per_delta
        weight = penalty.weight(t)
        stiffness = weight * (1 - flux * penalty.decay(t, weight))
        du = step(rows, u, weight * u, stiffness, SLACK)
        moved, size, softest = advance(u, flux, du, weight, stiffness, per_delta, penalty.bound, reach)
        arrived = moved <= (tolerance if count <= EASY_STEPS else tolerance / 10) + 1e-12 * size
        beyond = (softest < precision.softest) | (size > precision.size * tolerance)
        if not (going := ~(arrived | beyond) & (count < precision.steps)).all():
            solution[rows], steps[rows], converged[rows] = u, count, arrived & ~beyond
            rows, u, flux = rows[going], u[going], flux[going]
        if not len(rows):
            break
    converged &= np.abs(solution * reach).max(axis=1) < PRECISION * max(LAST_STEP, level_error)
    return solution.astype(float), steps, converged


@vectorised
def advance(
    u: NDArray,
    flux: NDArray,
    du: NDArray,
    weight: NDArray,
    stiffness: NDArray,
    per_delta: NDArray,
    bound: float,
    reach: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """Move u and the flux, in place. For each data set: how far the profile moved, and its size, at most.

    And its least stiffness.
    """
    real = u.dtype.type
    bound, approach, found = real(bound), real(APPROACH), np.empty((3, len(u)), u.dtype)
    change, excess = np.empty_like(reach), np.empty_like(reach)
    for k in range(len(u)):
        for p in range(u.shape[1]):
            change[p] = (weight[k, p] * u[k, p] + stiffness[k, p] * du[k, p]) * per_delta[p] - flux[k, p]
            room = bound - flux[k, p] if change[p] > 0 else bound + flux[k, p]
            excess[p] = abs(change[p]) / (approach * room + real(1e-37))
        worst, softest, moved, size = real(1), real(1), real(0), real(0)
        for p in range(u.shape[1]):
            worst, softest = max(worst, excess[p]), min(softest, stiffness[k, p])
        share = max(real(1) / worst, real(SHORTEST))
        for p in range(u.shape[1]):
            lowest, highest = -approach * (bound + flux[k, p]), approach * (bound - flux[k, p])
            flux[k, p] += min(max(share * change[p], lowest), highest)
        for p in range(u.shape[1]):
            u[k, p] += du[k, p]
            moved += abs(du[k, p]) * reach[p]
            size += abs(u[k, p]) * reach[p]
        found[0, k], found[1, k], found[2, k] = moved, size, softest
    return found[0], found[1], found[2]
