"""The inversion against a model that is too far from the Sun for the kernels' linear prediction.

The fitted changes u of ln c² and ln ρ are added to the model, and its modes are solved again. What the exact
frequencies add to the kernels' prediction is taken off the data, which are then inverted anew:

    linear_difference = difference − (exact(u) − ∫ K u dx) − (F(ν′) / E′ − F₀(ν) / E)

exact(u) is ln(ν′ / ν), where ν′ and E′ are a mode's frequency and inertia in the changed model, and ν, E and
the kernels K are the given model's. So the profiles stay differences from the model that was given.

The last bracket is there because the surface acts on the Sun's modes, which have the changed model's inertia.
F is fitted to what the changed model leaves of the data, and F₀ is as much of that as the inversion's own
surface term can take. The rest would pass for a slope of the density through the convection zone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.structure.grid import UNIT
from mcflow.inversion.structure.linear import ClippedFit, FrequencyInverter, LinearStructureFit
from mcflow.inversion.structure.reduction import SOUND_SPEED, SurfaceTerm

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
#: Above this radius a fit's changes are large, and the surface term cancels most of their effect. The Sun
#: does not have them, so the model that is solved again keeps the changes that it has at this radius.
HELD_FROM = 0.98

#: From changes of ln c² and ln ρ on the kernels' mesh to the exact change of each mode's ln ν, or NaN for a
#: mode that the changed model lacks. A second row, shape (2, mode), gives the change of ln E too. Without
#: that the surface term is not corrected, and the density is good only to about 1%.
ExactChange = Callable[[Floats, Floats], Floats]


class CorrectedFit(NamedTuple):
    """The result of `invert_with_corrections`."""

    clipped: ClippedFit
    linear_difference: Floats  #: each mode's change of ln ν, less the part that is not linear
    corrections: int  #: how many times the model was changed and solved again
    is_far: bool  #: whether the model is too far from the data even so


def invert_with_corrections(
    inverter: FrequencyInverter,
    difference: Floats,
    sigma: Floats,
    selected: Bools,
    exact_change: ExactChange,
) -> CorrectedFit:
    """Invert frequencies for δc²/c² and δρ/ρ, iterating if the model is too far for linear kernels.

    For each mode, ``difference`` is ln(ν / the model's ν), ``sigma`` its error, and ``selected`` whether to
    use it. ``exact_change`` takes changes of ln c² and ln ρ to each mode's exact change of ln ν, and
    optionally of ln(inertia) in a second row. For a far model, the nonlinear part of that is taken off the
    data, and ``inverter`` runs again. Returns the last fit, the differences that it fitted, the number of
    corrections, and whether the model is too far even so.
    """
    linear_difference = difference
    clipped = inverter.invert(difference, sigma, selected)
    for corrections in range(MOST_CORRECTIONS):
        distance = _distance_from_model(clipped.fit)
        is_far = bool((distance > TRUSTED).any())
        needs_none = corrections == 0 and (distance < LINEAR).all()
        if needs_none or (distance > HOPELESS).any():
            return CorrectedFit(clipped, linear_difference, corrections, is_far)

        # Solve the changed model, and take what is not linear off the data.
        changes = changes_under_the_surface(clipped.fit)
        exact = np.atleast_2d(exact_change(*changes))
        if np.isnan(exact[0, selected]).any():
            return CorrectedFit(clipped, linear_difference, corrections, is_far=True)
        sound_speed, density = changes * inverter.grid.weights
        predicted = inverter.kernels.sound_speed @ sound_speed + inverter.kernels.density @ density
        linear_difference = difference - np.nan_to_num(exact[0] - predicted)
        if len(exact) > 1:
            without_outliers = np.where(selected & ~clipped.used, np.nan, difference)
            linear_difference -= _missed_surface_effect(inverter, without_outliers, *exact)

        previous = clipped.fit
        clipped = inverter.invert(linear_difference, sigma, selected)
        if _has_settled(previous, clipped.fit):
            return CorrectedFit(clipped, linear_difference, corrections + 1, is_far)
    return CorrectedFit(clipped, linear_difference, MOST_CORRECTIONS, is_far=True)


def changes_under_the_surface(fit: LinearStructureFit) -> Floats:
    """Return the fitted changes of ln c² and ln ρ, held constant above `HELD_FROM` (0.98 R☉).

    Higher up, ``fit`` cannot tell them from the surface term. The shape is (2, radii of the kernels' fine
    mesh).
    """
    x = fit.grid.x
    return np.array([np.interp(np.minimum(x, HELD_FROM), x, change) for change in fit.changes_on_mesh()])


def _missed_surface_effect(
    inverter: FrequencyInverter, difference: Floats, frequency_change: Floats, inertia_change: Floats
) -> Floats:
    """Compute each mode's δν/ν that is left unfitted if the surface term uses the wrong inertias.

    A solar model has been corrected towards the Sun, which moved each mode's ln ν by ``frequency_change`` and
    its ln(inertia) by ``inertia_change``. ``difference`` is the observed δν/ν from the original model, or NaN
    for a mode not to be trusted. A surface term is fitted to the corrected model's residuals, with its
    inertias. Returns the part of that which the surface term of ``inverter``, with the original inertias,
    cannot fit; 0 for f modes and untrusted ones. All arrays are (modes,).
    """
    kernels = inverter.kernels
    left_over = difference - frequency_change
    used = np.isfinite(left_over) & (kernels.n > 0)
    l = kernels.l[used]
    frequency = kernels.frequency[used]
    inertia = kernels.inertia[used]
    changed_frequency = frequency * np.exp(frequency_change[used])
    changed_inertia = inertia * np.exp(inertia_change[used])

    effect = _fit_surface(inverter.surface, changed_frequency, changed_inertia, l, left_over[used])
    missed = np.zeros(len(difference))
    missed[used] = effect - _fit_surface(inverter.surface, frequency, inertia, l, effect)
    return missed


def _fit_surface(
    surface: SurfaceTerm, frequency: Floats, inertia: Floats, l: Ints, difference: Floats
) -> Floats:
    """Fit a surface term to the modes' δν/ν, ``difference``, and return its δν/ν for each mode.

    The fit is by unweighted least squares, and ``surface`` gives the term's form. ``frequency`` is in µHz,
    and ``l`` is the degree. All arrays are (modes,).
    """
    columns = surface.columns(frequency, inertia, l)
    coefficients, *_ = np.linalg.lstsq(columns, difference)
    return np.asarray(columns @ coefficients)


def _distance_from_model(fit: LinearStructureFit) -> Floats:
    """Measure how far the fitted Sun lies from the solar model, in sound speed and in density.

    Returns the greatest |δc²/c²| and |δρ/ρ| of ``fit`` over the interior, each less `SIGNIFICANT` times its
    error, so that noise does not count: shape (2,).
    """
    profiles = UNIT * fit.smooth.profiles
    errors = UNIT * fit.smooth.errors
    significant = np.abs(profiles) - SIGNIFICANT * errors
    return np.asarray(significant[:, fit.grid.is_interior].max(axis=1))


def _has_settled(before: LinearStructureFit, after: LinearStructureFit) -> bool:
    """Tell whether a nonlinear correction moved the interior's δc²/c² by hardly more than its error.

    ``before`` and ``after`` are the fits of the sound speed without and with that correction of the
    frequencies.
    """
    moved = np.abs(UNIT * after.smooth.profiles[SOUND_SPEED] - UNIT * before.smooth.profiles[SOUND_SPEED])
    error = UNIT * before.smooth.errors[SOUND_SPEED]
    return bool((moved - error)[before.grid.is_interior].max() < SETTLED)
