"""From the cubes inside a tachocline's store to what stands at its top."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.tachocline.calibration import chance_of, tachocline_constancy, tachocline_errors
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.shapes import centre_terms, unfitted_jump
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.store.opening import CALIBRATION, CONSTANCY, JOINT, SHAPE_TESTS
from mcflow.study.descriptions import describe
from mcflow.study.inputs.records import SOLAR
from mcflow.study.tachocline import variables as v
from mcflow.workflow.schema import Workflow


def assemble(
    workflow: Workflow, frame: xr.Dataset, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """The results of each epoch, and after ``joint_`` those of all together. ``cubes`` calibrate them."""
    found = (
        fits[[*(each.name for each in v.FITTED), "status"]]
        .load()
        .assign_coords(latitude=frame.latitude.values)
    )
    scatter, only = (
        fits[[each.name for each in kind]].isel(data_set=0, drop=True).load()
        for kind in (v.SCATTER, v.OF_THE_ANSWER)
    )
    if cubes:
        found = found.merge(_errors(found, cubes[CALIBRATION].load()), compat="override")
        only["shape_p"] = chance_of(only.shape_gain, cubes[SHAPE_TESTS].shape_gain.load()).drop_attrs()
    found = describe(found, workflow, SOLAR, v.DECLARED).drop_vars("data_set")
    first = describe(found.isel(data_set=0).assign(only), workflow, SOLAR, v.DECLARED)
    if fits.data_set.size == 1:
        result = frame.merge(first, compat="override")
    else:
        joint = {
            f"{JOINT}_{name}": each.assign_attrs(long_name=f"{each.long_name}, from all the epochs together")
            for name, each in first.items()
        }
        epochs = found.isel(data_set=slice(1, None)).rename(data_set="epoch")
        result = frame.merge(epochs, compat="override").assign(joint)
    if scatter.error_variance.notnull().any():
        result = result.assign(scatter)
    if CONSTANCY in cubes:
        result = result.assign(_constancy(fits.isel(data_set=slice(1, None)), cubes[CONSTANCY]))
    return describe(result, workflow, SOLAR, v.DECLARED).drop_attrs(deep=False).assign_attrs(frame.attrs)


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


def _constancy(epochs: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """The data change with the square of the width, so that is what is nearly Gaussian."""
    terms = _terms(np.zeros(1)).squeeze()
    cube = cube.load()
    tested = xr.Variable("tested", np.array(v.TESTED, object))
    equator = epochs.isel(outline_latitude=0)
    observed = {
        "width": epochs.width_fit**2,
        "r_c": equator.outline_r_c,
        "prolateness": epochs.prolateness_fit,
        "jump": equator.outline_jump,
    }
    simulated = [
        cube.width_fit**2
        if name == "width"
        else xr.dot(cube[terms[name].attrs["of"]], terms[name], dim="term")
        for name in v.TESTED
    ]
    used = (epochs.status & SERIOUS.value) == 0
    return tachocline_constancy(
        xr.concat([observed[name] for name in v.TESTED], tested), xr.concat(simulated, tested), used
    ).drop_attrs()
