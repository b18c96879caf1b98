"""From a fitted width to an interval on the true width."""

import warnings

import numpy as np
import xarray as xr

from mcflow.analysis.belt import Belt
from mcflow.analysis.likelihood_ratio import Ratios, likelihood_bounds
from mcflow.analysis.selection import check_level, require_cube, select, text
from mcflow.analysis.summary import read_samples
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.store.opening import (
    CALIBRATION,
    FITS,
    IN_2D,
    JOINT,
    KINDS,
    Store,
    calibration_kind,
    name_of,
    nested,
    opened,
    reading,
)

#: A tail is poorly known with fewer realizations than this in it.
LEAST_IN_TAIL = 5

_RESULTS = {
    "lower": "lower end of the interval on the true width",
    "upper": "upper end of the interval on the true width",
    "upper_limit": "one-sided upper limit on the true width",
    "estimate": "true width for which the fitted one is the median",
    "lower_off_grid": "whether the lower end lies outside the cube's widths",
    "upper_off_grid": "whether the upper end lies past the cube's widths",
}


def interval(cube: Store, observed: float | xr.DataArray | None = None, level: float = 0.683) -> xr.Dataset:
    """A confidence interval on the true width, by a Neyman construction over the cube's widths.

    Parameters
    ----------
    cube
        A cube simulated with the modes, errors and settings that gave ``observed``, part of one, or the
        path of one. A calibrated inversion's store stands for its own calibration.
    observed
        A fitted width in R☉. A DataArray is matched with the cube by the labels that they share, and
        its other dimensions are kept. Without it, the store's own. Those of a fitted tachocline are judged by
        their whole likelihood, and any other by its value alone.
    level
        The share of such intervals that hold the true width.

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper``, for each of the cube's settings. Near 0, ``lower`` is 0 and ``upper`` is
        an upper limit. Where a bound runs off the cube's widths, ``lower_off_grid`` or ``upper_off_grid``
        is true and the bound is the cautious one: 0 or the widest width, and infinity. Also the one-sided
        ``upper_limit``, and the median-unbiased ``estimate``.
    """
    check_level(level)
    store = opened(cube)
    cube, fitted = calibration_of(store), _checked(fitted_widths(store) if observed is None else observed)
    cube = _matched(cube, fitted)
    cells = {dim: size for dim, size in cube.width_fit.sizes.items() if dim not in ("width", "realization")}
    own = {dim: size for dim, size in fitted.sizes.items() if dim not in cells}
    values = fitted.variable.set_dims(cells | own).values

    found = {name: np.zeros(values.shape, bool if name.endswith("grid") else float) for name in _RESULTS}
    fewest = cube.sizes["realization"]
    for index in np.ndindex(*cells.values()):
        cell = cube.isel(dict(zip(cells, index, strict=True)))
        belt, count = belt_of(cell, level)
        fewest = min(fewest, count)
        parts = belt.bounds(np.asarray(values[index])) if belt else (np.nan,) * 4 + (False,) * 2
        for name, part in zip(_RESULTS, parts, strict=True):
            found[name][index] = part
        if (
            belt
            and "observed_width" in cell
            and (is_own := values[index] == cell.observed_width.values).any()
        ):
            for name, part in _by_likelihood(cell, level).items():
                found[name][index] = np.where(is_own, part, found[name][index])
    _warn_if_few(cube, fewest, level)

    labels = {key: coord.variable for key, coord in cube.coords.items() if {*coord.dims} <= {*cells}}
    labels |= {key: coord.variable for key, coord in fitted.coords.items() if {*coord.dims} & {*own}}
    units = cube.width_fit.attrs.get("units", "1")
    variables = {
        name: (
            [*cells, *own],
            found[name],
            {"long_name": meaning, "units": "1" if name.endswith("grid") else units},
        )
        for name, meaning in _RESULTS.items()
    }
    return xr.Dataset(variables, coords=labels, attrs={"level": level}).load()


def belt_of(cell: xr.Dataset, level: float) -> tuple[Belt | None, int]:
    """The belt of a cube with no dimensions but width and realization, and its least number of samples.

    There is no belt while any width has fewer than two.
    """
    with reading(name_of(cell)):
        values = read_samples(cell, "width_fit", ["width", "realization"])[0]
    count, order = int(np.count_nonzero(~np.isnan(values), axis=1).min()), np.argsort(cell.width.values)
    cautious = calibration_kind(cell.attrs) == IN_2D  # its Suns are only as true as their fit
    return Belt.build(cell.width.values[order], values[order], level, cautious) if count > 1 else None, count


def with_likelihood(calibration: xr.Dataset, fits: xr.Dataset) -> xr.Dataset:
    """A tachocline's calibration, with the likelihood of each data set that it was made for."""
    return calibration.assign_coords(trial_width=fits.trial_width.values).assign(
        observed_width=fits.width_fit.variable, observed_delta_chi2=fits.width_delta_chi2.variable
    )


