"""Whether this machine has the memory for a study."""

import psutil

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.disk_space import amount
from mcflow.store.layout import Layout
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

#: A block's arrays are held as they fill, as they are compressed, and as the next block's arrive.
COPIES = 2


def check_memory(workflow: Workflow, inputs: Inputs, workers: int, *layouts: Layout) -> None:
    """Refuse a study whose ``workers`` on this machine would not fit. Other machines are not known."""
    sets = (each.extended or each.splittings for each in inputs.epochs)
    count = max(((each.errors.shape[1] + 1) // 2 for each in sets), default=0)
    count, points = min(count, workflow.observations.fitted or count), len(inputs.forward.radius)
    methods = sum(
        each.memory(points, count) for each in workflow.methods.values() if issubclass(each, Method2D)
    )
    each = methods + COPIES * max(layout.block_bytes for layout in layouts)
    if each * workers > (free := psutil.virtual_memory().available):
        advice = (
            "fewer workers, grid.points or observations.coefficients"
            if methods
            else "fewer workers or shorter lists"
        )
        raise McflowError(
            f"this needs about {amount(each * workers)} of memory ({workers} × {amount(each)}), and "
            f"{amount(free)} are free. Take {advice}."
        )
