"""Getting the plan to the workers.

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
from mcflow.store.chunks import Chunks

log = logging.getLogger("mcflow")

COPIES_AT_ONCE = 32


def with_plan(name: str, work: Callable[[Plan], Chunks]) -> Chunks | None:
    """``work`` on this worker's copy. None if dask has moved the block to a worker that has none yet."""
    worker = get_worker()
    for key in list(worker.state.tasks):
        if str(key).startswith(name) and key in worker.data:
            return work(worker.data[key])  # type: ignore[arg-type]
    return None


class Delivery:
    """``copies`` are those that have arrived, by worker. Their keys start with ``name``."""

    def __init__(self, client: Client, plan: Plan) -> None:
        self.name = f"plan-{uuid.uuid4().hex}"
        self.copies: dict[str, Future] = {}
        self._client, self._plan = client, plan
        self._on_the_way: dict[str, concurrent.futures.Future[Future]] = {}

    @property
    def is_under_way(self) -> bool:
        return bool(self._on_the_way)

    def supply(self, workers: Collection[str], after_loss: bool) -> None:
        """Forget the copies that are lost, and send one to each worker that lacks it, without waiting."""
        kept = {
            each: copy for each, copy in self.copies.items() if each in workers and copy.status == "finished"
        }
        if after_loss and kept:  # the client is not told of a worker that died while `scatter` was returning
            holders = self._client.who_has(list(kept.values()))
            kept = {each: copy for each, copy in kept.items() if each in holders.get(copy.key, ())}
        if self.copies and not kept:
            log.info("the workers that had the problem were lost; sending it to the next ones")
        self.copies = kept
        self._on_the_way = {each: sent for each, sent in self._on_the_way.items() if each in workers}
        for worker in [each for each, sent in self._on_the_way.items() if sent.done()]:
            try:
                self.copies[worker] = self._on_the_way.pop(worker).result()
            except (OSError, KeyError, ValueError, concurrent.futures.CancelledError) as error:
                log.debug("the worker left before it had the plan: %r", error)
        lacking = [each for each in workers if each not in self.copies and each not in self._on_the_way]
        for worker in lacking[: COPIES_AT_ONCE - len(self._on_the_way)]:
            loop = self._client.loop.asyncio_loop  # type: ignore[union-attr]
            self._on_the_way[worker] = asyncio.run_coroutine_threadsafe(self._send(worker), loop)

    async def _send(self, worker: str) -> Future:
        key = f"{self.name}-{uuid.uuid4().hex}"
        copy: Future = (await self._client.scatter({key: self._plan}, workers=[worker], timeout=1))[key]
        return copy

    def recall(self) -> list[Future]:
        """The copies to cancel. Dask frees one that is still on its way, since nothing refers to it then."""
        copies, self.copies, self._on_the_way = list(self.copies.values()), {}, {}
        return copies
