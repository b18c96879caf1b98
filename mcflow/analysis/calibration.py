"""The errors of an observed inversion from `mcflow invert`, from the cubes that simulate it.

The width gets confidence intervals. Each other parameter takes its statistics from the simulated width that
is nearest the width's estimate:

    error = half the central 68.3% range of the simulated fits,        bias = their median − the truth

Another seed could make another simulated width the nearest. So the Monte-Carlo errors allow for that too.
"""

from functools import partial

import numpy as np
import xarray as xr

from mcflow.analysis.bands import rotation_errors
from mcflow.analysis.belt import LEVELS
from mcflow.analysis.constancy import constancy_p_values, constancy_tests, has_changed
from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.mc_error import IS_OPEN, MC_ERROR, Verdict, is_p_under, mc_error_of, with_mc_errors
from mcflow.analysis.monte_carlo import central_range
from mcflow.analysis.reference import at_reference
from mcflow.analysis.settling import count_for_precision, count_for_verdicts
from mcflow.analysis.significance import POOR_FIT_P_VALUE
from mcflow.analysis.summary import read_samples, true_value
from mcflow.analysis.width_bounds import NO_BOUND, samples_for_bounds, width_bounds
from mcflow.store.opening import explaining_damage, name_of

#: The parameters of the fitted step, other than its width.
PARAMETERS = ("omega0", "omega1", "jump", "r_c", "alpha")
#: The ends of the intervals on the width, each with the value that means "no bound".
WIDTH_ENDS = {f"width_{end}": value for end, value in NO_BOUND.items()}
#: The Monte-Carlo error of r_c_doubt, as a share of it. It is the 68.3% quantile of |x| in 512 Gaussian draws
#: of its own, which no quarter of the realizations varies: √(0.683 × 0.317 / 512) / 2φ(1).
NOISE_OF_DOUBT = 0.0425


def with_calibrated_errors(inversion: xr.Dataset, calibration: xr.Dataset, band: xr.Dataset) -> xr.Dataset:
    """Return the results of an observed ``inversion``, with errors from simulations added.

    ``calibration`` holds fits simulated at several true widths. They give intervals on the width, the other
    parameters' errors and biases, and the goodness of fit. ``band`` holds simulated profiles, which give the
    profile's 68.3% error band. A series of epochs is also tested for constancy. Each of these figures has its
    NAME_mc_error.
    """
    errors = erf_errors(inversion, calibration).drop_attrs()
    return inversion.assign(errors).assign(rotation_errors(inversion, band))


def erf_errors(inversion: xr.Dataset, calibration: xr.Dataset) -> xr.Dataset:
    """Compute all that the fits simulated at several true widths, ``calibration``, say of an ``inversion``.

    That is the width's estimate and intervals, as from `width_intervals`; the errors and biases of the other
    parameters of its erf step; the goodness of fit, fit_p; and for several epochs the tests for constancy.
    Each has its NAME_mc_error.
    """
    observed = inversion[["status", "fit_chi2", "width_fit", "jump_fit", "r_c_fit"]].compute()
    width_samples = samples_for_bounds(calibration).compute()
    estimate = width_bounds(width_samples, observed.width_fit.astype(float), LEVELS[:1]).estimate
    neighbours = _at_neighbouring_widths(calibration, estimate.variable.isel(level=0))

    def errors_from(widths: xr.Dataset, nearby: xr.Dataset) -> xr.Dataset:
        """Compute the width's intervals, the other parameters' errors, and tests of fit and constancy.

        ``widths`` has the widths fitted in simulations at every true width. ``nearby`` has the other
        simulated parameters, at the two true widths nearest the estimate, of which the nearer is used.
        """
        intervals = _width_figures(widths, observed)
        nearest = _distance(nearby.true_width.variable, intervals.width_estimate.variable).argmin("neighbour")
        simulated = nearby.isel(neighbour=nearest)

        errors = _parameter_errors(observed, simulated)
        errors["fit_p"] = _goodness_of_fit(observed, simulated)
        if "epoch" in observed.dims:
            errors = errors.assign(constancy_tests(observed.assign(errors), widths))
        return errors.assign(intervals.reset_coords(drop=True).variables)

    errors = with_mc_errors(
        errors_from, width_samples, neighbours, ends=WIDTH_ENDS, without=["constancy_epochs"]
    )
    if "r_c_doubt" in neighbours:
        from_doubt = NOISE_OF_DOUBT * neighbours.r_c_doubt**2 / errors.r_c_error
        errors[f"r_c_error{MC_ERROR}"] = (errors[f"r_c_error{MC_ERROR}"] ** 2 + from_doubt**2) ** 0.5
    if "epoch" in observed.dims:
        errors = errors.assign(constancy_p_values(errors))
    errors = errors.transpose(*observed.status.dims, ...)
    return _without_undetermined_estimate(errors, observed).assign_coords(level=list(LEVELS))


