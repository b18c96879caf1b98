"""The errors of the structure: those of the simulations, widened by the analyst's choices.

    error² = spread² + choice_error²
    choice_error² = Σ over the kinds of choice of [Σ (a choice's result − the first's)² / (choices + 1)]

The spread is the standard error in the simulations. The first choice is the workflow's, and the others of one
kind are taken to be as likely as it. The peak's width and the depth of mixing get confidence intervals
instead, which the choice error widens too. Every figure has its Monte-Carlo error.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from mcflow.analysis.belt import LEVELS, NeymanBelt
from mcflow.analysis.likelihood_ratio import ObservedStatistic, accepted_interval
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import central_range, covering_error
from mcflow.common.arrays import Floats
from mcflow.common.flags import FAILED, Flag
from mcflow.store.names import BAND, CALIBRATION, MIXING

#: A Gaussian holds each of the LEVELS within so many σ.
SIGMAS = ndtri((1 + np.array(LEVELS)) / 2)
#: The depth of mixing is tested in so many even steps.
DEPTH_STEPS = 1200

#: The ends of the intervals, each with the value that means "no bound".
PEAK_ENDS = {"peak_width_lower": 0.0, "peak_width_upper": np.inf}
DEPTH_ENDS = {"mixing_depth_lower": 0.0, "mixing_depth_upper": np.inf}
#: The results whose errors come from Suns that the data allow, with the name of each one's simulated errors.
MISSES = {
    "sound_speed_difference": "sound_speed_miss",
    "density_difference": "density_miss",
    "r_cz": "r_cz_miss",
}


def structure_errors(fits: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Compute the errors and confidence intervals of a structure inversion, for each data set.

    ``fits`` has the results for the observed data, also under each variant of the analysis. ``kinds`` says
    what each variant changes, such as "surface". ``cubes`` holds the simulations by name: "band" for the
    profiles, "calibration" for the sound-speed peak, and perhaps "mixing" for the depth of mixing. They are
    read a data set at a time.

    Returns, along "data_set", NAME_lower and NAME_upper for the peak's width and the depth of mixing, and
    peak_width_estimate. Other results get NAME_spread, from the simulations, and NAME_error, which adds the
    scatter among the variants. Each has its NAME_mc_error, and each end of an interval NAME_is_open.
    """
    errors = []
    for index in range(fits.sizes["data_set"]):
        calibrator = StructureCalibrator(fits, kinds, cubes, index)
        figures = calibrator.profile_errors().assign(calibrator.peak_errors())
        if "r_cz_error" in figures:
            figures = figures.assign(calibrator.depth_intervals())
        errors.append(figures)
    return xr.concat(errors, "data_set").assign_coords(level=list(LEVELS))


