"""The errors of a fitted tachocline, and its goodness of fit, from the cube that simulates it."""

import xarray as xr

from mcflow.analysis.calibration import width_intervals
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import covering_error, monte_carlo_p_value
from mcflow.analysis.stored_calibration import with_likelihood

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
    intervals, nearest = width_intervals(with_likelihood(calibration, fits), fits)
    is_determined = (fits.status & SERIOUS.value) == 0

    def errors_from(simulated: xr.Dataset) -> xr.Dataset:
        """Compute the tachocline's standard errors, NAME_error, and its goodness-of-fit p-value, fit_p.

        ``simulated`` has the fits' χ², and their fitted less true centres and jumps, at one true width.
        """
        errors = {"fit_p": monte_carlo_p_value(fits.layer_chi2, simulated.layer_chi2)}
        for name, coefficients in terms.items():
            deviations = xr.dot(simulated[coefficients.attrs["of"]], coefficients, dim="term")
            error = covering_error(deviations, SIGMAS_AT_95, skipna=True)
            errors[f"{name}_error"] = error.where(is_determined)
        return xr.Dataset(errors).drop_attrs()

    # All but the width comes from the simulated width that is nearest the estimate.
    at_nearest = calibration[["centre_miss", "jump_miss", "layer_chi2"]].isel(width=nearest)
    return with_mc_errors(errors_from, at_nearest.reset_coords(drop=True)).assign(intervals)
