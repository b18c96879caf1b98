"""Whether this machine has the memory for a study."""

from typing import NamedTuple

import psutil

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.disk_space import amount
from mcflow.store.layout import Layout
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

#: A block's arrays are held as they fill, as they are compressed, and as the next block's arrive.
COPIES = 2


class Memory(NamedTuple):
    """The bytes that a study needs beside its blocks: on each worker, and on one of them more."""

    each: int = 0
    once: int = 0


def of_methods(workflow: Workflow, inputs: Inputs) -> Memory:
    """What the methods in two dimensions say that they need."""
    sets = (each.extended or each.splittings for each in inputs.epochs)
    count = max(((each.errors.shape[1] + 1) // 2 for each in sets), default=0)
    count, points = min(count, workflow.observations.fitted or count), len(inputs.forward.radius)
    return Memory(
        sum(each.memory(points, count) for each in workflow.methods.values() if issubclass(each, Method2D))
    )


def check_memory(needs: Memory, workers: int, *layouts: Layout) -> None:
    """Refuse a study whose ``workers`` on this machine would not fit. Other machines are not known."""
    each = needs.each + COPIES * max(layout.block_bytes for layout in layouts)
    if workers and (total := each * workers + needs.once) > (free := psutil.virtual_memory().available):
        advice = (
            "fewer workers, files, grid.points or observations.coefficients"
            if any(needs)
            else "fewer workers or shorter lists"
        )
        raise McflowError(
            f"this needs about {amount(total)} of memory ({workers} × {amount(total // workers)}), and "
            f"{amount(free)} are free. Take {advice}."
        )
