"""The methods of a cube, side by side."""

import numpy as np
import xarray as xr

from mcflow.analysis.intervals import belt_of
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import TRUTHS, is_setting
from mcflow.analysis.statistics import Samples
from mcflow.analysis.summary import read_samples, summarize

#: What the methods are ranked by.
MEASURES = ("width_rmse", "r_c_rmse", "interval_length")


def compares_methods(cube: xr.Dataset) -> bool:
    return cube.sizes.get("method", 1) > 1 and "width" in cube.coords and "r_c_fit" in cube


def compare_methods(cube: xr.Dataset, level: float = 0.683) -> xr.Dataset:
    """Each of the MEASURES with its Monte-Carlo ``_error`` and its ``_rank``, for each method.

    A method is taken at its setting with the least RMSE of the width. The RMSEs are over all true profiles.
    The length is the median one of the calibrated interval, averaged over the true widths up to half the
    widest, whose intervals the cube can close. The cube must have one latitude, and one scale of the noise.
    """
    rows = []
    for index in range(cube.sizes["method"]):
        one = cube.isel(method=index)
        widths = summarize(one, "width")
        settings = [dim for dim in widths.overall_rmse.dims if is_setting(dim)]
        best = widths.overall_rmse.fillna(np.inf).argmin(settings) if settings else {}
        one, widths = one.isel(best), widths.isel(best)
        pairs = [(each.overall_rmse, each.overall_rmse_error) for each in (widths, summarize(one, "r_c"))]
        rows.append(np.array([*pairs, _interval_length(one, level)], float))
    found = xr.Dataset(coords={"method": cube.method.values}, attrs={"level": level})
    for name, (value, error) in zip(MEASURES, np.transpose(rows, (1, 2, 0)), strict=True):
        rank = np.where(np.isnan(value), np.nan, 1 + (value[:, None] > value).sum(axis=1))
        found = found.assign(
            {name: ("method", value), f"{name}_error": ("method", error), f"{name}_rank": ("method", rank)}
        )
    return found


def _interval_length(cell: xr.Dataset, level: float) -> tuple[float, float]:
    """The widths share their noise, so their errors are added as if fully correlated."""
    if cell.sizes.get("width", 1) < 2:
        return np.nan, np.nan
    cell = cell.isel(
        {dim: reference_index(cell, dim) for dim in TRUTHS if dim in cell.dims and dim != "width"}
    )
    belt, narrow = belt_of(cell, level)[0], cell.width.values <= cell.width.values.max() / 2
    if belt is None or not narrow.any():
        return np.nan, np.nan
    lower, upper = belt.bounds(read_samples(cell, "width_fit", ["width", "realization"])[0][narrow])[:2]
    with np.errstate(invalid="ignore"):
        median, error = Samples(np.minimum(upper - lower, 1e30)).quantile_with_error(0.5)
    if median.max() > 1e20:
        return np.inf, np.nan
    return float(median.mean()), float(np.where(error < 1e20, error, np.nan).mean())
