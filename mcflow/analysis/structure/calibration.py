"""The errors of the structure: those of the simulations, widened by the analyst's choices.

    error² = spread² + choice_error²
    choice_error² = Σ over the kinds of choice of [Σ (a choice's result − the first's)² / (choices + 1)]

The spread is the standard error in the simulations. The first choice is the workflow's, and the others of one
kind are taken to be as likely as it. The peak's width and the depth of mixing get confidence intervals
instead, which the choice error widens too.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from mcflow.analysis.belt import LEVELS, NeymanBelt
from mcflow.analysis.likelihood_ratio import ObservedStatistic, accepted_interval
from mcflow.analysis.monte_carlo import covering_error
from mcflow.common.arrays import Floats
from mcflow.common.flags import FAILED, Flag
from mcflow.store.names import BAND, CALIBRATION, MIXING

#: A Gaussian holds each of the LEVELS within so many σ.
SIGMAS = ndtri((1 + np.array(LEVELS)) / 2)
#: The depth of mixing is tested in so many even steps.
DEPTH_STEPS = 1200


class IntervalEnds(NamedTuple):
    """The ends of a confidence interval at each of the LEVELS."""

    lower: Floats
    upper: Floats


#: The interval of a quantity that the data do not determine.
UNDETERMINED = IntervalEnds(np.zeros(len(LEVELS)), np.full(len(LEVELS), np.inf))


def structure_errors(fits: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Compute the errors and confidence intervals of a structure inversion, for each data set.

    ``fits`` has the results for the observed data, also under each variant of the analysis. ``kinds`` says
    what each variant changes, such as "surface". ``cubes`` holds the simulations by name: "band" for the
    profiles, "calibration" for the sound-speed peak, and perhaps "mixing" for the depth of mixing. They are
    read a data set at a time.

    Returns, along "data_set", NAME_lower and NAME_upper for the peak's width and the depth of mixing, and
    peak_width_estimate. Other results get NAME_spread, from the simulations, and NAME_error, which adds the
    scatter among the variants.
    """
    errors = []
    for index in range(fits.sizes["data_set"]):
        simulations = {folder: cube.isel(data_set=index) for folder, cube in cubes.items()}
        errors.append(_errors_of_data_set(fits.isel(data_set=index), kinds, simulations))
    return xr.concat(errors, "data_set").assign_coords(level=list(LEVELS))


