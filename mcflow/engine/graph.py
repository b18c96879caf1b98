"""The driver's main loop: send the plan to the workers, hand out blocks, and write each as it comes back.

    waiting ── submit ──> running on a worker ──> a writer thread stores it ── collect ──> counted as done
       ^                                                                          │
       └───────────────────────── lost with its worker ───────────────────────────┘

Only a few blocks per worker are in flight, so memory does not grow with the study. The steps that precede a
block (see `division`) go the same way, but their results are added up and not stored. The blocks of several
cubes stand in one queue, so that no worker waits for the end of one cube to begin the next.
"""

import logging
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent import futures
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Future, KilledWorker

from mcflow.common.errors import McflowError
from mcflow.common.notices import tell_once
from mcflow.engine.block import Plan
from mcflow.engine.clusters import Pool
from mcflow.engine.clusters.pool import counted
from mcflow.engine.delivery import PlanDelivery, with_plan
from mcflow.engine.division import common_part
from mcflow.engine.process_wide import dask_settings
from mcflow.engine.progress import Advance, Work, show_progress
from mcflow.engine.task import run_block, run_step
from mcflow.engine.task_queue import BlockTask, Job, StepTask, Task, TaskQueue
from mcflow.store.atomic import explaining_write_errors
from mcflow.store.cube import Cube

log = logging.getLogger("mcflow")

#: Blocks for each thread of a worker. One runs while the next waits, so no worker idles for the driver.
IN_FLIGHT = 2
#: The driver's threads that fetch results and write them.
WRITER_THREADS = 4
#: How often the driver looks at its workers: as a rule, and while it waits for one to become ready.
POLL_SECONDS = 0.25
QUICK_POLL_SECONDS = 0.02
#: A result that takes longer to fetch counts as lost.
FETCH_SECONDS = 60
#: A block that is lost this often is what kills its workers, and not just unlucky.
MOST_LOSSES = 50


def complete(
    jobs: Sequence[tuple[Cube, Plan]], get_pool: Callable[[], Pool], progress: bool, work: Work
) -> None:
    """Run on dask workers all the inversions that some stores lack, and write the results to them.

    Each job pairs a store on disk with the object that solves its inversions. ``get_pool`` gives the workers,
    and is called only if there is anything to do. ``progress`` says whether to show progress, and ``work``
    has the words for it, such as "calibrating the errors".
    """
    unfinished = [Job(cube, pending, plan) for cube, plan in jobs if (pending := cube.pending())]
    total = sum(cube.layout.inversions for cube, _ in jobs)
    missing = sum(block.missing for job in unfinished for block in job.pending)
    done = total - missing

    prefix = f"{work.activity}: " if work.activity else ""
    if not missing:
        subject = f"all {counted(total, work.unit)} are" if total > 1 else f"the {work.unit} is"
        log.info("%s%s in the store already", prefix, subject)
        return

    pool = get_pool()
    resumed = f"; {done:,} are done already" if done else ""
    log.info("%s%s on %s%s", prefix, counted(missing, work.unit), pool.description, resumed)

    with show_progress(done, total, progress, work.unit) as advance:
        fill(unfinished, pool, advance)
    for job in unfinished:
        job.cube.require_finished()


def fill(jobs: Sequence[Job], pool: Pool, advance: Advance) -> None:
    """Compute the unfinished parts of some stores on the dask workers of ``pool``.

    Each of the ``jobs`` has a store, a list of those parts, and the object that solves their inversions.
    Each result is written as it arrives. ``advance`` is called with 0 once a worker is ready, and then with
    each number of newly stored inversions.
    """
    with ThreadPoolExecutor(WRITER_THREADS, thread_name_prefix="mcflow-writer") as writers:
        dispatcher = _Dispatcher(jobs, pool, writers)
        try:
            dispatcher.wait_for_first_worker()
            advance(0)

            while dispatcher.waiting or dispatcher.running:
                dispatcher.refresh_workers()
                dispatcher.submit_blocks()
                stored = dispatcher.collect_blocks()
                if stored:
                    advance(stored)
        finally:
            dispatcher.close()


