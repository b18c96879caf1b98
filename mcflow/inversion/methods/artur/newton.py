"""The minimiser that ARTUR converges to, by the primal–dual Newton method of Chan, Golub & Mulet (1999).

Plain Newton steps overshoot where the penalty is nearly straight. Here the flux p = t b(t), which a convex
penalty bounds, is an unknown of its own, and is kept inside its bounds as in an interior-point method.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.methods.artur.step import (
    Group,
    Matrices,
    begin,
    empty_group,
    into_lanes,
    matrices,
    out_of_lane,
    step,
)
from mcflow.inversion.penalties import Form, Penalty
from mcflow.inversion.reproducible import is_alone
from mcflow.inversion.simd.algebra import vectors
from mcflow.inversion.simd.lanes import load, store, zero
from mcflow.inversion.tikhonov import Data, Problem

#: Each data set's u, its number of steps with Tikhonov's, and whether it converged.
Minimum = tuple[Floats, Ints, Bools]


class Precision(NamedTuple):
    """A data set is given up after so many steps, or once a stiffness is softer than this.

    So is one whose profile varies by more than so many tolerances in all.
    """

    real: Any
    limits: tuple[int, float, float]


#: Single precision fills twice the lanes. Within these limits it errs less than the last step does.
SINGLE = Precision(np.float32, (16, 1e-7, 2.5e4))
DOUBLE = Precision(np.float64, (200, -np.inf, np.inf))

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
    u, steps, converged = problem.tikhonov(data, lam), np.ones(len(lam), np.int64), np.zeros(len(lam), bool)
    for precision in [DOUBLE] if is_alone() else [SINGLE, DOUBLE]:
        if not converged.all():
            iterate(problem, data, lam, delta, penalty, precision, (u, steps, converged))
    return u, steps, converged


def iterate(
    problem: Problem,
    data: Data,
    lam: Floats,
    delta: float,
    penalty: Penalty,
    precision: Precision,
    state: Minimum,
) -> None:
    """Take those that have not converged from Tikhonov's solution to the minimum, in place.

    Those that are beyond single precision are left as they were.
    """
    assert penalty.form is not None, "Newton's method needs a convex penalty"
    u, _, converged = state
    reach = np.abs(problem.integral).max(axis=1)
    # A profile in smaller units than nHz is held to the error of its mean level.
    level_error = float(np.linalg.norm(problem.levels[:, 0]))
    with np.errstate(over="ignore"):
        m = matrices(problem, precision.real)
    grid = Grid(1 / (np.sqrt(problem.spacing) * delta), reach, penalty.form, penalty.bound)
    rows = np.flatnonzero(~converged)
    rows = rows[np.argsort(lam[rows])]  # those of like λ̄ need like numbers of rows and of steps
    _iterate(m, grid, precision.limits, min(LAST_STEP, 3 * level_error), rows, lam, data.beta, state)
    if precision is DOUBLE:
        converged[rows] &= np.abs(u[rows] * reach).max(axis=1) < PRECISION * max(LAST_STEP, level_error)


class Grid(NamedTuple):
    """What takes each u to the penalty's t; the most that it moves the profile; and the penalty."""

    per_delta: Floats
    reach: Floats
    form: Form
    bound: float


@inlined
def _weight(t: Any, form: Form) -> tuple:
    """The penalty's weight and its decay, in lanes."""
    if not form.is_tanh:
        weight = 1 / math.sqrt(form.constant + form.square * t * t)
        return weight, form.square * t * weight
    size = max(abs(t), 1e-8)
    x = min(size, 20) * (1 / 64)
    tanh = x * (945 + x * x * (105 + x * x)) / (945 + x * x * (420 + 15 * x * x))  # Padé's, good to 1e-12
    for _ in range(6):
        tanh = 2 * tanh / (1 + tanh * tanh)
    weight = tanh / size
    return weight, (weight - 1 + tanh * tanh) * t / ((t * t + 1e-6) * weight * weight)


@inner
def _advance(grid: Grid, group: Group, flux: NDArray, found: NDArray) -> None:
    """Move u and flux. ``found`` gets the profile's change and size at most, and the least stiffness."""
    worst, softest, moved, size = zero(flux) + 1, zero(flux) + 1, zero(flux), zero(flux)
    for p in range(len(grid.reach)):
        du, stiffness, present = load(group.du, p), load(group.stiffness, p), load(flux, p)
        change = (load(group.force, p) + stiffness * du) * grid.per_delta[p] - present
        room = grid.bound - present * math.copysign(1, change)
        worst, softest = max(abs(change) / (APPROACH * room + 1e-37), worst), min(stiffness, softest)
        store(group.work, p, change)
        store(group.u, p, load(group.u, p) + du)
        moved, size = moved + abs(du) * grid.reach[p], size + abs(load(group.u, p)) * grid.reach[p]
    share = max(1 / worst, SHORTEST)
    for p in range(len(grid.reach)):
        lowest, highest = -APPROACH * (grid.bound + load(flux, p)), APPROACH * (grid.bound - load(flux, p))
        store(flux, p, load(flux, p) + min(max(share * load(group.work, p), lowest), highest))
    for row, each in enumerate((moved, size, softest)):
        store(found, row, each)


@compiled
def _iterate(
    m: Matrices,
    grid: Grid,
    limits: tuple,
    tolerance: float,
    order: Ints,
    lam: Floats,
    beta: Floats,
    state: Minimum,
) -> None:
    (most_steps, softest, largest), (us, steps, converged), n = limits, state, len(grid.reach)
    group, flux, found = empty_group(m), vectors(n, m.b.dtype), vectors(3, m.b.dtype)
    for start in range(0, len(order), len(group.active)):
        rows = order[start : start + len(group.active)]
        begin(m, group, rows, lam, beta)
        into_lanes(us, rows, n, group.u)
        for count in range(2, most_steps + 1):
            for p in range(n):
                t = load(group.u, p) * grid.per_delta[p]
                weight, decay = _weight(t, grid.form)
                if count == 2:
                    store(flux, p, START * t * weight)
                store(group.force, p, weight * load(group.u, p))
                store(group.stiffness, p, weight * (1 - load(flux, p) * decay))
            step(m, group, SLACK)
            _advance(grid, group, flux, found)
            for lane, k in enumerate(rows):
                moved, size, soft = found[0, lane], found[1, lane], found[2, lane]
                arrived = moved <= (tolerance if count <= EASY_STEPS else tolerance / 10) + 1e-12 * size
                if soft < softest or size > largest * tolerance:
                    group.active[lane] = False
                elif group.active[lane] and (arrived or count == most_steps):
                    group.active[lane] = False
                    if arrived or largest == math.inf:
                        steps[k], converged[k] = count, arrived
                        out_of_lane(group.u, lane, us[k])
            if not group.active.any():
                break
