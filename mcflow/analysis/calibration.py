"""The errors of an observed inversion from `mcflow invert`, from the cubes that simulate it.

The width gets confidence intervals. Each other parameter takes its statistics from the simulated width that
is nearest the width's estimate:

    error = half the central 68.3% range of the simulated fits,        bias = their median − the truth
"""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.constancy import constancy_tests
from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.mc_error import IS_OPEN, MC_ERROR, with_mc_errors
from mcflow.analysis.summary import summarize
from mcflow.analysis.width_bounds import NO_BOUND, samples_for_bounds, width_bounds

#: The parameters of the fitted step, other than its width.
PARAMETERS = ("omega0", "omega1", "jump", "r_c", "alpha")
#: The ends of the intervals on the width, each with the value that means "no bound".
WIDTH_ENDS = {f"width_{end}": value for end, value in NO_BOUND.items()}


def with_calibrated_errors(inversion: xr.Dataset, calibration: xr.Dataset, band: xr.Dataset) -> xr.Dataset:
    """Return the results of an observed ``inversion``, with errors from simulations added.

    ``calibration`` holds fits simulated at several true widths. They give intervals on the width, the other
    parameters' errors and biases, and the goodness of fit. ``band`` holds simulated profiles, which give the
    profile's 68.3% error band. A series of epochs is also tested for constancy.
    """
    errors, nearest = width_intervals(calibration, inversion)
    succeeded = (inversion.status & FAILED.value) == 0
    errors |= _parameter_errors(calibration, nearest, succeeded)
    errors["r_c_estimate"] = inversion.r_c_fit - errors["r_c_bias"].variable
    errors["fit_p"] = _goodness_of_fit(inversion, calibration, nearest)

    # The band has the simulated profiles' range about their median, laid about the observed profile.
    profiles = summarize(band, "omega")
    for edge in ("lower", "upper"):
        offset = profiles[edge] - profiles["median"]
        errors[f"omega_{edge}"] = inversion.omega.where(succeeded) + offset.variable
    if "omega_map" in band:
        errors["omega_map_error"] = _half_central_range(band.omega_map)

    result = inversion.assign_coords(level=list(LEVELS))
    result = result.assign({name: (error.dims, error.values) for name, error in errors.items()})
    if "epoch" in result.dims:
        result = result.assign(constancy_tests(result, calibration))
    return result


def width_intervals(
    calibration: xr.Dataset, results: xr.Dataset
) -> tuple[dict[str, xr.DataArray], xr.Variable]:
    """Turn the fitted widths of observed ``results`` into estimates and intervals on the true width.

    ``calibration`` holds fits to data simulated at several true widths. Returns width_estimate, width_lower,
    width_upper and width_upper_limit by name, the last three for each confidence level. Each has its
    NAME_mc_error, and the last three NAME_is_open. Also returns the index of the simulated true width that is
    nearest each estimate.
    """
    fitted = results.width_fit.astype(float).compute()
    is_determined = (results.status.variable & SERIOUS.value) == 0

    def bounds_from(samples: xr.Dataset) -> xr.Dataset:
        """Compute width_estimate and the intervals' ends from these ``samples`` of the calibration."""
        bounds = width_bounds(samples, fitted, LEVELS).reset_coords(drop=True).drop_attrs()

        # The simulations say nothing of an inversion that failed, nor of the width of a jump that is not
        # there.
        ends = {f"width_{end}": bounds[end].where(is_determined, none) for end, none in NO_BOUND.items()}
        return xr.Dataset({"width_estimate": bounds.estimate.isel(level=0), **ends})

    intervals = with_mc_errors(bounds_from, samples_for_bounds(calibration), ends=WIDTH_ENDS)
    nearest = abs(calibration.width.variable - intervals.width_estimate.variable.fillna(0)).argmin("width")

    for name in ("width_estimate", "width_estimate_mc_error"):
        intervals[name] = intervals[name].where(is_determined)
    intervals = intervals.assign_coords(level=list(LEVELS))
    return {str(name): variable for name, variable in intervals.items()}, nearest


def width_mc_errors(results: xr.Dataset) -> np.ndarray:
    """Gather in one array the Monte-Carlo errors, in R☉, of all the limits on the width in ``results``."""
    return np.array([results[name + MC_ERROR].values for name in WIDTH_ENDS])


def has_open_width_bound(results: xr.Dataset) -> bool:
    """Whether another seed could give or take away a bound of any interval on the width in ``results``."""
    return any(results[name + IS_OPEN].any() for name in WIDTH_ENDS)


def _parameter_errors(
    calibration: xr.Dataset, nearest: xr.Variable, succeeded: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Measure in simulations the error and bias of the tachocline's fitted rates, centre and slope.

    The parameters are omega0, omega1, jump, r_c and alpha. ``calibration`` holds fits simulated at several
    true widths, and ``nearest`` is the index of the width to use for each observed inversion. Returns
    NAME_error (half the fits' central 68.3% range) and NAME_bias (their median less the truth), which are NaN
    where the mask ``succeeded`` is false. r_c_spread is the centre's error from noise alone; r_c_error adds
    any error of the simulated Sun's own centre.
    """
    errors = {}
    for name in PARAMETERS:
        summary = summarize(calibration, name)[["lower", "upper", "median", "true"]].isel(width=nearest)
        errors[f"{name}_error"] = (summary.upper - summary.lower).where(succeeded.variable) / 2
        errors[f"{name}_bias"] = (summary["median"] - summary.true).where(succeeded.variable)

    # The centre's bias is only as good as the simulated Sun that it was measured on.
    errors["r_c_spread"] = errors["r_c_error"]
    if "r_c_doubt" in calibration:
        of_simulated_sun = calibration.r_c_doubt.variable.isel(width=0)
        errors["r_c_error"] = (errors["r_c_spread"] ** 2 + of_simulated_sun**2) ** 0.5
    return errors


def _goodness_of_fit(inversion: xr.Dataset, calibration: xr.Dataset, nearest: xr.Variable) -> xr.DataArray:
    """The p-value of the erf fit to each profile of an observed ``inversion``.

    It is the fraction of the simulated profiles in ``calibration`` that the erf fits at least as badly. For
    each observed profile, ``nearest`` is the index of the true width whose simulations are used.
    """
    observed = inversion.fit_chi2.variable
    simulated = calibration.fit_chi2.load().isel(width=nearest).variable
    return xr.DataArray((simulated >= observed).mean("realization")).where(observed.notnull())


def _half_central_range(maps: xr.DataArray) -> xr.DataArray:
    """Half the central 68.3% range of simulated ``maps`` over their realizations, at each point."""
    if "epoch" in maps.dims:  # maps are large, so they are read an epoch at a time
        return xr.concat([_half_central_range(epoch) for epoch in maps.transpose("epoch", ...)], "epoch")
    low, high = maps.load().quantile([(1 - LEVELS[0]) / 2, (1 + LEVELS[0]) / 2], "realization", skipna=False)
    return (high.drop_vars("quantile") - low.drop_vars("quantile")) / 2
