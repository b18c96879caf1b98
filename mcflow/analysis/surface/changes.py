"""Whether the shear changes from epoch to epoch, judged against simulations in which it does not.

Each shell and latitude gets the tests of `analysis.tachocline.changes`. They are many, and share their noise,
so the verdict rests on one statistic for each index, such as activity:

    significance = |change| / (its error × excess),        excess² = max(1, χ² / its mean in the simulations)
    largest = the greatest significance, among all the shells and latitudes

The χ² is that about the line, so epochs that merely scatter more than their noise do not pass for a trend.
The p-value is the share of the simulations in which the largest significance is at least as great.
"""

from functools import partial

import xarray as xr
from scipy.special import ndtri

from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import monte_carlo_p_value
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE, POWER
from mcflow.analysis.tachocline.changes import change_tests, fitted_changes, line_misfits

#: The dimensions of the shear.
PLACES = ("shell", "latitude")


def shear_change_tests(
    observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray, against: xr.DataArray
) -> xr.Dataset:
    """Test the shear in each shell and at each latitude for a change over the epochs, and then all together.

    ``observed`` is the shear, with the epochs along "data_set", and ``simulated`` the same for a Sun that
    does not change. ``used`` is a mask of the epochs that count. ``against`` has each epoch's value of the
    indices, such as activity, against which straight lines are fitted.

    Returns the results of `change_tests` as shear_NAME, and any_change_p for each index. There
    shear_change_detectable is the change in one place that brings any_change_p under 5%, about four times in
    five. shear_noise is the scatter of each epoch about the mean of all, in the simulations.
    """
    used = used & observed.notnull()
    observed = observed.fillna(0)
    as_tested = {"shell": "tested"}
    in_places = change_tests(
        observed.rename(as_tested), simulated.rename(as_tested), used.rename(as_tested), against
    ).rename(tested="shell")
    in_places = in_places.rename({name: f"shear_{name}" for name in in_places})

    compute_test = partial(largest_change_test, observed, used, against)
    overall = with_mc_errors(compute_test, simulated.to_dataset(name="shear"))
    noise = (simulated - simulated.mean("data_set")).std("realization")
    return in_places.assign(overall).assign(shear_noise=noise).transpose(..., *PLACES)


def largest_change_test(
    observed: xr.DataArray, used: xr.DataArray, against: xr.DataArray, cube: xr.Dataset
) -> xr.Dataset:
    """Compute shear_change_significance, and from its greatest, any_change_p and shear_change_detectable.

    ``observed`` is each epoch's shear, and ``cube.shear`` the same for a Sun that does not change. ``used``
    masks the epochs that count, and ``against`` has the indices, such as activity, of the straight lines.
    """
    change, simulated_change = fitted_changes(observed, cube.shear, used, against)
    error = simulated_change.std("realization", skipna=False)
    misfit, simulated_misfit = line_misfits(observed, cube.shear, used, against)
    usual_misfit = simulated_misfit.mean("realization", skipna=False)
    excess = (misfit / usual_misfit).fillna(1).clip(min=1) ** 0.5
    simulated_excess = (simulated_misfit / usual_misfit).fillna(1).clip(min=1) ** 0.5

    significance = abs(change) / (error * excess)
    largest = significance.fillna(0).max(PLACES)
    simulated_largest = (abs(simulated_change) / (error * simulated_excess)).fillna(0).max(PLACES)

    p_value = monte_carlo_p_value(largest, simulated_largest).where(change.notnull().any(PLACES))
    critical = simulated_largest.quantile(1 - CHANGE_SIGNIFICANCE, "realization").drop_vars("quantile")
    tests = {
        "any_change_p": p_value,
        "shear_change_significance": significance,
        "shear_change_detectable": error * excess * (critical + ndtri(POWER)),
    }
    return xr.Dataset(tests)
