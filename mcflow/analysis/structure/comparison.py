"""Three estimators of the sound-speed peak's width: ARTUR, Tikhonov's solution, and that one deconvolved."""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS, NeymanBelt
from mcflow.analysis.selection import label
from mcflow.analysis.summary import best_setting, summarize
from mcflow.store.names import PEAK

#: The cube's variable for each estimator of the width.
ESTIMATORS = {
    "ARTUR": "width_fit",
    "linear": "tikhonov_width_fit",
    "deconvolved": "tikhonov_width_deconvolved",
}
#: The statistics by which they are compared.
COMPARED = ["mean", "lower", "upper", "rmse", "overall_rmse", "overall_rmse_error"]


def is_peak_study(dataset: xr.Dataset) -> bool:
    """Whether a Monte-Carlo study's results are of the peak in the sound speed, not the tachocline."""
    return dataset.attrs.get("subject") == PEAK


def compare_estimators(cube: xr.Dataset) -> xr.Dataset:
    """Compare ARTUR, Tikhonov and deconvolved Tikhonov on the sound-speed peak's simulated width.

    Returns each one's statistics along "estimator", at its setting with the least overall RMSE, which the
    variable ``setting`` names. The variable ``length`` is the mean length of the calibrated 68.3% interval,
    which a known bias does not add to. Besides the settings and realizations, the Monte-Carlo ``cube`` may
    have no dimension but the true width.
    """
    rows = []
    for name in ESTIMATORS.values():
        summary = summarize(cube, name)
        best = best_setting(summary)
        at_best = summary.isel(best)
        samples = cube[name].isel(best).sortby("width").transpose("width", "realization")
        row = at_best[COMPARED].reset_coords(drop=True)
        rows.append(row.assign(setting=label(at_best, best), length=_mean_interval_length(samples)))
    return xr.concat(rows, "estimator").assign_coords(estimator=list(ESTIMATORS)).sortby("width")


def _mean_interval_length(samples: xr.DataArray) -> float:
    """The mean length of the 68.3% confidence intervals on the true width, over all simulated fits.

    ``samples`` are the fitted widths, over (true width, realization). They give a Neyman belt, and each then
    gets its interval from it, cut off at the ends of the true widths. It is NaN for one true width, or if any
    fit is missing.
    """
    widths = samples.width.values
    fitted = samples.values
    if len(widths) < 2 or np.isnan(fitted).any():
        return np.nan
    bounds = NeymanBelt.build(widths, fitted, LEVELS[0]).bounds(fitted.ravel())
    lower, upper = np.clip([bounds.lower, bounds.upper], widths[0], widths[-1])
    return float((upper - lower).mean())