class _ResultLost(Exception):
    """A block's result did not reach the driver, as when its worker dies. The block must be run again."""


class _PlanNotThere(_ResultLost):
    """A block reached a worker before the plan did."""


class _Dispatcher:
    """Hands the blocks of some cubes to the workers, and follows each until it is in its store.

    Attributes
    ----------
    waiting
        The tasks that no worker has.
    running
        The tasks that are submitted and not yet collected, by their dask futures.
    """

    def __init__(self, jobs: Sequence[Job], pool: Pool, writers: ThreadPoolExecutor) -> None:
        """Queue a dask task for each unfinished part of the ``jobs``' stores. None is sent yet.

        ``pool`` has the workers, and ``writers`` are the threads that will store the results.
        """
        self.waiting = TaskQueue(jobs)
        self.running: dict[Future, Task] = {}

        self._cubes = [job.cube for job in jobs]
        self._pool = pool
        self._writers = writers
        self._delivery = PlanDelivery(pool.client, [common_part(job.plan) for job in jobs])

        # The writer threads report here each task that has ended, with the fetching of its result.
        self._ended: queue.SimpleQueue[tuple[Future, futures.Future[Any]]] = queue.SimpleQueue()

        # By the address of each worker: its threads, and the blocks that it has now.
        self._thread_counts: dict[str, int] = {}
        self._block_counts: Counter[str] = Counter()

        self._next_refresh = 0.0
        self._had_loss = False

    @property
    def _poll_seconds(self) -> float:
        """The seconds between two checks on the workers: short until the study's solver has reached them."""
        is_steady = self._delivery.copies and not self._delivery.is_under_way
        return POLL_SECONDS if is_steady else QUICK_POLL_SECONDS

    def wait_for_first_worker(self) -> None:
        """Wait until at least one dask worker has received the study's solver, and so can take tasks."""
        self.refresh_workers()
        while not self._delivery.copies:
            time.sleep(QUICK_POLL_SECONDS)
            self.refresh_workers()

    def refresh_workers(self) -> None:
        """Ask dask which workers there are, and send the study's solver to any new ones.

        Does nothing if the last check was too recent. Raises McflowError if the scheduler is gone.
        """
        if time.monotonic() < self._next_refresh:
            return

        self._pool.tend()
        client = self._pool.client
        try:
            if client.status != "running":
                raise ConnectionError(f"the client is {client.status}")
            connected = client.nthreads()
            self._thread_counts = {
                worker: threads for worker, threads in connected.items() if self._pool.answers(worker)
            }
            self._delivery.supply(self._thread_counts, self._had_loss)

            # Once it has had no worker at all, dask keeps a block for the one that it was meant for.
            stranded = [
                future
                for future, task in self.running.items()
                if task.worker not in connected and not future.done()
            ]
            if stranded:
                client.cancel(stranded)
        except OSError as error:
            raise McflowError(
                f"lost the connection to the scheduler ({error}); run again to resume"
            ) from None

        self._next_refresh = time.monotonic() + self._poll_seconds
        self._had_loss = False

    def submit_blocks(self) -> None:
        """Submit queued tasks, each a batch of inversions, to the workers that have the study's solver.

        A worker gets up to `IN_FLIGHT` at a time for each of its threads.
        """
        # Every thread gets its first block before any gets a second.
        for per_thread in range(1, IN_FLIGHT + 1):
            for worker in self._delivery.copies:
                while self.waiting and self._block_counts[worker] < per_thread * self._thread_counts[worker]:
                    self._submit_block(self.waiting.take(), worker)

    def _submit_block(self, task: Task, worker: str) -> None:
        """Submit one ``task``, a batch of inversions, to the dask worker at this address.

        Dask moves it if that worker dies or lags.
        """
        work: Callable[[Plan], Any]
        if isinstance(task, StepTask):
            work = partial(run_step, step=task.step)
        else:
            cube = self._cubes[task.job]
            stored = cube.read(task.block)
            work = partial(run_block, layout=cube.layout, block=task.block, stored=stored, data=task.data)

        # A block may carry its own data, and in a grown cube its old values. Dask would warn of their size,
        # but they are needed once and nowhere else.
        with dask_settings({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            future = self._pool.client.submit(
                partial(with_plan, self._delivery.key_prefix, task.job, work),
                key=f"block-{uuid.uuid4().hex}",
                workers=[worker],
                allow_other_workers=True,
            )

        task.worker = worker
        self._block_counts[worker] += 1
        self.running[future] = task
        future.add_done_callback(partial(self._hand_to_writer, task))

    def _hand_to_writer(self, task: Task, future: Future) -> None:
        """Have a writer thread fetch a ``task``'s result from its dask ``future``, and store any inversions.

        Dask calls this when the task ends in any way.
        """

        def report_end(fetching: futures.Future[Any]) -> None:
            """Tell the main loop that ``fetching`` and writing a task's result has ended, well or not."""
            self._ended.put((future, fetching))

        with suppress(RuntimeError):  # the writers have just been shut down
            if future in self.running:
                self._writers.submit(self._fetch_and_write, task, future).add_done_callback(report_end)

    def _fetch_and_write(self, task: Task, future: Future) -> Any:
        """Fetch the result of a ``task`` from its dask ``future``, and store it or return it.

        A batch of inversions is written to the store, and gives None. An intermediate result, such as a sum
        over a few epochs, is returned. Raises `_ResultLost` if it does not arrive, so that the task is run
        again.
        """
        try:
            outcome = future.result(timeout=FETCH_SECONDS)
        except (CancelledError, KilledWorker, OSError) as error:
            raise _ResultLost(repr(error)) from None
        except UnboundLocalError:
            # Dask raises this for the fetches that were joined to one that timed out.
            if future.status == "error":  # no: the block's own code raised it
                raise
            raise _ResultLost("no answer") from None
        if outcome is None:
            raise _PlanNotThere

        for notice in outcome.notices:
            tell_once(notice)
        if isinstance(task, StepTask):
            return outcome.result
        cube = self._cubes[task.job]
        with explaining_write_errors(cube.path):
            cube.write(task.block, outcome.chunks)
        return None

    def collect_blocks(self) -> int:
        """Wait a moment for dask tasks to end, and return how many inversions were newly stored.

        A task whose result was lost, as when its worker dies, is queued again. Any other failure is raised.
        """
        stored = 0
        timeout = self._poll_seconds if self.running else QUICK_POLL_SECONDS
        while True:
            try:
                future, fetching = self._ended.get(timeout=timeout)
            except queue.Empty:
                return stored
            timeout = 0  # wait only for the first

            task = self.running.pop(future)
            self._block_counts[task.worker] -= 1
            future.release()

            error = fetching.exception()
            if error is not None:
                self._retry_or_raise(task, error)
            elif isinstance(task, BlockTask):
                stored += task.inversions
            else:
                self.waiting.add_result(task, fetching.result())

    def _retry_or_raise(self, task: Task, error: BaseException) -> None:
        """Queue a failed ``task`` again if its ``error`` is only a lost result, and otherwise raise.

        A task that has been lost `MOST_LOSSES` times already also ends the run.
        """
        if isinstance(error, MemoryError):
            raise McflowError(f"out of memory ({error}); give each worker more, and run again to resume")
        if not isinstance(error, _ResultLost):
            self._pool.check_workers()
            raise error
        if task.losses >= MOST_LOSSES:
            raise McflowError(f"one block was lost {task.losses} times ({error}); do workers lack memory?")

        if not isinstance(error, _PlanNotThere):
            task.losses += 1
        self.waiting.put_back(task)

        # A worker may have gone, so look at them at once.
        self._next_refresh = 0.0
        self._had_loss = True

    def close(self) -> None:
        """Cancel the running tasks, free the solver on the workers, and let begun writes finish."""
        on_cluster = [*self.running, *self._delivery.forget_all()]
        self.running = {}
        if self._pool.client.status == "running":
            self._pool.client.cancel(on_cluster)
        self._writers.shutdown(cancel_futures=True)
