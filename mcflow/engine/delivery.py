"""Getting a copy of the plan to each worker.

The driver scatters a copy to each. Were the plan a dependency of the blocks, dask would have the workers
fetch it from one another, and they would wait for ever on a network that leads only to the driver. So a block
looks the plan up on whichever worker dask runs it.
"""

import asyncio
import concurrent.futures
import logging
import uuid
from collections.abc import Callable, Collection

from distributed import Client, Future, get_worker

from mcflow.engine.block import Plan
from mcflow.engine.task import BlockOutcome

log = logging.getLogger("mcflow")

#: No more copies than this are in transit at any time.
COPIES_AT_ONCE = 32


def with_plan(key_prefix: str, work: Callable[[Plan], BlockOutcome]) -> BlockOutcome | None:
    """Call ``work`` with this worker's copy of the plan, whose dask key starts with ``key_prefix``.

    Returns None if dask has moved the block to a worker that has no copy yet.
    """
    worker = get_worker()
    for key in list(worker.state.tasks):
        if str(key).startswith(key_prefix) and key in worker.data:
            return work(worker.data[key])  # type: ignore[arg-type]
    return None


class PlanDelivery:
    """Keeps every worker supplied with a copy of one plan, as workers come and go.

    Attributes
    ----------
    key_prefix
        How the dask keys of all the copies start.
    copies
        The copies that have arrived, by the address of their worker.
    """

    def __init__(self, client: Client, plan: Plan) -> None:
        """Prepare to send ``plan`` to the workers of ``client``. Nothing is sent before `supply`."""
        self.key_prefix = f"plan-{uuid.uuid4().hex}"
        self.copies: dict[str, Future] = {}
        self._client = client
        self._plan = plan
        self._in_transit: dict[str, concurrent.futures.Future[Future]] = {}

    @property
    def is_under_way(self) -> bool:
        """Whether any copy of the plan has been sent, and is not yet known to have arrived."""
        return bool(self._in_transit)

    def supply(self, workers: Collection[str], after_loss: bool) -> None:
        """Start sending the plan to each of the ``workers`` (addresses) that lacks it, without waiting.

        Set ``after_loss`` if a block has just been lost. The scheduler is then asked who really has a copy.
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
        """Drop from `copies` any that dask has lost, or whose worker is no longer among ``workers``."""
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
        """Add the finished transfers to `copies`, and give up any whose worker is not among ``workers``."""
        self._in_transit = {worker: sent for worker, sent in self._in_transit.items() if worker in workers}

        finished = [worker for worker, sent in self._in_transit.items() if sent.done()]
        for worker in finished:
            try:
                self.copies[worker] = self._in_transit.pop(worker).result()
            except (OSError, KeyError, ValueError, concurrent.futures.CancelledError) as error:
                log.debug("the worker left before it had the plan: %r", error)

    async def _scatter_to(self, worker: str) -> Future:
        """Send the plan to one worker under a new key, and return dask's handle on that copy."""
        key = f"{self.key_prefix}-{uuid.uuid4().hex}"
        scattered: dict[str, Future] = await self._client.scatter(
            {key: self._plan}, workers=[worker], timeout=1
        )
        return scattered[key]

    def forget_all(self) -> list[Future]:
        """Forget every copy of the plan, and return the ones that have arrived, for the caller to cancel.

        Dask itself frees one that is still in transit, since nothing refers to it any more.
        """
        arrived = list(self.copies.values())
        self.copies = {}
        self._in_transit = {}
        return arrived
