"""The data and settings that `mcflow tachocline` can take."""

from mcflow.common.errors import McflowError
from mcflow.study.inputs.coefficients import require_latitudes, why_no_tachocline
from mcflow.study.inputs.data_sets import ShareReading
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import DataSource, load_observed
from mcflow.study.inputs.records import Epoch, Inputs
from mcflow.study.inputs.settings import refuse_lists, without_sums
from mcflow.sun.models.model import SolarModel
from mcflow.workflow.schema import Workflow

#: The value of ``inversion.method`` that stands for the fit of the tachocline.
METHOD = "forward"

USE_INVERT = "`mcflow invert` takes such data, and gives the width along one latitude."
NO_COEFFICIENTS = f"a problem that is given as arrays has no a-coefficients. {USE_INVERT}"


def read_inputs(workflow: Workflow, data: DataSource, skip_bad: bool, share: ShareReading) -> Inputs:
    """Check the settings, and read files of a-coefficients to which the tachocline can be fitted.

    ``skip_bad`` goes on without the files that fail a check. ``share`` lets workers help to read.
    """
    _check_settings(workflow)
    if isinstance(data, LinearProblem):
        raise McflowError(NO_COEFFICIENTS)

    def require_tachocline(model: SolarModel, epoch: Epoch) -> None:
        """Refuse an epoch that lacks the coefficients or the deep modes that the fit needs."""
        reason = why_no_tachocline(model, epoch, workflow.observations.fitted)
        if reason:
            raise McflowError(
                f"{epoch.splittings.path}: the tachocline cannot be fitted in two dimensions: {reason}. "
                f"{USE_INVERT}"
            )

    inputs = load_observed(without_sums(workflow), data, skip_bad, require_tachocline, share)

    if inputs.sun is None:  # the one file held the arrays of a linear problem
        raise McflowError(NO_COEFFICIENTS)
    require_latitudes(workflow, inputs)
    return inputs


def _check_settings(workflow: Workflow) -> None:
    """Refuse any method but the fit of the tachocline, and any list of values for one of its settings."""
    if list(workflow.methods) != [METHOD]:
        raise McflowError(
            f'inversion.method: `mcflow tachocline` is the method "{METHOD}"; `mcflow invert` has the others'
        )
    refuse_lists(workflow, "tachocline", advice="`mcflow invert` takes a list")
