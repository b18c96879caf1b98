"""Confidence intervals on true widths, for each cell of a cube. A cell is one value of every setting.

This module matches the fits with the cells. `belt` and `likelihood_ratio` have the constructions.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from mcflow.analysis.belt import NeymanBelt, median_unbiased
from mcflow.analysis.likelihood_ratio import WidthLikelihood, likelihood_bounds
from mcflow.analysis.mc_error import SUBSAMPLE
from mcflow.analysis.selection import select
from mcflow.analysis.summary import read_samples
from mcflow.common.arrays import Floats
from mcflow.store.names import IN_2D
from mcflow.store.opening import calibration_kind, explaining_damage, name_of

#: The dimensions of the samples from which one interval is constructed.
SAMPLE_DIMS: list[Hashable] = ["width", "realization"]

#: What is found for each fitted width, with its meaning.
BOUNDS = {
    "lower": "lower end of the confidence interval on the true width",
    "upper": "upper end of the confidence interval on the true width",
    "upper_limit": "one-sided upper limit on the true width",
    "estimate": "true width for which the fitted one is the median",
}
#: The value of each end of an interval that means "no bound".
NO_BOUND = {"lower": 0.0, "upper": np.inf, "upper_limit": np.inf}


def width_bounds(cube: xr.Dataset, fitted: xr.DataArray, levels: Sequence[float]) -> xr.Dataset:
    """Compute confidence intervals on the true width, for each of the ``fitted`` widths and the ``levels``.

    ``cube`` holds fits simulated at several true widths. Returns "lower", "upper", the one-sided
    "upper_limit" and the median-unbiased "estimate". Their dimensions are the cube's settings, any others of
    ``fitted``, "level", and "subsample" if the cube has it. They are NaN where the cube has under two
    finished realizations.
    """
    cube = at_labels_of(cube, fitted)
    own_dims = [*SAMPLE_DIMS, SUBSAMPLE]
    cell_sizes = {dim: size for dim, size in cube.width_fit.sizes.items() if dim not in own_dims}
    more_sizes = {dim: size for dim, size in fitted.sizes.items() if dim not in cell_sizes}
    widths = fitted.variable.set_dims(cell_sizes | more_sizes).values

    samples = samples_for_bounds(cube)

    bounds = np.full((cube.sizes.get(SUBSAMPLE, 1), len(levels), len(BOUNDS), *widths.shape), np.nan)
    for index in np.ndindex(*cell_sizes.values()):
        cell = samples.isel(dict(zip(cell_sizes, index, strict=True)))
        bounds[:, :, :, *index] = _bounds_in_cell(cell, np.asarray(widths[index]), levels)

    # Label and describe the results.
    coords = {key: coord.variable for key, coord in cube.coords.items() if {*coord.dims} <= {*cell_sizes}}
    coords |= {key: coord.variable for key, coord in fitted.coords.items() if {*coord.dims} & {*more_sizes}}
    units = cube.width_fit.attrs.get("units", "1")
    dims = [SUBSAMPLE, "level", *cell_sizes, *more_sizes]
    variables = {
        name: (dims, bounds[:, :, place], {"long_name": meaning, "units": units})
        for place, (name, meaning) in enumerate(BOUNDS.items())
    }
    result = xr.Dataset(variables, coords).transpose(..., "level", SUBSAMPLE).load()
    return result if SUBSAMPLE in cube.dims else result.squeeze(SUBSAMPLE)


def samples_for_bounds(cube: xr.Dataset) -> xr.Dataset:
    """Keep of a ``cube`` of simulations only the variables from which intervals on the width are made."""
    names = ("width_fit", "status", "delta_chi2", "observed_width", "observed_delta_chi2")
    return cube[[name for name in names if name in cube]]


def _bounds_in_cell(cell: xr.Dataset, fitted: Floats, levels: Sequence[float]) -> Floats:
    """Compute the intervals on the true width at some ``levels``, for the ``fitted`` widths of one setting.

    ``cell`` holds that setting's simulations. Neyman's belt gives the bounds, except for an observed fit
    whose Δχ² curve is in ``cell``: that is judged by its likelihood ratio. Returns shape (subsamples, levels,
    4, *fitted.shape), where the four are lower, upper, one-sided limit and estimate.
    """
    true_widths = np.sort(cell.width.values)
    simulated_fits = _read_by_rising_width(cell, "width_fit")
    bounds = np.full((len(simulated_fits), len(levels), len(BOUNDS), *fitted.shape), np.nan)
    if fewest_finished(simulated_fits) < 2:
        return bounds

    has_likelihood = np.zeros(fitted.shape, bool)
    if "observed_width" in cell:
        has_likelihood = np.asarray(fitted == cell.observed_width.values)

    if not has_likelihood.all():
        for place, level in enumerate(levels):
            belts = NeymanBelt.build(true_widths, simulated_fits, level, _is_cautious(cell))
            bounds[:, place] = np.stack(belts.bounds(fitted)[: len(BOUNDS)], axis=1)

    if has_likelihood.any():
        by_likelihood = _likelihood_ratio_bounds(cell, true_widths, simulated_fits, levels)
        bounds[..., has_likelihood] = by_likelihood[..., None]
    return bounds


def _likelihood_ratio_bounds(
    cell: xr.Dataset, true_widths: Floats, simulated_fits: Floats, levels: Sequence[float]
) -> Floats:
    """Compute the likelihood-ratio intervals on the true width, for the one observed fit in ``cell``.

    ``cell`` has its Δχ² curve, and the simulated Δχ² at the rising ``true_widths``. ``simulated_fits`` are
    the widths fitted there, shape (subsamples, widths, realizations). Returns shape (subsamples, levels, 4):
    lower, upper, one-sided limit and estimate.
    """
    observed = WidthLikelihood(
        cell.trial_width.values, cell.observed_delta_chi2.values, cell.observed_width.values
    )
    simulated = WidthLikelihood(true_widths, _read_by_rising_width(cell, "delta_chi2"), simulated_fits)
    estimates = median_unbiased(true_widths, simulated_fits, observed.fitted)

    by_level = [[*ends, estimates] for ends in likelihood_bounds(observed, simulated, levels)]
    return np.moveaxis(np.array(by_level), -1, 0)


def _read_by_rising_width(cell: xr.Dataset, name: str) -> Floats:
    """Load a variable of one setting's simulations, as (subsamples, rising true widths, realizations).

    Simulations that are not split into subsamples count as one. Values not yet computed are NaN.
    """
    dims = [SUBSAMPLE, *SAMPLE_DIMS] if SUBSAMPLE in cell.dims else SAMPLE_DIMS
    with explaining_damage(name_of(cell)):
        values, _ = read_samples(cell, name, dims)
    return values.reshape(-1, *values.shape[-2:])[:, np.argsort(cell.width.values)]


def fewest_finished(fits: Floats) -> int:
    """The least number of simulated ``fits`` (..., realizations) that are not NaN, at any true width."""
    return int(np.count_nonzero(~np.isnan(fits), axis=-1).min())


def _is_cautious(cube: xr.Dataset) -> bool:
    """Whether Neyman belts from the simulations ``cube`` must be widened to allow for a small bias.

    They must if the simulated Suns are 2-D rotations fitted to the data, which are only as true as that fit.
    """
    return calibration_kind(cube.attrs) == IN_2D


def belt_of(cell: xr.Dataset, level: float) -> tuple[NeymanBelt | None, int]:
    """Build Neyman's confidence belt at ``level`` from the simulated fits of one inversion setting.

    ``cell`` has the fitted widths over (true width, realization). Returns the belt, and the least number of
    finished realizations at any width. While that is under two, the belt is None.
    """
    (fits,) = _read_by_rising_width(cell, "width_fit")
    count = fewest_finished(fits)
    if count < 2:
        return None, count
    return NeymanBelt.build(np.sort(cell.width.values), fits, level, _is_cautious(cell)), count


def at_labels_of(cube: xr.Dataset, fitted: xr.DataArray) -> xr.Dataset:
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
