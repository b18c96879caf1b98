"""One observed data set on a worker: factorised, solved with any method and setting, and judged."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import OUTLIER
from mcflow.common.memo import Memo
from mcflow.inversion.design import Design
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method, Method2D, Observed, Setup, Setup2D
from mcflow.inversion.outliers import residuals, smooth_residuals
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Response
from mcflow.study.inputs.coefficients import CoefficientSet
from mcflow.study.inputs.records import CaseKey, Inputs
from mcflow.study.invert.choices import recombined


@dataclass(frozen=True)
class Context:
    """What all the data sets share. ``values`` lists all that each axis takes.

    For the methods in two dimensions, ``responses`` has the matrices of each, and ``coefficients`` the data
    of each epoch.
    """

    inputs: Inputs
    methods: Mapping[str, type[Method]]
    values: Mapping[str, list[Any]]
    fitters: Mapping[Slope, ErfFitter]
    slope: Slope
    responses: Mapping[str, Response]
    coefficients: list[CoefficientSet]
    _designs: Memo = field(default_factory=lambda: Memo(2))

    @cached_property
    def typical(self) -> Design:
        """All the modes, each with its error in the first case that has it."""
        sigma = np.full(len(self.inputs.forward.response), np.inf)
        for case in reversed(self.inputs.cases.values()):
            sigma[case.rows] = case.sigma
        return Design(self.inputs.forward, np.arange(len(sigma)), sigma)

    def design(self, key: CaseKey) -> Design:
        """Epochs are much alike, so each is factorised from what they have in common."""
        case = self.inputs.cases[key]
        return (
            self.typical.reweighted(case.rows, case.sigma)
            if len(self.inputs.epochs) > 1
            else self.inputs.design(key)
        )

    def in_2d(self, name: str, epoch: int, count: int | None, slope: Slope) -> Prepared:
        """A method in two dimensions, which all latitudes share."""
        method, data = self.methods[name], self.coefficients[epoch]
        assert issubclass(method, Method2D)
        design = self._designs((name, epoch), lambda: data.design(self.responses[name])).first(count)
        setup = Setup2D(design, self.inputs.forward.radius, self.fitters[slope], self.values, profiles=True)
        return Prepared(method(setup), design, data.first(count).values, {})


@dataclass(frozen=True)
class Prepared:
    """A method with the data that it is to solve.

    ``batches`` has those for each scale of the errors so far.
    """

    method: Method
    design: Design | Design2D
    values: Floats
    batches: dict[float, Batch]

    def batch(self, scale: float) -> Batch:
        if scale not in self.batches:
            y, outside = self.design.reduce(self.values / scale)
            self.batches[scale] = Batch(y[None], np.array([outside @ outside]), scale)
        return self.batches[scale]

    def components(self, scale: float, choice: Choice) -> Floats:
        """The Ω_s that a method in two dimensions finds."""
        assert isinstance(self.method, Method2D)
        return self.method.components(self.batch(scale), choice)


class DataSet:
    """One epoch at one latitude, with whatever has been prepared and solved for it."""

    def __init__(self, context: Context, key: CaseKey, in_2d: Callable[..., Prepared]) -> None:
        self.context, self.key, self.in_2d, self.case = context, key, in_2d, context.inputs.cases[key]
        self._design = cache(lambda: context.design(key))
        self.count = context.inputs.epochs[0].settings.fitted if context.responses else None
        self._in_1d: dict[tuple[str, Slope], Prepared] = {}
        self._batches: dict[float, Batch] = {}

    @property
    def design(self) -> Design:
        """A method in two dimensions may never ask for it."""
        return self._design()

    def with_coefficients(self, count: int) -> Self:
        """The same modes with another number of odd coefficients."""
        other, (epoch, latitude) = copy.copy(self), self.key
        other.case = recombined(
            self.case, self.context.inputs.epochs[epoch], self.context.values["latitude"][latitude], count
        )
        other._design = cache(lambda: self.design.reweighted(other.case.rows, other.case.sigma))
        other.count, other._in_1d, other._batches = count, {}, {}
        return other

    def _prepared(self, name: str, slope: Slope) -> Prepared:
        if name in self.context.responses:
            return self.in_2d(name, self.key[0], self.count, slope)
        if (name, slope) not in self._in_1d:
            method = self.context.methods[name](
                Setup(self.design, self.context.fitters[slope], self.context.values, single=True)
            )
            self._in_1d[name, slope] = Prepared(method, self.design, self.case.observed.value, self._batches)
        return self._in_1d[name, slope]

    def solve(self, name: str, scale: float, choice: Choice, slope: Slope | None = None) -> Results:
        """A method's variables, and the jump."""
        prepared = self._prepared(name, slope or self.context.slope)
        results = prepared.method.at_latitude(
            prepared.method.solved(prepared.batch(scale), choice), self.key[1]
        )
        return results | {"jump_fit": results["omega1_fit"] - results["omega0_fit"]}

    def judge(self, name: str, scale: float, choice: Choice) -> Results:
        """Those, with the residuals and the method's diagnostics."""
        inputs = self.context.inputs
        values = self.case.observed.value
        prepared = self._prepared(name, self.context.slope)
        solved, method, batch = self.solve(name, scale, choice), prepared.method, prepared.batch(scale)
        if isinstance(method, Method2D):
            misses, reduced = self._misfit_in_2d(prepared, prepared.components(scale, choice))
        else:
            misses = residuals(self.design, values, solved["omega"][0])
            reduced = float(np.mean(misses**2))
        depth = 0 * values if inputs.modes is None else inputs.modes.turning_point[self.case.rows]
        diagnosed = method.diagnose(
            Observed(self.design, values, depth, batch, self.context.fitters), choice, solved
        )
        return (
            solved
            | {
                "residual": inputs.on_all_modes(self.case, misses / scale),
                "reduced_chi2": np.array(reduced / scale**2),
            }
            | method.at_latitude(diagnosed, self.key[1])
        )

    def _misfit_in_2d(self, prepared: Prepared, components: Floats) -> tuple[Floats, float]:
        """The residuals of this latitude's sum of the coefficients, and χ² per datum over all of them."""
        design, (epoch, latitude) = prepared.design, self.key
        assert isinstance(design, Design2D)
        weights = self.context.inputs.epochs[epoch].sum_weights(
            self.case.observed, self.context.values["latitude"][latitude], design.response.factors.shape[1]
        )
        every = design.response.predict(components)
        predicted = (every[self.case.rows] * weights[:, : design.count]).sum(axis=1)
        chi2 = np.square((prepared.values - every[design.rows]) * design.weights).sum()
        return (self.case.observed.value - predicted) / self.case.sigma, float(chi2 / design.noise.size)

    def describe(self) -> Results:
        """The data themselves."""
        values = self.case.observed.value
        outlier = np.abs(smooth_residuals(self.design, values)) > OUTLIER * self.context.values["scale"][0]
        per_mode = {"splitting": values, "splitting_error": self.design.sigma, "outlier": outlier}
        found = {name: self.context.inputs.on_all_modes(self.case, each) for name, each in per_mode.items()}
        return found | {"modes_used": np.array(len(values))}
