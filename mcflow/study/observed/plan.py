"""The plan for observed data: each data set is a batch of one, and gets more said about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mcflow.arrays import Results
from mcflow.inversion.design import Design
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setup
from mcflow.inversion.outliers import residuals, smooth_residuals
from mcflow.inversion.reproducible import alone
from mcflow.status import OUTLIER
from mcflow.store.layout import Cell, Layout, position
from mcflow.study.axes import CASE_AXES, choice_in
from mcflow.study.inputs.records import Case, CaseKey, Inputs
from mcflow.study.observed.choices import Change, recombined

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
    """Workers factorise each data set themselves. ``values`` lists all that each axis takes."""

    inputs: Inputs
    methods: Mapping[str, type[Method]]
    values: Mapping[str, list[Any]]
    fitters: Mapping[Slope, ErfFitter]
    slope: Slope
    reference: Reference
    changes: tuple[Change, ...]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        @cache
        def data_set(key: CaseKey) -> tuple[DataSet, Results]:
            found = DataSet(self, self.inputs.cases[key])
            return found, found.describe() | self._vary(key, found)

        @alone()
        def solve(cell: Cell) -> Results:
            found, common = data_set(position(cell, CASE_AXES))
            name = layout.value("method", cell)
            return common | found.judge(
                name, layout.value("scale", cell), choice_in(layout, cell, self.methods[name])
            )

        return solve

    def _vary(self, key: CaseKey, found: "DataSet") -> Results:
        """The result with each choice changed in turn, and the others as in the reference."""
        method, scale, choice = self.reference.method, self.reference.scale, self.reference.choice

        def changed(change: Change) -> Results:
            if change.key == "coefficients":
                case = recombined(
                    found.case, self.inputs.epochs[key[0]], self.values["latitude"][key[1]], change.value
                )
                return DataSet(self, case, found.design.reweighted(case.sigma)).solve(method, scale, choice)
            if change.key == "slope":
                return found.solve(method, scale, choice, change.value)
            return found.solve(method, scale, {**choice, change.key: change.value})

        rows = [found.solve(method, scale, choice), *map(changed, self.changes)]
        return {name: np.concatenate([row[source] for row in rows]) for name, source in BY_CHOICE.items()}


class DataSet:
    """One case, factorised, with whatever has been prepared and solved for it."""

    def __init__(self, plan: ObservedPlan, case: Case, design: Design | None = None) -> None:
        self.plan, self.case, self.design = plan, case, design or case.design(plan.inputs.forward)
        self._methods: dict[tuple[str, Slope], Method] = {}
        self._batches: dict[float, Batch] = {}

    def _method(self, name: str, slope: Slope) -> Method:
        if (name, slope) not in self._methods:
            setup = Setup(self.design, self.plan.fitters[slope], self.plan.values, single=True)
            self._methods[name, slope] = self.plan.methods[name](setup)
        return self._methods[name, slope]

    def _batch(self, scale: float) -> Batch:
        if scale not in self._batches:
            y, outside = self.design.reduce(self.case.observed.value / scale)
            self._batches[scale] = Batch(y[None], np.array([outside @ outside]), scale)
        return self._batches[scale]

    def solve(self, name: str, scale: float, choice: Choice, slope: Slope | None = None) -> Results:
        """A method's variables, and the jump."""
        method, batch = self._method(name, slope or self.plan.slope), self._batch(scale)
        results = batch.once((method, "solved", *choice.values()), lambda: method.solve(batch, choice))
        return results | {"jump_fit": results["omega1_fit"] - results["omega0_fit"]}

    def judge(self, name: str, scale: float, choice: Choice) -> Results:
        """Those, with the residuals and the method's diagnostics."""
        inputs, values = self.plan.inputs, self.case.observed.value
        solved = self.solve(name, scale, choice)
        misses = residuals(self.design, values, solved["omega"]) / scale
        depth = 0 * values if inputs.modes is None else inputs.modes.turning_point[self.case.rows]
        observed = Observed(self.design, values, depth, self._batch(scale), self.plan.fitters)
        return (
            solved
            | {"residual": inputs.on_all_modes(self.case, misses), "reduced_chi2": np.mean(misses**2, axis=1)}
            | self._method(name, self.plan.slope).diagnose(observed, choice, solved)
        )

    def describe(self) -> Results:
        """The data themselves."""
        values = self.case.observed.value
        outlier = np.abs(smooth_residuals(self.design, values)) > OUTLIER * self.plan.reference.scale
        per_mode = {"splitting": values, "splitting_error": self.design.sigma, "outlier": outlier}
        found = {name: self.plan.inputs.on_all_modes(self.case, each) for name, each in per_mode.items()}
        return found | {"modes_used": np.array(len(values))}
