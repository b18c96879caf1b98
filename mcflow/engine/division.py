"""Plans whose data are too large to send to every worker, such as hundreds of epochs.

    once to each worker:    plan.without_data()
    with each block:        plan.data_for(layout, block)
    on the worker:          the first's with_data(the second) solves that block

So a worker's memory does not grow with the number of epochs.

A result that needs all the data, such as a joint fit, is computed in *stages* before its block runs. Then
`data_for` is a generator. It yields the *steps* of one stage, each of which becomes a task, and is sent the
sum of their results::

    total = yield [partial(sum_some, epochs=part) for part in parts]
    mean = yield [partial(divide, total=total)]
    return mean

The order of the additions is fixed, so the sum is the same, bit for bit, on any number of workers.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

from mcflow.engine.block import Plan
from mcflow.store.layout import Block, Layout

T = TypeVar("T")

#: A function that a worker calls with its copy of the plan. It is pickled, with any data that it holds.
Step = Callable[[Any], Any]
#: A computation that yields the steps of each stage, is sent the sum of their results, and returns a T.
Stages = Generator[Sequence[Step], Any, T]


@runtime_checkable
class DivisiblePlan(Plan, Protocol):
    """A plan, the object that solves a study's inversions, that can give each dask task only its own data."""

    def without_data(self) -> "DivisiblePlan":
        """Return a copy with only what all the tasks need, such as the kernels. Each worker gets it once."""

    def data_for(self, layout: Layout, block: Block) -> Any:
        """Return the data that one task needs beside that copy. They are pickled.

        ``block`` is the task's range of indices on each of the dimensions in ``layout``. If workers must
        first compute some of the data, this is a generator of such `Stages`, which returns the data.
        """

    def with_data(self, data: Any) -> Plan:
        """Return a copy of this plan that holds ``data``, from `data_for`, and so can solve their task.

        A worker calls this on its copy from `without_data`, which other tasks use too: it must not change.
        """


def common_part(plan: Plan) -> Plan:
    """Return what each worker is sent of a study's solver, ``plan``: all but any data that tasks bring."""
    return plan.without_data() if isinstance(plan, DivisiblePlan) else plan


def own_data(plan: Plan, layout: Layout, block: Block) -> Stages[Any]:
    """Yield any stages of work that must precede one task, and return the data that it brings to its worker.

    ``block`` is the task's range of indices on each of the dimensions in ``layout``. The data are None if the
    workers have the whole ``plan``.
    """
    data = plan.data_for(layout, block) if isinstance(plan, DivisiblePlan) else None
    if isinstance(data, Generator):
        data = yield from data
    return data


def run_stages_here(stages: Stages[T], plan: Plan) -> T:
    """Run in this process a computation that is cut into ``stages``, and return its result.

    Each step is called with ``plan``, and their results are added in the same order as those of workers.
    """
    total = None
    while True:
        try:
            steps = stages.send(total)
        except StopIteration as end:
            return end.value

        results = OrderedSum(len(steps))
        for index, step in enumerate(steps):
            results.add(index, step(plan))
        total = results.total


class OrderedSum:
    """A sum whose rounding does not depend on the order in which its terms arrive.

    Neighbours are added in pairs, then neighbouring pairs, and so on: ((0 + 1) + (2 + 3)) + 4. Each addition
    is made as soon as both its sides are there, so a term that is late holds up only a few partial sums.

    Attributes
    ----------
    total
        The sum, once `is_complete`.
    """

    def __init__(self, count: int) -> None:
        """Start a sum of ``count`` terms, at least one. They may be of any type that has ``+``."""
        self.is_complete = False
        self.total: Any = None
        self._count = count
        # The sums that wait for their neighbour, by their first term's index and their length.
        self._partial_sums: dict[tuple[int, int], Any] = {}

    def add(self, index: int, term: Any) -> None:
        """Take in the ``term`` with this ``index``, from 0. Earlier terms go on the left of ``+``."""
        start = index
        length = 1
        while length < self._count:
            is_left = start % (2 * length) == 0
            neighbour_start = start + length if is_left else start - length

            if neighbour_start < self._count:
                if (neighbour_start, length) not in self._partial_sums:
                    self._partial_sums[start, length] = term
                    return
                neighbour = self._partial_sums.pop((neighbour_start, length))
                term = term + neighbour if is_left else neighbour + term

            start = min(start, neighbour_start)
            length *= 2

        self.total = term
        self.is_complete = True
