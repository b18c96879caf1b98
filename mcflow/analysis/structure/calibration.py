"""The errors of the structure: those of the simulations, widened by the analyst's choices."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import ndtri

from mcflow.analysis.belt import LEVELS, Belt
from mcflow.common.arrays import Floats
from mcflow.common.flags import FAILED, Flag
from mcflow.store.opening import BAND, CALIBRATION, MIXING


def structure_errors(fits: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """``kinds`` says what each choice is about. The data sets are read one at a time."""
    found = [
        _errors(fits.isel(data_set=i), kinds, {name: cube.isel(data_set=i) for name, cube in cubes.items()})
        for i in range(fits.sizes["data_set"])
    ]
    return xr.concat(found, "data_set").assign_coords(level=list(LEVELS))


def from_choices(by_choice: Floats, kinds: np.ndarray) -> Floats:
    """Those of one kind are as likely as the first, which is the one set. The kinds add in quadrature."""
    squares = np.nan_to_num(by_choice[1:] - by_choice[0]) ** 2
    groups = (squares[kinds[1:] == kind] for kind in dict.fromkeys(kinds[1:]))
    return np.asarray(np.sqrt(sum(each.sum(axis=0) / (len(each) + 1) for each in groups)))


def _spread(misses: Floats) -> Floats:
    """About the truth, so that any bias counts; and wide enough for both levels. Realizations come first."""
    ends = np.quantile(np.abs(misses), LEVELS, axis=0)
    return np.asarray(np.maximum(ends[0], ends[1] / ndtri((1 + LEVELS[1]) / 2)))


def _scattered(samples: Floats, more: float) -> Floats:
    """With a Gaussian added. Realizations come last."""
    return np.asarray(samples + more * ndtri((np.arange(samples.shape[-1]) + 0.5) / samples.shape[-1]))


def _width_intervals(
    true: Floats, samples: Floats, observed: float, doubt: float
) -> tuple[Floats, Floats, float]:
    """The ends at each level and the estimate, by a belt whose samples scatter by ``doubt`` more."""
    samples, order = _scattered(samples, doubt), np.argsort(true)
    belts = (Belt.build(true[order], samples[order], level, cautious=True) for level in LEVELS)
    lower, upper, _, estimate = np.array([belt.bounds(np.array([observed]))[:4] for belt in belts])[..., 0].T
    return lower, upper, estimate[0]


def _depth_intervals(fit: xr.Dataset, mixing: xr.Dataset, doubt: float) -> tuple[Floats, Floats]:
    """The span of the depths whose rise of χ² chance would give, were they true (Feldman & Cousins 1998).

    The likelihood can have two peaks, so no one fitted depth could stand for it in a belt.
    """
    trials, depth = fit.trial_depth.values, float(fit.mixing_depth_fit)
    fine = np.linspace(0, trials[-1], 1201)
    rise = np.interp(fine, trials, fit.mixing_depth_delta_chi2.values)
    limits = np.quantile(mixing.delta_chi2.values, LEVELS, axis=1)
    accepted = [np.append(fine[rise <= np.interp(fine, mixing.mixing_depth, each)], depth) for each in limits]
    low, high = np.array([(each.min(), each.max()) for each in accepted]).T
    more = doubt * ndtri((1 + np.array(LEVELS)) / 2)
    lower, upper = depth - np.hypot(depth - low, more), depth + np.hypot(high - depth, more)
    return np.where(low > 0, np.maximum(lower, 0), 0), np.where(high < fine[-1], upper, np.inf)


def _errors(fit: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    def doubt(name: str) -> Floats:
        return from_choices(fit[f"{name}_by_choice"].values, kinds)

    status, band, peaks = int(fit.status), cubes[BAND], cubes[CALIBRATION]
    unknown = np.zeros(len(LEVELS)), np.full(len(LEVELS), np.inf)
    spreads = {
        f"{name}_difference": _spread(band[f"{name}_miss"].values) for name in ("sound_speed", "density")
    }

    widths, fitted, has_edge = peaks.width.values, float(fit.peak_width_fit), "peak_width_miss" in band
    lower, upper, estimate = _width_intervals(
        widths, peaks.width_fit.values, fitted, float(doubt("peak_width"))
    )
    # Blur lowers a narrow peak, so the height and the centre take the worst of the widths that are likely.
    likely = (widths >= lower[0]) & (widths <= upper[0])
    likely[np.abs(widths - estimate).argmin()] = True
    is_clear = not status & (FAILED | Flag.NO_CLEAR_PEAK)
    for name in ("peak_height", "peak_centre"):
        misses = [*peaks[f"{name}_miss"].values[likely], *([band[f"{name}_miss"].values] if has_edge else [])]
        spreads[name] = _spread(np.transpose(misses)).max() if is_clear else np.array(np.nan)
    if has_edge:  # the interval holds for a peak with a kink too
        true = fitted - _scattered(band.peak_width_miss.values, float(doubt("peak_width")))
        low, high = np.quantile(true, (1 + np.outer([-1, 1], LEVELS)) / 2)
        lower, upper = np.clip(low, 0, lower), np.maximum(upper, high)
    intervals = {"peak_width": (lower, upper) if is_clear else unknown}

    if MIXING in cubes:
        depths = _depth_intervals(fit, cubes[MIXING], float(doubt("mixing_depth")))
        intervals["mixing_depth"] = unknown if status & Flag.BASE_UNDETERMINED else depths
        spreads["r_cz"] = _spread(band.r_cz_miss.values)

    found = xr.Dataset({"peak_width_estimate": estimate if is_clear else np.nan})
    for name, spread in spreads.items():
        dims = ("radius",) * np.ndim(spread)
        found[f"{name}_spread"], found[f"{name}_error"] = (
            (dims, spread),
            (dims, np.hypot(spread, doubt(name))),
        )
    for name, ends in intervals.items():
        found[f"{name}_lower"], found[f"{name}_upper"] = (("level", each) for each in ends)
    return found
