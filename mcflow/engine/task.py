"""A block as a dask task, on a worker that may run several at once."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from mcflow.engine.block import Plan, compute_block
from mcflow.store.chunks import Chunks
from mcflow.store.layout import Block, Layout


class _OneBlasThread:
    """BLAS's limit belongs to the whole process, so the first task in sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._tasks = threading.Lock(), ExitStack(), 0
        # threadpoolctl lets only the thread that set a limit lift it.
        self._setter = ThreadPoolExecutor(1, thread_name_prefix="mcflow-blas")

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._setter.submit(self._set).result()
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._setter.submit(self._limit.close).result()

    def _set(self) -> None:
        self._limit.enter_context(_thread_pools().limit(limits=1))


_thread_pools = cache(ThreadpoolController)
_one_blas_thread = _OneBlasThread()


def run_block(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Chunks:
    """`compute_block` with one BLAS thread. A user's worker gets its own setting back afterwards."""
    with _one_blas_thread.held():
        return compute_block(plan, layout, block, stored)