class StructureCalibrator:
    """Turns the simulations of one data set's structure inversion into figures, with Monte-Carlo errors."""

    def __init__(
        self, fits: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset], index: int
    ) -> None:
        """Select data set number ``index`` of a structure inversion, to compute its errors.

        ``fits`` has the observed results under each variant of the analysis, and ``kinds`` says what each
        variant changes, such as "surface". ``cubes`` holds the simulations by name: "band" for the profiles,
        "calibration" for the sound-speed peak, and perhaps "mixing" for the depth of mixing.
        """
        self.fit = fits.isel(data_set=index, drop=True)
        self.status = int(self.fit.status)
        self.kinds = kinds
        self.cubes = {folder: cube.isel(data_set=index, drop=True) for folder, cube in cubes.items()}

    def profile_errors(self) -> xr.Dataset:
        """Compute the errors of δc²/c² and δρ/ρ, and of the convection zone's base if that is fitted.

        Returns NAME_spread, the standard error in the simulations, and NAME_error, which adds that from
        varying the analysis. Each has its Monte-Carlo error.
        """
        band = self.cubes[BAND]
        misses = {name: miss for name, miss in MISSES.items() if miss in band}

        def errors_from(simulated: xr.Dataset) -> xr.Dataset:
            """Turn the fitted less true values of ``simulated`` Suns into standard errors, NAME_spread.

            Each also gets NAME_error, which adds the error from varying the analysis.
            """
            return self._standard_errors({name: _spread(simulated[miss]) for name, miss in misses.items()})

        return with_mc_errors(errors_from, band[list(misses.values())].compute())

    def peak_errors(self, held: str | None = None) -> xr.Dataset:
        """Compute intervals and an estimate of the sound-speed peak's width, and its other errors.

        Those are the standard errors of its height and centre. All rest on two sets of simulations: Gaussian
        peaks in "calibration", and any with a kink, like the Sun's, in "band". Each result has its
        Monte-Carlo error. If ``held`` names one of the sets, that error counts only the other's noise.
        """
        band = self.cubes[BAND]
        samples = {CALIBRATION: self.cubes[CALIBRATION].sortby("width").compute()}
        if "peak_width_miss" in band:
            samples[BAND] = band[["peak_height_miss", "peak_centre_miss", "peak_width_miss"]].compute()
        varied = [folder for folder in samples if folder != held]

        def figures_from(*parts: xr.Dataset) -> xr.Dataset:
            """Compute the sound-speed peak's intervals and errors from some realizations of the simulations.

            ``parts`` has those realizations for each set of simulations that is being resampled. A set that
            is held fixed is used whole.
            """
            simulated = samples | dict(zip(varied, parts, strict=True))
            return self._peak_figures(simulated[CALIBRATION], simulated.get(BAND))

        return with_mc_errors(figures_from, *(samples[folder] for folder in varied), ends=PEAK_ENDS)

    def depth_intervals(self) -> xr.Dataset:
        """Compute 68.3% and 95% intervals, in R☉, on the depth of mixing under the convection zone.

        Returns mixing_depth_lower and mixing_depth_upper along "level", with their Monte-Carlo errors.
        Without a fitted depth they are 0 and infinity.
        """
        if self.status & Flag.BASE_UNDETERMINED or MIXING not in self.cubes:
            unused = self.cubes[BAND][["status"]]
            return with_mc_errors(lambda _: _unbounded(DEPTH_ENDS), unused, ends=DEPTH_ENDS)
        simulated = self.cubes[MIXING][["delta_chi2"]].compute()
        return with_mc_errors(self._depth_figures, simulated, ends=DEPTH_ENDS)

    def _choice_error(self, name: str) -> xr.Variable:
        """The error that varying the analysis gives the result ``name``, such as "peak_width"."""
        by_choice = self.fit[f"{name}_by_choice"]
        return xr.Variable(by_choice.dims[1:], error_from_choices(by_choice, self.kinds))

    def _standard_errors(self, spreads: Mapping[str, xr.Variable]) -> xr.Dataset:
        """Return NAME_spread and NAME_error for each result NAME in ``spreads``.

        NAME_spread is the value given, its standard error in the simulations. NAME_error adds in quadrature
        the error from varying the analysis.
        """
        errors = {}
        for name, spread in spreads.items():
            errors[f"{name}_spread"] = spread
            errors[f"{name}_error"] = xr.apply_ufunc(np.hypot, spread, self._choice_error(name))
        return xr.Dataset(errors)

    def _peak_figures(self, gaussian: xr.Dataset, kinked: xr.Dataset | None) -> xr.Dataset:
        """Compute intervals and an estimate of the sound-speed peak's width, and its other errors.

        ``gaussian`` has fits to simulated Gaussian peaks of rising true widths, and ``kinked``, if given, to
        peaks with a kink like the Sun's. Returns peak_width_estimate, peak_width_lower and peak_width_upper,
        and NAME_spread and NAME_error of the height and centre. There are no Monte-Carlo errors.
        """
        if self.status & (FAILED | Flag.NO_CLEAR_PEAK):
            unknown = xr.Variable((), np.nan)
            errors = self._standard_errors({"peak_height": unknown, "peak_centre": unknown})
            return errors.assign(_unbounded(PEAK_ENDS)).assign(peak_width_estimate=unknown)

        fitted_width = float(self.fit.peak_width_fit)
        choice_error = float(self._choice_error("peak_width"))
        lower, upper, estimate = _gaussian_peak_interval(fitted_width, gaussian, choice_error)
        errors = self._standard_errors(_peak_spreads(gaussian, kinked, lower, upper, estimate))

        # The interval is the union of those for the two kinds of peak.
        if kinked is not None:
            low, high = _kinked_peak_interval(fitted_width, kinked.peak_width_miss.variable, choice_error)
            lower = xr.apply_ufunc(np.minimum, lower, low.clip(min=0))
            upper = xr.apply_ufunc(np.maximum, upper, high)
        return errors.assign(peak_width_estimate=estimate, peak_width_lower=lower, peak_width_upper=upper)

    def _depth_figures(self, mixing: xr.Dataset) -> xr.Dataset:
        """Compute likelihood-ratio intervals, at 68.3% and 95%, on the depth of mixing.

        ``mixing`` has the simulated Δχ² at each true depth. The error from varying the analysis is added in
        quadrature. The likelihood can have two maxima, so no one fitted depth could stand for it in a Neyman
        belt.
        """
        depth = float(self.fit.mixing_depth_fit)
        trial_depths = self.fit.trial_depth.values
        tested = np.linspace(0, trial_depths[-1], DEPTH_STEPS + 1)
        delta_chi2 = np.interp(tested, trial_depths, self.fit.mixing_depth_delta_chi2.values)
        observed = ObservedStatistic(tested, delta_chi2, depth)

        simulated = mixing.delta_chi2.transpose(..., "mixing_depth", "realization")
        critical = np.moveaxis(np.quantile(simulated.values, LEVELS, axis=-1), 0, -2)
        low, high = accepted_interval(observed, mixing.mixing_depth.values, critical)

        # Each side grows in quadrature. An end at 0 or at infinity stays there.
        reach_of_choices = float(self._choice_error("mixing_depth")) * SIGMAS
        lower = np.maximum(depth - np.hypot(depth - low, reach_of_choices), 0)
        upper = depth + np.hypot(high - depth, reach_of_choices)
        dims = (*simulated.dims[:-2], "level")
        return xr.Dataset(
            {"mixing_depth_lower": (dims, np.where(low > 0, lower, 0)), "mixing_depth_upper": (dims, upper)}
        )


