"""The plan for observed data: each data set is a batch of one, and gets more said about it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mcflow.common.arrays import Results
from mcflow.inversion.methods.interface import Choice
from mcflow.inversion.reproducible import alone
from mcflow.store.layout import Cell, Layout, position
from mcflow.study.axes import CASE_AXES, choice_in
from mcflow.study.inputs.records import CaseKey
from mcflow.study.invert.choices import Change
from mcflow.study.invert.data_set import Context, DataSet

#: These are listed for each of the analyst's choices.
BY_CHOICE = {
    "width_by_choice": "width_fit",
    "r_c_by_choice": "r_c_fit",
    "jump_by_choice": "jump_fit",
    "status_by_choice": "status",
}


@dataclass(frozen=True)
class Reference:
    """The one setting that the choices and the simulations start from."""

    scale: float
    method: str
    choice: Choice

    def labels(self) -> dict[str, Any]:
        """By the axes' names."""
        return {"scale": self.scale, "method": self.method, **self.choice}


@dataclass(frozen=True)
class ObservedPlan:
    """Workers factorise each data set themselves."""

    context: Context
    reference: Reference
    changes: tuple[Change, ...]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        in_2d = cache(self.context.in_2d)

        @cache
        def data_set(key: CaseKey) -> tuple[DataSet, Results]:
            found = DataSet(self.context, key, in_2d)
            return found, found.describe() | self._vary(found)

        @alone()
        def solve(cell: Cell) -> Results:
            found, common = data_set(position(cell, CASE_AXES))
            name = layout.value("method", cell)
            return common | found.judge(
                name, layout.value("scale", cell), choice_in(layout, cell, self.context.methods[name])
            )

        return solve

    def _vary(self, found: DataSet) -> Results:
        """The result with each choice changed in turn, and the others as in the reference."""
        method, scale, choice = self.reference.method, self.reference.scale, self.reference.choice

        def changed(change: Change) -> Results:
            if change.key == "coefficients":
                return found.with_coefficients(change.value).solve(method, scale, choice)
            if change.key == "slope":
                return found.solve(method, scale, choice, change.value)
            return found.solve(method, scale, {**choice, change.key: change.value})

        rows = [found.solve(method, scale, choice), *map(changed, self.changes)]
        return {name: np.concatenate([row[source] for row in rows]) for name, source in BY_CHOICE.items()}
