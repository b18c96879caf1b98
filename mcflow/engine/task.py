"""A block as a dask task: it runs with one BLAS thread, on a worker that may run several blocks at once."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from mcflow.common.float_errors import with_default_float_errors
from mcflow.common.notices import given_notices
from mcflow.engine.block import Plan, compute_block
from mcflow.engine.division import DivisiblePlan, Step
from mcflow.engine.process_wide import SharedContext
from mcflow.store.chunks import Chunks
from mcflow.store.layout import Block, Layout


class BlockOutcome(NamedTuple):
    """What a worker sends back: a block's compressed chunks, and any notices that it has for the user."""

    chunks: Chunks
    notices: list[str]


class StepOutcome(NamedTuple):
    """What a worker sends back of a step that precedes a block: its result, and any notices for the user."""

    result: Any
    notices: list[str]


@with_default_float_errors
def run_step(plan: Plan, step: Step) -> StepOutcome:
    """On a dask worker, compute ``step(plan)`` with one BLAS thread.

    ``plan`` is the worker's copy of the object that solves the study's inversions. ``step`` gives an
    intermediate result that is not stored, such as a sum over a few epochs. Returns that result, and any
    warnings about the worker's installation.
    """
    with one_blas_thread.held():
        result = step(plan)
    return StepOutcome(result, given_notices())


@with_default_float_errors
def run_block(plan: Plan, layout: Layout, block: Block, stored: Chunks, data: Any = None) -> BlockOutcome:
    """Run one dask task, a batch of inversions, with one BLAS thread.

    ``plan`` solves them, ``layout`` has the study's axes and variables, and ``block`` is the task's range of
    indices on each dimension. ``stored`` has its results from an earlier run, which are kept. Returns a
    compressed zarr chunk per variable, and any warnings about the worker's installation. A worker of the
    user's own cluster gets its number of BLAS threads back afterwards.

    ``data`` are the task's own, such as its epochs, if the plan was sent without any.
    """
    with one_blas_thread.held():
        if isinstance(plan, DivisiblePlan):
            plan = plan.with_data(data)
        chunks = compute_block(plan, layout, block, stored)
    return BlockOutcome(chunks, given_notices())


@contextmanager
def _limit_blas_threads() -> Iterator[None]:
    """Hold this process's BLAS and OpenMP to one thread. Any thread may enter this, and any may leave it."""
    limit = ExitStack()

    def set_limit() -> None:
        """Limit BLAS and OpenMP to one thread, until the enclosing function's ExitStack is closed."""
        limit.enter_context(_blas_controller().limit(limits=1))

    _limit_setting_thread(os.getpid()).submit(set_limit).result()
    try:
        yield
    finally:
        _limit_setting_thread(os.getpid()).submit(limit.close).result()


@cache
def _limit_setting_thread(process_id: int) -> ThreadPoolExecutor:
    """The one thread that sets and lifts the BLAS limit: threadpoolctl lets only its setter lift a limit.

    ``process_id`` is only the key of the cache, so that a forked process gets a thread of its own.
    """
    return ThreadPoolExecutor(1, thread_name_prefix="mcflow-blas")


@cache
def _blas_controller() -> ThreadpoolController:
    """Threadpoolctl's handle on the BLAS and OpenMP libraries of this process, which are looked for once."""
    return ThreadpoolController()


#: Holds BLAS to one thread, for the tasks and for a driver that may share its process with them.
one_blas_thread = SharedContext(_limit_blas_threads)