def _unbounded(ends: Mapping[str, float]) -> xr.Dataset:
    """Return intervals that exclude nothing, at each confidence level, for an undetermined quantity.

    ``ends`` maps the variable's name for each end to its value, 0 or infinity.
    """
    return xr.Dataset({name: ("level", np.full(len(LEVELS), no_bound)) for name, no_bound in ends.items()})


def _spread(deviations: xr.DataArray) -> xr.Variable:
    """The least σ for which ±σ covers 68.3% of the simulated ``deviations``, and ±1.96 σ covers 95%.

    They are a quantity's fitted less true values, along "realization". The result has their other dimensions.
    """
    return covering_error(deviations, SIGMAS[1], skipna=False).variable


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


def _with_gaussian_scatter(samples: xr.Variable, sigma: float) -> xr.Variable:
    """Add a Gaussian scatter of ``sigma`` to ``samples``, whose realizations are in random order.

    The Gaussian's evenly spaced quantiles stand for random draws, and have less noise. For the Monte-Carlo
    error to be true, each quarter of the samples needs an even set of its own. So this is called after they
    are split, and never before.
    """
    count = samples.sizes["realization"]
    return samples + xr.Variable("realization", sigma * ndtri((np.arange(count) + 0.5) / count))


def _gaussian_peak_interval(
    fitted_width: float, gaussian: xr.Dataset, choice_error: float
) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """Turn the sound-speed peak's ``fitted_width`` into intervals and an estimate of its true width.

    ``gaussian`` holds fits to simulated Gaussian peaks of rising true widths, and gives Neyman belts. Those
    fits first get more scatter: ``choice_error``, the error from varying the analysis. Returns the intervals'
    lower and upper ends along "level", and the median-unbiased estimate.
    """
    samples = _with_gaussian_scatter(gaussian.width_fit.variable, choice_error)
    samples = samples.transpose(..., "width", "realization")
    true_widths = gaussian.width.values
    belts = [NeymanBelt.build(true_widths, samples.values, level, cautious=True) for level in LEVELS]
    bounds = [belt.bounds(np.array(fitted_width)) for belt in belts]

    dims = samples.dims[:-2]
    lower = xr.Variable(("level", *dims), [at_level.lower for at_level in bounds])
    upper = xr.Variable(("level", *dims), [at_level.upper for at_level in bounds])
    return lower, upper, xr.Variable(dims, bounds[0].estimate)


def _kinked_peak_interval(
    fitted_width: float, deviations: xr.Variable, choice_error: float
) -> tuple[xr.Variable, xr.Variable]:
    """Compute the lower and upper ends, along "level", of intervals on the width of a peak with a kink.

    The Sun's peak has one, at the convection zone's base. ``fitted_width`` is the observed fit, and
    ``deviations`` are the fitted less the true widths of kinked peaks in simulations. ``choice_error``, the
    error from varying the analysis, is added to those as Gaussian scatter.
    """
    true_widths = fitted_width - _with_gaussian_scatter(deviations, choice_error)
    lower, _, upper = zip(*(central_range(true_widths, level, skipna=False) for level in LEVELS), strict=True)
    return xr.Variable.concat(lower, "level"), xr.Variable.concat(upper, "level")


def _peak_spreads(
    gaussian: xr.Dataset,
    kinked: xr.Dataset | None,
    lower: xr.Variable,
    upper: xr.Variable,
    estimate: xr.Variable,
) -> dict[str, xr.Variable]:
    """Return the standard errors of the sound-speed peak's "peak_height" and "peak_centre", by name.

    Blur lowers a narrow peak, so they depend on the true width, and each is the worst among the likely
    simulated peaks. ``gaussian`` has fits to Gaussian peaks: those count whose true width lies in the 68.3%
    interval from ``lower`` to ``upper``, or is nearest the ``estimate``. Any fits to ``kinked`` peaks, like
    the Sun's, count too.
    """
    widths = gaussian.width.variable.to_base_variable()
    distance = abs(widths - estimate)
    is_inside = (widths >= lower.isel(level=0)) & (widths <= upper.isel(level=0))
    is_likely = is_inside | (distance == distance.min("width"))

    spreads = {}
    for name in ("peak_height", "peak_centre"):
        spread = _spread(gaussian[f"{name}_miss"]).where(is_likely, 0).max("width", skipna=False)
        if kinked is not None:
            spread = xr.apply_ufunc(np.maximum, spread, _spread(kinked[f"{name}_miss"]))
        spreads[name] = spread
    return spreads
