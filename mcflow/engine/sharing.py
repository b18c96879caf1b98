"""Work of the driver's that idle workers on the same machine can take a share of."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import TypeVar

from mcflow.engine.clusters import Pool

Item = TypeVar("Item")
Result = TypeVar("Result")


def shared(pool: Pool, work: Callable[[Item], Result], items: Sequence[Item]) -> Callable[[Item], Result]:
    """``work``, for a caller that goes through the ``items`` in order while the workers start from their end.

    It never waits for a worker. Whatever none has finished, for any reason, is done on the spot.
    """
    futures = {item: pool.client.submit(work, item, priority=i, pure=False) for i, item in enumerate(items)}

    def result(item: Item) -> Result:
        if future := futures.pop(item, None):
            try:
                with suppress(OSError, CancelledError):
                    if future.status == "finished":
                        return future.result(timeout=5)
            finally:
                future.release()
        return work(item)

    return result
