"""The minimiser that ARTUR converges to, by the primal–dual Newton method of Chan, Golub & Mulet (1999).

`objective` states the problem, and defines u, t and the weight b(t). Newton's method would take the linear
step of `step` with

    force = b u,        stiffness = φ″(t) / 2 = b (1 − t b · decay),        decay = d(1 / b) / dt.

But such steps overshoot where the penalty is nearly straight. So the *flux* t b, which a convex penalty
bounds, is made an unknown of its own:

    stiffness = b (1 − flux · decay),        new flux = t b + stiffness · dt,

where dt is the step's change of t. The flux is kept inside its bounds, as in an interior-point method, by the
rule of `mcflow.inversion.flux`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.flux import INITIAL_FLUX_SHARE, MAX_APPROACH, MIN_STEP_SHARE, flux_change_limits
from mcflow.inversion.methods.artur.group import (
    LaneGroup,
    StepMatrices,
    copy_from_lane,
    copy_into_lanes,
    empty_group,
    load_group,
    step_matrices,
)
from mcflow.inversion.methods.artur.objective import Minimum, t_per_u
from mcflow.inversion.methods.artur.step import solve_step
from mcflow.inversion.penalties import GREEN_MIN_T, ConvexForm, Penalty, root_decay, root_weight
from mcflow.inversion.reproducible import is_unbatched
from mcflow.inversion.simd.algebra import aligned_zeros
from mcflow.inversion.simd.lanes import load, store, zero
from mcflow.inversion.tikhonov import RotatedData, TikhonovProblem


class NewtonLimits(NamedTuple):
    """When Newton's method gives up on a data set, in one floating-point precision."""

    max_steps: int
    min_stiffness: float
    max_variation: float  #: the most that the profile may vary in all, in units of the tolerance


class Precision(NamedTuple):
    """A floating-point type, and the limits within which Newton's method can be trusted in it."""

    dtype: Any
    limits: NewtonLimits


class GridPenalty(NamedTuple):
    """A convex penalty on one grid, with one δ, in the form that compiled code takes."""

    t_per_u: Floats  #: (derivatives,), the factors from u to the penalty's argument t
    reach: Floats  #: (derivatives,), the most that a unit change of each u moves any point of the profile
    form: ConvexForm
    flux_bound: float


#: Single precision fills twice the lanes. Within these limits it errs less than the last step does.
SINGLE = Precision(np.float32, NewtonLimits(max_steps=16, min_stiffness=1e-7, max_variation=2.5e4))
DOUBLE = Precision(np.float64, NewtonLimits(max_steps=200, min_stiffness=-np.inf, max_variation=np.inf))

#: The last step moves no point of the profile by more than this, in nHz. The error that it leaves is
#: a small fraction of that, since the method converges faster than linearly.
LAST_STEP = 0.02
#: A profile in smaller units than nHz is held to this many standard errors of its mean level instead.
LAST_STEP_IN_ERRORS = 3
#: A problem that needs more steps than the first converges less sharply, and is held so many times closer.
EASY_STEPS = 9
TIGHTENING = 10
#: A step under this share of the profile's whole variation is rounding, and so counts as the last.
ROUNDING = 1e-12
#: A profile that has grown to this many times the tolerance is blurred by rounding, and is flagged.
MAX_GROWTH = 5e10

#: How much curvature a step may leave out; see `solve_step`. Rough steps do not move the fixed point.
SLACK = 1.0

#: Tikhonov's solution counts as step 1.
FIRST_STEP = 2

#: The rows of the array in which `_apply_step` reports.
MOVEMENT, VARIATION, LEAST_STIFFNESS = range(3)

#: Keeps a division finite, even in single precision, where the flux is on its bound.
_TINY = 1e-37

#: tanh is 1 to rounding past the first. Its argument is halved so many times, to where Padé's form holds.
_TANH_SATURATED = 20
_TANH_HALVINGS = 6
#: Added to t² in the decay of tanh(t) / t, whose closed form cancels at small t.
_SMALL_T_SQUARED = 1e-6

# Compile these plain functions for lanes too.
_root_weight = inlined(root_weight)
_root_decay = inlined(root_decay)
_flux_change_limits = inlined(flux_change_limits)


