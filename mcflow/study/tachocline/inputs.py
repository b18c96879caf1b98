"""The data and settings that `mcflow tachocline` can take."""

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import settings_of
from mcflow.study.inputs.coefficients import require_latitudes, why_no_tachocline
from mcflow.study.inputs.data_sets import Share
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import Given, load_observed
from mcflow.study.inputs.records import Epoch, Inputs
from mcflow.sun.models.model import SolarModel
from mcflow.sun.splittings import Observations
from mcflow.workflow.schema import Workflow, listed

METHOD = "forward"
INSTEAD = "`mcflow invert` takes such data, and gives the width along one latitude."


def _check_settings(workflow: Workflow) -> None:
    if list(workflow.methods) != [METHOD]:
        raise McflowError(
            f'inversion.method: `mcflow tachocline` is the method "{METHOD}"; `mcflow invert` has the others'
        )
    values = {
        f"inversion.{each.name}": getattr(workflow.inversion, each.name)
        for each in settings_of(workflow.methods.values())
    }
    for key, value in (values | {"noise.scale": workflow.noise.scale}).items():
        if len(listed(value)) > 1:
            raise McflowError(
                f"{key} = {value}: `mcflow tachocline` takes one value; `mcflow invert` takes a list"
            )


def read_inputs(workflow: Workflow, given: Given, skip_bad: bool, share: Share) -> Inputs:
    _check_settings(workflow)

    def unfit(model: SolarModel, epoch: Epoch, observed: Observations) -> str | None:
        reason = why_no_tachocline(model, epoch, observed, workflow.observations.fitted)
        return reason and f"the tachocline cannot be fitted in two dimensions: {reason}. {INSTEAD}"

    # The fit reads no sums of the coefficients, and clips each coefficient by itself.
    observations = workflow.observations.model_copy(update={"latitude": 0.0, "clip": None, "coefficients": 1})
    inputs = (
        None
        if isinstance(given, LinearProblem)
        else load_observed(
            workflow.model_copy(update={"observations": observations}), given, skip_bad, unfit, share
        )
    )
    if inputs is None or inputs.sun is None:
        raise McflowError(f"a problem that is given as arrays has no a-coefficients. {INSTEAD}")
    require_latitudes(workflow, inputs)
    return inputs
