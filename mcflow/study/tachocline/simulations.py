"""The plans that calibrate the fits. They work on the few dozen numbers that each data set was reduced to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import alone, product
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.shapes import PLAINER, Shape, Tachoclines
from mcflow.store.layout import Cell, Layout
from mcflow.study.tachocline.fits import described, shape_gain
from mcflow.study.tachocline.variables import by_choice

#: An epoch's width is read off the χ² at 0 and at this width, or at twice the joint one if that is more.
WIDE = 0.08


@dataclass(frozen=True)
class ReducedData:
    """One data set's z, the kernel of its steps, the shape that is fitted to it, and a root of its noise."""

    z: Floats
    kernel: StepKernel
    shape: Shape
    root: Floats

    @property
    def data(self) -> Floats:
        """As the fitter takes them."""
        return np.append(self.z, 0)[None]


@dataclass(frozen=True)
class _Simulations:
    seed: int
    data_sets: Sequence[ReducedData]
    _fitters: Memo = field(default_factory=lambda: Memo(16), kw_only=True)
    _draws: Memo = field(default_factory=lambda: Memo(8), kw_only=True)

    def fitter(self, index: int) -> TachoclineFitter:
        return self._fitters(index, lambda: TachoclineFitter(self.data_sets[index].kernel))

    @alone()
    def best(self, index: int, width: float | None = None, shape: Shape | None = None) -> Tachoclines:
        """The layer that fits the observed data."""
        one = self.data_sets[index]
        return self.fitter(index)(one.data, shape or one.shape, width).layers

    def noise(self, index: int, realizations: range, stream: int) -> Floats:
        """On z, and last on the centre of the bulge's prior. Each ``stream`` is independent of the others."""
        root = self.data_sets[index].root
        size = root.shape[1] + 1
        white = self._draws(
            (stream, realizations), lambda: Noise(size, size).draw(self.seed, realizations, stream)[0]
        )
        return np.column_stack([product(white[:, :-1], root.T), white[:, -1]])


class WidthPlan(_Simulations):
    """At each true width, the truth is the layer of that width that fits the observed data best.

    The noise, a background, a systematic error and a bulge are drawn as the fit assumes.
    """

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index, width = cell["data_set"], layout.value("width", cell)
            fitter, shape, truth = self.fitter(index), self.data_sets[index].shape, self.best(index, width)
            data = fitter.exact(truth, shape) + self.noise(index, realizations, index)
            fit = fitter(data, shape)
            return {
                "width_fit": fit.layers.width,
                "delta_chi2": np.maximum(fitter(data, shape, width).chi2 - fit.chi2, 0),
                "centre_miss": fit.layers.theta[:, :3] - truth.theta[:, :3],
                "jump_miss": fit.layers.jump - truth.jump,
                "layer_chi2": fit.chi2,
                "status": fit.status,
            }

        return solve


class ShapePlan(_Simulations):
    """What each shape gains by chance, if the plainer one is true. This is for the first data set."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            name, fitter = layout.value("tested_shape", cell), self.fitter(0)
            data = fitter.exact(self.best(0, None, PLAINER[name]), PLAINER[name]) + self.noise(
                0, realizations, 0
            )
            return {"shape_gain": shape_gain(fitter, data, name), "status": np.zeros(len(data))}

        return solve


@dataclass(frozen=True)
class ChoicePlan(_Simulations):
    """What each choice gives if the fit as it is set is true. Each data set is a choice."""

    latitudes: Sequence[float]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            truth, rows = self.best(0), []
            for index, one in enumerate(self.data_sets):
                data = self.fitter(index).exact(truth, one.shape) + self.noise(index, realizations, 0)
                rows.append(described(self.fitter(index)(data, one.shape), self.latitudes))
            found = {by_choice(name): np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
            return found | {"status": np.zeros(len(realizations))}

        return solve


class ConstancyPlan(_Simulations):
    """What each epoch gives, and would give if all had the joint layer.

    The joint data come first. The epochs' have the joint background taken out, since how much of it one
    sees depends on its modes and coefficients.
    """

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index = cell["data_set"] + 1
            simulated = self._exact(index) + self.noise(index, realizations, index)
            simulated[:, -1] = 0
            with alone():
                observed = self._tested(index, self.data_sets[index].data)
            return {
                "simulated": self._tested(index, simulated),
                "observed": observed,
                "status": np.zeros(len(simulated)),
            }

        return solve

    def _exact(self, index: int, width: float | None = None) -> Floats:
        truth = self.best(0, width)
        return np.pad(self.fitter(index).response(truth.step)(truth), ((0, 0), (0, 1)))

    def _tested(self, index: int, data: Floats) -> Floats:
        """A fitted width sticks at 0, so w² is read off χ² instead: that is linear, and may be negative."""
        fitter, shape, wide = (
            self.fitter(index),
            self.data_sets[index].shape,
            max(WIDE, 2 * self.best(0).width[0]),
        )

        def contrast(data: Floats) -> Floats:
            return fitter(data, shape, 0.0).chi2 - fitter(data, shape, wide).chi2

        with alone():
            low, high = (contrast(self._exact(index, width)) for width in (0.0, wide))
        layers, equator = fitter(data, shape).layers, np.zeros(1)
        square = wide**2 * (contrast(data) - low) / np.maximum(high - low, 1e-9)
        return np.column_stack(
            [square, layers.centre(equator), layers.prolateness, layers.local_jump(equator)]
        )
