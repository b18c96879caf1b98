"""An observed inversion's errors, from the cubes that simulate it."""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.constancy import constancy
from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.intervals import interval
from mcflow.analysis.summary import summarize


def width_intervals(
    calibration: xr.Dataset, results: xr.Dataset
) -> tuple[dict[str, xr.DataArray], xr.Variable]:
    """The intervals for the ``width_fit`` of some results, and the simulated width nearest each estimate."""
    intervals = xr.concat([interval(calibration, results.width_fit, level) for level in LEVELS], "level")
    intervals = intervals.reset_coords(drop=True).assign_coords(level=list(LEVELS)).transpose(..., "level")
    estimate = intervals.estimate.isel(level=0, drop=True)
    # The simulations say nothing of an inversion that failed, nor of the width of a jump that is not there.
    determined = (results.status & SERIOUS.value) == 0
    found = {
        "width_estimate": estimate.where(determined),
        "width_lower": intervals.lower.where(determined, 0),
        "width_upper": intervals.upper.where(determined, np.inf),
        "width_upper_limit": intervals.upper_limit.where(determined, np.inf),
    }
    return found, abs(calibration.width.variable - estimate.variable.fillna(0)).argmin("width")


def _half_range(maps: xr.DataArray) -> xr.DataArray:
    """Of the central 68.3%. Maps are large, so they are read an epoch at a time."""
    if "epoch" in maps.dims:
        return xr.concat([_half_range(each) for each in maps.transpose("epoch", ...)], "epoch")
    ends = maps.load().quantile([(1 - LEVELS[0]) / 2, (1 + LEVELS[0]) / 2], "realization", skipna=False)
    return (ends[1].drop_vars("quantile") - ends[0].drop_vars("quantile")) / 2


def calibrated(inversion: xr.Dataset, calibration: xr.Dataset, band: xr.Dataset) -> xr.Dataset:
    """The inversion with the width's intervals, the other parameters' errors, and a band on the profile."""
    found, nearest = width_intervals(calibration, inversion)
    sound = (inversion.status & FAILED.value) == 0
    # The other parameters take their errors from the simulated width that is nearest the estimate.
    for name in ("omega0", "omega1", "jump", "r_c", "alpha"):
        summary = summarize(calibration, name)[["lower", "upper", "median", "true"]].isel(width=nearest)
        found[f"{name}_error"] = (summary.upper - summary.lower).where(sound.variable) / 2
        found[f"{name}_bias"] = (summary["median"] - summary.true).where(sound.variable)

    found["r_c_spread"] = found["r_c_error"]
    if "r_c_doubt" in calibration:  # the bias is only as good as the Sun that it was measured on
        found["r_c_error"] = (
            found["r_c_spread"] ** 2 + calibration.r_c_doubt.variable.isel(width=0) ** 2
        ) ** 0.5
    found["r_c_estimate"] = inversion.r_c_fit - found["r_c_bias"].variable

    misfits = calibration.fit_chi2.load().isel(width=nearest).variable
    found["fit_p"] = xr.DataArray((misfits >= inversion.fit_chi2.variable).mean("realization")).where(
        inversion.fit_chi2.variable.notnull()
    )

    profiles = summarize(band, "omega")
    for edge in ("lower", "upper"):
        found[f"omega_{edge}"] = inversion.omega.where(sound) + (profiles[edge] - profiles["median"]).variable

    if "omega_map" in band:
        found["omega_map_error"] = _half_range(band.omega_map)

    result = inversion.assign_coords(level=list(LEVELS))
    result = result.assign({name: (each.dims, each.values) for name, each in found.items()})
    return result.assign(constancy(result, calibration)) if "epoch" in result.dims else result
