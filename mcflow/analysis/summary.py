"""Bias, spread and ranges of a cube's fitted parameters."""

import json
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcflow.analysis.flags import OF_TIKHONOV
from mcflow.analysis.selection import TRUTHS, check_level, is_setting, require_cube, select, slabs
from mcflow.analysis.statistics import statistics
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.flags import Flag, flag_name
from mcflow.store.opening import Store, name_of, opened, reading

#: The threshold for a width, unless another is given.
THIN = 0.02

_MEANINGS = {
    "true": "true value",
    "mean": "mean",
    "median": "median",
    "bias": "mean less the true value",
    "spread": "standard deviation",
    "rmse": "root mean squared error",
    "lower": "lower end of the central range",
    "upper": "upper end of the central range",
    "chance_below": "chance of a value under the threshold",
    "cramer_rao": "Cramer-Rao bound on the spread of an unbiased estimate",
    "overall_rmse": "root mean squared error over all true profiles",
    "rank": "rank of the setting by overall_rmse, 1 being the best",
    "computed": "number of realizations computed, flagged ones included",
    "flagged": "number of computed realizations with any flag",
    **{flag_name(flag): f"number of realizations flagged {flag_name(flag)}" for flag in Flag},
}
_PURE_NUMBERS = {"chance_below", "rank", "computed", "flagged", *map(flag_name, Flag)}


