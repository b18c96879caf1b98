"""Runs the simulations that calibrate a command's fits, and adds to them until the answer is settled.

Each round's counts follow from the realizations of the round before, and from no others. A store may hold
more, after an interruption or from a finer precision. Those are kept, and used only when the rounds reach
them. So the results are those of a fresh run.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from mcflow.common.errors import McflowError
from mcflow.engine.block import Plan
from mcflow.engine.progress import Work
from mcflow.store.blueprint import Blueprint, stored_layout
from mcflow.store.cube import check_room, prepare_cube
from mcflow.store.opening import explaining_damage, open, read_attributes
from mcflow.study.command import Command
from mcflow.study.execution import Execution
from mcflow.workflow.schema import Workflow

CALIBRATING = Work("calibrating the errors", "simulation")
SETTLING = Work("adding simulations to settle the answer", "simulation")


def run_simulations(
    study: Command, fits: xr.Dataset, store: Path, execution: Execution
) -> dict[str, xr.Dataset]:
    """Run the Monte-Carlo simulations that give errors to the ``fits`` of the observed data.

    Only what the ``store`` still lacks is computed. Returns a Dataset for each set of simulations, by its
    folder in the store. ``study`` is the command that describes them, and ``execution`` supplies the workers.
    If the workflow sets ``precision``, a target for the Monte-Carlo error, realizations are added in rounds
    for as long as the command asks for more.
    """
    with threadpool_limits(1):
        simulations = study.simulations(fits, store)
    counts = {folder: blueprint.frame.sizes["realization"] for folder, (blueprint, _) in simulations.items()}
    cubes = _run_round(simulations, counts, store, execution, CALIBRATING)

    precision = study.workflow.precision
    while precision is not None:
        wanted = study.next_counts(fits, cubes, precision)
        raised = {folder: count for folder, count in wanted.items() if count > counts[folder]}
        if not raised:
            break
        counts |= raised
        cubes |= _run_round(simulations, raised, store, execution, SETTLING)
    return cubes


def _run_round(
    simulations: Mapping[str, tuple[Blueprint, Plan]],
    counts: Mapping[str, int],
    store: Path,
    execution: Execution,
    work: Work,
) -> dict[str, xr.Dataset]:
    """Extend some sets of simulations in ``store`` to ``counts`` realizations, and open them.

    ``counts``, ``simulations`` and the returned Datasets are keyed by each set's folder. A Dataset has just
    that many realizations, even if more are stored. ``simulations`` pairs a description of the arrays with
    the object that computes them. ``work`` has the words for the progress report.
    """
    jobs = []
    for folder, count in counts.items():
        blueprint, plan = simulations[folder]
        blueprint = blueprint.with_realizations(max(count, _count_to_keep(store / folder, blueprint)))
        check_room(store / folder, blueprint.layout)
        jobs.append((prepare_cube(store / folder, blueprint, quiet=work is SETTLING), plan))

    execution.complete(*jobs, work=work)
    return {folder: open(store / folder).isel(realization=slice(count)) for folder, count in counts.items()}


def _count_to_keep(cube: Path, blueprint: Blueprint) -> int:
    """Count the realizations stored at the path ``cube`` that must be kept, even if fewer are used.

    It is 0 if none can be read. It is 0 too if the new run, which ``blueprint`` describes, sets
    ``realizations`` lower than the stored run did. A later check then refuses to shrink the stored arrays.
    """
    with suppress(McflowError), explaining_damage(cube):  # a later check names any fault
        before = Workflow.model_validate_json(read_attributes(cube)["workflow"])
        now = Workflow.model_validate_json(blueprint.frame.attrs["workflow"])
        if now.realizations >= before.realizations:
            return stored_layout(cube).sizes["realization"]
    return 0
