"""The data, settings and grid that a measurement of the shear can take."""

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.surface.shear import LONGEST_STEP, SHELL_EDGES, longest_step_in_shells, surface_grid
from mcflow.study.inputs.coefficients import require_latitudes
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import DataSource, load_observed
from mcflow.study.inputs.records import Inputs
from mcflow.study.inputs.settings import refuse_lists, without_sums
from mcflow.workflow.schema import Workflow

#: The value of ``inversion.method`` that makes a map.
METHOD = "artur2d"

NO_COEFFICIENTS = "a problem that is given as arrays has no a-coefficients, which the shear's map needs"


def read_inputs(workflow: Workflow, data: DataSource, skip_bad: bool, share: ShareReading) -> Inputs:
    """Check the settings, and read the a-coefficients in ``data`` for the near-surface shear.

    The epochs are cut down to comparable modes and coefficients. ``skip_bad`` goes on without the files that
    fail a check. ``share`` lets workers help to read.
    """
    if list(workflow.methods) != [METHOD]:
        raise McflowError(
            f'inversion.method: the shear is measured on a map, which needs the method "{METHOD}"'
        )
    refuse_lists(workflow, "invert --workflow surface", advice="give each its own --out")
    if isinstance(data, LinearProblem):
        raise McflowError(NO_COEFFICIENTS)

    inputs = load_observed(without_sums(workflow), data, skip_bad, share=share, compare_epochs=True)
    if inputs.sun is None:  # the one file held the arrays of a linear problem
        raise McflowError(NO_COEFFICIENTS)
    require_latitudes(workflow, inputs)
    return inputs


def map_grid(workflow: Workflow, inputs: Inputs) -> Floats:
    """Return the radii, in R☉, on which the rotation is inverted to measure the near-surface shear.

    They are the user's own, from ``inputs``, or else crowd near the surface. Raises McflowError if they are
    too far apart for the thin shells over which the shear is averaged.
    """
    radius = inputs.forward.radius if workflow.grid.file else surface_grid(workflow.grid.points)
    if longest_step_in_shells(radius) > LONGEST_STEP:
        source = workflow.grid.file or f"grid.points = {workflow.grid.points}"
        raise McflowError(
            f"{source}: too coarse for the shear, which needs radii at most {LONGEST_STEP} apart from "
            f"{SHELL_EDGES[0]} to {SHELL_EDGES[-1]}. grid.points = 38 or more gives that."
        )
    return radius
