"""The plan for observed data, which workers run: each case is inverted as a batch of one, and diagnosed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Results
from mcflow.inversion.methods.interface import Choice
from mcflow.inversion.reproducible import unbatched
from mcflow.store.layout import Block, Cell, Layout, position
from mcflow.study.axes import CASE_AXES, settings_in_cell
from mcflow.study.inputs.records import CaseKey
from mcflow.study.invert.case_solver import CaseSolver
from mcflow.study.invert.choices import Change
from mcflow.study.invert.context import EpochData, InversionContext

#: The variables along the dimension `choice`, and the result of an inversion that each of them collects.
BY_CHOICE = {
    "width_by_choice": "width_fit",
    "r_c_by_choice": "r_c_fit",
    "jump_by_choice": "jump_fit",
    "status_by_choice": "status",
}


@dataclass(frozen=True)
class ReferenceSetting:
    """The one error scale, method and set of its settings that the choices and simulations start from."""

    scale: float
    method: str
    settings: Choice

    def labels(self) -> dict[str, Any]:
        """Return this combination of settings as a dict: "scale", "method", and the method's settings."""
        return {"scale": self.scale, "method": self.method, **self.settings}


@dataclass(frozen=True)
class ObservedPlan:
    """All that a worker needs to invert any block of observed data. It factorises each case itself."""

    context: InversionContext
    reference: ReferenceSetting
    changes: tuple[Change, ...]

    def without_data(self) -> Self:
        """Return a copy with the kernels and the methods but no observed data. Each worker gets it once."""
        return self.with_data({})

    def data_for(self, layout: Layout, block: Block) -> dict[int, EpochData]:
        """Return, by index, the epochs that one task inverts. ``block`` is its range on each dimension."""
        return {index: self.context.data_of(index) for index in block.get("epoch", range(1))}

    def with_data(self, data: dict[int, EpochData]) -> Self:
        """Return a copy that can invert just the epochs in ``data``, which are keyed by their indices."""
        return replace(self, context=self.context.with_epochs(data))

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to do one inversion of the observed data.

        That function takes a dict of indices along the axes of ``layout``: the epoch, latitude, error scale,
        method and settings. It returns arrays by their stored names. Observed data have no ``realizations``,
        so that argument is ignored.
        """
        prepare_2d = cache(self.context.prepare_2d)

        @cache
        def prepare_case(key: CaseKey) -> tuple[CaseSolver, Results]:
            """Make the solver for the epoch and latitude whose indices are ``key``.

            Returns it with those results that are the same for every method and setting.
            """
            case_solver = CaseSolver.for_case(self.context, key, prepare_2d)
            return case_solver, case_solver.describe_data() | self._results_by_choice(case_solver)

        @unbatched()
        def solve(cell: Cell) -> Results:
            """Invert the data at the epoch, latitude, error scale, method and settings that ``cell`` indexes.

            Returns every stored variable, by name.
            """
            case_solver, case_results = prepare_case(position(cell, CASE_AXES))
            method_name = layout.value("method", cell)
            scale = layout.value("scale", cell)
            settings = settings_in_cell(layout, cell, self.context.methods[method_name])
            return case_results | case_solver.solve_and_diagnose(method_name, scale, settings)

        return solve

    def _results_by_choice(self, case_solver: CaseSolver) -> Results:
        """Invert one epoch and latitude as the user set it, and again with one setting changed at a time.

        ``case_solver`` holds those data. Returns the tachocline's width, centre and jump in rotation rate,
        and the status flags, as width_by_choice, r_c_by_choice, jump_by_choice and status_by_choice. Each has
        one value for every inversion, with the unchanged one first.
        """
        reference = self.reference
        rows = [case_solver.solve(reference.method, reference.scale, reference.settings)]
        rows += [self._solve_with_change(case_solver, change) for change in self.changes]
        return {name: np.concatenate([row[source] for row in rows]) for name, source in BY_CHOICE.items()}

    def _solve_with_change(self, case_solver: CaseSolver, change: Change) -> Results:
        """Invert one epoch and latitude as the user set it, except for one ``change``, such as another δ.

        ``case_solver`` holds those data. Returns the results by their stored names, each with a leading axis
        of length 1.
        """
        method = self.reference.method
        scale = self.reference.scale
        settings = self.reference.settings
        if change.key == "coefficients":
            return case_solver.with_coefficients(change.value).solve(method, scale, settings)
        if change.key == "slope":
            return case_solver.solve(method, scale, settings, slope=change.value)
        return case_solver.solve(method, scale, {**settings, change.key: change.value})