def next_calibration_count(inversion: xr.Dataset, calibration: xr.Dataset, precision: float) -> int:
    """Return how many realizations to simulate in all, so that the seed hardly affects the results.

    ``calibration`` holds the fits simulated so far for the observed ``inversion``. Every limit on a width
    needs a Monte-Carlo error within ``precision``, in R☉. The count also rises if another seed could change
    whether there is a bound, a poor fit, or a change over the epochs. If no more are needed, it is the
    present count.
    """
    results = inversion.assign(erf_errors(inversion, calibration))
    is_open = has_open_width_bound(results) or Verdict.OPEN in poor_fit_verdicts(results)
    if "constancy_p" in results:
        is_open |= has_changed(at_reference(results)) is Verdict.OPEN

    count = calibration.sizes["realization"]
    for_precision = count_for_precision(count, width_mc_errors(results), precision)
    return max(for_precision, count_for_verdicts(count, is_open))


def poor_fit_verdicts(results: xr.Dataset) -> list[Verdict]:
    """Judge whether an erf step fits each inverted profile in ``results`` poorly, with fit_p < 0.01.

    Returns YES, NO, or OPEN if another seed could change that. Inversions that failed, or found no
    significant jump, are left out of the list.
    """
    is_usable = (results.status.values & SERIOUS.value) == 0
    p_values = results.fit_p.values[is_usable]
    mc_errors = mc_error_of(results, "fit_p").values[is_usable]
    return [is_p_under(p, error, POOR_FIT_P_VALUE) for p, error in zip(p_values, mc_errors, strict=True)]


def width_intervals(
    calibration: xr.Dataset, results: xr.Dataset
) -> tuple[dict[str, xr.DataArray], xr.Variable]:
    """Turn the fitted widths of observed ``results`` into estimates and intervals on the true width.

    ``calibration`` holds fits to data simulated at several true widths. Returns width_estimate, width_lower,
    width_upper and width_upper_limit by name, the last three for each confidence level. Each has its
    NAME_mc_error, and the last three NAME_is_open. Also returns the index of the simulated true width that is
    nearest each estimate.
    """
    observed = results[["status", "width_fit"]].compute()
    figures_from = partial(_width_figures, observed=observed)
    intervals = with_mc_errors(figures_from, samples_for_bounds(calibration), ends=WIDTH_ENDS)
    nearest = _distance(calibration.width.variable, intervals.width_estimate.variable).argmin("width")
    assert isinstance(nearest, xr.Variable)

    intervals = _without_undetermined_estimate(intervals, observed).assign_coords(level=list(LEVELS))
    return {str(name): variable for name, variable in intervals.items()}, nearest


def width_mc_errors(results: xr.Dataset) -> np.ndarray:
    """Gather in one array the Monte-Carlo errors, in R☉, of all the limits on the width in ``results``."""
    return np.array([results[name + MC_ERROR].values for name in WIDTH_ENDS])


def has_open_width_bound(results: xr.Dataset) -> bool:
    """Whether another seed could give or take away a bound of any interval on the width in ``results``."""
    return any(results[name + IS_OPEN].any() for name in WIDTH_ENDS)


def _width_figures(samples: xr.Dataset, observed: xr.Dataset) -> xr.Dataset:
    """Turn the ``observed`` width_fit into an estimate of the true width, and confidence intervals.

    ``samples`` has the widths fitted in simulations at several true widths. Returns width_estimate, and along
    "level" width_lower, width_upper and the one-sided width_upper_limit. These ends are 0 or infinite where
    the observed status shows a failed inversion or no significant jump.
    """
    bounds = width_bounds(samples, observed.width_fit.astype(float), LEVELS)
    bounds = bounds.reset_coords(drop=True).drop_attrs()

    # The simulations say nothing of an inversion that failed, nor of the width of a jump that is not there.
    is_determined = (observed.status.variable & SERIOUS.value) == 0
    ends = {f"width_{end}": bounds[end].where(is_determined, none) for end, none in NO_BOUND.items()}
    return xr.Dataset({"width_estimate": bounds.estimate.isel(level=0), **ends})


