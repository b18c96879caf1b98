"""ARTUR beside Tikhonov's solution, as it is and deconvolved, on the width of the peak."""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS, Belt
from mcflow.analysis.selection import is_setting, label
from mcflow.analysis.summary import summarize
from mcflow.store.opening import PEAK

#: The variable of each estimator of the width.
ESTIMATORS = {
    "ARTUR": "width_fit",
    "linear": "tikhonov_width_fit",
    "deconvolved": "tikhonov_width_deconvolved",
}


def is_peak_study(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("subject") == PEAK


def compare_estimators(cube: xr.Dataset) -> xr.Dataset:
    """Each at the setting with its least RMSE over the true widths, the cube's only other dimension.

    ``length`` is the mean length of the calibrated 68.3% interval, which a known bias does not add to.
    """
    found = []
    for name in ESTIMATORS.values():
        summary = summarize(cube, name)
        settings = [dim for dim in summary.overall_rmse.dims if is_setting(dim)]
        best = summary.overall_rmse.fillna(np.inf).argmin(settings) if settings else {}
        assert isinstance(best, dict)
        at_best = summary.isel(best)
        samples = cube[name].isel(best).sortby("width").transpose("width", "realization")
        kept = at_best[["mean", "lower", "upper", "rmse", "overall_rmse", "overall_rmse_error"]]
        found.append(
            kept.reset_coords(drop=True).assign(setting=label(at_best, settings), length=_length(samples))
        )
    return xr.concat(found, "estimator").assign_coords(estimator=list(ESTIMATORS)).sortby("width")


def _length(samples: xr.DataArray) -> float:
    widths, values = samples.width.values, samples.values
    if len(widths) < 2 or np.isnan(values).any():
        return np.nan
    ends = Belt.build(widths, values, LEVELS[0]).bounds(values.ravel())[:2]
    return float(np.diff(np.clip(ends, widths[0], widths[-1]), axis=0).mean())
