"""The analyst's choices that are changed, one at a time, to see how an observed result moves."""

from dataclasses import dataclass, replace
from typing import Any

from mcflow.inversion.methods.interface import Choice, Method, Method2D
from mcflow.study.inputs.records import Case, Epoch, Inputs
from mcflow.sun.oscillations.kernels import mode_rows
from mcflow.sun.splittings import INCOMPLETE
from mcflow.workflow.schema import Workflow

COEFFICIENTS = (2, 3, 4, 5)
COEFFICIENTS_2D = (3, 6)


@dataclass(frozen=True)
class Change:
    """Another value for "coefficients", for "slope", or for a method's setting."""

    key: str
    value: Any

    def __str__(self) -> str:
        return (
            f"{self.key} = {self.value:g}" if isinstance(self.value, float) else f"{self.key} = {self.value}"
        )


def changes(
    workflow: Workflow, inputs: Inputs, method: type[Method], choice: Choice, slopes: list[str]
) -> tuple[Change, ...]:
    """Those of the data, of the method, and of the fit."""
    in_2d = issubclass(method, Method2D)
    return (
        *(Change("coefficients", count) for count in _coefficient_counts(workflow, inputs.epochs, in_2d)),
        *(Change(*pair) for pair in method.alternatives(choice)),
        *(Change("slope", slope) for slope in slopes if slope != workflow.fit.slope and not in_2d),
    )


def _coefficient_counts(workflow: Workflow, epochs: list[Epoch], in_2d: bool) -> list[int]:
    """The other numbers of odd coefficients that every file has. A given covariance fits only the one."""
    if not epochs or workflow.noise.covariance:
        return []
    most = min(epoch.splittings.summable for epoch in epochs)
    used = min((workflow.observations.fitted or most) if in_2d else workflow.observations.summed, most)
    return [
        count for count in (COEFFICIENTS_2D if in_2d else COEFFICIENTS) if count <= most and count != used
    ]


def recombined(case: Case, epoch: Epoch, latitude: float, coefficients: int) -> Case:
    """The same modes, summed over another number of coefficients, less any that lack one of them."""
    observed = epoch.sum_coefficients(latitude, coefficients)
    rows = mode_rows(observed.l, observed.n, case.observed.l, case.observed.n)
    case, rows = case.drop_modes(rows < 0, INCOMPLETE), rows[rows >= 0]
    return Case(replace(case.observed, value=observed.value[rows], sigma=observed.sigma[rows]), case.rows)
