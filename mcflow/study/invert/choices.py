"""The analyst's choices, which are changed one at a time to see how far an observed result moves."""

from dataclasses import dataclass, replace
from typing import Any

from mcflow.inversion.methods.interface import Choice, Method, Method2D
from mcflow.study.inputs.records import Case, Epoch, Inputs
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.splittings import INCOMPLETE
from mcflow.workflow.schema import Workflow

#: The numbers of odd coefficients that are tried: in the sums of one dimension, and in two dimensions.
COEFFICIENTS_1D = (2, 3, 4, 5)
COEFFICIENTS_2D = (3, 6)


@dataclass(frozen=True)
class Change:
    """One changed choice: another ``value`` for "coefficients", for "slope", or for a method's setting."""

    key: str
    value: Any

    def __str__(self) -> str:
        """The change's label along a store's dimension `choice`, such as "delta = 30"."""
        if isinstance(self.value, float):
            return f"{self.key} = {self.value:g}"
        return f"{self.key} = {self.value}"


def list_changes(
    workflow: Workflow, inputs: Inputs, method: type[Method], settings: Choice, slopes: list[str]
) -> tuple[Change, ...]:
    """List the changes to try: of the number of coefficients, of the method's ``settings``, and of the fit.

    ``slopes`` are the kinds of slope term that the erf fit can have in its window.
    """
    is_2d = issubclass(method, Method2D)
    counts = _other_coefficient_counts(workflow, inputs.epochs, is_2d)

    changes = [Change("coefficients", count) for count in counts]
    changes += [Change(key, value) for key, value in method.alternatives(settings)]
    if not is_2d:
        changes += [Change("slope", slope) for slope in slopes if slope != workflow.fit.slope]
    return tuple(changes)


def _other_coefficient_counts(workflow: Workflow, epochs: list[Epoch], is_2d: bool) -> list[int]:
    """The numbers of odd coefficients to try besides the workflow's own, as far as every file has them."""
    # A linear problem has no coefficients, and a covariance from the user holds for one sum only.
    if not epochs or workflow.noise.covariance:
        return []

    available = min(epoch.splittings.summable for epoch in epochs)
    if is_2d:
        candidates: tuple[int, ...] = COEFFICIENTS_2D
        wanted = workflow.observations.fitted or available
    else:
        candidates = COEFFICIENTS_1D
        wanted = workflow.observations.summed
    used = min(wanted, available)
    return [count for count in candidates if count <= available and count != used]


def resum_case(case: Case, epoch: Epoch, latitude: float, count: int) -> Case:
    """Sum a case's modes anew over ``count`` odd coefficients, leaving out any mode that lacks one."""
    resummed = epoch.sum_coefficients(latitude, count)
    rows = mode_rows(resummed.l, resummed.n, case.observed.l, case.observed.n)

    complete = case.drop_modes(rows < 0, INCOMPLETE)
    rows = rows[rows >= 0]
    observed = replace(complete.observed, value=resummed.value[rows], sigma=resummed.sigma[rows])
    return Case(observed, complete.rows)
