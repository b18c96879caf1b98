"""The inversion against a model that is too far from the Sun for the kernels' linear prediction.

The fitted changes u of ln c² and ln ρ are added to the model, and its modes are solved again. What the exact
frequencies add to the kernels' prediction is taken off the data, which are then inverted anew:

    linear_difference = difference − (exact(u) − ∫ K u dx)

exact(u) is ln(ν of the changed model / ν of the model), and K are the model's kernels. So the profiles stay
differences from the model that was given.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.structure.grid import UNIT
from mcflow.inversion.structure.linear import ClippedFit, FrequencyInverter, LinearStructureFit
from mcflow.inversion.structure.reduction import SOUND_SPEED

#: The greatest δc²/c² and δρ/ρ in the interior for which a model is used as it is, and for which it is
#: trusted once it is corrected. Past twice the second, no correction is tried.
LINEAR = np.array([0.01, 0.05])
TRUSTED = np.array([0.04, 0.2])
HOPELESS = 2 * TRUSTED
#: Only what exceeds so many errors counts, so that the noise of a few modes does not make a good model far.
SIGNIFICANT = 3
#: Corrections end when one moves δc²/c² by less than this, beyond its error.
SETTLED = 3e-4
MOST_CORRECTIONS = 3

#: From changes of ln c² and ln ρ on the kernels' mesh to the exact change of each mode's ln ν, or NaN for a
#: mode that the changed model lacks.
ExactChange = Callable[[Floats, Floats], Floats]


class CorrectedFit(NamedTuple):
    """The result of `invert_with_corrections`."""

    clipped: ClippedFit
    linear_difference: Floats  #: each mode's change of ln ν, less the part that is not linear
    corrections: int  #: how many times the model was changed and solved again
    is_far: bool  #: whether the model is too far from the data even so


def invert_with_corrections(
    inverter: FrequencyInverter, difference: Floats, sigma: Floats, selected: Bools, exact_change: ExactChange
) -> CorrectedFit:
    """Invert frequencies, and if the model proves far from them, remove their nonlinear part and repeat.

    The arrays are as in `FrequencyInverter.invert`. ``exact_change`` solves the modes of a changed model,
    and is called only for a far one.
    """
    linear_difference = difference
    clipped = inverter.invert(difference, sigma, selected)
    for corrections in range(MOST_CORRECTIONS):
        distance = _distance_from_model(clipped.fit)
        is_far = bool((distance > TRUSTED).any())
        needs_none = corrections == 0 and (distance < LINEAR).all()
        if needs_none or (distance > HOPELESS).any():
            return CorrectedFit(clipped, linear_difference, corrections, is_far)

        # Compare the exact frequencies of the changed model with the kernels' prediction.
        sound_speed, density = clipped.fit.changes_on_mesh()
        exact = exact_change(sound_speed, density)
        if np.isnan(exact[selected]).any():
            return CorrectedFit(clipped, linear_difference, corrections, is_far=True)
        of_sound_speed = inverter.kernels.sound_speed @ (inverter.grid.weights * sound_speed)
        of_density = inverter.kernels.density @ (inverter.grid.weights * density)
        linear_difference = difference - np.nan_to_num(exact - (of_sound_speed + of_density))

        previous = clipped.fit
        clipped = inverter.invert(linear_difference, sigma, selected)
        if _has_settled(previous, clipped.fit):
            return CorrectedFit(clipped, linear_difference, corrections + 1, is_far)
    return CorrectedFit(clipped, linear_difference, MOST_CORRECTIONS, is_far=True)


def _distance_from_model(fit: LinearStructureFit) -> Floats:
    """The greatest |δc²/c²| and |δρ/ρ| in the interior, less what noise could explain, shape (2,)."""
    profiles = UNIT * fit.smooth.profiles
    errors = UNIT * fit.smooth.errors
    significant = np.abs(profiles) - SIGNIFICANT * errors
    return np.asarray(significant[:, fit.grid.is_interior].max(axis=1))


def _has_settled(before: LinearStructureFit, after: LinearStructureFit) -> bool:
    """Whether a correction of the model has moved the interior's δc²/c² by hardly more than its error."""
    moved = np.abs(UNIT * after.smooth.profiles[SOUND_SPEED] - UNIT * before.smooth.profiles[SOUND_SPEED])
    error = UNIT * before.smooth.errors[SOUND_SPEED]
    return bool((moved - error)[before.grid.is_interior].max() < SETTLED)