def summarize(
    cube: Store,
    parameter: str = "width",
    level: float = 0.683,
    *,
    threshold: float | None = None,
    sel: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Statistics over the realizations of each cell. Flagged realizations are counted, and kept.

    Parameters
    ----------
    cube
        A cube, part of one, or the path of one. It is read in pieces.
    parameter
        "width", "r_c", "omega0", "omega1", "alpha", "jump", or any variable with realizations, such as
        "tikhonov_width_deconvolved" or "omega".
    level
        The probability inside the central range.
    threshold
        For ``chance_below``. For a width the default is 0.02.
    sel
        Labels to keep, such as ``{"delta": 100}``.

    Returns
    -------
    xarray.Dataset
        ``mean``, ``median``, ``bias``, ``spread``, ``rmse``, ``lower``, ``upper`` and ``chance_below``, each
        with its Monte-Carlo error as ``NAME_error``; ``true`` and ``cramer_rao``; the counts ``computed``,
        ``flagged`` and one for each flag; and ``overall_rmse`` and ``rank`` of each setting.
    """
    check_level(level)
    cube = select(opened(cube), sel or {})
    require_cube(cube)
    name, truth = _resolve(cube, parameter)
    if threshold is None and "width" in name:
        threshold = THIN
    template = cube["omega1_fit" if name == "jump_fit" else name]
    sizes = {dim: size for dim, size in template.sizes.items() if dim != "realization"}
    true = truth.variable.set_dims(sizes).values

    found: dict[str, np.ndarray] = {"true": true}
    for slab in slabs(sizes, cube.sizes["realization"]):
        with reading(name_of(cube)):
            values, status = read_samples(cube.isel(slab), name, [*sizes, "realization"])
        index = tuple(slab.values())
        for key, part in (
            statistics(values, true[index], level, threshold) | _counts(values, status)
        ).items():
            found.setdefault(key, np.empty(true.shape, part.dtype))[index] = part

    labels = {
        key: coord.variable for key, coord in template.coords.items() if "realization" not in coord.dims
    }
    summary = xr.Dataset({key: (tuple(sizes), values) for key, values in found.items()}, coords=labels).load()
    if (bound := f"{name.removesuffix('_fit')}_cramer_rao") in cube:
        summary["cramer_rao"] = cube[bound].variable.load()
    summary.update(_ranking(summary, [dim for dim in sizes if dim in TRUTHS or dim not in cube.status.dims]))
    summary = _described(summary, template.attrs.get("units", "1"))
    missing, total = int(summary.not_yet_computed.sum()), template.size
    if missing:
        warnings.warn(
            f"{name_of(cube)} is unfinished: {100 * (total - missing) // total}% of it is computed",
            McflowWarning,
            stacklevel=2,
        )
    summary.attrs = {
        "parameter": name,
        "level": level,
        "complete": int(not missing),
        "stand_ins": cube.attrs.get("stand_ins", ""),
    }
    summary.attrs |= {key: cube.attrs[key] for key in ["method_settings"] if key in cube.attrs}
    return summary.assign_attrs({} if threshold is None else {"threshold": threshold})


def main_parameter(cube: xr.Dataset) -> str:
    """What a study is about: the whole profile if its truth is a table, and else the width."""
    return "omega" if "truth.file" in json.loads(cube.attrs["inputs"]) else "width"


def read_samples(cube: xr.Dataset, name: str, dims: list[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """A variable's values over ``dims``, NaN where they are not yet computed, and their status."""
    values = (
        cube.omega1_fit.variable - cube.omega0_fit.variable if name == "jump_fit" else cube[name].variable
    )
    status = cube.status.variable.load().fillna(0).astype(np.uint16)  # `where` leaves NaN for what it drops
    if lacking := [dim for dim in status.dims if dim not in dims]:  # it is there once any of those cells is
        own = OF_TIKHONOV if name.startswith("tikhonov_") else ~Flag.NOT_YET_COMPUTED
        undone = status.reduce(np.bitwise_and.reduce, lacking) & Flag.NOT_YET_COMPUTED.value
        status = undone | (status.reduce(np.bitwise_or.reduce, lacking) & own.value)
    flags = status.set_dims({dim: values.sizes[dim] for dim in dims}).values
    return np.where(flags & Flag.NOT_YET_COMPUTED.value, np.nan, values.load().transpose(*dims).values), flags


def _resolve(cube: xr.Dataset, parameter: str) -> tuple[str, xr.DataArray]:
    """The variable's name, and what it estimates; NaN if that is not known."""
    names = [str(name) for name in cube.data_vars if "realization" in cube[name].dims and name != "status"]
    names += ["jump_fit"] if "omega0_fit" in names and "omega1_fit" in names else []
    name = parameter if parameter in names else f"{parameter}_fit"
    if name not in names:
        known = ", ".join(each.removesuffix("_fit") for each in names)
        raise McflowError(f"{name_of(cube)}: it has no parameter {parameter}; there are {known}")

    def truth(of: str) -> xr.DataArray:
        """A truth that varies with latitude has a variable of its own."""
        return cube.get(f"{of}_true", cube.get(of if of in TRUTHS else "", xr.DataArray(np.nan)))

    if name == "jump_fit":
        return name, truth("omega1") - truth("omega0")
    return name, truth(name.removeprefix("tikhonov_").removesuffix("_fit").removesuffix("_deconvolved"))


def _counts(values: np.ndarray, status: np.ndarray) -> dict[str, np.ndarray]:
    counts = {flag_name(flag): np.count_nonzero(status & flag.value, axis=-1) for flag in Flag}
    undone = counts[flag_name(Flag.NOT_YET_COMPUTED)]
    totals = {
        "computed": np.count_nonzero(~np.isnan(values), axis=-1),
        "flagged": np.count_nonzero(status, axis=-1) - undone,
    }
    return {name: np.asarray(count) for name, count in (totals | counts).items()}


def _ranking(summary: xr.Dataset, over: list[Hashable]) -> dict[str, xr.DataArray]:
    """The cells share their noise, so their errors are added as if fully correlated: an upper bound."""
    overall = (summary.rmse**2).mean(over, skipna=False) ** 0.5
    error = (summary.rmse * summary.rmse_error).mean(over, skipna=False) / overall.where(overall > 0)
    settings = [dim for dim in overall.dims if is_setting(dim)]

    def ranks(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(*values.shape[: values.ndim - len(settings)], -1)
        order = flat.argsort(kind="stable").argsort() + 1
        if "method" in settings:  # a method's result is repeated along the settings that it ignores
            order = np.apply_along_axis(lambda row: np.unique(row, return_inverse=True)[1] + 1, -1, flat)
        return np.where(np.isnan(flat), np.nan, order).reshape(values.shape)

    rank = xr.apply_ufunc(ranks, overall, input_core_dims=[settings], output_core_dims=[settings])
    return {"overall_rmse": overall, "overall_rmse_error": error, "rank": rank}


def _described(summary: xr.Dataset, units: str) -> xr.Dataset:
    for key, variable in summary.data_vars.items():
        name = str(key).removesuffix("_error")
        meaning = _MEANINGS[name] if name == key else f"Monte-Carlo error of {name}"
        variable.attrs = {"long_name": meaning, "units": "1" if name in _PURE_NUMBERS else units}
    return summary
