"""Whether the driver and the workers have the memory for a study.

A *solver* is a process that inverts data: a worker, or the driver itself for a small study.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.profile import read_profile
from mcflow.engine.resources import MEBIBYTE, PROCESS_BYTES, FreeMemory, free_memory, free_shared_memory
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.disk_space import format_bytes
from mcflow.store.layout import Layout
from mcflow.study.execution import Execution
from mcflow.study.inputs.coefficients import odd_column_count
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")

#: A block's arrays are held as they fill, as they are compressed, and as the next block's arrive. That takes
#: about so many times their size.
BLOCK_COPIES = 2


class Memory(NamedTuple):
    """The bytes that a study needs beside its blocks: ``per_solver`` on each process that inverts."""

    per_solver: int = 0


@dataclass(frozen=True)
class _MemoryDemand:
    """All the memory that a study takes: its ``working`` memory, and ``block_bytes`` in each process."""

    working: Memory
    block_bytes: int

    def total(self, solvers: int) -> int:
        """Return the bytes of memory that are needed when ``solvers`` processes invert data at once.

        For 0 it is what the main process needs to hold the workers' results.
        """
        if not solvers:
            return self.block_bytes
        return solvers * (self.working.per_solver + self.block_bytes)

    def describe(self, solvers: int) -> str:
        """Word the memory that ``solvers`` processes need, as in "needs about 2 GB of memory (2 × 1 GB)"."""
        total = self.total(solvers)
        phrase = f"needs about {format_bytes(total)} of memory"
        if solvers > 1:
            phrase += f" ({solvers} × {format_bytes(total // solvers)})"
        return phrase

    @property
    def remedy(self) -> str:
        """What the user can take less of, to make the study need less memory."""
        if self.working.per_solver:
            return "fewer files, grid.points or observations.coefficients"
        return "shorter lists"


def memory_of_methods(workflow: Workflow, inputs: Inputs) -> Memory:
    """Estimate the bytes of working memory that each process needs for the workflow's methods.

    Only those that invert in two dimensions need enough to count.
    """
    coefficient_count = max((odd_column_count(epoch) for epoch in inputs.epochs), default=0)
    if workflow.observations.fitted is not None:
        coefficient_count = min(coefficient_count, workflow.observations.fitted)

    points = len(inputs.forward.radius)
    methods_2d = [method for method in workflow.methods.values() if issubclass(method, Method2D)]
    return Memory(per_solver=sum(method.memory(points, coefficient_count) for method in methods_2d))


def check_memory(
    needs: Memory, execution: Execution, *layouts: Layout, on_driver: bool = False, on_workers: bool = True
) -> None:
    """Refuse a study that would not fit in this machine's free memory, or in its SLURM jobs'.

    ``needs`` is its working memory, and ``layouts`` give the sizes of the results that a process holds.
    ``on_driver`` and ``on_workers`` say whether the main process and the workers invert any data. The memory
    of a dask cluster of the user's own is not known, and is not checked.
    """
    demand = _MemoryDemand(needs, BLOCK_COPIES * max(layout.block_bytes for layout in layouts))

    cluster = execution.placement.cluster
    if cluster is not None:
        profile = read_profile(Path(cluster))
        if on_workers:
            granted = profile.granted_memory(profile.worker_memory, profile.cores)
            _check_job(demand, profile.cores, granted, f"{cluster}: a worker job", "memory")
        if execution.submits:
            granted = profile.granted_memory(profile.driver_memory, profile.driver_cores)
            _check_job(demand, int(on_driver), granted, f"{cluster}: the driver's job", "driver_memory")
            return  # nothing will run on this machine

    local_workers = execution.local_workers if on_workers else 0
    _check_this_machine(demand, solvers=max(local_workers, int(on_driver)))


def _check_job(
    demand: _MemoryDemand, solvers: int, granted_mebibytes: int | None, job_name: str, profile_key: str
) -> None:
    """Raise McflowError if a SLURM job has too little memory for ``solvers`` inverting processes.

    ``demand`` gives the bytes that they need. The job has ``granted_mebibytes``; with None, nothing is
    checked. It only warns if the arrays fit but Python itself would not. The message begins with
    ``job_name``, and advises raising the cluster setting ``profile_key``.
    """
    if granted_mebibytes is None:
        return
    granted_bytes = granted_mebibytes * MEBIBYTE
    python_bytes = max(solvers, 1) * PROCESS_BYTES
    if demand.total(solvers) + python_bytes <= granted_bytes:
        return

    finding = (
        f"{job_name} {demand.describe(solvers)}, and {format_bytes(python_bytes)} for Python, but has "
        f"{granted_mebibytes} MB."
    )
    if demand.total(solvers) > granted_bytes:
        raise McflowError(f"{finding} Raise {profile_key}, or take {demand.remedy}.")
    log.warning("%s Raise %s if SLURM ends it.", finding, profile_key)


def _check_this_machine(demand: _MemoryDemand, solvers: int) -> None:
    """Raise an error if ``solvers`` processes that invert data do not fit in this machine's memory.

    ``demand`` gives the bytes that they need. One such process must also fit under any ulimit.
    """
    _check_room(demand, solvers, free_shared_memory())
    _check_room(demand, min(solvers, 1), free_memory())


def _check_room(demand: _MemoryDemand, solvers: int, free: FreeMemory) -> None:
    """Raise an error if ``solvers`` processes that invert data need more memory than is ``free``.

    ``demand`` gives the bytes that they need.
    """
    if demand.total(solvers) > free.size:
        remedy = f"fewer workers, or {demand.remedy}" if solvers > 1 else demand.remedy
        raise McflowError(
            f"this {demand.describe(solvers)}, and {format_bytes(free.size)} are free {free.where}. "
            f"Take {remedy}."
        )
