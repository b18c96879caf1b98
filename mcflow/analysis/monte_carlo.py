"""Standard errors and p-values from simulations in which the truth is known.

With q(p) the quantile at p of |estimate − truth|, and z = 1.96,

    standard error = max(q(0.683), q(0.95) / z)
    p-value = (1 + the simulations at least as extreme as the data) / (1 + all the simulations)
"""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.statistics import Samples

#: A simulated statistic that is under the observed one by no more than this is a tie, and counts as extreme.
TIE = 1e-3


def covering_error(deviations: xr.DataArray, sigmas_at_95: float, skipna: bool) -> xr.DataArray:
    """The least standard error σ for which ±σ covers 68.3% of the ``deviations``, and ±1.96 σ covers 95%.

    ``deviations`` are estimates less their truths, along "realization", so any bias counts. ``sigmas_at_95``
    is that 1.96, to the caller's precision. Without ``skipna``, any NaN among them makes the error NaN.
    """
    sizes = abs(deviations).transpose(..., "realization")
    samples = Samples(sizes.values)
    error = (samples.quantile(np.array(LEVELS)) / [1, sigmas_at_95]).max(axis=-1)
    if not skipna:
        error = np.where(samples.count < sizes.sizes["realization"], np.nan, error)
    return sizes.isel(realization=0, drop=True).copy(data=error).drop_attrs()


def central_range(simulated: xr.Variable, level: float, skipna: bool) -> list[xr.Variable]:
    """Return (lower end, median, upper end) of the central range that holds the share ``level`` of values.

    The ``simulated`` values lie along "realization". Without ``skipna``, any NaN among them gives NaN.
    """
    simulated = simulated.transpose(..., "realization")
    samples = Samples(simulated.values)
    quantiles = samples.quantile(np.array([(1 - level) / 2, 0.5, (1 + level) / 2]))
    if not skipna:
        quantiles[samples.count < simulated.sizes["realization"]] = np.nan
    return [xr.Variable(simulated.dims[:-1], quantile) for quantile in np.moveaxis(quantiles, -1, 0)]


def monte_carlo_p_value(observed: xr.DataArray, simulated: xr.DataArray) -> xr.DataArray:
    """The share of a statistic's ``simulated`` realizations that are at least as large as the ``observed``.

    The observed value counts as one more realization, so the p-value is never 0.
    """
    # The observed value is rounded as the simulated ones were.
    threshold = observed.clip(max=np.finfo(np.float32).max).astype(np.float32) - TIE
    as_large = (simulated >= threshold).sum("realization")
    return (as_large + 1) / (simulated.sizes["realization"] + 1)
