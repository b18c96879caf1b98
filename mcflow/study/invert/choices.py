"""The analyst's choices, which are changed one at a time to see how far an observed result moves."""

from dataclasses import dataclass, replace
from typing import Any

from mcflow.inversion.methods.interface import Choice, Method, Method2D
from mcflow.study.inputs.records import Case, Epoch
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
        """Label this change of one setting, as in "delta = 30"."""
        if isinstance(self.value, float):
            return f"{self.key} = {self.value:g}"
        return f"{self.key} = {self.value}"


def longest_sum(workflow: Workflow) -> int:
    """Return the most odd a-coefficients that any inversion will sum into one splitting.

    That includes the repeats with other numbers of coefficients, which test the result. Only the workflow's
    first method is repeated, so if that works in two dimensions and takes no sums, the workflow's own number
    is returned.
    """
    first_method = next(iter(workflow.methods.values()))
    if issubclass(first_method, Method2D):
        return workflow.observations.summed
    return max(*COEFFICIENTS_1D, workflow.observations.summed)


def list_changes(
    workflow: Workflow, available: int, method: type[Method], settings: Choice, slopes: list[str]
) -> tuple[Change, ...]:
    """List the changes of one setting at a time that will test how far an inversion's result moves.

    Each is a name and a value: another number of a-coefficients, another value for one of the ``method``'s
    ``settings``, or another form of the erf fit's linear trend. ``slopes`` are the forms that the fit allows,
    such as "none" and "above". ``available`` is how many odd coefficients every file has.
    """
    is_2d = issubclass(method, Method2D)
    counts = _other_coefficient_counts(workflow, available, is_2d)

    changes = [Change("coefficients", count) for count in counts]
    changes += [Change(key, value) for key, value in method.alternatives(settings)]
    if not is_2d:
        changes += [Change("slope", slope) for slope in slopes if slope != workflow.fit.slope]
    return tuple(changes)


def _other_coefficient_counts(workflow: Workflow, available: int, is_2d: bool) -> list[int]:
    """List other numbers of odd a-coefficients to invert with, to see how far the result moves.

    They exclude the workflow's own number, and any above ``available``, which every file has. ``is_2d`` says
    whether the method inverts in radius and latitude. The list is empty if the user gave a covariance.
    """
    if workflow.noise.covariance:  # it holds for one sum only
        return []

    if is_2d:
        candidates: tuple[int, ...] = COEFFICIENTS_2D
        wanted = workflow.observations.fitted or available
    else:
        candidates = COEFFICIENTS_1D
        wanted = workflow.observations.summed
    used = min(wanted, available)
    return [count for count in candidates if count <= available and count != used]


def resum_case(case: Case, epoch: Epoch, latitude: float, count: int) -> Case:
    """Recompute each mode's splitting at ``latitude`` from its first ``count`` odd a-coefficients.

    ``case`` has the modes to use, and ``epoch`` their coefficients. A mode that lacks one is left out.
    """
    resummed = epoch.sum_coefficients(latitude, count)
    rows = mode_rows(resummed.l, resummed.n, case.observed.l, case.observed.n)

    complete = case.drop_modes(rows < 0, INCOMPLETE)
    rows = rows[rows >= 0]
    observed = replace(complete.observed, value=resummed.value[rows], sigma=resummed.sigma[rows])
    return Case(observed, complete.rows)