def _without_undetermined_estimate(figures: xr.Dataset, observed: xr.Dataset) -> xr.Dataset:
    """Copy the results ``figures``, with NaN for width_estimate and its error where it means nothing.

    That is where the ``observed`` status shows a failed inversion or no significant jump. The error is the
    Monte-Carlo one.
    """
    is_determined = (observed.status.variable & SERIOUS.value) == 0
    names = ("width_estimate", f"width_estimate{MC_ERROR}")
    return figures.assign({name: figures[name].where(is_determined) for name in names})


def _distance(true_widths: xr.Variable, estimate: xr.Variable) -> xr.Variable:
    """How far each of the ``true_widths`` is from each ``estimate`` of a width. A missing one counts as 0."""
    return abs(true_widths - estimate.fillna(0))


def _at_neighbouring_widths(calibration: xr.Dataset, estimate: xr.Variable) -> xr.Dataset:
    """Read the simulated fits at the two true widths that are nearest each ``estimate`` of the width.

    ``calibration`` holds fits simulated at several true widths. The two lie along "neighbour", the nearer
    first. Returns true_width, fit_chi2, and NAME_fit and NAME_true for omega0, omega1, jump, r_c and alpha.
    It adds r_c_doubt, the error of the simulated Sun's own centre, if that is stored.
    """
    true_widths = calibration.width.variable
    distance = _distance(true_widths, estimate).transpose(..., "width")
    nearest_two = distance.values.argsort(kind="stable")[..., :2]
    indices = xr.Variable((*distance.dims[:-1], "neighbour"), nearest_two)

    dims = list(calibration.width_fit.dims)
    neighbours = {"true_width": true_widths.to_base_variable().isel(width=indices)}
    for name in ["fit_chi2", *(f"{parameter}_fit" for parameter in PARAMETERS)]:
        with explaining_damage(name_of(calibration)):
            # A selection is read, so that the cube itself does not keep the values.
            values, _ = read_samples(calibration.isel(width=slice(None)), name, dims)
        neighbours[name] = xr.Variable(dims, values).isel(width=indices)
    for name in PARAMETERS:
        truth = true_value(calibration, f"{name}_fit").variable.compute()
        neighbours[f"{name}_true"] = truth.isel(width=indices, missing_dims="ignore")
    if "r_c_doubt" in calibration:
        neighbours["r_c_doubt"] = calibration.r_c_doubt.variable.isel(width=0).compute()
    return xr.Dataset(neighbours)


def _parameter_errors(observed: xr.Dataset, simulated: xr.Dataset) -> xr.Dataset:
    """Measure in simulations the error and bias of the tachocline's fitted rates, centre and slope.

    The parameters are omega0, omega1, jump, r_c and alpha. ``simulated`` has their NAME_fit and NAME_true, at
    one true width for each ``observed`` inversion. Returns NAME_error (half the fits' central 68.3% range)
    and NAME_bias (their median less the truth), which are NaN where the inversion failed. r_c_spread is the
    centre's error from noise alone, and r_c_error adds any error of the simulated Sun's own centre.
    r_c_estimate is the fitted centre less its bias.
    """
    succeeded = (observed.status.variable & FAILED.value) == 0
    errors = {}
    for name in PARAMETERS:
        lower, median, upper = central_range(simulated[f"{name}_fit"].variable, LEVELS[0], skipna=True)
        errors[f"{name}_error"] = (upper - lower).where(succeeded) / 2
        errors[f"{name}_bias"] = (median - simulated[f"{name}_true"].variable).where(succeeded)

    # The centre's bias is only as good as the simulated Sun that it was measured on.
    errors["r_c_spread"] = errors["r_c_error"]
    if "r_c_doubt" in simulated:
        errors["r_c_error"] = (errors["r_c_spread"] ** 2 + simulated.r_c_doubt.variable**2) ** 0.5
    errors["r_c_estimate"] = observed.r_c_fit.variable - errors["r_c_bias"]
    return xr.Dataset(errors)


def _goodness_of_fit(observed: xr.Dataset, simulated: xr.Dataset) -> xr.Variable:
    """The p-value of the erf fit to each ``observed`` profile, from the fit_chi2 of ``simulated`` ones.

    It is the fraction of those that the erf fits at least as badly.
    """
    chi2 = observed.fit_chi2.variable
    return (simulated.fit_chi2.variable >= chi2).mean("realization").where(chi2.notnull())
