"""From the cubes inside a tachocline's store to what stands at its top."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.tachocline.calibration import chance_of, judged_choices, tachocline_errors
from mcflow.analysis.tachocline.changes import changes
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.shapes import centre_terms, unfitted_jump
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.store.opening import CALIBRATION, CHOICES, CONSTANCY, JOINT, SHAPE_TESTS
from mcflow.study.descriptions import describe
from mcflow.study.inputs.records import SOLAR
from mcflow.study.tachocline import variables as v
from mcflow.workflow.schema import Workflow


def assemble(
    workflow: Workflow, frame: xr.Dataset, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """The results of each epoch, and after ``group_`` and ``joint_`` those of several."""
    labels = {name: frame[name].values for name in ("latitude", "choice", "trial_width")}
    fits = fits.assign_coords(labels)
    found = fits[[*(each.name for each in v.FITTED), "status"]].load()
    scatter, only = (
        fits[[each.name for each in kind]].isel(data_set=0, drop=True).load()
        for kind in (v.SCATTER, v.OF_THE_ANSWER)
    )
    if cubes:
        found = found.merge(_errors(found, cubes[CALIBRATION].load()), compat="override")
        only["shape_p"] = chance_of(only.shape_gain, cubes[SHAPE_TESTS].shape_gain.load()).drop_attrs()
        only = only.assign(judged_choices(only, cubes[CHOICES].load()).drop_attrs())
    found = describe(found, workflow, SOLAR, v.DECLARED).drop_vars("data_set")
    first = describe(found.isel(data_set=0).assign(only), workflow, SOLAR, v.DECLARED)
    if "epoch" in frame.dims:
        epochs = found.isel(data_set=slice(1, 1 + frame.epoch.size)).rename(data_set="epoch")
        result = frame.merge(epochs, compat="override").assign(
            _prefixed(first, JOINT, "all the epochs together")
        )
    else:
        result = frame.merge(first, compat="override")
    if "group" in frame.dims:
        groups = found.isel(data_set=slice(-frame.group.size, None)).rename(data_set="group")
        result = result.assign(_prefixed(groups, "group", "a group of epochs"))
    if scatter.error_variance.notnull().any():
        result = result.assign(scatter)
    if CONSTANCY in cubes:
        result = result.assign(_changes(result, cubes[CONSTANCY].load()).drop_attrs())
    return describe(result, workflow, SOLAR, v.DECLARED).drop_attrs(deep=False).assign_attrs(frame.attrs)


def _prefixed(found: xr.Dataset, prefix: str, source: str) -> dict[str, xr.DataArray]:
    return {
        f"{prefix}_{name}": each.assign_attrs(long_name=f"{each.long_name}, from {source}")
        for name, each in found.items()
    }


def _terms(latitudes: np.ndarray) -> xr.Dataset:
    """How each quantity follows from the parameters of the centre or of the jump."""
    centre, mu = {"of": "centre_miss"}, sine(latitudes)
    return xr.Dataset(
        {
            "r_c": (("term", "latitude"), centre_terms(mu), centre),
            "outline_r_c": (("term", "outline_latitude"), centre_terms(sine(v.OUTLINE)), centre),
            "prolateness": ("term", np.diff(centre_terms(sine([0, 60])))[:, 0], centre),
            "bulge": ("term", [0, 0, 1], centre),
            "jump": (("term", "latitude"), psi(FITTED_JUMPS, mu), {"of": "jump_miss"}),
        }
    )


def _errors(fits: xr.Dataset, calibration: xr.Dataset) -> xr.Dataset:
    latitudes = fits.latitude.values
    errors = tachocline_errors(fits, calibration, _terms(latitudes)).drop_attrs()
    left_out = xr.DataArray(unfitted_jump(sine(latitudes)), dims="latitude")
    return errors.assign(jump_error=np.hypot(errors.jump_error, left_out))


def _changes(epochs: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """Time is the date, or else the place in the series."""
    dates = epochs.epoch.values
    time = (dates - dates[0]) / np.timedelta64(1, "D") if dates.dtype.kind == "M" else np.arange(len(dates))
    against = xr.DataArray(
        [time, epochs.frequency_shift.values],
        {"against": np.array(v.AGAINST, object)},
        ("against", "data_set"),
    )
    cube = cube.assign_coords(tested=np.array(v.TESTED, object))
    used = xr.DataArray((epochs.status.values & SERIOUS.value) == 0, dims="data_set")
    return changes(cube.observed.isel(realization=0, drop=True), cube.simulated, used, against)
