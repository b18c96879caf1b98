"""The errors of a fitted tachocline, and its tests, from the cubes that simulate it."""

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import LEVELS, width_intervals
from mcflow.analysis.flags import SERIOUS

#: A Gaussian holds the second of LEVELS within this many σ.
SIGMAS = 1.96


def tachocline_errors(fits: xr.Dataset, calibration: xr.Dataset, terms: xr.Dataset) -> xr.Dataset:
    """Intervals on the width, errors of the rest, and how well the layer fits.

    Each variable of ``terms`` says how one quantity follows from the parameters in the simulated variable
    that its attribute ``of`` names.
    """
    found, nearest = width_intervals(calibration, fits)
    near = calibration.isel(width=nearest).reset_coords(drop=True)
    sound = (fits.status & SERIOUS.value) == 0
    for name, term in terms.items():
        misses = abs(xr.dot(near[term.attrs["of"]], term, dim="term")).quantile(LEVELS, "realization")
        # About the truth, so that any bias counts; and wide enough for 1.96 errors to hold 95% too.
        found[f"{name}_error"] = (
            (misses / xr.DataArray([1, SIGMAS], dims="quantile")).max("quantile").where(sound)
        )
    found["fit_p"] = chance_of(fits.layer_chi2, near.layer_chi2)
    return xr.Dataset(found)


def chance_of(observed: xr.DataArray, simulated: xr.DataArray) -> xr.DataArray:
    """How often chance gives so much. The observed value counts as one more sample, so this is never 0."""
    as_large = (simulated >= observed.astype(np.float32) - 1e-3).sum("realization")
    return (as_large + 1) / (simulated.sizes["realization"] + 1)


def tachocline_constancy(observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray) -> xr.Dataset:
    """χ² about the best constant over the ``used`` epochs, and its chance among independent simulations."""
    variance = simulated.var("realization")
    weight = (used / variance.where(variance > 0)).fillna(0)

    def scatter(values: xr.DataArray) -> xr.DataArray:
        mean = (weight * values).sum("data_set") / weight.sum("data_set")
        return (weight * (values - mean) ** 2).sum("data_set")

    epochs = (weight > 0).sum("data_set")
    chi2 = scatter(observed).where(epochs > 1)
    chance = chance_of(chi2, scatter(simulated)).where(epochs > 1)
    return xr.Dataset({"constancy_chi2": chi2, "constancy_epochs": epochs, "constancy_p": chance})
