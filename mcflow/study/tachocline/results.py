"""From the cubes inside a tachocline's store to the results that stand at its top."""

from collections.abc import Mapping

import xarray as xr

from mcflow.analysis.tachocline.answer import answer_folder
from mcflow.store.names import CALIBRATION, CHOICES, CONSTANCY, JOINT, SHAPE_TESTS
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.calibrator import Calibrator
from mcflow.study.tachocline.frame import add_descriptions
from mcflow.workflow.schema import Workflow


def assemble_results(
    workflow: Workflow, calibrator: Calibrator, cubes: Mapping[str, xr.Dataset]
) -> xr.Dataset:
    """Gather what a user reads from the tachocline's fits and from any finished simulations, ``cubes``.

    ``calibrator`` has those fits and the store's coordinates, and computes the errors. With several epochs,
    plain names hold each epoch's own results. Those of all the epochs together have the prefix ``joint_``,
    and those of groups ``group_``.
    """
    frame = calibrator.frame
    per_data_set = calibrator.per_data_set
    answer = per_data_set.isel(data_set=0).assign(calibrator.answer_only)
    measured_names = [variable.name for variable in variables.MEASURED_ERRORS]
    measured_errors = calibrator.fits[measured_names].isel(data_set=0, drop=True).load()

    # Add the errors and p-values that the simulations give.
    if cubes:
        errors_of_answer = calibrator.figures(cubes, answer_folder(cubes)).isel(data_set=0)
        per_data_set = per_data_set.merge(calibrator.figures(cubes, CALIBRATION), compat="override")
        answer = answer.merge(errors_of_answer, compat="override")
        answer = answer.assign(calibrator.figures(cubes, SHAPE_TESTS))
        answer = answer.assign(calibrator.figures(cubes, CHOICES))

    per_data_set = add_descriptions(per_data_set, workflow).drop_vars("data_set")
    answer = add_descriptions(answer.drop_vars("data_set"), workflow)
    results = _place_data_sets(frame, per_data_set, answer)

    # Add what only a series of epochs has.
    if measured_errors.error_variance.notnull().any():
        results = results.assign(measured_errors)
    if CONSTANCY in cubes:
        results = results.assign(calibrator.figures(cubes, CONSTANCY))
    return add_descriptions(results, workflow).drop_attrs(deep=False).assign_attrs(frame.attrs)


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