def minimise_by_newton(
    problem: TikhonovProblem, data: RotatedData, lam: Floats, delta: float, penalty: Penalty
) -> Minimum:
    """Minimise χ² plus a convex edge-preserving penalty for a batch of data sets, by Newton's method.

    ``data`` holds them along the singular vectors of the linear inversion ``problem``, and ``lam`` (batch,)
    has their smoothing weights. ``delta`` is the derivative above which edges are kept. Simulated batches are
    tried in single precision first, and in double where that fails. Returns, for each data set, the profile's
    derivative times √Δr on the grid, the number of iterations, and whether it converged.
    """
    minimum = Minimum(
        u=problem.tikhonov(data, lam),
        steps=np.ones(len(lam), np.int64),
        converged=np.zeros(len(lam), bool),
    )
    precisions = [DOUBLE] if is_unbatched() else [SINGLE, DOUBLE]
    for precision in precisions:
        if not minimum.converged.all():
            iterate_in_precision(problem, data, lam, delta, penalty, precision, minimum)
    return minimum


def iterate_in_precision(
    problem: TikhonovProblem,
    data: RotatedData,
    lam: Floats,
    delta: float,
    penalty: Penalty,
    precision: Precision,
    minimum: Minimum,
) -> None:
    """Run Newton's method, in single or double ``precision``, on the data sets not yet converged.

    It minimises χ² plus the ``penalty``, which keeps edges where the derivative exceeds ``delta``. ``data``
    holds the data sets along the singular vectors of the linear inversion ``problem``, and ``lam`` (batch,)
    their smoothing weights.

    ``minimum`` is updated in place: each profile's derivative times √Δr, its number of iterations, and
    whether it converged. It starts as Tikhonov's solution, and stays so where single precision fails.
    """
    assert penalty.form is not None, "Newton's method needs a convex penalty"
    with np.errstate(over="ignore"):
        matrices = step_matrices(problem, precision.dtype)
    reach = np.abs(problem.u_to_profile).max(axis=1)
    grid_penalty = GridPenalty(t_per_u(problem, delta), reach, penalty.form, penalty.bound)

    level_error = float(np.linalg.norm(problem.y_to_unpenalised[:, 0]))
    tolerance = min(LAST_STEP, LAST_STEP_IN_ERRORS * level_error)

    # Data sets of like λ̄ need like numbers of rows and of steps, so they share a group.
    pending = np.flatnonzero(~minimum.converged)
    pending = pending[np.argsort(lam[pending])]
    _iterate_groups(matrices, grid_penalty, precision.limits, tolerance, pending, lam, data.beta, minimum)

    if precision is DOUBLE:
        largest_jump = np.abs(minimum.u[pending] * reach).max(axis=1)
        minimum.converged[pending] &= largest_jump < MAX_GROWTH * max(LAST_STEP, level_error)


@compiled
def _iterate_groups(
    matrices: StepMatrices,
    penalty: GridPenalty,
    limits: NewtonLimits,
    tolerance: float,
    pending: Ints,
    lam: Floats,
    beta: Floats,
    minimum: Minimum,
) -> None:
    """Minimise χ² plus a convex penalty by Newton's method, for the data sets numbered ``pending``.

    They are solved 8 or 16 at once, by SIMD. ``lam`` (batch,) has the smoothing weights, and ``beta`` (batch,
    singular vectors) the data along the singular vectors of the forward matrix in ``matrices``. A data set
    has converged once a step moves its profile by under ``tolerance``; ``limits`` say when to give up.

    ``minimum`` holds the starting profiles, as derivatives times √Δr. It gets the final ones in place, with
    their numbers of iterations and whether they converged.
    """
    derivatives = len(penalty.reach)
    group = empty_group(matrices)
    flux = aligned_zeros(derivatives, matrices.b.dtype)
    report = aligned_zeros(3, matrices.b.dtype)
    lanes = len(group.active)
    is_last_resort = limits.max_variation == math.inf  # no higher precision will try again

    for start in range(0, len(pending), lanes):
        members = pending[start : start + lanes]
        load_group(matrices, group, members, lam, beta)
        copy_into_lanes(minimum.u, members, derivatives, group.u)

        for step in range(FIRST_STEP, limits.max_steps + 1):
            _linearise_penalty(penalty, group, flux, step == FIRST_STEP)
            solve_step(matrices, group, SLACK)
            _apply_step(penalty, group, flux, report)

            # Retire the lanes that have converged, or never will.
            step_tolerance = tolerance if step <= EASY_STEPS else tolerance / TIGHTENING
            for lane, member in enumerate(members):
                variation = report[VARIATION, lane]
                has_converged = report[MOVEMENT, lane] <= step_tolerance + ROUNDING * variation
                is_too_soft = report[LEAST_STIFFNESS, lane] < limits.min_stiffness
                if is_too_soft or variation > limits.max_variation * tolerance:
                    group.active[lane] = False
                elif group.active[lane] and (has_converged or step == limits.max_steps):
                    group.active[lane] = False
                    if has_converged or is_last_resort:
                        minimum.steps[member] = step
                        minimum.converged[member] = has_converged
                        copy_from_lane(group.u, lane, minimum.u[member])
            if not group.active.any():
                break


