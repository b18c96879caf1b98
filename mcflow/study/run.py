"""`mcflow run`: from a workflow to a cube."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.common.errors import McflowError
from mcflow.store.atomic import claim
from mcflow.store.cube import check_room, stored_cube
from mcflow.store.opening import PEAK
from mcflow.study.execution import Execution
from mcflow.study.former_defaults import as_begun
from mcflow.study.inputs.coefficients import load_coefficients, require_latitudes
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.memory import Memory, check_memory, of_methods
from mcflow.study.simulation.study import Study, plans
from mcflow.study.simulation.theory import predictions
from mcflow.study.simulation.truths import simulation_of
from mcflow.workflow.schema import Workflow


def run_study(workflow: Workflow, arrays: Mapping[Any, Any] | None, execution: Execution) -> xr.Dataset:
    """Compute whatever the cube lacks, and open it. ``arrays`` are a problem of the user's own."""
    store = execution.store()
    workflow = as_begun(workflow, store, execution.overwrite)
    problem = None if arrays is None else LinearProblem.from_arrays(arrays)
    study = design_study(workflow, store, problem, execution)
    with claim(store):
        execution.before_replacing()
        execution.complete(study.job(store, execution.overwrite))
        return execution.result()


def design_study(
    workflow: Workflow, store: Path, problem: LinearProblem | None = None, execution: Execution | None = None
) -> Study:
    """Read the inputs and build the problem, if the ``execution`` has the memory for it."""
    # One thread, so that the factors do not depend in their last digits on the cores of the machine.
    with threadpool_limits(1):
        if workflow.truth.sun == PEAK:
            return _peak_study(workflow, store, problem, execution)
        inputs = load_inputs(workflow, problem)
        inputs.origin.announce()
        coefficients = cache(lambda: load_coefficients(workflow, inputs))
        if workflow.has_2d_method:
            require_latitudes(workflow, inputs)
        simulation, of_the_truth = simulation_of(workflow, inputs, coefficients)
        check_room(store, simulation.layout)
        if execution is not None:
            check_memory(of_methods(workflow, inputs), execution, simulation.layout)
        (plan,) = plans(simulation, coefficients=coefficients() if workflow.has_2d_method else None)
        known = predictions(simulation, plan) | of_the_truth()
    return simulation.study(plan, xr.Dataset(known))


def _peak_study(
    workflow: Workflow, store: Path, problem: LinearProblem | None, execution: Execution | None
) -> Study:
    from mcflow.study.structure.peak_study import design_peak_study

    if problem is not None:
        raise McflowError(f'truth.sun = "{PEAK}" needs modes and a model, and not a problem given as arrays')
    study = Study(*design_peak_study(workflow))
    check_room(store, study.blueprint.layout)
    if execution is not None:
        check_memory(Memory(), execution, study.blueprint.layout)
    return study


def check_study(workflow: Workflow, execution: Execution) -> Path:
    """Raise whatever a run would before its first block, and write nothing. Returns the store."""
    store = execution.store()
    workflow = as_begun(workflow, store, execution.overwrite)
    stored_cube(store, design_study(workflow, store, None, execution).blueprint, execution.overwrite)
    return store
