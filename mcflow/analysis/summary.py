"""Bias, scatter and ranges of a cube's fitted parameters. `statistics` has the formulae for one cell.

A setting of the inversion is ranked by its RMSE over all the cube's true profiles:

    overall_rmse = √(mean of rmse²),        overall_rmse_error = mean of (rmse × rmse_error) / overall_rmse

The cells share their noise, so that adds their errors as if fully correlated, which is an upper bound.
"""

import json
import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from mcflow.analysis.flags import OF_TIKHONOV
from mcflow.analysis.selection import TRUTHS, check_level, is_setting, require_cube, slabs
from mcflow.analysis.statistics import sample_statistics
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.flags import Flag, flag_name
from mcflow.store.opening import explaining_damage, name_of

#: The threshold of ``chance_below`` for a width, in R☉, unless another is given.
WIDTH_THRESHOLD = 0.02

_MEANINGS = {
    "true": "true value of the parameter",
    "mean": "mean over the realizations",
    "median": "median over the realizations",
    "bias": "mean less the true value",
    "spread": "standard deviation over the realizations",
    "rmse": "root mean squared error",
    "lower": "lower end of the central range of the realizations",
    "upper": "upper end of the central range of the realizations",
    "chance_below": "share of the realizations under the threshold",
    "cramer_rao": "Cramer-Rao bound on the standard deviation of an unbiased estimate",
    "overall_rmse": "root mean squared error over all true profiles",
    "rank": "rank of the setting by overall_rmse, 1 being the best",
    "computed": "number of realizations computed, flagged ones included",
    "flagged": "number of computed realizations with any flag",
    **{flag_name(flag): f"number of realizations flagged {flag_name(flag)}" for flag in Flag},
}
_DIMENSIONLESS = {"chance_below", "rank", "computed", "flagged", *map(flag_name, Flag)}


def summarize(
    cube: xr.Dataset,
    parameter: str = "width",
    level: float = 0.683,
    *,
    threshold: float | None = None,
) -> xr.Dataset:
    """Compute the bias, spread, RMSE and so on of a fitted ``parameter`` in a Monte-Carlo study.

    They are taken over the realizations in ``cube``, for each inversion setting and true profile.
    Realizations with a warning flag are counted, and kept. ``level`` is the probability inside the central
    range, from ``lower`` to ``upper``, and chance_below is the fraction of the fits under ``threshold``.
    `mcflow.summarize` calls this, and lists all the variables of the result.
    """
    check_level(level)
    require_cube(cube)
    name = _variable_name(cube, parameter)
    if threshold is None and "width" in name:
        threshold = WIDTH_THRESHOLD

    # The jump is not stored. It has the dimensions and units of the rate above it.
    stored = cube["omega1_fit" if name == "jump_fit" else name]
    summary = _cell_statistics(cube, name, stored, level, threshold)
    bound = f"{name.removesuffix('_fit')}_cramer_rao"
    if bound in cube:
        summary["cramer_rao"] = cube[bound].variable.load()

    # Settings are ranked over the true profiles, and any dimension of the variable's own, such as radius.
    pooled = [dim for dim in stored.dims if dim in TRUTHS or dim not in cube.status.dims]
    summary.update(_ranking(summary, pooled))
    _describe_variables(summary, stored.attrs.get("units", "1"))

    missing = int(summary.not_yet_computed.sum())
    if missing:
        percent = 100 * (stored.size - missing) // stored.size
        warnings.warn(
            f"{name_of(cube)} is unfinished: {percent}% of it is computed", McflowWarning, stacklevel=3
        )

    summary.attrs = {
        "parameter": name,
        "level": level,
        "complete": int(not missing),
        "stand_ins": cube.attrs.get("stand_ins", ""),
    }
    if "method_settings" in cube.attrs:
        summary.attrs["method_settings"] = cube.attrs["method_settings"]
    if threshold is not None:
        summary.attrs["threshold"] = threshold
    return summary


def main_parameter(cube: xr.Dataset) -> str:
    """Name the result that a Monte-Carlo study, ``cube``, is mainly about.

    It is the rotation profile "omega" if the true rotation came from the user's file, and else "width".
    """
    return "omega" if "truth.file" in json.loads(cube.attrs["inputs"]) else "width"


