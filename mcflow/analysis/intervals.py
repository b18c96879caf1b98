"""From a fitted width to a confidence interval on the true width, by the simulations of a cube.

This module matches the fits with the cube's cells. `belt` and `likelihood_ratio` have the constructions.
"""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from mcflow.analysis.belt import NeymanBelt
from mcflow.analysis.likelihood_ratio import WidthLikelihood, likelihood_bounds
from mcflow.analysis.selection import check_level, require_cube, select, text
from mcflow.analysis.significance import realizations_needed
from mcflow.analysis.summary import read_samples
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.store.names import CALIBRATION, FITS, IN_2D, JOINT, KINDS
from mcflow.store.opening import (
    Store,
    as_dataset,
    calibration_kind,
    explaining_damage,
    name_of,
    open_inner_cube,
)

#: The dimensions of the samples from which one interval is constructed.
SAMPLE_DIMS: list[Hashable] = ["width", "realization"]

#: The variables of an interval, with their meanings: first the widths, and then those that are true or false.
_WIDTHS = {
    "lower": "lower end of the confidence interval on the true width",
    "upper": "upper end of the confidence interval on the true width",
    "upper_limit": "one-sided upper limit on the true width",
    "estimate": "true width for which the fitted one is the median",
}
_OFF_GRID = {
    "lower_off_grid": "whether the interval's lower end lies outside the cube's widths",
    "upper_off_grid": "whether the interval's upper end lies past the cube's widths",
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
        its other dimensions are kept. The default is the store's own fitted widths. A tachocline's own fits
        are judged by their likelihood ratio, and any other width by its value alone.
    level
        The confidence level: the share of such intervals that cover the true width.

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper``, for each of the cube's settings. Near 0, ``lower`` is 0 and ``upper`` is
        an upper limit. Where a bound runs off the cube's widths, ``lower_off_grid`` or ``upper_off_grid``
        is true and the bound is the cautious one: 0 or the widest width, and infinity. Also the one-sided
        ``upper_limit``, and the median-unbiased ``estimate``.

    Examples
    --------
    >>> import mcflow
    >>> study = {"realizations": 100, "truth": {"width": [0, 0.05, 0.1, 0.2]}, "grid": {"points": 30}}
    >>> limits = mcflow.interval(mcflow.run(study, progress=False), observed=0.1)
    >>> limits.lower.item() < limits.estimate.item() < limits.upper.item()
    True
    """
    check_level(level)
    store = as_dataset(cube)
    cube = calibration_of(store)
    fitted = _as_fitted_widths(fitted_widths(store) if observed is None else observed)
    intervals, fewest = construct_intervals(cube, fitted, level)
    _warn_if_few_realizations(cube, fewest, level)
    return intervals


def construct_intervals(cube: xr.Dataset, fitted: xr.DataArray, level: float) -> tuple[xr.Dataset, int]:
    """Compute confidence intervals at ``level`` on the true width, for each of the ``fitted`` widths.

    ``cube`` holds fits simulated at several true widths. Returns a Dataset, and the least number of finished
    realizations at any true width. The Dataset has ``lower``, ``upper``, the one-sided ``upper_limit``, the
    median-unbiased ``estimate``, and ``lower_off_grid`` and ``upper_off_grid``, which say whether an end lies
    outside the simulated widths.
    """
    cube = _at_labels_of(cube, fitted)

    # The result has the dimensions of the cube's cells, and then any more that the fitted widths have.
    cell_sizes = {dim: size for dim, size in cube.width_fit.sizes.items() if dim not in SAMPLE_DIMS}
    more_sizes = {dim: size for dim, size in fitted.sizes.items() if dim not in cell_sizes}
    values = fitted.variable.set_dims(cell_sizes | more_sizes).values
    results = {name: np.full(values.shape, np.nan) for name in _WIDTHS}
    results |= {name: np.zeros(values.shape, bool) for name in _OFF_GRID}

    # Each cell has a belt of its own, unless it has too few realizations yet.
    fewest = cube.sizes["realization"]
    for index in np.ndindex(*cell_sizes.values()):
        cell = cube.isel(dict(zip(cell_sizes, index, strict=True)))
        belt, count = belt_of(cell, level)
        fewest = min(fewest, count)
        if belt is not None:
            for name, bound in _bounds_in_cell(cell, belt, np.asarray(values[index]), level).items():
                results[name][index] = bound

    # Label and describe the results.
    coords = {key: coord.variable for key, coord in cube.coords.items() if {*coord.dims} <= {*cell_sizes}}
    coords |= {key: coord.variable for key, coord in fitted.coords.items() if {*coord.dims} & {*more_sizes}}
    width_units = cube.width_fit.attrs.get("units", "1")
    variables = {}
    for name, meaning in (_WIDTHS | _OFF_GRID).items():
        attrs = {"long_name": meaning, "units": width_units if name in _WIDTHS else "1"}
        variables[name] = ([*cell_sizes, *more_sizes], results[name], attrs)
    return xr.Dataset(variables, coords=coords, attrs={"level": level}).load(), fewest


def belt_of(cell: xr.Dataset, level: float) -> tuple[NeymanBelt | None, int]:
    """Build Neyman's confidence belt at ``level`` from the simulated fits of one inversion setting.

    ``cell`` has the fitted widths over (true width, realization). Returns the belt, and the least number of
    finished realizations at any width. While that is under two, the belt is None.
    """
    with explaining_damage(name_of(cell)):
        fitted, _ = read_samples(cell, "width_fit", SAMPLE_DIMS)
    count = int(np.count_nonzero(~np.isnan(fitted), axis=1).min())
    if count < 2:
        return None, count
    order = np.argsort(cell.width.values)
    cautious = calibration_kind(cell.attrs) == IN_2D  # its Suns are only as true as their fit
    return NeymanBelt.build(cell.width.values[order], fitted[order], level, cautious), count


def calibration_of(dataset: xr.Dataset) -> xr.Dataset:
    """Find the simulations, at several true widths, that give intervals on a store's fitted widths.

    For the results of `mcflow invert` or `mcflow tachocline`, they are the Monte-Carlo cube inside the store,
    cut down to the epochs and settings that ``dataset`` has. A cube of several true widths is returned as it
    is. Raises McflowError if there are no such simulations.
    """
    kind = dataset.attrs.get("kind")
    if kind not in ("inversion", "tachocline"):
        require_cube(dataset)
        if dataset.sizes.get("width", 1) < 2:
            raise McflowError(
                f"{name_of(dataset)}: an interval needs two true widths or more, and it has one"
            )
        return dataset

    cube = open_inner_cube(dataset, CALIBRATION)
    if cube is None:
        raise McflowError(f"{name_of(dataset)}: {KINDS[kind]} with no stored calibration")
    if kind == "inversion":
        return cube.sel({dim: dataset[dim].values for dim in cube.width_fit.dims if dim in dataset.coords})

    # A tachocline's store has likelihoods, unless it is of format 2.
    fits = open_inner_cube(dataset, FITS) if "delta_chi2" in cube else None
    if fits is not None:
        cube = with_likelihood(cube, fits)
    if "joint_status" in dataset:
        return cube.sel(data_set=_data_set_labels(dataset))
    return cube.isel(data_set=0, drop=True)


def with_likelihood(calibration: xr.Dataset, fits: xr.Dataset) -> xr.Dataset:
    """Copy the observed likelihood of the tachocline's width into the simulations that calibrate it.

    ``fits`` are the fits to the observed data. Returns ``calibration`` with their fitted width as
    observed_width, and their Δχ² at each trial width as observed_delta_chi2. `interval` then judges those
    widths by their likelihood ratio.
    """
    return calibration.assign_coords(trial_width=fits.trial_width.values).assign(
        observed_width=fits.width_fit.variable, observed_delta_chi2=fits.width_delta_chi2.variable
    )


def fitted_widths(observed: xr.Dataset) -> xr.DataArray:
    """Return the widths of the tachocline that were fitted to the ``observed`` data, in R☉.

    For `mcflow tachocline` with several epochs they lie along "data_set": the joint fit, each epoch, and then
    each group of epochs. Raises McflowError for a Monte-Carlo study, which has no observed data.
    """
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
    return xr.DataArray(widths, coords={"data_set": _data_set_labels(observed)})


def _data_set_labels(tachocline: xr.Dataset) -> list[str]:
    """List the labels of all the fits in a result of `mcflow tachocline` with several epochs.

    The joint fit comes first, then each epoch, and then any groups of consecutive epochs. The store's
    simulations have these labels along "data_set".
    """
    epochs = [text(epoch) for epoch in np.ravel(tachocline.epoch)]
    groups = np.ravel(tachocline.get("group", []))
    return [JOINT, *epochs, *groups]


def _bounds_in_cell(
    cell: xr.Dataset, belt: NeymanBelt, fitted: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Compute confidence intervals at ``level`` on the true width, for some ``fitted`` widths.

    ``cell`` holds the simulations of one inversion setting, over (width, realization), and ``belt`` is their
    Neyman belt. The belt gives the bounds, except for an observed fit whose Δχ² curve is in ``cell``: that is
    judged by its likelihood ratio. Returns arrays shaped as ``fitted``, by name: lower, upper, upper_limit,
    estimate, and the masks lower_off_grid and upper_off_grid, of ends outside the simulated widths.
    """
    bounds = belt.bounds(fitted)._asdict()
    if "observed_width" in cell:
        has_likelihood = fitted == cell.observed_width.values
        if has_likelihood.any():
            for name, bound in _likelihood_ratio_bounds(cell, level).items():
                bounds[name] = np.where(has_likelihood, bound, bounds[name])
    return bounds


def _likelihood_ratio_bounds(cell: xr.Dataset, level: float) -> dict[str, float]:
    """Compute the likelihood-ratio interval at ``level`` on the true width, for one observed fit.

    ``cell`` holds the simulated Δχ² over (width, realization), and the observed Δχ² curve that
    `with_likelihood` adds. Returns "lower", "upper" and the one-sided "upper_limit", and "lower_off_grid" and
    "upper_off_grid", which say whether an end lies outside the simulated widths.
    """
    needed = ["delta_chi2", "width_fit", "status", "observed_width", "observed_delta_chi2"]
    cell = cell[needed].load().sortby("width")
    widths = cell.width.values
    delta_chi2, _ = read_samples(cell, "delta_chi2", SAMPLE_DIMS)
    fitted, _ = read_samples(cell, "width_fit", SAMPLE_DIMS)

    observed = WidthLikelihood(
        cell.trial_width.values, cell.observed_delta_chi2.values, cell.observed_width.values
    )
    lower, upper, limit = likelihood_bounds(observed, WidthLikelihood(widths, delta_chi2, fitted), level)
    return {
        "lower": lower,
        "upper": upper,
        "upper_limit": limit,
        "lower_off_grid": lower == widths[-1] or lower < widths[0],
        "upper_off_grid": np.isinf(upper),
    }


def _as_fitted_widths(observed: float | xr.DataArray) -> xr.DataArray:
    """Turn the user's ``observed`` width, or list of them, into a DataArray. Refuse what is no width."""
    if isinstance(observed, xr.DataArray):
        fitted = observed
    else:
        values = np.asarray(observed)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or np.isnan(values).any():
            raise McflowError(
                f"observed = {observed!r}: should be a fitted width, as a number or a DataArray"
            )
        fitted = xr.DataArray(values, coords={"observed": values} if values.ndim else None)
    if (fitted < 0).any():
        raise McflowError(f"observed = {float(fitted.min()):g}: a fitted width is never negative")
    return fitted.astype(float).compute()


def _at_labels_of(cube: xr.Dataset, fitted: xr.DataArray) -> xr.Dataset:
    """Select the simulations in ``cube`` that have the same settings as the ``fitted`` widths.

    The two are matched on each coordinate that they share, such as delta or epoch. All true widths and
    realizations are kept. Raises McflowError if the cube lacks one of the values.
    """
    for dim in cube.width_fit.dims:
        is_shared = dim in fitted.coords and fitted[dim].dims in ((), (dim,))
        if is_shared and dim not in SAMPLE_DIMS:
            select(cube, {str(dim): np.atleast_1d(fitted[dim].values)})  # for its message, if one is missing
            cube = cube.sel({dim: fitted[dim].values})
    return cube


def _warn_if_few_realizations(cube: xr.Dataset, fewest: int, level: float) -> None:
    """Warn if the simulations in ``cube`` are unfinished, or too few for a confidence ``level``.

    ``fewest`` is the least number of finished realizations at any true width.
    """
    needed = realizations_needed(level)
    reasons = []
    if fewest < cube.sizes["realization"]:
        reasons.append(f"it has only {fewest:,} of {cube.sizes['realization']:,} realizations at some width")
    if fewest < needed:
        reasons.append(f"a {100 * level:g}% interval needs {needed:,} realizations or more to be trusted")
    if reasons:
        warnings.warn(f"{name_of(cube)}: {'; '.join(reasons)}", McflowWarning, stacklevel=4)
