"""Which task comes next: a block, or a step that must precede one (see `division`).

The steps of a block that is begun go before any new block. So long chains of steps start early, the other
blocks fill the workers' time between their stages, and few partial sums are held at once.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcflow.engine.block import Plan
from mcflow.engine.division import OrderedSum, Stages, Step, own_data
from mcflow.store.cube import Cube, PendingBlock
from mcflow.store.layout import Block


class Job(NamedTuple):
    """A ``cube`` to fill: its ``pending`` blocks, and the ``plan`` that solves their inversions."""

    cube: Cube
    pending: list[PendingBlock]
    plan: Plan


@dataclass(kw_only=True)
class _Attempts:
    """What the driver knows of a task's runs: the worker that it last went to, and how often it was lost."""

    worker: str = ""
    losses: int = 0


@dataclass
class BlockTask(_Attempts):
    """A block that is still to be stored.

    Attributes
    ----------
    job
        The index of the job whose cube it belongs to.
    inversions
        How many it lacks.
    stages
        The work that gives its own data.
    data
        Those data, once the stages are over.
    """

    job: int
    block: Block
    inversions: int
    stages: Stages[Any]
    data: Any = field(default=None, init=False)


@dataclass
class StepTask(_Attempts):
    """One step of a stage that precedes the block ``owner``. Its result is term ``index`` of ``results``."""

    step: Step
    index: int
    results: OrderedSum
    owner: BlockTask

    @property
    def job(self) -> int:
        """The index of the job, a cube and its solver, for which this intermediate result is computed."""
        return self.owner.job


Task = BlockTask | StepTask


class TaskQueue:
    """The tasks that could run now, and that no worker has. It is true while there are any."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        """Queue the unfinished blocks of all the ``jobs``, each a cube and its solver, in their order."""
        self._ready: deque[Task] = deque()
        self._not_begun: deque[BlockTask] = deque()
        for index, (cube, pending, plan) in enumerate(jobs):
            for block, missing in pending:
                self._not_begun.append(BlockTask(index, block, missing, own_data(plan, cube.layout, block)))

    def __bool__(self) -> bool:
        """Whether a task can be taken now. Even if not, more may follow when running tasks end."""
        return bool(self._ready or self._not_begun)

    def take(self) -> Task:
        """Remove and return the next task: a batch of inversions, or a computation that one needs first.

        Work for the batches that are already begun goes before any new batch.
        """
        if not self._ready:
            self._next_stage(self._not_begun.popleft(), None)
        return self._ready.popleft()

    def put_back(self, task: Task) -> None:
        """Put a ``task`` whose result was lost at the head of the queue."""
        self._ready.appendleft(task)

    def add_result(self, task: StepTask, result: Any) -> None:
        """Add the ``result`` of a finished ``task`` to the sum that it is a term of, as over epochs.

        A batch of inversions waits for that sum. If it is now complete, the batch is queued, or else the
        tasks of the next sum that it needs.
        """
        task.results.add(task.index, result)
        if task.results.is_complete:
            self._next_stage(task.owner, task.results.total)

    def _next_stage(self, owner: BlockTask, total: Any) -> None:
        """Queue a task for each term of the next sum that ``owner``, a batch of inversions, needs first.

        If it needs no more sums, it is given its data and is queued itself. ``total`` is the sum that was
        just completed for it, or None at the start.
        """
        try:
            steps = owner.stages.send(total)
        except StopIteration as end:
            owner.data = end.value
            self._ready.append(owner)
            return

        results = OrderedSum(len(steps))
        self._ready.extend(StepTask(step, index, results, owner) for index, step in enumerate(steps))
