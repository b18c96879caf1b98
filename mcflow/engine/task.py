"""A block as a dask task, on a worker that may run several at once."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from mcflow.engine.block import Plan, compute_block
from mcflow.engine.process_wide import SharedContext
from mcflow.store.chunks import Chunks
from mcflow.store.layout import Block, Layout


@contextmanager
def _limited_blas() -> Iterator[None]:
    limit = ExitStack()
    _setter(os.getpid()).submit(lambda: limit.enter_context(_thread_pools().limit(limits=1))).result()
    try:
        yield
    finally:
        _setter(os.getpid()).submit(limit.close).result()


@cache
def _setter(process: int) -> ThreadPoolExecutor:
    """threadpoolctl lets only the thread that set a limit lift it. A forked process needs its own."""
    return ThreadPoolExecutor(1, thread_name_prefix="mcflow-blas")


_thread_pools = cache(ThreadpoolController)
_one_blas_thread = SharedContext(_limited_blas)


def run_block(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Chunks:
    """`compute_block` with one BLAS thread. A user's worker gets its own setting back afterwards."""
    with _one_blas_thread.held():
        return compute_block(plan, layout, block, stored)
