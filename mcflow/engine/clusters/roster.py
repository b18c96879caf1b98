"""Which workers there are, and whether they answer.

Dask never checks that it can call a worker back, and waits five minutes for one that has fallen silent.
"""

import asyncio
import logging
import time

import distributed
from distributed.scheduler import heartbeat_interval

log = logging.getLogger("mcflow")

#: A worker that has missed its heartbeats this long is looked into, and a call has this long to be answered.
SILENT_SECONDS, ANSWER_SECONDS = 8.0, 15.0


class Roster(distributed.SchedulerPlugin):
    """The scheduler's thread writes it, and others read it. Workers are named SUPERVISOR/NUMBER.

    Attributes
    ----------
    count
        How many workers have ever answered.
    unreachable
        For each supervisor that had one, the address of a worker that connected and then did not answer.
    """

    name = "mcflow-roster"

    def __init__(self) -> None:
        self.count = 0
        self.unreachable: dict[str, str] = {}
        self._supervisors: dict[str, str] = {}
        self._workers: dict[str, set[str]] = {}
        self._watches: dict[str, asyncio.Task] = {}

    def answers(self, worker: str) -> bool:
        return worker in self._supervisors

    def has_workers(self) -> bool:
        return bool(self._supervisors)

    def has_seen(self, supervisor: str) -> bool:
        """Whether a worker of the supervisor ever answered."""
        return supervisor in self._workers

    def is_present(self, supervisor: str) -> bool:
        """Whether one does now."""
        return bool(self._workers.get(supervisor))

    def add_worker(self, scheduler: distributed.Scheduler, worker: str) -> None:
        self._watches[worker] = asyncio.create_task(self._watch(scheduler, worker))

    def remove_worker(self, scheduler: distributed.Scheduler, worker: str, **kwargs: object) -> None:
        if watch := self._watches.pop(worker, None):
            watch.cancel()
        if supervisor := self._supervisors.pop(worker, None):
            self._workers[supervisor].discard(worker)

    async def before_close(self) -> None:
        while self._watches:
            self._watches.popitem()[1].cancel()

    async def _watch(self, scheduler: distributed.Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        supervisor = str(state.name).rpartition("/")[0] or worker

        def is_silent() -> bool:
            return time.time() - state.last_seen > SILENT_SECONDS + 2 * heartbeat_interval(
                len(scheduler.workers)
            )

        if await _answers(scheduler, worker) and worker in self._watches:
            self._workers.setdefault(supervisor, set()).add(worker)
            self._supervisors[worker] = supervisor
            self.count += 1
            # A long task can keep a worker from speaking, but not its nanny.
            while not is_silent() or await _answers(scheduler, state.nanny or worker) or not is_silent():
                await asyncio.sleep(SILENT_SECONDS / 4)
        # Dask turns the cancelling of a call into its failure, so the worker may merely have left.
        if self._watches.pop(worker, None):
            if self.answers(worker):
                log.warning("the worker at %s is suspended or cut off; its blocks go to the others", worker)
            else:
                self.unreachable[supervisor] = worker
            await scheduler.remove_worker(worker, stimulus_id=f"mcflow-no-answer-{time.time()}")


async def _answers(scheduler: distributed.Scheduler, address: str) -> bool:
    """It gets two calls, since the first also times out if it is the driver that was suspended."""
    for _ in range(2):
        try:
            await asyncio.wait_for(scheduler.rpc(address).identity(), ANSWER_SECONDS / 2)
        except OSError:
            continue
        return True
    return False
