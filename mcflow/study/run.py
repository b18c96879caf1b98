"""`mcflow run`: from a workflow to a cube of simulated inversions."""

from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.common.errors import McflowError
from mcflow.store.atomic import claim
from mcflow.store.cube import check_room, stored_cube
from mcflow.store.names import PEAK
from mcflow.study.execution import Execution
from mcflow.study.former_defaults import keep_former_defaults
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.inputs.model_verdict import report_unusable_frequencies
from mcflow.study.memory import Memory, check_memory, memory_of_methods
from mcflow.study.precision import first_round, grow_to_precision, largest_layout
from mcflow.study.simulation.planning import EpochPlanner
from mcflow.study.simulation.study import Study
from mcflow.study.simulation.theory import method_predictions
from mcflow.study.simulation.truths import simulate_truth
from mcflow.study.unused_keys import name_unused_keys
from mcflow.workflow.schema import Workflow


def run_study(workflow: Workflow, arrays: Mapping[Any, Any] | None, execution: Execution) -> xr.Dataset:
    """Run the workflow's Monte-Carlo study, or what its store still lacks of it, and open the results.

    ``arrays``, if given, are a linear problem of the user's own. ``execution`` has the workers and the
    store's path.
    """
    store = execution.store()
    workflow = keep_former_defaults(workflow, store, execution.overwrite)
    problem = None if arrays is None else LinearProblem.from_arrays(arrays)
    study = design_study(workflow, store, problem, execution)

    with claim(store):
        study = first_round(study, workflow, store, execution.overwrite)
        execution.start_workers_if_overwriting()
        execution.complete(study.job(store, execution.overwrite))

        if workflow.precision is not None:
            grow_to_precision(study, workflow.realizations, workflow.precision, execution)
        return execution.result()


def check_study(workflow: Workflow, execution: Execution) -> Path:
    """Check a Monte-Carlo study's inputs, memory and store as a run would, but write nothing.

    Raises the same errors. Returns the path at which the results would be stored.
    """
    store = execution.store()
    workflow = keep_former_defaults(workflow, store, execution.overwrite)
    study = design_study(workflow, store, None, execution)
    study = first_round(study, workflow, store, execution.overwrite)
    stored_cube(store, study.blueprint, execution.overwrite)  # refuses a store that holds another study
    return store


def design_study(
    workflow: Workflow, store: Path, problem: LinearProblem | None = None, execution: Execution | None = None
) -> Study:
    """Read the inputs, and return the workflow's Monte-Carlo study, ready to run. Nothing is written.

    ``problem`` is the user's own linear problem, or None for the Sun's modes. Raises McflowError if the disk
    at ``store`` has no room for the results, or if the processes of a given ``execution`` lack the memory.
    """
    # One thread, so that the factors do not depend in their last digits on the cores of the machine.
    with threadpool_limits(1):
        design = _design_peak_study if workflow.truth.sun == PEAK else _design_rotation_study
        study = design(workflow, store, problem, execution)
    name_unused_keys(workflow, study.blueprint.frame.attrs, has_data_argument=problem is not None)
    return study


def _design_rotation_study(
    workflow: Workflow, store: Path, problem: LinearProblem | None, execution: Execution | None
) -> Study:
    """Prepare a Monte-Carlo study that simulates splittings and inverts them. Nothing is written.

    ``problem`` is the user's own linear problem, or None for the Sun's modes. The study is refused if the
    disk at ``store`` has no room for it, or a given ``execution`` lacks the memory.
    """
    inputs = load_inputs(workflow, problem)
    inputs.origin.announce()
    report_unusable_frequencies(workflow.model, inputs.origin)
    if workflow.has_2d_method:
        require_latitudes(workflow, inputs)

    # The separate coefficients are loaded only if the truth or a method has two dimensions.
    get_coefficients = cache(partial(load_coefficients, workflow, inputs))
    simulation, get_truth_variables = simulate_truth(workflow, inputs, get_coefficients)

    check_room(store, simulation.layout)
    if execution is not None:
        largest = largest_layout(simulation.layout, workflow.precision)
        check_memory(memory_of_methods(workflow, inputs), execution, simulation.layout, largest)

    coefficients = get_coefficients() if workflow.has_2d_method else None
    (plan,) = EpochPlanner([simulation], coefficients).plans(epoch=0)
    noise_free_variables = method_predictions(simulation, plan) | get_truth_variables()
    return simulation.to_study(plan, xr.Dataset(noise_free_variables))


def _design_peak_study(
    workflow: Workflow, store: Path, problem: LinearProblem | None, execution: Execution | None
) -> Study:
    """Prepare a Monte-Carlo study of a peak in the sound speed. Nothing is written.

    It is refused if the user gave a linear ``problem``, if the disk at ``store`` has no room for it, or if a
    given ``execution`` lacks the memory.
    """
    from mcflow.study.structure.peak_study import design_peak_study, peak_layout

    if problem is not None:
        raise McflowError(f'truth.sun = "{PEAK}" needs modes and a model, and not a problem given as arrays')
    layout = peak_layout(workflow)

    check_room(store, layout)
    if execution is not None:
        check_memory(Memory(), execution, layout, largest_layout(layout, workflow.precision))
    return Study(*design_peak_study(workflow))
