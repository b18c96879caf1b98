"""Which workers there are, and whether they answer.

Dask never checks that it can call a worker back, and waits five minutes for one that has fallen silent.
"""

import asyncio
import logging
import time

import distributed
from distributed.scheduler import WorkerState, heartbeat_interval

log = logging.getLogger("mcflow")

#: A worker whose heartbeats are overdue by so many seconds is called, to see whether it is still there.
SILENT_SECONDS = 8.0
#: The time that it has to answer, over all the calls.
ANSWER_SECONDS = 15.0
#: It gets a second call, since the first also times out if it is the driver that was suspended.
CALLS = 2


class Roster(distributed.SchedulerPlugin):
    """A plugin of dask's scheduler that records which workers answer its calls, and dismisses the others.

    Workers are known by their address, and grouped by their supervisor: each is named SUPERVISOR/NUMBER.
    Only the scheduler's thread changes the record. Other threads read it.

    Attributes
    ----------
    arrivals
        How many workers have ever answered.
    unreachable
        For each supervisor that had one, the address of a worker that connected and then did not answer.
    """

    name = "mcflow-roster"

    def __init__(self) -> None:
        """Start with an empty record of workers."""
        self.arrivals = 0
        self.unreachable: dict[str, str] = {}

        # These two hold the workers that have answered, and have not left.
        self._supervisor_of: dict[str, str] = {}
        self._workers_of: dict[str, set[str]] = {}
        # This holds a task for each connected worker.
        self._watches: dict[str, asyncio.Task] = {}

    def answers(self, worker: str) -> bool:
        """Whether the worker at this address has answered the scheduler's call, and is still connected."""
        return worker in self._supervisor_of

    def has_workers(self) -> bool:
        """Whether any worker that has answered the scheduler's call is still connected."""
        return bool(self._supervisor_of)

    def has_seen(self, supervisor: str) -> bool:
        """Whether any dask worker started by this ``supervisor`` has ever answered the scheduler's call.

        A supervisor is the process that runs the workers of one SLURM job, or those of this machine.
        """
        return supervisor in self._workers_of

    def is_present(self, supervisor: str) -> bool:
        """Whether a dask worker started by this ``supervisor`` has answered, and is still connected.

        A supervisor is the process that runs the workers of one SLURM job, or those of this machine.
        """
        return bool(self._workers_of.get(supervisor))

    def add_worker(self, scheduler: distributed.Scheduler, worker: str) -> None:
        """Start watching whether a worker answers. Dask calls this when the worker connects."""
        self._watches[worker] = asyncio.create_task(self._watch(scheduler, worker))

    def remove_worker(self, scheduler: distributed.Scheduler, worker: str, **kwargs: object) -> None:
        """Stop watching a worker, and strike it from the record. Dask calls this when the worker leaves."""
        watch = self._watches.pop(worker, None)
        if watch is not None:
            watch.cancel()

        supervisor = self._supervisor_of.pop(worker, None)
        if supervisor is not None:
            self._workers_of[supervisor].discard(worker)

    async def before_close(self) -> None:
        """Stop watching all workers. Dask calls this as the scheduler closes."""
        while self._watches:
            _, watch = self._watches.popitem()
            watch.cancel()

    async def _watch(self, scheduler: distributed.Scheduler, worker: str) -> None:
        """Record a new worker if it answers a call, and dismiss it if it does not or later falls silent."""
        state = scheduler.workers[worker]
        supervisor = str(state.name).rpartition("/")[0] or worker

        if await _answers_call(scheduler, worker) and worker in self._watches:
            self._workers_of.setdefault(supervisor, set()).add(worker)
            self._supervisor_of[worker] = supervisor
            self.arrivals += 1
            while await _is_alive(scheduler, state):
                await asyncio.sleep(SILENT_SECONDS / 4)

        # Dask turns the cancelling of a call into its failure, so the worker may merely have left.
        has_left = self._watches.pop(worker, None) is None
        if has_left:
            return

        if self.answers(worker):
            log.warning("the worker at %s is suspended or cut off; its blocks go to the others", worker)
        else:
            self.unreachable[supervisor] = worker
        await scheduler.remove_worker(worker, stimulus_id=f"mcflow-no-answer-{time.time()}")


async def _is_alive(scheduler: distributed.Scheduler, worker: WorkerState) -> bool:
    """Whether a worker still sends heartbeats or, failing that, its nanny answers a call."""
    if not _is_overdue(scheduler, worker):
        return True

    # A long task can keep a worker from speaking, but not its nanny.
    if await _answers_call(scheduler, worker.nanny or worker.address):
        return True

    # A heartbeat may have come during the call.
    return not _is_overdue(scheduler, worker)


def _is_overdue(scheduler: distributed.Scheduler, worker: WorkerState) -> bool:
    """Whether a worker has been silent for two heartbeats, and `SILENT_SECONDS` more."""
    seconds_per_heartbeat = heartbeat_interval(len(scheduler.workers))
    return time.time() - worker.last_seen > SILENT_SECONDS + 2 * seconds_per_heartbeat


async def _answers_call(scheduler: distributed.Scheduler, address: str) -> bool:
    """Call the worker or nanny at this address, and return whether it answers within `ANSWER_SECONDS`."""
    for _ in range(CALLS):
        try:
            await asyncio.wait_for(scheduler.rpc(address).identity(), ANSWER_SECONDS / CALLS)
        except OSError:
            continue
        return True
    return False
