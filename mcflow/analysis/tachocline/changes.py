"""Whether the tachocline changes from epoch to epoch, judged against simulations in which it does not.

For each epoch, the residual is its fitted value less the mean of its simulated ones, and the weight is 1 over
their variance. An index is what a change might follow, such as time or activity. With sums over the epochs,
and with "centred" for less the weighted mean,

    χ² = Σ weight (centred residual)²
    change = range of the index × Σ weight (centred index) residual / Σ weight (centred index)²

So the change is that of the best straight line over the whole range of the index. The simulations give its
standard error, and the p-values of both.
"""

from functools import partial

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import monte_carlo_p_value
from mcflow.analysis.significance import detectable_multiple


def change_tests(
    observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray, against: xr.DataArray
) -> xr.Dataset:
    """Test some fitted quantities for scatter about a constant, and for a linear trend, over epochs.

    ``observed`` has the quantities along "tested", and the epochs along "data_set". ``simulated`` has the
    same for each realization of simulations where nothing changes. ``used`` is a mask of the epochs that
    count. ``against`` has each epoch's value of the variables, such as time, against which a straight line is
    fitted.

    Returns constancy_chi2, the number of epochs constancy_epochs, and constancy_p for the scatter. For each
    line it returns the change over the whole range, with change_error, change_p, and change_detectable: the
    change that would be significant at 5%, allowing for the number of tests, four times in five.

    The errors and the p-values have their NAME_mc_error.
    """
    compute_tests = partial(_tests, observed, used, against)
    measured = ("constancy_chi2", "constancy_epochs", "change")
    tests = with_mc_errors(compute_tests, simulated.to_dataset(name="simulated"), without=measured)

    # The detectable change is a multiple of the error.
    multiple = detectable_multiple(tests, simulated.sizes["realization"])
    tests["change_detectable"] = multiple * tests.change_error
    tests["change_detectable_mc_error"] = np.nan_to_num(multiple, posinf=0) * tests.change_error_mc_error
    return tests.transpose("tested", ...)


def _tests(observed: xr.DataArray, used: xr.DataArray, against: xr.DataArray, cube: xr.Dataset) -> xr.Dataset:
    """Compute the χ² about a constant and the linear changes over the epochs, with their errors and p-values.

    ``observed`` has each quantity at each epoch, and ``cube.simulated`` the same in simulations where nothing
    changes. ``used`` masks the epochs that count. ``against`` has the variables, such as time, of the lines.
    """
    simulated = cube.simulated
    weight = _weights(simulated, used)
    expected = simulated.mean("realization")

    # Scatter about a constant.
    chi2 = _chi2_about_mean(observed - expected, weight)
    simulated_chi2 = _chi2_about_mean(simulated - expected, weight)

    # A straight line against each index.
    change, simulated_change = fitted_changes(observed, simulated, used, against)
    error = simulated_change.std("realization", skipna=False)
    change_p = monte_carlo_p_value(abs(change) / error, abs(simulated_change) / error)

    tests = {
        "constancy_chi2": chi2,
        "constancy_epochs": _count_epochs(weight),
        "constancy_p": monte_carlo_p_value(chi2, simulated_chi2).where(chi2.notnull()),
        "change": change,
        "change_error": error,
        "change_p": change_p.where(change.notnull()),
    }
    return xr.Dataset(tests).drop_attrs()


def fitted_changes(
    observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray, against: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Fit straight lines over the epochs, and return their changes: the observed and the simulated ones.

    ``observed`` has each quantity at each epoch, along "data_set", and ``simulated`` the same in simulations
    where nothing changes. ``used`` masks the epochs that count. ``against`` has the variables, such as time,
    over whose whole range a change is taken.
    """
    weight = _weights(simulated, used)
    index = _centred(against, weight)
    index_range = against.where(used).max("data_set") - against.where(used).min("data_set")
    to_change = weight * index / (weight * index**2).sum("data_set").where(index_range > 0) * index_range

    expected = simulated.mean("realization")
    change = xr.dot(to_change, observed - expected, dim="data_set")
    return change, xr.dot(to_change, simulated - expected, dim="data_set")


def line_misfits(
    observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray, against: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Fit straight lines over the epochs, and return their χ²: the observed and the simulated ones.

    ``observed`` has each quantity at each epoch, along "data_set", and ``simulated`` the same in simulations
    where nothing changes. ``used`` masks the epochs that count, and ``against`` has the variables, such as
    time, of the lines. The χ² is NaN with under three epochs.
    """
    weight = _weights(simulated, used)
    index = _centred(against, weight)
    index_norm = (weight * index**2).sum("data_set")
    expected = simulated.mean("realization")

    def misfit(values: xr.DataArray) -> xr.DataArray:
        """The χ² of the epochs' ``values`` about their mean, less the part that a line explains."""
        residuals = values - expected
        explained = xr.dot(weight * index, residuals, dim="data_set") ** 2 / index_norm.where(index_norm > 0)
        return (_chi2_about_mean(residuals, weight) - explained).where(_count_epochs(weight) > 2)

    return misfit(observed), misfit(simulated)


def _weights(simulated: xr.DataArray, used: xr.DataArray) -> xr.DataArray:
    """Each epoch's weight: 1 over the variance of its ``simulated`` values, or 0 if not ``used``."""
    variance = simulated.var("realization")
    return (used / variance.where(variance > 0)).fillna(0)


def _count_epochs(weight: xr.DataArray) -> xr.DataArray:
    """The number of epochs, along "data_set", that have any ``weight`` in a test."""
    return (weight > 0).sum("data_set")


def _centred(values: xr.DataArray, weight: xr.DataArray) -> xr.DataArray:
    """Subtract from ``values`` their weighted mean over the epochs, which lie along "data_set"."""
    return values - (weight * values).sum("data_set", skipna=False) / weight.sum("data_set")


def _chi2_about_mean(values: xr.DataArray, weight: xr.DataArray) -> xr.DataArray:
    """The weighted sum of squares of ``values`` about their mean over the epochs; NaN with under two."""
    return (weight * _centred(values, weight) ** 2).sum("data_set").where(_count_epochs(weight) > 1)
