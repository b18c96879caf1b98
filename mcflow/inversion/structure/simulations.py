"""Simulated Suns like the observed one, inverted as it was, to calibrate the errors of the structure.

For one function, a simulated Sun and its data are

    truth = mean + a @ covariance_root,        y = triangle truth + ε,        a, ε ~ N(0, I)

The covariance is that of the posterior under a rough prior, so the Sun departs from the mean as far as the
observed data allow. The noise ε holds the leak from the other function too: see `profiles`. An error here is
always the inferred value less the true one, and there is one for each realization.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mcflow.common.arrays import Floats
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.base import NOISES_PER_SIMULATION, BaseEstimates, BaseFit
from mcflow.inversion.structure.grid import UNIT
from mcflow.inversion.structure.peak import RADII, Peak, fit_peak, gaussian
from mcflow.inversion.structure.profiles import MethodInversion
from mcflow.inversion.structure.reduction import SOUND_SPEED

#: draw(size, stream) gives unit Gaussian noise of shape (realizations, size). Streams are independent.
DrawNoise = Callable[[int, int], Floats]

#: The stream of each use of noise. The pairs have one for the sound speed and one for the density.
DEPARTURE_STREAMS = (0, 1)
DATA_STREAMS = (2, 3)
BASE_STREAM = 4
KINKED_TRIAL_STREAM = 5
KINKED_WIGGLE_STREAM = 6
KINKED_DATA_STREAM = 7

#: A simulated peak blends into the observed profile over this distance, in R☉, on either side of `RADII`.
BLEND = 0.03


class PeakErrors(NamedTuple):
    """The fitted less the true parameters of the peak, for each realization."""

    height: Floats
    centre: Floats
    width: Floats


def profile_errors(inversion: MethodInversion, function: int, draw: DrawNoise) -> Floats:
    """Simulate Suns that the data allow, and return inverted less true δc²/c² or δρ/ρ for each.

    ``function`` is SOUND_SPEED or DENSITY, and ``inversion`` is the one prepared for the observed data.
    ``draw(size, stream)`` gives unit Gaussian noise (realizations, size). The result has shape (realizations,
    points).
    """
    truths, inverted = _simulate_and_invert(inversion, function, inversion.fit.rough.profiles[function], draw)
    return UNIT * (inverted - truths)


def gaussian_peak_errors(
    inversion: MethodInversion, width: float, draw: DrawNoise
) -> tuple[Floats, PeakErrors]:
    """Simulate Suns whose sound-speed peak is a Gaussian of this true ``width``, and fit each peak.

    ``width`` is the full width at half maximum in R☉, and ``inversion`` is the one prepared for the observed
    data. ``draw(size, stream)`` gives unit Gaussian noise (realizations, size). Returns each realization's
    fitted width, and its fitted less true height, centre and width.
    """
    mean, width = _with_gaussian_peak(inversion, width)
    truths, inverted = _simulate_and_invert(inversion, SOUND_SPEED, mean, draw)
    true = fit_peak(product(truths, inversion.to_peak_radii))
    fitted = fit_peak(product(inverted, inversion.to_peak_radii))

    # Each Sun's departure from the mean has moved its true width. That is no error of the inversion.
    fitted_width = fitted.width - (true.width - width)
    return fitted_width, _peak_errors(fitted, true)


def kinked_peak_errors(inversion: MethodInversion, base_fit: BaseFit, draw: DrawNoise) -> PeakErrors:
    """Simulate the errors of the Gaussian fitted to the peak in δc²/c², for Suns that have a kink.

    The kink is at the convection zone's base. No inversion resolves it, and it moves the fitted width.
    Hydrostatic Suns are drawn from ``base_fit``, the posterior of the base and the mixing under it, and
    ``inversion`` inverts noisy data of each. ``draw(size, stream)`` gives unit Gaussian noise. Each Sun's
    true less inverted profile is added to the observed one, to give a plausible truth. Returns the observed
    peak's height, centre and width less those of each such truth.
    """
    trials = base_fit.fitter.trials
    reduction = inversion.fit.reduction
    changes = _draw_trial_changes(base_fit, draw)

    # The true δc²/c² of each Sun where the peak is fitted, and its data.
    responses = trials.response[SOUND_SPEED].T
    change_to_profile = np.array([np.interp(RADII, reduction.grid.x, response) for response in responses])
    truths = product(changes, change_to_profile)
    change_to_y = reduction.predict(trials.response).T @ inversion.functions[SOUND_SPEED].to_y
    y = product(changes, change_to_y) + draw(change_to_y.shape[1], KINKED_DATA_STREAM)

    observed_y = inversion.observed_y(SOUND_SPEED)[None]
    observed = product(inversion.invert(SOUND_SPEED, observed_y), inversion.to_peak_radii)
    inverted = product(inversion.invert(SOUND_SPEED, y), inversion.to_peak_radii)
    return _peak_errors(fit_peak(observed), true=fit_peak(observed - inverted + truths))


def base_errors(base_fit: BaseFit, draw: DrawNoise) -> Floats:
    """Simulate the error of the convection zone's base: its fitted less its true radius, in R☉.

    The Suns are drawn from the observed data's posterior, ``base_fit``. ``draw(size, stream)`` gives unit
    Gaussian noise (realizations, size). The result has shape (realizations,).
    """
    estimates, true_base = _refit_drawn_trials(base_fit, base_fit.log_posterior(), draw)
    return estimates.base - true_base


def delta_chi2_at_true_depth(base_fit: BaseFit, depth: float, draw: DrawNoise) -> Floats:
    """Simulate the likelihood-ratio statistic Δχ² of a ``depth`` of mixing, where it is the true one.

    ``depth``, in R☉ under the convection zone, must be one of the trial depths of ``base_fit``. The zone's
    base and the form of the mixing are drawn from their posterior at it. ``draw(size, stream)`` gives unit
    Gaussian noise. The result has shape (realizations,).
    """
    depths = base_fit.fitter.trials.depths
    log_probability = np.where(depths[:, None] == depth, base_fit.log_posterior(), -np.inf)
    estimates, _ = _refit_drawn_trials(base_fit, log_probability, draw)
    return estimates.delta_chi2[:, depths.tolist().index(depth)]


def _simulate_and_invert(
    inversion: MethodInversion, function: int, mean: Floats, draw: DrawNoise
) -> tuple[Floats, Floats]:
    """Draw true profiles of δc²/c² or δρ/ρ about ``mean``, and invert noisy data of each.

    ``function`` is SOUND_SPEED or DENSITY. ``inversion`` is the one prepared for the observed data. The
    profiles scatter as far as those data allow, and ``draw(size, stream)`` gives the unit Gaussian noise.
    Returns the true and the inverted profiles, both (realizations, points) in units of 10⁻⁴, as ``mean`` is.
    """
    covariance_root = inversion.fit.rough.covariance_roots[function]
    truths = mean + product(draw(len(mean), DEPARTURE_STREAMS[function]), covariance_root)
    triangle = inversion.functions[function].triangle
    y = product(truths, triangle.T) + draw(len(triangle), DATA_STREAMS[function])
    return truths, inversion.invert(function, y)


def _with_gaussian_peak(inversion: MethodInversion, width: float) -> tuple[Floats, float]:
    """Return the observed δc²/c², with its peak replaced by a Gaussian of this full ``width`` in R☉.

    The profile is the least-squares fit that ``inversion`` holds, in units of 10⁻⁴ on its grid. Also returns
    the width that is used, which is never under the spacing of the grid.
    """
    r = inversion.fit.grid.radius
    profile = inversion.fit.smooth.profiles[SOUND_SPEED]

    # Split the observed profile into its peak and the line under it.
    at_peak_radii = profile @ inversion.to_peak_radii
    peak = fit_peak(at_peak_radii[None])
    height, centre, observed_width = peak.height[0], peak.centre[0], peak.width[0]
    background = at_peak_radii - height * gaussian(RADII, centre, observed_width)
    line = np.polyval(np.polyfit(RADII, background, 1), r)

    # A narrower peak is higher, so that it keeps the area, which the data fix.
    spacing = np.diff(r)[np.searchsorted(r, centre)]
    width = max(width, spacing)
    new_height = height * max(1, observed_width / width)
    replacement = (line + new_height * gaussian(r, centre, width)) / UNIT

    share = np.interp(r, [RADII[0] - BLEND, RADII[0], RADII[-1], RADII[-1] + BLEND], [0, 1, 1, 0])
    return profile + share * (replacement - profile), width


def _draw_trial_changes(base_fit: BaseFit, draw: DrawNoise) -> Floats:
    """Draw random changes of the solar model's buoyancy about the base of the convection zone.

    Buoyancy is the Ledoux discriminant, integrated over ln r. Each change is a base and a mixing drawn from
    the posterior ``base_fit``, with a random amount of settled helium and random wiggles. ``draw(size,
    stream)`` gives unit Gaussian noise. Returns shape (realizations, radii).
    """
    trials = base_fit.fitter.trials
    trial_noise, settling_noise = draw(2, KINKED_TRIAL_STREAM).T
    base, depth, form = base_fit.fitter.trials_at(base_fit.log_posterior(), ndtr(trial_noise))

    factor = 1 + trials.settling_rms * settling_noise[:, None]
    changes = trials.thermal[base] + trials.composition[base, depth, form] * factor
    amplitudes = draw(trials.wiggles.shape[1], KINKED_WIGGLE_STREAM)
    changes += (amplitudes[..., None] * trials.wiggles[base]).sum(axis=1)
    return np.asarray(changes)


def _refit_drawn_trials(
    base_fit: BaseFit, log_probability: Floats, draw: DrawNoise
) -> tuple[BaseEstimates, Floats]:
    """Draw models of the convection zone's base and mixing, simulate their noisy data, and fit those.

    The models come from the grid of candidates in ``base_fit``, with this ``log_probability`` (base radii,
    mixing depths, forms of the mixing). ``draw(size, stream)`` gives unit Gaussian noise. Returns each
    realization's estimates (the base's radius, the mixing's depth, and Δχ² of every depth), and its true
    radius of the base.
    """
    z, true_base = base_fit.fitter.simulate(log_probability, draw(NOISES_PER_SIMULATION, BASE_STREAM))
    return base_fit.fitter.estimates(z), true_base


def _peak_errors(fitted: Peak, true: Peak) -> PeakErrors:
    """Return the ``fitted`` less the ``true`` height, centre and width of each sound-speed peak."""
    return PeakErrors(fitted.height - true.height, fitted.centre - true.centre, fitted.width - true.width)
