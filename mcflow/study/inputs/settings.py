"""Checks and changes of a workflow's settings that several commands share."""

from mcflow.common.errors import McflowError
from mcflow.inversion.methods.interface import settings_of
from mcflow.workflow.schema import Workflow, listed


def refuse_lists(workflow: Workflow, command: str, advice: str = "") -> None:
    """Raise an error if the method, a setting of the method, or ``noise.scale`` has several values.

    ``command`` is the name of the command that takes only one, such as "structure". Any ``advice`` ends the
    message.
    """
    values = {"inversion.method": workflow.inversion.method}
    for setting in settings_of(workflow.methods.values()):
        values[f"inversion.{setting.name}"] = getattr(workflow.inversion, setting.name)

    for key, value in (values | {"noise.scale": workflow.noise.scale}).items():
        if len(listed(value)) > 1:
            message = f"{key} = {value}: `mcflow {command}` takes one value"
            raise McflowError(f"{message}; {advice}" if advice else message)


def without_sums(workflow: Workflow) -> Workflow:
    """Return a copy of the workflow for reading files whose a₁, a₃, … will be fitted separately.

    Such a fit needs no sums of the coefficients, so the copy asks only for a₁ at the equator. It clips no
    outliers, since each coefficient is clipped by itself later.
    """
    observations = workflow.observations.model_copy(update={"latitude": 0.0, "clip": None, "coefficients": 1})
    return workflow.model_copy(update={"observations": observations})