def _by_likelihood(cell: xr.Dataset, level: float) -> dict[str, float]:
    cell = (
        cell[["delta_chi2", "width_fit", "status", "observed_width", "observed_delta_chi2"]]
        .load()
        .sortby("width")
    )
    data = Ratios(cell.trial_width.values, cell.observed_delta_chi2.values, cell.observed_width.values)
    rise, fitted = (
        read_samples(cell, name, ["width", "realization"])[0] for name in ("delta_chi2", "width_fit")
    )
    widths = cell.width.values
    lower, upper, limit = likelihood_bounds(data, Ratios(widths, rise, fitted), level)
    off_grid = {"lower_off_grid": lower == widths[-1] or lower < widths[0], "upper_off_grid": np.isinf(upper)}
    return {"lower": lower, "upper": upper, "upper_limit": limit} | off_grid


def calibration_of(dataset: xr.Dataset) -> xr.Dataset:
    """A cube as it is, or an inversion's calibration. Either needs several widths."""
    if (kind := dataset.attrs.get("kind")) in ("inversion", "tachocline"):
        if (cube := nested(dataset, CALIBRATION)) is None:
            raise McflowError(f"{name_of(dataset)}: {KINDS[kind]} with no stored calibration")
        if kind == "tachocline":
            if "delta_chi2" in cube and (fits := nested(dataset, FITS)) is not None:  # not in format 2
                cube = with_likelihood(cube, fits)
            return (
                cube.sel(data_set=_data_sets(dataset))
                if "joint_status" in dataset
                else cube.isel(data_set=0, drop=True)
            )
        kept = {dim: dataset[dim].values for dim in cube.width_fit.dims if dim in dataset.coords}
        return cube.sel(kept)
    require_cube(dataset)
    if dataset.sizes.get("width", 1) < 2:
        raise McflowError(f"{name_of(dataset)}: an interval needs two true widths or more, and it has one")
    return dataset


def fitted_widths(observed: xr.Dataset) -> xr.DataArray:
    """A store's own, to go with its calibration. Of a tachocline's, the joint one comes first."""
    if observed.attrs.get("kind") == "cube":
        raise McflowError(
            f"{name_of(observed)}: a cube has no observed width of its own; give the fitted one"
        )
    if "joint_status" not in observed:
        return observed.width_fit
    widths = np.r_[
        observed.joint_width_fit.values,
        np.ravel(observed.width_fit),
        np.ravel(observed.get("group_width_fit", [])),
    ]
    return xr.DataArray(widths, coords={"data_set": _data_sets(observed)})


def _data_sets(tachocline: xr.Dataset) -> list[str]:
    return [JOINT, *map(text, np.ravel(tachocline.epoch)), *np.ravel(tachocline.get("group", []))]


def _checked(observed: float | xr.DataArray) -> xr.DataArray:
    fitted = observed
    if not isinstance(fitted, xr.DataArray):
        values = np.asarray(observed)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or np.isnan(values).any():
            raise McflowError(
                f"observed = {observed!r}: should be a fitted width, as a number or a DataArray"
            )
        fitted = xr.DataArray(values, coords={"observed": values} if values.ndim else None)
    if (fitted < 0).any():
        raise McflowError(f"observed = {float(fitted.min()):g}: a fitted width is never negative")
    return fitted.astype(float).compute()


def _matched(cube: xr.Dataset, fitted: xr.DataArray) -> xr.Dataset:
    """The cube at the fitted widths' own settings. Their true width and realization are theirs alone."""
    for dim in cube.width_fit.dims:
        if dim not in ("width", "realization") and dim in fitted.coords and fitted[dim].dims in ((), (dim,)):
            select(cube, {str(dim): np.atleast_1d(fitted[dim].values)})  # says what is missing
            cube = cube.sel({dim: fitted[dim].values})
    return cube


def realizations_needed(level: float) -> int:
    """The fewest that leave LEAST_IN_TAIL in each tail of a central range."""
    return int(np.ceil(round(2 * LEAST_IN_TAIL / (1 - level), 6)))


def _warn_if_few(cube: xr.Dataset, fewest: int, level: float) -> None:
    needed = realizations_needed(level)
    doubts = []
    if fewest < cube.sizes["realization"]:
        doubts.append(f"it has only {fewest:,} of {cube.sizes['realization']:,} realizations at some width")
    if fewest < needed:
        doubts.append(f"a {100 * level:g}% interval needs {needed:,} realizations or more to be trusted")
    if doubts:
        warnings.warn(f"{name_of(cube)}: {'; '.join(doubts)}", McflowWarning, stacklevel=3)
