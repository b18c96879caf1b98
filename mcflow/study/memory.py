"""Whether the driver and the workers have the memory for a study."""

import logging
from pathlib import Path
from typing import NamedTuple

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.profile import read_profile
from mcflow.engine.resources import MEBIBYTE, PROCESS_BYTES, free_memory
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.disk_space import amount
from mcflow.store.layout import Layout
from mcflow.study.execution import Execution
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

#: A block's arrays are held as they fill, as they are compressed, and as the next block's arrive.
COPIES = 2


class Memory(NamedTuple):
    """The bytes that a study needs beside its blocks: on each worker, and on one of them more."""

    each: int = 0
    once: int = 0


def of_methods(workflow: Workflow, inputs: Inputs) -> Memory:
    """What the methods in two dimensions say that they need."""
    sets = (each.splittings_2d or each.splittings for each in inputs.epochs)
    count = max(((each.errors.shape[1] + 1) // 2 for each in sets), default=0)
    count, points = min(count, workflow.observations.fitted or count), len(inputs.forward.radius)
    return Memory(
        sum(each.memory(points, count) for each in workflow.methods.values() if issubclass(each, Method2D))
    )


def check_memory(
    needs: Memory, execution: Execution, *layouts: Layout, on_driver: bool = False, on_workers: bool = True
) -> None:
    """Refuse a study that would not fit here, or in the jobs. A cluster of the user's own is not known.

    ``on_driver`` and ``on_workers`` say who solves anything. The driver holds blocks in any case.
    """
    blocks = COPIES * max(layout.block_bytes for layout in layouts)
    smaller = "fewer files, grid.points or observations.coefficients" if any(needs) else "shorter lists"

    def of(solvers: int) -> int:
        return solvers * (needs.each + blocks) + needs.once if solvers else blocks

    def too_much(solvers: int) -> str:
        parts = f" ({solvers} × {amount(of(solvers) // solvers)})" if solvers > 1 else ""
        return f"needs about {amount(of(solvers))} of memory{parts}"

    def check_job(job: str, key: str, mebibytes: int | None, solvers: int) -> None:
        source, python = execution.placement.cluster, max(solvers, 1) * PROCESS_BYTES
        if mebibytes is None or of(solvers) + python <= mebibytes * MEBIBYTE:
            return
        said = (
            f"{source}: {job} {too_much(solvers)}, and {amount(python)} for Python, but has {mebibytes} MB."
        )
        if of(solvers) > mebibytes * MEBIBYTE:
            raise McflowError(f"{said} Raise {key}, or take {smaller}.")
        log.warning("%s Raise %s if SLURM ends it.", said, key)

    if execution.placement.cluster is not None:
        profile = read_profile(Path(execution.placement.cluster))
        if on_workers:
            granted = profile.granted(profile.worker_memory, profile.cores)
            check_job("a worker job", "memory", granted, profile.cores)
        if execution.submits:
            granted = profile.granted(profile.driver_memory, profile.driver_cores)
            return check_job("the driver's job", "driver_memory", granted, on_driver)
    here, free = max(execution.local_workers if on_workers else 0, int(on_driver)), free_memory()
    if of(here) > free.size:
        raise McflowError(
            f"this {too_much(here)}, and {amount(free.size)} are free {free.where}. "
            f"Take {'fewer workers, or ' * (here > 1)}{smaller}."
        )
