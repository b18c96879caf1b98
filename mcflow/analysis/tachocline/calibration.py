"""The errors of a fitted tachocline, and its goodness of fit, from the cube that simulates it."""

import xarray as xr

from mcflow.analysis.calibration import width_intervals
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import with_likelihood
from mcflow.analysis.monte_carlo import covering_error, monte_carlo_p_value

#: A Gaussian holds 95% within this many σ.
SIGMAS_AT_95 = 1.96


def tachocline_errors(fits: xr.Dataset, calibration: xr.Dataset, terms: xr.Dataset) -> xr.Dataset:
    """Give the tachocline's observed ``fits`` their errors, from the simulations in ``calibration``.

    Returns the intervals on the width, the goodness of fit fit_p, and NAME_error for each variable NAME of
    ``terms``. Such a quantity, like the centre at one latitude, is linear in the fitted parameters, and the
    variable holds its coefficients along "term". Its attribute ``of`` names the variable of ``calibration``
    that has those parameters' fitted less true values.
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
