"""The errors of a fitted tachocline, and its goodness of fit, from the cube that simulates it."""

import xarray as xr

from mcflow.analysis.calibration import width_intervals
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import with_likelihood
from mcflow.analysis.monte_carlo import covering_error, monte_carlo_p_value

#: A Gaussian holds 95% within this many σ.
SIGMAS_AT_95 = 1.96


def tachocline_errors(fits: xr.Dataset, calibration: xr.Dataset, terms: xr.Dataset) -> xr.Dataset:
    """Intervals on the width of each of the ``fits``, errors of other quantities, and the fit's p-value.

    ``terms`` has a variable for each quantity that is to get a NAME_error. It holds the coefficients, along
    "term", that make the quantity from the layer's parameters. Its attribute ``of`` names the variable of the
    ``calibration`` cube that has those parameters' fitted less true values.
    """
    errors, nearest = width_intervals(with_likelihood(calibration, fits), fits)

    # All else comes from the simulated width that is nearest the estimate.
    simulated = calibration.isel(width=nearest).reset_coords(drop=True)
    is_determined = (fits.status & SERIOUS.value) == 0
    for name, coefficients in terms.items():
        deviations = xr.dot(simulated[coefficients.attrs["of"]], coefficients, dim="term")
        errors[f"{name}_error"] = covering_error(deviations, SIGMAS_AT_95, skipna=True).where(is_determined)
    errors["fit_p"] = monte_carlo_p_value(fits.layer_chi2, simulated.layer_chi2)
    return xr.Dataset(errors)
