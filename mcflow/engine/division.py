"""Plans whose data are too large to send to every worker, such as hundreds of epochs.

    once to each worker:    plan.without_data()
    with each block:        plan.data_for(layout, block)
    on the worker:          the first's with_data(the second) solves that block

So a worker's memory does not grow with the number of epochs.
"""

from typing import Any, Protocol, runtime_checkable

from mcflow.engine.block import Plan
from mcflow.store.layout import Block, Layout


@runtime_checkable
class DivisiblePlan(Plan, Protocol):
    """A plan, the object that solves a study's inversions, that can give each dask task only its own data."""

    def without_data(self) -> "DivisiblePlan":
        """Return a copy with only what all the tasks need, such as the kernels. Each worker gets it once."""

    def data_for(self, layout: Layout, block: Block) -> Any:
        """Return the data that one task needs beside that copy. They are pickled.

        ``block`` is the task's range of indices on each of the dimensions in ``layout``.
        """

    def with_data(self, data: Any) -> Plan:
        """Return a copy of this plan that holds ``data``, from `data_for`, and so can solve their task.

        A worker calls this on its copy from `without_data`, which other tasks use too: it must not change.
        """


def common_part(plan: Plan) -> Plan:
    """Return what each worker is sent of a study's solver, ``plan``: all but any data that tasks bring."""
    return plan.without_data() if isinstance(plan, DivisiblePlan) else plan


def own_data(plan: Plan, layout: Layout, block: Block) -> Any:
    """Return the data that one task brings to its worker, or None if the workers have the whole ``plan``.

    ``block`` is the task's range of indices on each of the dimensions in ``layout``.
    """
    return plan.data_for(layout, block) if isinstance(plan, DivisiblePlan) else None
