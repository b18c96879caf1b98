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
        """Copy this solver of a study's inversions with only what all tasks need, such as the kernels.

        Each dask worker gets the copy once. The data sets are left out, and travel with the tasks.
        """

    def data_for(self, layout: Layout, block: Block) -> Any:
        """Return the data that only one dask task needs, such as its epochs, to be pickled with it.

        ``block`` is the task's range of indices on each of the study's dimensions, which are in ``layout``.
        If workers must first compute some of the data, this returns a generator instead. That yields lists of
        functions for workers to run, is sent the sum of each list's results, and returns the data.
        """

    def with_data(self, data: Any) -> Plan:
        """Copy this solver of a study's inversions, adding one task's ``data``, such as its epochs.

        ``data`` come from `data_for`. A worker calls this on the solver from `without_data`, which other
        tasks use too, so that one must not change.
        """


def common_part(plan: Plan) -> Plan:
    """Return the part of ``plan``, which solves a study's inversions, that every worker is sent once.

    That is a copy without the data sets if each task can bring its own, and otherwise the whole ``plan``.
    """
    return plan.without_data() if isinstance(plan, DivisiblePlan) else plan


def own_data(plan: Plan, layout: Layout, block: Block) -> Stages[Any]:
    """Get the data that only one dask task needs, such as its epochs, as a generator's return value.

    ``plan`` solves the study's inversions, and ``block`` is the task's range of indices on each dimension in
    ``layout``. If workers must first compute some of the data, this yields lists of functions for them to
    run, and is sent the sum of each list's results. The data are None if the workers have the whole ``plan``.
    """
    data = plan.data_for(layout, block) if isinstance(plan, DivisiblePlan) else None
    if isinstance(data, Generator):
        data = yield from data
    return data


def run_stages_here(stages: Stages[T], plan: Plan) -> T:
    """Run the generator ``stages`` to its end in this process, without dask, and return its value.

    It yields lists of functions. Each is called with ``plan``, the object that solves a study's inversions,
    and the sum of a list's results is sent back. They are added in the same order as on workers.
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
        """Add the ``term`` whose place in the sum is ``index``, from 0. Terms may arrive in any order.

        They are paired by index, the lower on the left of ``+``, so the rounding is always the same. After
        the last one, `is_complete` is True and `total` has the sum.
        """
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
