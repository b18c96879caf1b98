"""Gauss–Newton's step in a layer's parameters θ, kept within their bounds.

The step solves H step = g, where H is the normal matrix of θ and g = −½ ∇χ². Both are read from ``gram``. A
parameter that would pass a bound is held on it, and the equations are solved again for the others. The fall
in χ² that is expected of the step is gᵀ step.
"""

from mcflow.common.arrays import Bools, Floats
from mcflow.common.compiled import inlined, inner
from mcflow.inversion.tachocline.search.records import RESIDUAL, THETA, LayerConstraints
from mcflow.inversion.tachocline.shapes import PARAMETER_COUNT

#: The diagonal of H is raised by this share and this amount, in case the data say nothing of a parameter.
RELATIVE_DAMPING = 1e-10
ABSOLUTE_DAMPING = 1e-12
#: A bound is near if a step reaches it within this share of its length.
NEAR_BOUND = 0.01
#: The column of ``system`` that holds its right-hand side.
RIGHT_SIDE = PARAMETER_COUNT


@inner
def bounded_step(
    gram: Floats, theta: Floats, constraints: LayerConstraints, step: Floats, system: Floats, is_held: Bools
) -> float:
    """Write into ``step`` a Gauss–Newton step in a tachocline's parameters, within their bounds.

    ``theta`` holds the five: its central radius at 0° and at 60°, an extra shift of that at 45°, and
    `index_of_width` of its width at 0° and at 60°. ``constraints`` holds their bounds. ``gram`` (9, 9) has
    rows and columns for three terms of the jump in rate, these five, and the residual. So ``gram[3:8, 3:8]``
    is their normal matrix, and ``gram[3:8, 8]`` the right-hand side. ``system`` (6, 6) and ``is_held`` (5,)
    are scratch space. Returns the fall in χ² that is expected of the step.
    """
    # Hold the parameters that lie on a bound and are pulled outwards.
    for i in range(PARAMETER_COUNT):
        downhill = gram[THETA + i, RESIDUAL]
        is_on_lower = theta[i] <= constraints.lower[i] and downhill <= 0
        is_on_upper = theta[i] >= constraints.upper[i] and downhill >= 0
        is_held[i] = is_on_lower or is_on_upper or i >= constraints.free_count
        step[i] = 0.0

    # Each pass holds one more parameter, or is the last.
    for _ in range(PARAMETER_COUNT + 1):
        _solve_for_free_parameters(gram, is_held, system, step)
        blocked, share_taken = _first_bound_reached(theta, step, constraints, is_held)
        if blocked < 0:
            break
        is_held[blocked] = True
        step[blocked] *= share_taken

        # If that bound is still far, keep the direction and stop the whole step there.
        if share_taken > NEAR_BOUND and _expected_gain(gram, step) > 0:
            for i in range(PARAMETER_COUNT):
                if i != blocked:
                    step[i] *= share_taken
            break
    return _expected_gain(gram, step)


@inlined
def _solve_for_free_parameters(gram: Floats, is_held: Bools, system: Floats, step: Floats) -> None:
    """Solve in place for a Gauss–Newton ``step`` (5,) in a tachocline's centre and width.

    The entries marked in ``is_held`` keep their values, and the others are solved for given those. ``gram``
    (9, 9) has rows and columns for three terms of the jump in rate, the step's five parameters, and the
    residual. So ``gram[3:8, 3:8]`` is the normal matrix, and ``gram[3:8, 8]`` the right-hand side. ``system``
    (6, 6) is scratch space.
    """
    for i in range(PARAMETER_COUNT):
        if is_held[i]:
            for j in range(PARAMETER_COUNT):
                system[i, j] = 0.0
            system[i, i] = 1.0
            system[i, RIGHT_SIDE] = step[i]
        else:
            for j in range(PARAMETER_COUNT):
                system[i, j] = gram[THETA + i, THETA + j]
            system[i, i] = system[i, i] * (1 + RELATIVE_DAMPING) + ABSOLUTE_DAMPING
            system[i, RIGHT_SIDE] = gram[THETA + i, RESIDUAL]

    for pivot in range(PARAMETER_COUNT):
        if not is_held[pivot] or step[pivot]:  # A parameter that stays put moves no other.
            _eliminate_column(system, pivot)

    for i in range(PARAMETER_COUNT):
        if not is_held[i]:
            step[i] = system[i, RIGHT_SIDE] / system[i, i]


@inner
def _eliminate_column(system: Floats, pivot: int) -> None:
    """Clear column ``pivot`` of a ``system``, but for its diagonal entry: one Gauss–Jordan step.

    The square array is changed in place. Its last column is the right-hand side, and its last row is not
    used.
    """
    for i in range(len(system) - 1):
        if i != pivot:
            factor = system[i, pivot] / system[pivot, pivot]
            for j in range(len(system)):
                system[i, j] -= factor * system[pivot, j]


@inlined
def _first_bound_reached(theta: Floats, step: Floats, constraints: LayerConstraints, is_held: Bools) -> tuple:
    """Find the parameter that reaches a bound first, on the way from ``theta`` along ``step``.

    ``constraints`` holds the bounds, and parameters marked in ``is_held`` are skipped. Returns its index and
    the fraction of the step that takes it there, or −1 and 1 if the whole step is allowed.
    """
    blocked = -1
    share_taken = 1.0
    for i in range(PARAMETER_COUNT):
        if not is_held[i]:
            bound = constraints.upper[i] if step[i] > 0 else constraints.lower[i]
            distance = bound - theta[i]
            if abs(distance) < share_taken * abs(step[i]):
                blocked = i
                share_taken = distance / step[i]
    return blocked, share_taken


@inner
def _expected_gain(gram: Floats, step: Floats) -> float:
    """Return the fall in χ² that the linearised model predicts for a whole Gauss–Newton ``step``.

    ``step`` (5,) moves a tachocline's centre and width. The result is its dot product with ``gram[3:8, 8]``,
    which is −½ ∇χ² in those parameters. For any other step, that is half the initial rate at which χ² falls
    along it.
    """
    gain = 0.0
    for i in range(PARAMETER_COUNT):
        gain += gram[THETA + i, RESIDUAL] * step[i]
    return gain