@inlined
def _linearise_penalty(penalty: GridPenalty, group: LaneGroup, flux: NDArray, is_first_step: bool) -> None:
    """Set the smoothing penalty's gradient and curvature for several profiles' next Newton step.

    ``group`` holds their work arrays, with a column for each. Half the gradient goes into ``group.force`` and
    half the curvature into ``group.stiffness``, both at ``group.u``, the profiles' derivatives times √Δr.
    ``flux`` (radii, profiles) is the dual variable of the primal–dual method, which tends to half the penalty
    function's slope. It is given its starting value if ``is_first_step``.
    """
    for p in range(len(penalty.reach)):
        t = load(group.u, p) * penalty.t_per_u[p]
        weight, decay = _weight_and_decay(t, penalty.form)
        if is_first_step:
            store(flux, p, INITIAL_FLUX_SHARE * t * weight)
        store(group.force, p, weight * load(group.u, p))
        store(group.stiffness, p, weight * (1 - load(flux, p) * decay))


@inlined
def _weight_and_decay(t: Any, form: ConvexForm) -> tuple:
    """Return a convex penalty φ's weight b(t) = φ′(t) / 2t, and d(1 / b) / dt.

    t is a SIMD vector of the profiles' derivatives over the edge threshold δ. ``form`` says whether b is
    tanh(t) / t or 1 / √(constant + square t²), and holds those constants.
    """
    if not form.is_tanh:
        weight = _root_weight(t, form)
        return weight, _root_decay(t, weight, form)

    # Green's penalty. Lanes have neither NumPy's tanh nor its `where`, which `penalties` uses for arrays.
    magnitude = max(abs(t), GREEN_MIN_T)
    tanh = _tanh(magnitude)
    weight = tanh / magnitude
    return weight, (weight - 1 + tanh * tanh) * t / ((t * t + _SMALL_T_SQUARED) * weight * weight)


@inlined
def _tanh(positive: Any) -> Any:
    """Compute the hyperbolic tangent of a SIMD vector of positive numbers, good to 1e-12."""
    # Padé's approximant holds for a small argument, and tanh 2x = 2 tanh x / (1 + tanh² x) leads back.
    x = min(positive, _TANH_SATURATED) * (1 / 2**_TANH_HALVINGS)
    tanh = x * (945 + x * x * (105 + x * x)) / (945 + x * x * (420 + 15 * x * x))
    for _ in range(_TANH_HALVINGS):
        tanh = 2 * tanh / (1 + tanh * tanh)
    return tanh


@inner
def _apply_step(penalty: GridPenalty, group: LaneGroup, flux: NDArray, report: NDArray) -> None:
    """Take a Newton step for several profiles at once: add ``group.du`` to ``group.u``, in place.

    u is their derivative times √Δr, with a column for each. ``flux``, of the same shape, is the dual variable
    of the primal–dual method, which tends to half the slope of the ``penalty``. It moves too, but stays
    within its bounds. The three rows of ``report`` get, for each profile: a bound on how far it moved, a
    bound on its total variation, and the penalty's least curvature.
    """
    overshoot = zero(flux) + 1  # how many times too long the flux's change is, where it is worst
    least_stiffness = zero(flux) + 1
    movement = zero(flux)
    variation = zero(flux)
    for p in range(len(penalty.reach)):
        du = load(group.du, p)
        stiffness = load(group.stiffness, p)
        old_flux = load(flux, p)

        change = (load(group.force, p) + stiffness * du) * penalty.t_per_u[p] - old_flux
        distance_to_bound = penalty.flux_bound - old_flux * math.copysign(1, change)
        overshoot = max(abs(change) / (MAX_APPROACH * distance_to_bound + _TINY), overshoot)
        least_stiffness = min(stiffness, least_stiffness)
        store(group.work, p, change)

        store(group.u, p, load(group.u, p) + du)
        movement = movement + abs(du) * penalty.reach[p]
        variation = variation + abs(load(group.u, p)) * penalty.reach[p]

    # Shorten the flux's whole change, but only so far, and clip what is still too large.
    share = max(1 / overshoot, MIN_STEP_SHARE)
    for p in range(len(penalty.reach)):
        lowest, highest = _flux_change_limits(load(flux, p), penalty.flux_bound)
        store(flux, p, load(flux, p) + min(max(share * load(group.work, p), lowest), highest))

    store(report, MOVEMENT, movement)
    store(report, VARIATION, variation)
    store(report, LEAST_STIFFNESS, least_stiffness)
