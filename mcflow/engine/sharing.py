"""Letting idle workers on the same machine take a share of the driver's own work, such as reading files."""

import copy
import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mcflow.common.float_errors import with_default_float_errors
from mcflow.engine.clusters import Pool

Item = TypeVar("Item")
Result = TypeVar("Result")

#: If a finished result takes longer to fetch, the driver computes it itself.
FETCH_SECONDS = 5


def share_with_workers(
    pool: Pool, work: Callable[[Item], Result], items: Sequence[Item]
) -> Callable[[Item], Result]:
    """Start ``work`` on the workers for all ``items``, and return a function to call in place of ``work``.

    The caller goes through the items in order, while the workers start from the end. The function never waits
    for a worker: whatever none has finished, for any reason, it computes on the spot.
    """
    # Dask runs the highest priority first.
    futures = {
        item: pool.client.submit(_work_on, work, item, Path.cwd(), priority=index, pure=False)
        for index, item in enumerate(items)
    }

    def fetch_or_compute(item: Item) -> Result:
        """The result of ``work`` for one item: from a worker if one has it, or else computed here."""
        future = futures.pop(item, None)
        if future is not None:
            try:
                with suppress(OSError, CancelledError):
                    if future.status == "finished":
                        # Its arrays arrive in one buffer, which would stay for as long as any of them.
                        return copy.deepcopy(future.result(timeout=FETCH_SECONDS))
            finally:
                future.release()
        return work(item)

    return fetch_or_compute


@with_default_float_errors
def _work_on(work: Callable[[Item], Result], item: Item, folder: Path) -> Result:
    """On a dask worker, change to the main process's working ``folder``, and return ``work(item)``."""
    os.chdir(folder)
    return work(item)
