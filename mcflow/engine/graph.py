"""The dask graph: scatter the plan, fan out the blocks, and write each one as it comes back.

Only a few blocks per worker are in flight, so memory does not grow with the study.
"""

import logging
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from distributed import Future, KilledWorker

from mcflow.common.errors import McflowError
from mcflow.engine.block import Plan
from mcflow.engine.clusters import Pool
from mcflow.engine.clusters.pool import counted
from mcflow.engine.delivery import Delivery, with_plan
from mcflow.engine.process_wide import dask_settings
from mcflow.engine.progress import Advance, Work, show_progress
from mcflow.engine.task import run_block
from mcflow.store.atomic import explaining_write_errors
from mcflow.store.cube import Cube
from mcflow.store.layout import Block

log = logging.getLogger("mcflow")

#: One block runs while the next waits, so no worker idles for the driver.
IN_FLIGHT = 2
WRITERS = 4
POLL_SECONDS = 0.25
IDLE_SECONDS = 0.02
FETCH_SECONDS = 60
#: A block that is lost this often is the cause of it, and not a victim.
MOST_LOSSES = 50


@dataclass
class _Task:
    block: Block
    inversions: int
    worker: str = ""
    losses: int = 0


class _Lost(Exception):
    """The result went with a worker."""


class _Early(_Lost):
    """The block reached a worker before the plan did."""


def complete(
    jobs: Sequence[tuple[Cube, Plan]], workers: Callable[[], Pool], progress: bool, work: Work
) -> None:
    """Compute whatever the cubes lack. ``workers`` is called only if there is anything to do."""
    pending = [cube.pending() for cube, _ in jobs]
    total = sum(cube.layout.inversions for cube, _ in jobs)
    missing = sum(count for blocks in pending for _, count in blocks)
    doing = f"{work.doing}: " if work.doing else ""
    if not missing:
        whole = f"all {counted(total, work.unit)} are" if total > 1 else f"the {work.unit} is"
        log.info("%s%s in the store already", doing, whole)
        return
    pool = workers()
    resumed = f"; {total - missing:,} are done already" if missing < total else ""
    log.info("%s%s on %s%s", doing, counted(missing, work.unit), pool.description, resumed)
    with show_progress(total - missing, total, progress, work.unit) as advance:
        for (cube, plan), blocks in zip(jobs, pending, strict=True):
            if blocks:
                fill(cube, blocks, plan, pool, advance)
                cube.require_finished()


def fill(cube: Cube, pending: list[tuple[Block, int]], plan: Plan, pool: Pool, advance: Advance) -> None:
    """Compute and write the ``pending`` blocks."""
    with ThreadPoolExecutor(WRITERS, thread_name_prefix="mcflow-writer") as writers:
        graph = _Graph(cube, plan, pool, writers, deque(_Task(*each) for each in pending))
        try:
            graph.await_workers()
            advance(0)
            while graph.waiting or graph.running:
                graph.survey()
                graph.submit()
                if finished := graph.collect():
                    advance(finished)
        finally:
            graph.abandon()