def _errors_of_data_set(fit: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Compute the errors of the structure inversion ``fit`` of one observed data set.

    ``cubes`` holds its simulations by name: "band" for the profiles, "calibration" for the sound-speed peak,
    and perhaps "mixing" for the depth of mixing. ``kinds`` says what each variant of the analysis in ``fit``
    changes, such as "surface". Returns intervals, NAME_lower and NAME_upper, for the peak's width and the
    depth of mixing, and peak_width_estimate. Other results get NAME_spread, from the simulations, and
    NAME_error, which adds the scatter among the variants in quadrature.
    """
    status = int(fit.status)
    band = cubes[BAND]
    spreads = {
        "sound_speed_difference": _spread(band.sound_speed_miss),
        "density_difference": _spread(band.density_miss),
    }

    # The peak.
    if status & (FAILED | Flag.NO_CLEAR_PEAK):
        width_estimate = np.nan
        intervals = {"peak_width": UNDETERMINED}
        spreads |= dict.fromkeys(("peak_height", "peak_centre"), np.array(np.nan))
    else:
        fitted_width = float(fit.peak_width_fit)
        choice_error = float(error_from_choices(fit.peak_width_by_choice, kinds))
        ends, width_estimate = _gaussian_peak_interval(fitted_width, cubes[CALIBRATION], choice_error)
        spreads |= _peak_spreads(cubes[CALIBRATION], band, ends, width_estimate)
        if "peak_width_miss" in band:
            ends = _widen_for_kink(ends, fitted_width, band.peak_width_miss.values, choice_error)
        intervals = {"peak_width": ends}

    # The base of the convection zone, and the mixing.
    if "r_cz_miss" in band:
        spreads["r_cz"] = _spread(band.r_cz_miss)
        if status & Flag.BASE_UNDETERMINED or MIXING not in cubes:
            intervals["mixing_depth"] = UNDETERMINED
        else:
            choice_error = float(error_from_choices(fit.mixing_depth_by_choice, kinds))
            intervals["mixing_depth"] = _depth_interval(fit, cubes[MIXING], choice_error)

    errors = xr.Dataset({"peak_width_estimate": width_estimate})
    for name, spread in spreads.items():
        dims = ("radius",) if spread.ndim else ()
        errors[f"{name}_spread"] = (dims, spread)
        errors[f"{name}_error"] = (
            dims,
            np.hypot(spread, error_from_choices(fit[f"{name}_by_choice"], kinds)),
        )
    for name, ends in intervals.items():
        errors[f"{name}_lower"] = ("level", ends.lower)
        errors[f"{name}_upper"] = ("level", ends.upper)
    return errors


def _spread(deviations: xr.DataArray) -> Floats:
    """The least σ for which ±σ covers 68.3% of the simulated ``deviations``, and ±1.96 σ covers 95%.

    They are a quantity's fitted less true values, along "realization". The result has their other dimensions.
    """
    return np.asarray(covering_error(deviations.compute(), SIGMAS[1], skipna=False))


def error_from_choices(by_choice: xr.DataArray, kinds: np.ndarray) -> Floats:
    """The systematic error of a result, from how it shifts when the analysis is varied.

    ``by_choice`` has the result of each variant, shape (choice, ...), with the unchanged analysis first.
    ``kinds`` says what each variant changes, such as "surface". The error, shape (...), is the rms shift from
    the first within each kind, added in quadrature. The first counts as one of each kind, and a variant that
    could not be fitted counts as no shift.
    """
    values = by_choice.values
    squared_shifts = np.nan_to_num(values[1:] - values[0]) ** 2
    variance = 0
    for kind in dict.fromkeys(kinds[1:]):
        of_kind = squared_shifts[kinds[1:] == kind]
        variance = variance + of_kind.sum(axis=0) / (len(of_kind) + 1)  # the first choice is one of each kind
    return np.asarray(np.sqrt(variance))


def _with_gaussian_scatter(samples: Floats, sigma: float) -> Floats:
    """Add a Gaussian scatter of ``sigma`` to ``samples`` (..., realizations), which are in random order.

    The Gaussian's evenly spaced quantiles stand for random draws.
    """
    count = samples.shape[-1]
    return np.asarray(samples + sigma * ndtri((np.arange(count) + 0.5) / count))


def _gaussian_peak_interval(
    fitted_width: float, calibration: xr.Dataset, choice_error: float
) -> tuple[IntervalEnds, float]:
    """Turn the sound-speed peak's ``fitted_width`` into intervals and an estimate of its true width.

    ``calibration`` holds fits to simulated Gaussian peaks of several true widths, and gives Neyman belts.
    Those fits first get more scatter: ``choice_error``, the error from varying the analysis. Returns the
    intervals' ends at 68.3% and 95%, and the median-unbiased estimate.
    """
    true_widths = calibration.width.values
    order = np.argsort(true_widths)
    samples = _with_gaussian_scatter(calibration.width_fit.values, choice_error)
    belts = [NeymanBelt.build(true_widths[order], samples[order], level, cautious=True) for level in LEVELS]
    bounds = [belt.bounds(np.array([fitted_width])) for belt in belts]

    lower = np.concatenate([at_level.lower for at_level in bounds])
    upper = np.concatenate([at_level.upper for at_level in bounds])
    return IntervalEnds(lower, upper), bounds[0].estimate[0]


def _widen_for_kink(
    ends: IntervalEnds, fitted_width: float, deviations: Floats, choice_error: float
) -> IntervalEnds:
    """Widen the confidence intervals on the sound-speed peak's width, to allow for a kink in it.

    ``ends`` has their lower and upper ends at 68.3% and 95% for a Gaussian peak, and the widened ends are
    returned. The Sun's peak has a kink, at the convection zone's base. ``fitted_width`` is the observed fit,
    and ``deviations`` are the fitted less the true widths of kinked peaks in simulations. ``choice_error``,
    the error from varying the analysis, is added to those as Gaussian scatter.
    """
    true_widths = fitted_width - _with_gaussian_scatter(deviations, choice_error)
    low = np.quantile(true_widths, (1 - np.array(LEVELS)) / 2)
    high = np.quantile(true_widths, (1 + np.array(LEVELS)) / 2)
    return IntervalEnds(np.clip(low, 0, ends.lower), np.maximum(ends.upper, high))


def _peak_spreads(
    calibration: xr.Dataset, band: xr.Dataset, width_ends: IntervalEnds, width_estimate: float
) -> dict[str, Floats]:
    """Return the standard errors of the sound-speed peak's "peak_height" and "peak_centre", by name.

    Blur lowers a narrow peak, so they depend on the true width, and each is the worst among the likely
    simulated peaks. ``calibration`` has fits to Gaussian peaks: those count whose true width lies in the
    68.3% interval of ``width_ends``, or is nearest ``width_estimate``. ``band`` may have fits to peaks with a
    kink, like the Sun's, which count too.
    """
    widths = calibration.width.values
    is_likely = (widths >= width_ends.lower[0]) & (widths <= width_ends.upper[0])
    is_likely[np.abs(widths - width_estimate).argmin()] = True

    spreads = {}
    for name in ("peak_height", "peak_centre"):
        candidates = _spread(calibration[f"{name}_miss"])[is_likely]
        if f"{name}_miss" in band:
            candidates = np.append(candidates, _spread(band[f"{name}_miss"]))
        spreads[name] = candidates.max()
    return spreads


def _depth_interval(fit: xr.Dataset, mixing: xr.Dataset, choice_error: float) -> IntervalEnds:
    """Likelihood-ratio intervals, at 68.3% and 95%, on the depth of mixing under the convection zone.

    ``fit`` has the observed Δχ² against depth, and ``mixing`` the simulated Δχ² at each true depth.
    ``choice_error``, the error from varying the analysis, is added in quadrature. The likelihood can have two
    maxima, so no one fitted depth could stand for it in a Neyman belt.
    """
    depth = float(fit.mixing_depth_fit)
    trial_depths = fit.trial_depth.values
    tested = np.linspace(0, trial_depths[-1], DEPTH_STEPS + 1)
    delta_chi2 = np.interp(tested, trial_depths, fit.mixing_depth_delta_chi2.values)
    observed = ObservedStatistic(tested, delta_chi2, depth)

    critical_values = np.quantile(mixing.delta_chi2.values, LEVELS, axis=1)
    true_depths = mixing.mixing_depth.values
    low, high = np.array(
        [accepted_interval(observed, true_depths, critical) for critical in critical_values]
    ).T

    # Each side grows in quadrature. An end at 0 or at infinity stays there.
    lower = depth - np.hypot(depth - low, choice_error * SIGMAS)
    upper = depth + np.hypot(high - depth, choice_error * SIGMAS)
    return IntervalEnds(
        np.where(low > 0, np.maximum(lower, 0), 0), np.where(np.isfinite(high), upper, np.inf)
    )
