"""From the cubes inside a tachocline's store to the results that stand at its top."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.monte_carlo import monte_carlo_p_value
from mcflow.analysis.tachocline.calibration import tachocline_errors
from mcflow.analysis.tachocline.changes import change_tests
from mcflow.analysis.tachocline.choices import choice_p_values
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.shapes import centre_terms, unfitted_jump
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.store.names import CALIBRATION, CHOICES, CONSTANCY, JOINT, SHAPE_TESTS
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.frame import add_descriptions
from mcflow.workflow.schema import Workflow


def assemble_results(
    workflow: Workflow, frame: xr.Dataset, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """Gather what a user reads from the tachocline's ``fits`` and from any finished simulations, ``cubes``.

    The results are added to ``frame``, which has the store's coordinates and attributes. With several epochs,
    plain names hold each epoch's own results. Those of all the epochs together have the prefix ``joint_``,
    and those of groups ``group_``.
    """
    fits = fits.assign_coords({name: frame[name].values for name in ("latitude", "choice", "trial_width")})
    per_data_set = fits[_names([*variables.FITTED, STATUS])].load()
    answer_only = fits[_names(variables.ANSWER_ONLY)].isel(data_set=0, drop=True).load()
    measured_errors = fits[_names(variables.MEASURED_ERRORS)].isel(data_set=0, drop=True).load()

    # Add the errors and p-values that the simulations give.
    if cubes:
        errors = _calibrated_errors(per_data_set, cubes[CALIBRATION].load())
        per_data_set = per_data_set.merge(errors, compat="override")
        simulated_gain = cubes[SHAPE_TESTS].shape_gain.load()
        answer_only["shape_p"] = monte_carlo_p_value(answer_only.shape_gain, simulated_gain).drop_attrs()
        answer_only = answer_only.assign(choice_p_values(answer_only, cubes[CHOICES].load()).drop_attrs())

    per_data_set = add_descriptions(per_data_set, workflow).drop_vars("data_set")
    answer = add_descriptions(per_data_set.isel(data_set=0).assign(answer_only), workflow)
    results = _place_data_sets(frame, per_data_set, answer)

    # Add what only a series of epochs has.
    if measured_errors.error_variance.notnull().any():
        results = results.assign(measured_errors)
    if CONSTANCY in cubes:
        results = results.assign(_test_for_changes(results, cubes[CONSTANCY].load()).drop_attrs())
    return add_descriptions(results, workflow).drop_attrs(deep=False).assign_attrs(frame.attrs)


def _names(declared: Sequence[Variable]) -> list[str]:
    """List the names of some declared variables."""
    return [variable.name for variable in declared]


def _place_data_sets(frame: xr.Dataset, per_data_set: xr.Dataset, answer: xr.Dataset) -> xr.Dataset:
    """Return ``frame``, the store's coordinates, with the tachocline's fits added under their names.

    ``answer`` is the main fit, which gets the prefix ``joint_`` if there are several epochs. ``per_data_set``
    has that fit first, then each epoch's, which go along "epoch", and then those of any groups of epochs,
    which get the prefix ``group_``.
    """
    if "epoch" not in frame.dims:
        return frame.merge(answer, compat="override")

    epochs = per_data_set.isel(data_set=slice(1, 1 + frame.epoch.size)).rename(data_set="epoch")
    results = frame.merge(epochs, compat="override")
    results = results.assign(_add_prefix(answer, JOINT, source="all the epochs together"))
    if "group" in frame.dims:
        groups = per_data_set.isel(data_set=slice(-frame.group.size, None)).rename(data_set="group")
        results = results.assign(_add_prefix(groups, "group", source="a group of epochs"))
    return results


def _add_prefix(results: xr.Dataset, prefix: str, source: str) -> dict[str, xr.DataArray]:
    """Return the variables of ``results`` in a dict, each renamed to PREFIX_NAME.

    Each one's ``long_name`` gains "from" and the words ``source``, such as "a group of epochs".
    """
    return {
        f"{prefix}_{name}": variable.assign_attrs(long_name=f"{variable.long_name}, from {source}")
        for name, variable in results.items()
    }


def _calibrated_errors(fits: xr.Dataset, calibration: xr.Dataset) -> xr.Dataset:
    """Compute the width's confidence intervals, and the other errors, of the tachocline's ``fits``.

    ``calibration`` holds fits to data simulated at several true widths. The result also has the goodness of
    fit, fit_p. The error of the jump in rotation rate allows for the terms of its expansion in latitude that
    are not fitted.
    """
    latitudes = fits.latitude.values
    errors = tachocline_errors(fits, calibration, _parameter_weights(latitudes)).drop_attrs()
    unfitted = xr.DataArray(unfitted_jump(sine(latitudes)), dims="latitude")
    return errors.assign(jump_error=np.hypot(errors.jump_error, unfitted))


def _parameter_weights(latitudes: np.ndarray) -> xr.Dataset:
    """Return the weights that turn the tachocline's fitted parameters into the quantities quoted.

    Each quantity is a weighted sum of three parameters along ``term``, which propagates their errors. "jump",
    the change of rotation rate at ``latitudes`` (degrees), sums its three terms in latitude. The others sum
    the central radius at 0° and at 60°, and the bulge, its rise at 45° above a parabola in sin(latitude).
    They are "r_c", the centre at ``latitudes``; "outline_r_c", the same at `OUTLINE_LATITUDES`;
    "prolateness", the centre at 60° less that at 0°; and "bulge".

    Each variable's attribute ``of`` names the simulated variable with the errors of its parameters.
    """
    mu = sine(latitudes)
    outline_mu = sine(variables.OUTLINE_LATITUDES)
    at_equator, at_60 = centre_terms(sine([0, 60])).T
    of_centre = {"of": "centre_miss"}
    of_jump = {"of": "jump_miss"}
    return xr.Dataset(
        {
            "r_c": (("term", "latitude"), centre_terms(mu), of_centre),
            "outline_r_c": (("term", "outline_latitude"), centre_terms(outline_mu), of_centre),
            "prolateness": ("term", at_60 - at_equator, of_centre),
            "bulge": ("term", [0, 0, 1], of_centre),
            "jump": (("term", "latitude"), psi(FITTED_JUMPS, mu), of_jump),
        }
    )


def _test_for_changes(results: xr.Dataset, constancy: xr.Dataset) -> xr.Dataset:
    """Test whether the tachocline changes between epochs: at random, with time, or with activity.

    ``constancy`` has each epoch's measured values, and simulations of them with a constant tachocline.
    ``results`` has the dates, the index of solar activity and the flags: epochs whose own fit failed are left
    out. Returns χ² about a constant, and the linear changes with their errors, each with a p-value.
    """
    labels = results.epoch.values
    has_dates = labels.dtype.kind == "M"
    # Time is in days. Without dates, the place in the series stands for it.
    time = (labels - labels[0]) / np.timedelta64(1, "D") if has_dates else np.arange(len(labels))
    against = xr.DataArray(
        [time, results.frequency_shift.values],
        coords={"against": np.array(variables.TRENDS_AGAINST, object)},
        dims=("against", "data_set"),
    )

    constancy = constancy.assign_coords(tested=np.array(variables.TESTED, object))
    observed = constancy.observed.isel(realization=0, drop=True)
    is_used = xr.DataArray((results.status.values & SERIOUS.value) == 0, dims="data_set")
    return change_tests(observed, constancy.simulated, is_used, against)
