"""The errors of a fitted tachocline, and its goodness of fit, from the cube that simulates it."""

import xarray as xr

from mcflow.analysis.calibration import width_intervals
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import with_likelihood
from mcflow.analysis.monte_carlo import covering_error, monte_carlo_p_value

#: A Gaussian holds 95% within this many σ.
SIGMAS_AT_95 = 1.96


def tachocline_errors(fits: xr.Dataset, calibration: xr.Dataset, terms: xr.Dataset) -> xr.Dataset:
    """Compute the errors of the tachocline's observed ``fits``, from simulations at several widths.

    ``calibration`` holds the simulated fits. Returns the width's estimate and confidence intervals, the
    goodness-of-fit p-value fit_p, and NAME_error for each variable NAME of ``terms``.

    ``terms`` defines quantities that are linear in the fitted parameters, such as the centre at one latitude.
    Each variable holds the coefficients along "term". Its attribute ``of`` names the variable of
    ``calibration`` that has those parameters' fitted less true values.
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
