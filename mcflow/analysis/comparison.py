"""The inversion methods of a cube, ranked by how well they measure the tachocline."""

import numpy as np
import xarray as xr

from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import TRUTHS
from mcflow.analysis.statistics import Samples
from mcflow.analysis.summary import best_setting, read_samples, summarize
from mcflow.analysis.width_bounds import belt_of

#: What the methods are ranked by.
MEASURES = ("width_rmse", "r_c_rmse", "interval_length")
#: An unbounded interval counts as this long, since quantiles cannot be interpolated between infinities. Any
#: statistic over the second number has been touched by one.
UNBOUNDED = 1e30
NEAR_UNBOUNDED = 1e20


def compares_methods(cube: xr.Dataset) -> bool:
    """Whether the results of a Monte-Carlo study, ``cube``, have several inversion methods to rank.

    Ranking also needs the true widths and the fitted centres.
    """
    return cube.sizes.get("method", 1) > 1 and "width" in cube.coords and "r_c_fit" in cube


def compare_methods(cube: xr.Dataset, level: float = 0.683) -> xr.Dataset:
    """Rank the inversion methods of a Monte-Carlo ``cube`` by how well they measure the tachocline.

    Returns width_rmse, r_c_rmse and interval_length by method, each with its Monte-Carlo NAME_error and its
    NAME_rank. A method is taken at its setting with the least RMSE of the width. The RMSEs are over all true
    profiles. The length is the median one of the width's confidence interval at ``level``, averaged over the
    true widths up to half the widest, whose intervals the cube can close. The cube must have one latitude,
    and one scale of the noise.
    """
    by_method = [_measures(cube.isel(method=index), level) for index in range(cube.sizes["method"])]

    comparison = xr.Dataset(coords={"method": cube.method.values}, attrs={"level": level})
    for name in MEASURES:
        values, errors = np.array([measures[name] for measures in by_method], float).T
        better_methods = (values[:, None] > values).sum(axis=1)
        comparison[name] = ("method", values)
        comparison[f"{name}_error"] = ("method", errors)
        comparison[f"{name}_rank"] = ("method", np.where(np.isnan(values), np.nan, 1 + better_methods))
    return comparison


def _measures(cube: xr.Dataset, level: float) -> dict[str, tuple[float, float]]:
    """Score the one inversion method of a Monte-Carlo ``cube``, at its best setting for the width.

    Returns (value, Monte-Carlo error) for "width_rmse", for "r_c_rmse" (the centre's), and for
    "interval_length", the typical length of the width's confidence interval at ``level``.
    """
    widths = summarize(cube, "width")
    best = best_setting(widths)
    cube = cube.isel(best)
    widths = widths.isel(best)
    centres = summarize(cube, "r_c")
    return {
        "width_rmse": (float(widths.overall_rmse), float(widths.overall_rmse_error)),
        "r_c_rmse": (float(centres.overall_rmse), float(centres.overall_rmse_error)),
        "interval_length": _interval_length(cube, level),
    }


def _interval_length(cube: xr.Dataset, level: float) -> tuple[float, float]:
    """Return the typical length of the width's confidence interval, and its Monte-Carlo error.

    ``cube`` holds a Monte-Carlo study's fits for one inversion setting, and ``level`` is the confidence
    level. The length is the median over realizations, averaged over the true widths up to half the widest. It
    is infinite if any such median is, and NaN if there are too few widths or realizations.
    """
    if cube.sizes.get("width", 1) < 2:
        return np.nan, np.nan
    other_truths = [dim for dim in TRUTHS if dim in cube.dims and dim != "width"]
    cell = cube.isel({dim: reference_index(cube, dim) for dim in other_truths})
    belt, _ = belt_of(cell, level)
    is_narrow = cell.width.values <= cell.width.values.max() / 2
    if belt is None or not is_narrow.any():
        return np.nan, np.nan

    fitted, _ = read_samples(cell, "width_fit", ["width", "realization"])
    bounds = belt.bounds(fitted[is_narrow])
    with np.errstate(invalid="ignore"):
        lengths = np.minimum(bounds.upper - bounds.lower, UNBOUNDED)
        median, error = Samples(lengths).quantile_with_error(0.5)
    if median.max() > NEAR_UNBOUNDED:
        return np.inf, np.nan

    # The widths share their noise, so their errors are averaged as if fully correlated.
    return float(median.mean()), float(np.where(error < NEAR_UNBOUNDED, error, np.nan).mean())
