"""Getting a copy of the plans, one for each cube that is being filled, to each worker.

The driver scatters a copy to each. Were the plan a dependency of the blocks, dask would have the workers
fetch it from one another, and they would wait for ever on a network that leads only to the driver. So a block
looks the plan up on whichever worker dask runs it.
"""

import asyncio
import concurrent.futures
import logging
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

from distributed import Client, Future, get_worker

from mcflow.engine.block import Plan

log = logging.getLogger("mcflow")

Outcome = TypeVar("Outcome")

#: No more copies than this are in transit at any time.
COPIES_AT_ONCE = 32


@dataclass(frozen=True)
class _Parcel:
    """Plans that travel in one pickle, so that what they share is sent once. Dask would unpack a list."""

    plans: Sequence[Plan]


def with_plan(key_prefix: str, index: int, work: Callable[[Plan], Outcome]) -> Outcome | None:
    """On a dask worker, run one task: call ``work`` with a plan, the object that solves its inversions.

    The worker was sent a list of plans beforehand, under a dask key that starts with ``key_prefix``, and
    ``index`` picks one. Returns the result of ``work``, or None if the list has not reached this worker yet.
    """
    worker = get_worker()
    for key in list(worker.state.tasks):
        if str(key).startswith(key_prefix) and key in worker.data:
            return work(worker.data[key].plans[index])  # type: ignore[attr-defined]
    return None


class PlanDelivery:
    """Keeps every worker supplied with a copy of some plans, as workers come and go.

    Attributes
    ----------
    key_prefix
        How the dask keys of all the copies start.
    copies
        The copies that have arrived, by the address of their worker.
    """

    def __init__(self, client: Client, plans: Sequence[Plan]) -> None:
        """Prepare to send ``plans``, which solve a study's inversions, to each worker of a dask client.

        Nothing is sent before `supply`.
        """
        self.key_prefix = f"plan-{uuid.uuid4().hex}"
        self.copies: dict[str, Future] = {}
        self._client = client
        self._parcel = _Parcel(plans)
        self._in_transit: dict[str, concurrent.futures.Future[Future]] = {}

    @property
    def is_under_way(self) -> bool:
        """Whether the study's solver has been sent to some worker, and is not yet known to have arrived."""
        return bool(self._in_transit)

    def supply(self, workers: Collection[str], after_loss: bool) -> None:
        """Start sending the study's solver to each of the ``workers`` (addresses) that lacks it.

        This does not wait. Set ``after_loss`` if a task's result has just been lost, as when a worker dies.
        The scheduler is then asked which workers really have the solver.
        """
        self._forget_lost_copies(workers, after_loss)
        self._record_arrivals(workers)

        lacking = [
            worker for worker in workers if worker not in self.copies and worker not in self._in_transit
        ]
        free_slots = COPIES_AT_ONCE - len(self._in_transit)
        for worker in lacking[:free_slots]:
            loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
            self._in_transit[worker] = asyncio.run_coroutine_threadsafe(self._scatter_to(worker), loop)

    def _forget_lost_copies(self, workers: Collection[str], ask_scheduler: bool) -> None:
        """Update `copies`, the record of which dask workers hold the study's solver, for any losses.

        An entry is dropped if dask has lost its data, or its worker's address is no longer among ``workers``.
        With ``ask_scheduler``, the scheduler must also confirm each of the others.
        """
        kept = {
            worker: copy
            for worker, copy in self.copies.items()
            if worker in workers and copy.status == "finished"
        }

        # The client is not told of a worker that died while `scatter` was returning.
        if ask_scheduler and kept:
            holders = self._client.who_has(list(kept.values()))
            kept = {worker: copy for worker, copy in kept.items() if worker in holders.get(copy.key, ())}

        if self.copies and not kept:
            log.info("the workers that had the problem were lost; sending it to the next ones")
        self.copies = kept

    def _record_arrivals(self, workers: Collection[str]) -> None:
        """Record in `copies` each dask worker that the study's solver has newly reached.

        A transfer is given up if its worker's address is no longer among ``workers``.
        """
        self._in_transit = {worker: sent for worker, sent in self._in_transit.items() if worker in workers}

        finished = [worker for worker, sent in self._in_transit.items() if sent.done()]
        for worker in finished:
            try:
                self.copies[worker] = self._in_transit.pop(worker).result()
            except (OSError, KeyError, ValueError, concurrent.futures.CancelledError) as error:
                log.debug("the worker left before it had the plan: %r", error)

    async def _scatter_to(self, worker: str) -> Future:
        """Send the study's solver to the worker at this address, under a new key. Returns its future."""
        key = f"{self.key_prefix}-{uuid.uuid4().hex}"
        scattered: dict[str, Future] = await self._client.scatter(
            {key: self._parcel}, workers=[worker], timeout=1
        )
        return scattered[key]

    def forget_all(self) -> list[Future]:
        """Forget which workers hold the study's solver, and return its futures, for the caller to cancel.

        Only those that have arrived are returned. Dask itself frees one that is still in transit, since
        nothing refers to it any more.
        """
        arrived = list(self.copies.values())
        self.copies = {}
        self._in_transit = {}
        return arrived
