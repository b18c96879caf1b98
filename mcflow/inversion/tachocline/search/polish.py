"""Gauss–Newton's iteration, which takes one starting layer to the nearest minimum of χ².

Each iteration tries θ + length × step. Along the step, χ² is taken to be the parabola

    χ²(t) = χ²(0) − 2 t expected_gain + curvature t²

whose curvature follows from the χ² at t = length. Its minimum, t = expected_gain / curvature, is the length
that the step should have had. A step that fails is tried again at that length. After one that succeeds, the
next step takes that length, since Gauss–Newton tends to err by the same factor again.
"""

import math

from mcflow.common.arrays import Floats
from mcflow.common.compiled import inlined, inner
from mcflow.inversion.tachocline.search.bounded_step import bounded_step
from mcflow.inversion.tachocline.search.lookup import look_up_layer
from mcflow.inversion.tachocline.search.normal_equations import (
    differentiate_by_theta,
    fit_jump,
    form_normal_equations,
)
from mcflow.inversion.tachocline.search.records import (
    RESIDUAL,
    THETA,
    LayerConstraints,
    LayerTable,
    LayerWorkspace,
)
from mcflow.inversion.tachocline.shapes import BULGE, PARAMETER_COUNT, WIDTH_0, WIDTH_60

#: The iteration has converged when it expects χ² to fall by less than this.
TOLERANCE = 1e-4
MOST_TRIALS = 200

#: A step that fails is shortened, but to no less than this share of its length at once.
STRONGEST_CUT = 0.1
#: It is given up when so little is expected of what is left of it.
NEGLIGIBLE_GAIN = 1e-3 * TOLERANCE

#: If a step should have had a length in this range, the next one is taken whole.
NEARLY_WHOLE = (0.6, 1.6)
#: Otherwise the next one takes that length, within these limits.
SHORTEST_STEP = 0.3
LONGEST_STEP = 3.0

#: A parameter within this share of its range from a bound is put on the bound.
BOUND_TOLERANCE = 1e-12
#: This stands in for a curvature that is not positive, so that the best length is very long.
TINY_CURVATURE = 1e-300


@inner
def polish_layer(
    table: LayerTable,
    constraints: LayerConstraints,
    z: Floats,
    bulge_prior_mean: float,
    theta: Floats,
    jump: Floats,
    workspace: LayerWorkspace,
) -> tuple:
    """Move a model tachocline to the nearest minimum of χ² for reduced data ``z`` (Gauss–Newton).

    ``theta`` holds its central radius at 0° and at 60°, its bulge (an extra shift of that radius at 45°), and
    `index_of_width` of its width at 0° and at 60°. It changes in place, as does ``jump``, the three terms in
    latitude of the jump in rate. ``table`` predicts the data, ``constraints`` holds the bounds, and
    ``workspace`` is scratch. ``bulge_prior_mean`` is the mean of the bulge's prior, over its σ. Returns the
    least χ², and whether it converged.
    """
    jacobian, slopes, width_slice, slice_extent, gram, system, is_held, step, trial_theta, trial_jump = (
        workspace
    )
    best_chi2 = math.inf
    expected_gain = 0.0
    length = 0.0  # The first trial is the starting point itself.

    for _ in range(MOST_TRIALS):
        # Evaluate χ² at the trial point.
        _move_within_bounds(theta, step, length, constraints, trial_theta)
        bulge_residual = 0.0
        if constraints.bulge_weight:
            bulge_residual = bulge_prior_mean - constraints.bulge_weight * trial_theta[BULGE]
        look_up_layer(table, trial_theta, jacobian, slopes, width_slice, slice_extent)
        chi2 = fit_jump(table, z, trial_jump, jacobian, gram) + bulge_residual * bulge_residual
        best_length = _best_length(length, expected_gain, chi2 - best_chi2)

        # If it is no better, or is NaN, try a shorter step.
        if not chi2 < best_chi2:
            length = STRONGEST_CUT * length
            if math.isfinite(chi2):
                length = max(best_length, length)
            if not length * expected_gain > NEGLIGIBLE_GAIN:
                return best_chi2, math.isfinite(best_chi2)
            continue

        best_chi2 = chi2
        copy_vector(trial_theta, theta)
        copy_vector(trial_jump, jump)

        # Linearise about the new point, add the bulge's prior, and find the next step.
        differentiate_by_theta(table, constraints.one_width, jump, slopes, jacobian)
        form_normal_equations(jacobian, table.rows, constraints.free_count, gram)
        gram[THETA + BULGE, THETA + BULGE] += constraints.bulge_weight**2
        gram[THETA + BULGE, RESIDUAL] += constraints.bulge_weight * bulge_residual
        expected_gain = bounded_step(gram, theta, constraints, step, system, is_held)
        if not expected_gain > TOLERANCE:
            return best_chi2, True

        if NEARLY_WHOLE[0] < best_length < NEARLY_WHOLE[1]:
            length = 1.0
        else:
            length = min(max(best_length, SHORTEST_STEP), LONGEST_STEP)
    return best_chi2, False


@inlined
def _move_within_bounds(
    theta: Floats, step: Floats, length: float, constraints: LayerConstraints, trial_theta: Floats
) -> None:
    """Write the parameters ``theta + length * step`` into ``trial_theta``, clipped to their bounds.

    ``constraints`` holds the bounds. If it asks for one width, the tachocline's width at 60° is set to that
    at the equator.
    """
    for i in range(PARAMETER_COUNT):
        value = theta[i]
        if length:  # Before the first step is found, ``step`` holds anything.
            value += length * step[i]

        lower = constraints.lower[i]
        upper = constraints.upper[i]
        margin = BOUND_TOLERANCE * (upper - lower)
        if value < lower + margin:
            value = lower
        if value > upper - margin:
            value = upper
        trial_theta[i] = value

    if constraints.one_width:
        trial_theta[WIDTH_60] = trial_theta[WIDTH_0]


@inlined
def _best_length(length: float, expected_gain: float, chi2_change: float) -> float:
    """Estimate the multiple of a step that minimises χ², from the parabola through one trial along it.

    The trial took ``length`` times the step, and changed χ² by ``chi2_change``. At its start, χ² fell at the
    rate 2 ``expected_gain``. With no trial yet (length 0), the answer is 1.
    """
    if not length:
        return 1.0
    quadratic_part = max(chi2_change + 2 * length * expected_gain, TINY_CURVATURE)
    return length * length * expected_gain / quadratic_part


@inlined
def copy_vector(source: Floats, target: Floats) -> None:
    """Copy all of a short vector to the start of another. A loop compiles to quicker code than a slice."""
    for i in range(len(source)):
        target[i] = source[i]