def best_setting(summary: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """The indices, by dimension, of the setting with the least overall RMSE in a result of `summarize`."""
    settings = [dim for dim in summary.overall_rmse.dims if is_setting(dim)]
    if not settings:
        return {}
    best = summary.overall_rmse.fillna(np.inf).argmin(settings)
    assert isinstance(best, dict)
    return best


def read_samples(cube: xr.Dataset, name: str, dims: list[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Load the variable ``name`` of a Monte-Carlo study, ``cube``, and return (values, status flags).

    Both arrays have the dimensions ``dims``, in that order. Values that are not yet computed are NaN. The
    name "jump_fit" stands for omega1_fit − omega0_fit.
    """
    if name == "jump_fit":
        variable = cube.omega1_fit.variable - cube.omega0_fit.variable
    else:
        variable = cube[name].variable
    status = _status_of(cube, name, dims).set_dims({dim: variable.sizes[dim] for dim in dims}).values
    values = variable.load().transpose(*dims).values
    return np.where(status & Flag.NOT_YET_COMPUTED.value, np.nan, values), status


def _status_of(cube: xr.Dataset, name: str, dims: list[Hashable]) -> xr.Variable:
    """Read the warning flags that go with the variable ``name`` of a Monte-Carlo study, ``cube``.

    ``dims`` are the variable's dimensions. It may lack one that the bit flags ``status`` have, as Tikhonov's
    results do not depend on the setting δ. The flags are then merged along it: a value counts as computed
    once any of those inversions is, and has the flags of all. Tikhonov's results take only the flags that
    concern them.
    """
    status = cube.status.variable.load().fillna(0).astype(np.uint16)  # `where` leaves NaN for what it drops
    lacking = [dim for dim in status.dims if dim not in dims]
    if not lacking:
        return status
    not_computed = status.reduce(np.bitwise_and.reduce, lacking) & Flag.NOT_YET_COMPUTED.value
    relevant = OF_TIKHONOV if name.startswith("tikhonov_") else ~Flag.NOT_YET_COMPUTED
    return not_computed | (status.reduce(np.bitwise_or.reduce, lacking) & relevant.value)


def _variable_name(cube: xr.Dataset, parameter: str) -> str:
    """Find the variable of a study's results, ``cube``, that a user means: "width_fit" for "width".

    Raises McflowError, with the known names, if there is no such ``parameter``.
    """
    names = [str(name) for name in cube.data_vars if "realization" in cube[name].dims and name != "status"]
    if "omega0_fit" in names and "omega1_fit" in names:
        names.append("jump_fit")
    for name in (parameter, f"{parameter}_fit"):
        if name in names:
            return name
    known = ", ".join(name.removesuffix("_fit") for name in names)
    raise McflowError(f"{name_of(cube)}: it has no parameter {parameter}; there are {known}")


def true_value(cube: xr.Dataset, name: str) -> xr.DataArray:
    """Return the simulated truth that a Monte-Carlo study's variable ``name`` estimates.

    For "width_fit" it is the true widths in ``cube``, the study's results. It is NaN if they do not record
    it.
    """
    if name == "jump_fit":
        return true_value(cube, "omega1_fit") - true_value(cube, "omega0_fit")
    parameter = name.removeprefix("tikhonov_").removesuffix("_fit").removesuffix("_deconvolved")
    if f"{parameter}_true" in cube:  # a truth that varies with latitude has a variable of its own
        return cube[f"{parameter}_true"]
    unknown = xr.DataArray(np.nan)
    return cube.get(parameter, unknown) if parameter in TRUTHS else unknown


def _cell_statistics(
    cube: xr.Dataset, name: str, stored: xr.DataArray, level: float, threshold: float | None
) -> xr.Dataset:
    """Take statistics of the variable ``name`` over the realizations in a Monte-Carlo ``cube``.

    Returns the true value, the mean, bias, spread and so on, and the counts of warning flags, over the
    variable's other dimensions. ``stored`` is that variable, or one of the same shape if ``name`` is derived,
    and gives the coordinates. ``level`` is the probability inside the central range, and chance_below is the
    fraction of the values under ``threshold``.
    """
    sizes = {dim: size for dim, size in stored.sizes.items() if dim != "realization"}
    truth = true_value(cube, name).variable.set_dims(sizes).values

    # The cube may be larger than memory, so it is read a slab of cells at a time.
    arrays: dict[str, np.ndarray] = {"true": truth}
    for slab in slabs(sizes, cube.sizes["realization"]):
        with explaining_damage(name_of(cube)):
            values, status = read_samples(cube.isel(slab), name, [*sizes, "realization"])
        index = tuple(slab.values())
        of_slab = sample_statistics(values, truth[index], level, threshold) | _count_flags(values, status)
        for key, part in of_slab.items():
            if key not in arrays:
                arrays[key] = np.empty(truth.shape, part.dtype)
            arrays[key][index] = part

    coords = {key: coord.variable for key, coord in stored.coords.items() if "realization" not in coord.dims}
    return xr.Dataset({key: (tuple(sizes), array) for key, array in arrays.items()}, coords=coords).load()


def _count_flags(values: np.ndarray, status: np.ndarray) -> dict[str, np.ndarray]:
    """Count realizations along the last axis: those "computed", those "flagged", and those by flag.

    ``values`` is NaN where not computed, and ``status`` has the bits of the flags. Returns the counts by
    those two words and by each flag's name. "flagged" leaves out the realizations that are not yet computed.
    """
    by_flag = {flag_name(flag): np.count_nonzero(status & flag.value, axis=-1) for flag in Flag}
    totals = {
        "computed": np.count_nonzero(~np.isnan(values), axis=-1),
        "flagged": np.count_nonzero(status, axis=-1) - by_flag[flag_name(Flag.NOT_YET_COMPUTED)],
    }
    return {name: np.asarray(count) for name, count in (totals | by_flag).items()}


def _ranking(summary: xr.Dataset, pooled: list[Hashable]) -> dict[str, xr.DataArray]:
    """Rank the inversion's settings by their RMSE, averaged in quadrature over ``pooled`` dimensions.

    ``summary`` has rmse and rmse_error, and ``pooled`` names dimensions such as the true width. Returns
    "overall_rmse", its Monte-Carlo "overall_rmse_error", and "rank", in which 1 is the best.
    """
    overall = (summary.rmse**2).mean(pooled, skipna=False) ** 0.5
    error = (summary.rmse * summary.rmse_error).mean(pooled, skipna=False) / overall.where(overall > 0)
    settings = [dim for dim in overall.dims if is_setting(dim)]
    rank = xr.apply_ufunc(
        _ranks,
        overall,
        kwargs={"settings": settings},
        input_core_dims=[settings],
        output_core_dims=[settings],
    )
    return {"overall_rmse": overall, "overall_rmse_error": error, "rank": rank}


def _ranks(rmse: np.ndarray, settings: list[Hashable]) -> np.ndarray:
    """Rank every combination of the inversion's settings by its ``rmse``, from 1 for the least.

    ``settings`` names the last axes of ``rmse``, which are ranked together. The result has the same shape,
    with NaN for NaN. If "method" is among them, equal values share a rank.
    """
    flat = rmse.reshape(*rmse.shape[: rmse.ndim - len(settings)], -1)
    if "method" in settings:
        # A method's result is repeated along the settings that it ignores, so equal values share a rank.
        ranks = np.apply_along_axis(lambda row: np.unique(row, return_inverse=True)[1] + 1, -1, flat)
    else:
        ranks = flat.argsort(kind="stable").argsort() + 1
    return np.where(np.isnan(flat), np.nan, ranks).reshape(rmse.shape)


def _describe_variables(summary: xr.Dataset, units: str) -> None:
    """Give each variable of a ``summary`` a long name and units, in place. ``units`` are the parameter's."""
    for key, variable in summary.data_vars.items():
        statistic = str(key).removesuffix("_error")
        meaning = _MEANINGS[statistic] if statistic == key else f"Monte-Carlo error of {statistic}"
        variable.attrs = {"long_name": meaning, "units": "1" if statistic in _DIMENSIONLESS else units}
