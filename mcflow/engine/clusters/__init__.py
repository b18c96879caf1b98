"""Getting dask workers: on this machine, from SLURM, or from a cluster that the user already has.

Start with `start_workers`. It turns a `Placement` (where to run) into a `Pool` (the workers), by way of
`local`, `slurm` or `existing`. The first two start these processes:

    driver ─┬─ dask's scheduler, in a thread               `scheduler`, `roster`
            ├─ a cleaner, which outlives a killed driver   `cleanup`
            └─ supervisors: one here, or one in each job   `supervisor`
                 └─ dask's nannies, each with a worker     `worker`

A local cluster may be `kept` for the next call.

Importing this package is cheap: `distributed` is imported only when workers are started.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcflow.engine.clusters.kept import kept_pool, local_worker_count
from mcflow.engine.clusters.local import local_pool
from mcflow.engine.clusters.placement import Placement
from mcflow.engine.clusters.pool import Pool
from mcflow.engine.clusters.submission import Submission, job_state, submit
from mcflow.engine.event_loops import refuse_broken_event_loops
from mcflow.engine.forks import revive_dask

__all__ = ["Placement", "Pool", "Submission", "job_state", "local_worker_count", "start_workers", "submit"]


@contextmanager
def start_workers(
    placement: Placement, *, logs: Path, preload: str | None = None, keep: bool = False
) -> Iterator[Pool]:
    """Start dask workers without waiting, yield their pool, and on exit stop what was started here.

    ``placement`` says where they run: on this machine, in SLURM jobs, or on the user's own cluster. ``logs``
    is a folder on the shared file system for the logs and credentials of SLURM jobs, made when needed.
    ``preload`` has modules, separated by commas, that new workers import before they connect. With ``keep``,
    local workers may come from an earlier call, and stay for the next, unless they have a dashboard.
    """
    revive_dask()
    refuse_broken_event_loops()

    if placement.client is not None or placement.scheduler is not None:
        from mcflow.engine.clusters.existing import existing_pool

        manager = existing_pool(placement)
    elif placement.cluster is not None:
        from mcflow.engine.clusters.slurm import slurm_pool

        manager = slurm_pool(Path(placement.cluster), placement.workers, logs, preload, placement.dashboard)
    elif keep and not placement.dashboard:
        manager = kept_pool(placement.workers or local_worker_count(None), preload)
    else:
        manager = local_pool(placement.workers, preload, placement.dashboard)

    with manager as pool:
        yield pool