class _Graph:
    def __init__(
        self, cube: Cube, plan: Plan, pool: Pool, writers: ThreadPoolExecutor, waiting: deque[_Task]
    ) -> None:
        self.cube, self.pool, self.writers, self.waiting = cube, pool, writers, waiting
        self.delivery = Delivery(pool.client, plan)
        self.running: dict[Future, _Task] = {}
        self.ended: queue.SimpleQueue[tuple[Future, BaseException | None]] = queue.SimpleQueue()
        self.threads: dict[str, int] = {}
        self.load: Counter[str] = Counter()
        self.next_survey = 0.0
        self.had_loss = False

    def await_workers(self) -> None:
        self.survey()
        while not self.delivery.copies:
            time.sleep(IDLE_SECONDS)
            self.survey()

    @property
    def pause(self) -> float:
        return POLL_SECONDS if self.delivery.copies and not self.delivery.is_under_way else IDLE_SECONDS

    def survey(self) -> None:
        """See which workers there are, and that they have the plan."""
        if time.monotonic() < self.next_survey:
            return
        self.pool.tend()
        client = self.pool.client
        try:
            if client.status != "running":
                raise ConnectionError(f"the client is {client.status}")
            present = client.nthreads()
            self.threads = {each: count for each, count in present.items() if self.pool.answers(each)}
            self.delivery.supply(self.threads, self.had_loss)
            # Once it has had no worker at all, dask keeps a block for the one that it was meant for.
            if stranded := [
                f for f, task in self.running.items() if not (task.worker in present or f.done())
            ]:
                client.cancel(stranded)
        except OSError as error:
            raise McflowError(
                f"lost the connection to the scheduler ({error}); run again to resume"
            ) from None
        self.next_survey, self.had_loss = time.monotonic() + self.pause, False

    def submit(self) -> None:
        """Give each worker its share, the idlest first. Dask moves a block if its worker dies or lags."""
        for depth in range(1, IN_FLIGHT + 1):
            for worker in self.delivery.copies:
                while self.waiting and self.load[worker] < depth * self.threads[worker]:
                    self._send(self.waiting.popleft(), worker)

    def _send(self, task: _Task, worker: str) -> None:
        work = partial(
            run_block, layout=self.cube.layout, block=task.block, stored=self.cube.read(task.block)
        )
        # A block of a grown cube carries its old values, which are needed once and nowhere else.
        with dask_settings({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future = self.pool.client.submit(
                partial(with_plan, self.delivery.name, work),
                key=f"block-{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,
            )
        task.worker = worker
        self.load[worker] += 1
        self.running[future] = task
        future.add_done_callback(partial(self._hand_to_writer, task.block))

    def _hand_to_writer(self, block: Block, future: Future) -> None:
        with suppress(RuntimeError):  # the run has just been abandoned
            if future in self.running:
                self.writers.submit(self._write, block, future).add_done_callback(
                    lambda job: self.ended.put((future, None if job.cancelled() else job.exception()))
                )

    def _write(self, block: Block, future: Future) -> None:
        try:
            chunks = future.result(timeout=FETCH_SECONDS)
        except (CancelledError, KilledWorker, OSError) as error:
            raise _Lost(repr(error)) from None
        except UnboundLocalError:  # what dask raises for the fetches that were joined to one that timed out
            if future.status == "error":
                raise
            raise _Lost("no answer") from None
        if chunks is None:
            raise _Early
        with explaining_write_errors(self.cube.path):
            self.cube.write(block, chunks)

    def collect(self) -> int:
        """Wait a moment for blocks to end, and count the inversions that reached the store."""
        count, patience = 0, self.pause if self.running else IDLE_SECONDS
        while True:
            try:
                future, error = self.ended.get(timeout=patience)
            except queue.Empty:
                return count
            patience, task = 0, self.running.pop(future)
            self.load[task.worker] -= 1
            future.release()
            if error is None:
                count += task.inversions
            elif isinstance(error, MemoryError):
                raise McflowError(f"out of memory ({error}); give each worker more, and run again to resume")
            elif not isinstance(error, _Lost):
                self.pool.check_workers()
                raise error
            elif task.losses >= MOST_LOSSES:
                raise McflowError(
                    f"one block was lost {task.losses} times ({error}); do workers lack memory?"
                )
            else:
                task.losses += not isinstance(error, _Early)
                self.waiting.appendleft(task)
                self.next_survey, self.had_loss = 0.0, True

    def abandon(self) -> None:
        """Leave nothing behind on the cluster, and let the writes that have begun finish."""
        futures, self.running = [*self.running, *self.delivery.recall()], {}
        if self.pool.client.status == "running":
            self.pool.client.cancel(futures)
        self.writers.shutdown(cancel_futures=True)
