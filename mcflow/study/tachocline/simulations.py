"""The plans that calibrate the fits. They work on the few dozen numbers that each data set was reduced to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import product
from mcflow.inversion.tachocline.fitter import TachoclineFit, TachoclineFitter
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS, StepKernel
from mcflow.inversion.tachocline.shapes import PLAINER, Shape, Tachoclines
from mcflow.store.layout import Cell, Layout
from mcflow.study.tachocline.fits import shape_gain

_NOISE = Noise(MOST_COMPONENTS + 1, MOST_COMPONENTS + 1)


@dataclass(frozen=True)
class ReducedData:
    """One data set's z, the kernel of its steps, and the roots of two covariances of its noise."""

    z: Floats
    kernel: StepKernel
    noise_root: Floats
    repeat_root: Floats


@dataclass(frozen=True)
class _Simulations:
    """Each data set has noise of its own."""

    seed: int
    shape: Shape
    data_sets: Sequence[ReducedData]
    _kept: Memo = field(default_factory=lambda: Memo(4))
    _noise: Memo = field(default_factory=lambda: Memo(8))

    def fitter(self, index: int) -> TachoclineFitter:
        return self._kept(index, lambda: TachoclineFitter(self.data_sets[index].kernel))

    def best(self, index: int, shape: Shape, width: float | None = None) -> Tachoclines:
        """The layer that fits the observed data."""
        return self.fitter(index)(np.append(self.data_sets[index].z, 0)[None], shape, width).layers

    def noise(self, index: int, root: Floats, realizations: range) -> Floats:
        """On z, and last on the centre of the bulge's prior."""

        def draw() -> Floats:
            white = _NOISE.draw(self.seed, realizations, index)[0]
            return np.column_stack([product(white[:, : len(root)], root.T), white[:, -1]])

        return self._noise((index, realizations), draw)

    def simulated(self, index: int, truth: Tachoclines, shape: Shape, realizations: range) -> Floats:
        """Data of a layer, with noise, a background and a bulge drawn as the fit assumes."""
        return self.fitter(index).exact(truth, shape) + self.noise(
            index, self.data_sets[index].noise_root, realizations
        )


def _misses(fit: TachoclineFit, truth: Tachoclines) -> Results:
    return {
        "width_fit": fit.layers.width,
        "centre_miss": fit.layers.theta[:, :3] - truth.theta[:, :3],
        "jump_miss": fit.layers.jump - truth.jump,
        "layer_chi2": fit.chi2,
        "status": fit.status,
    }


class WidthPlan(_Simulations):
    """At each true width, the truth is the layer of that width that fits the observed data best."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index = cell["data_set"]
            truth = self.best(index, self.shape, layout.value("width", cell))
            return _misses(
                self.fitter(index)(self.simulated(index, truth, self.shape, realizations), self.shape), truth
            )

        return solve


class ShapePlan(_Simulations):
    """What each shape gains by chance, if the plainer one is true. This is for the first data set."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index, name = 0, layout.value("tested_shape", cell)
            data = self.simulated(index, self.best(index, PLAINER[name]), PLAINER[name], realizations)
            return {"shape_gain": shape_gain(self.fitter(index), data, name), "status": np.zeros(len(data))}

        return solve


class ConstancyPlan(_Simulations):
    """What each epoch would give if all had the joint layer, and one background.

    The joint data come first.
    """

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index, truth = cell["data_set"] + 1, self.best(0, self.shape)
            fitter = self.fitter(index)
            data = fitter.exact(truth, self.shape) + self.noise(
                index, self.data_sets[index].repeat_root, realizations
            )
            data[:, -1] = 0
            return _misses(fitter(data, self.shape), truth)

        return solve
