"""Growing the cube of `mcflow run` until the width's bias is known to the workflow's ``precision``.

Each round's count follows from the realizations of the round before, and from no others. So it does not
matter how many of them the store held already. If the store holds more than the rounds reach, all are kept,
and the rounds go on from there.
"""

import logging
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.analysis import settling
from mcflow.analysis.selection import label
from mcflow.analysis.summary import summarize
from mcflow.common.arrays import Bools
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.store.blueprint import stored_layout
from mcflow.store.cube import check_room
from mcflow.store.existing import existing_attributes
from mcflow.store.layout import Layout
from mcflow.store.opening import open
from mcflow.study.execution import Execution
from mcflow.study.simulation.study import Study
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

#: A warning names so many cells at most, and counts the rest.
MOST_NAMED_CELLS = 5


def first_round(study: Study, workflow: Workflow, store: Path, overwrite: bool) -> Study:
    """Return a Monte-Carlo ``study`` with the number of realizations that its run should start with.

    It is unchanged unless the workflow sets ``precision``, a target for the Monte-Carlo error. Then it gets
    enough to estimate that error, and no fewer than ``store`` holds, unless ``overwrite`` will replace those.
    Raises McflowError if the disk has no room for them.
    """
    if workflow.precision is None:
        return study

    count = settling.first_count(workflow.realizations)
    if existing_attributes(store, "cube", overwrite) is not None:
        count = max(count, stored_layout(store).sizes["realization"])
    study = _with_realizations(study, count)
    check_room(store, study.blueprint.layout)
    return study


def largest_layout(layout: Layout, precision: float | None) -> Layout:
    """Return ``layout``, the dimensions of a study's results, with the most realizations it may get.

    With ``precision``, a target for the Monte-Carlo error, they may grow to `MOST_REALIZATIONS`. With None,
    ``layout`` is unchanged.
    """
    if precision is None:
        return layout
    return replace(layout, realizations=max(layout.sizes["realization"], settling.MOST_REALIZATIONS))


def grow_to_precision(study: Study, realizations: int, precision: float, execution: Execution) -> None:
    """Add realizations to a finished study until the bias of the tachocline's width is well known.

    The bias's Monte-Carlo error must fall to ``precision``, in R☉, for every combination of true profile and
    settings. A warning names those where it does not. The error is first judged from ``realizations`` of
    them. ``study`` describes the stored results as they are, and ``execution`` has their path and the
    workers.
    """
    store = execution.store()
    held = study.blueprint.layout.sizes["realization"]
    count = settling.first_count(realizations)

    while True:
        errors = _bias_errors(store, count)
        wanted = settling.count_for_precision(count, errors, precision)
        if wanted == count == held:
            break
        if wanted == count:
            log.info("%s realizations would do, and the store keeps all its %s", f"{count:,}", f"{held:,}")
            wanted = held

        if wanted > held:
            log.info("%s; the precision asks for %s", _describe_error(errors, count), f"{wanted:,}")
            _grow(_with_realizations(study, wanted), held, execution)
            held = wanted
        count = wanted

    log.info(_describe_error(errors, count))
    for caution in _cautions(errors, precision):
        warnings.warn(caution, McflowWarning, stacklevel=5)  # at the user's call of `run`


def _with_realizations(study: Study, count: int) -> Study:
    """Return a copy of a Monte-Carlo ``study`` with this ``count`` of realizations.

    The settings recorded in its attributes get that count too, so that they reproduce the results however the
    count was reached.
    """
    blueprint = study.blueprint.with_realizations(count)
    workflow = Workflow.model_validate_json(blueprint.frame.attrs["workflow"])
    recorded = workflow.model_copy(update={"realizations": count}).model_dump_json()
    frame = blueprint.frame.assign_attrs(workflow=recorded)
    return Study(replace(blueprint, frame=frame), study.plan)


def _grow(study: Study, held: int, execution: Execution) -> None:
    """Grow a finished store of ``held`` realizations to the size of ``study``, and compute the new ones.

    ``execution`` has the store's path and the workers. If the disk has no room, the store stays as it is.
    """
    store = execution.store()
    try:
        check_room(store, study.blueprint.layout)
        job = study.job(store)
    except McflowError as error:
        raise McflowError(
            f"{error}\nThe store is whole, with {held:,} realizations, and has not reached the precision."
        ) from None
    execution.complete(job)


def _bias_errors(store: Path, count: int) -> xr.DataArray:
    """Compute the Monte-Carlo error of the bias in the tachocline's fitted width, in R☉.

    It uses the first ``count`` realizations in ``store``. There is a value for each combination of true
    profile and settings, which is NaN where under two fits gave a width.
    """
    return summarize(open(store).isel(realization=slice(count)), "width").bias_error


def _describe_error(errors: xr.DataArray, count: int) -> str:
    """Word a log line with the largest of ``errors``, the Monte-Carlo errors of the width's bias.

    ``count`` is the number of realizations that they come from.
    """
    worst = settling.worst_error(errors)
    return f"with {count:,} realizations, the Monte-Carlo error of the width's bias is up to {worst:.2g}"


def _cautions(errors: xr.DataArray, precision: float) -> list[str]:
    """List warnings for Monte-Carlo ``errors`` that exceed the target ``precision``, or are unknown.

    They are the errors of the bias in the tachocline's width, in R☉, for each combination of true profile and
    settings. The list is empty if all meet the target.
    """
    is_known = np.isfinite(errors.values)
    is_missed = is_known & (errors.values > precision)
    cautions = [
        f"{cap} The precision is missed in {_name_cells(errors, is_missed)}."
        for cap in settling.unreached_precision(errors, precision, "the width's bias")
    ]
    if not is_known.all():
        cautions.append(
            f"The width's bias has no Monte-Carlo error in {_name_cells(errors, ~is_known)}. The fits there "
            "gave no widths, so the precision does not hold for them. `mcflow status` counts their flags."
        )
    return cautions


def _name_cells(errors: xr.DataArray, is_named: Bools) -> str:
    """Word for a warning the points of a study's grid of settings that the mask ``is_named`` picks.

    It counts them, and names those with the largest Monte-Carlo ``errors``, as in "2 of 8 cells: width = 0.08
    (0.00031); width = 0.07 (0.00025)".
    """
    indices = np.argwhere(is_named)
    largest_first = np.argsort(-errors.values[is_named], kind="stable")

    names = []
    for index in indices[largest_first[:MOST_NAMED_CELLS]]:
        cell = errors[tuple(index)]
        size = f" ({float(cell):.2g})" if np.isfinite(cell) else ""
        names.append(label(cell, errors.dims) + size)
    if len(indices) > len(names):
        names.append(f"and {len(indices) - len(names):,} more")
    return f"{len(indices):,} of {errors.size:,} cells: {'; '.join(names)}"
