"""From a fitted width to a confidence interval on the true width, by the simulations of a cube."""

import warnings
from functools import partial

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import MC_ERROR, with_mc_errors
from mcflow.analysis.selection import check_level
from mcflow.analysis.significance import realizations_needed
from mcflow.analysis.stored_calibration import calibration_of, fitted_widths, joint_calibration_of
from mcflow.analysis.summary import read_samples
from mcflow.analysis.width_bounds import (
    NO_BOUND,
    at_labels_of,
    fewest_finished,
    samples_for_bounds,
    width_bounds,
)
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.store.names import JOINT
from mcflow.store.opening import Store, as_dataset, explaining_damage, name_of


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
        ``upper_limit``, and the median-unbiased ``estimate``. A store that has Monte-Carlo errors gives each
        of the four its ``NAME_mc_error``. It also gives the cautious end wherever another seed might find no
        bound, and says so in ``NAME_is_open``.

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
    has_mc_errors = f"width_upper{MC_ERROR}" in store
    intervals = _intervals(cube, fitted, level, has_mc_errors)

    # The joint fit of a series may have more simulations than its epochs.
    joint_cube = joint_calibration_of(store)
    if joint_cube is not None and JOINT in intervals.coords["data_set"]:
        fitted_jointly = fitted.sel(data_set=[JOINT]) if "data_set" in fitted.dims else fitted
        joint_intervals = _intervals(joint_cube, fitted_jointly, level, has_mc_errors)
        for name, joint in joint_intervals.items():
            is_joint = (intervals.data_set == JOINT).variable.set_dims(intervals[name].sizes)
            intervals[name].values = np.where(is_joint, joint, intervals[name])

    _warn_if_few_realizations(at_labels_of(cube, fitted), level)
    return intervals


def _intervals(cube: xr.Dataset, fitted: xr.DataArray, level: float, has_mc_errors: bool) -> xr.Dataset:
    """Compute confidence intervals on the true width at ``level``, for some ``fitted`` widths.

    ``cube`` holds fits simulated at several true widths. Returns lower, upper, the one-sided upper_limit and
    the median-unbiased estimate, with Monte-Carlo errors if ``has_mc_errors``. lower_off_grid and
    upper_off_grid mark the ends that lie outside the simulated widths.
    """
    compute_bounds = partial(width_bounds, fitted=fitted, levels=[level])
    if has_mc_errors:
        bounds = with_mc_errors(compute_bounds, samples_for_bounds(cube), ends=NO_BOUND).squeeze("level")
    else:
        bounds = compute_bounds(cube).squeeze("level")

    # An interval that starts at the widest simulated width may start anywhere past it.
    starts_past_widest = bounds.lower >= float(cube.width.max())
    starts_under_narrowest = bounds.lower < float(cube.width.min())
    bounds["lower_off_grid"] = (starts_past_widest | starts_under_narrowest).assign_attrs(
        long_name="whether the interval's lower end lies outside the cube's widths", units="1"
    )
    bounds["upper_off_grid"] = (bounds.upper == np.inf).assign_attrs(
        long_name="whether the interval's upper end lies past the cube's widths", units="1"
    )
    return bounds.assign_attrs(level=level)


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


def _warn_if_few_realizations(cube: xr.Dataset, level: float) -> None:
    """Warn if the simulations in ``cube`` are unfinished, or too few for a confidence ``level``."""
    with explaining_damage(name_of(cube)):
        fits, _ = read_samples(cube, "width_fit", list(cube.width_fit.transpose(..., "realization").dims))
    fewest = fewest_finished(fits)

    needed = realizations_needed(level)
    reasons = []
    if fewest < cube.sizes["realization"]:
        reasons.append(f"it has only {fewest:,} of {cube.sizes['realization']:,} realizations at some width")
    if fewest < needed:
        reasons.append(f"a {100 * level:g}% interval needs {needed:,} realizations or more to be trusted")
    if reasons:
        warnings.warn(f"{name_of(cube)}: {'; '.join(reasons)}", McflowWarning, stacklevel=4)
