"""The plans that calibrate the fits. They work on the few dozen numbers that each data set was reduced to.

Each simulation adds noise to the exact data of a layer that fits the observed data, and fits the sum again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import StepKernel, fitter_input
from mcflow.inversion.tachocline.reduced import ReducedLayerData
from mcflow.inversion.tachocline.shapes import CENTRE_PARAMETERS, NULL_SHAPES, Layers, Shape
from mcflow.inversion.tachocline.statistics import shape_gain, squared_width
from mcflow.store.layout import Cell, Layout
from mcflow.study.tachocline.fits import compared_results, stack_choices
from mcflow.study.tachocline.variables import PADDING_ORDER, by_choice

#: The first data set gives the study's answer. With several epochs, it is all of them together.
ANSWER = 0
#: An epoch's width is read off the χ² at 0 and at this width in R☉, or at twice the joint one if wider.
WIDE = 0.08
#: A worker keeps the fitters of so many data sets, and so many draws of noise, for the cells that follow.
KEPT_FITTERS = 16
KEPT_DRAWS = 8


def read_data_sets(fits: xr.Dataset, shape: Shape, root_name: str) -> list[ReducedLayerData]:
    """Read the reduced data of each data set from the stored fits, to be fitted with one shape of layer.

    ``root_name`` names the variable that holds the root of their noise: "noise_root" or "repeat_root".
    """
    arrays = [fits[name].values for name in ("reduced_data", "step_order", "step_kernel", root_name)]
    return [_unpad(shape, *stored) for stored in zip(*arrays, strict=True)]


def read_choices(fits: xr.Dataset, shapes: Sequence[Shape]) -> list[ReducedLayerData]:
    """Read the answer's reduced data under each of the analyst's choices, which fit these ``shapes``."""
    answer = fits.isel(data_set=ANSWER)
    names = ("reduced_data", "step_order", "step_kernel", "noise_root")
    arrays = [answer[by_choice(name)].values for name in names]
    return [_unpad(shape, *stored) for shape, *stored in zip(shapes, *arrays, strict=True)]


def _unpad(
    shape: Shape, z: np.ndarray, orders: np.ndarray, kernel: np.ndarray, root: np.ndarray
) -> ReducedLayerData:
    """Make one data set's reduced data from its stored arrays, without the padding that the store adds."""
    size = np.count_nonzero(orders > PADDING_ORDER)
    is_source = np.isfinite(root[0])
    step_kernel = StepKernel(kernel[:size].copy(), orders[:size])
    return ReducedLayerData(z[:size], step_kernel, shape, root[:size, is_source].astype(float))


@dataclass(frozen=True)
class _LayerSimulations:
    """What all the plans here share: the reduced data sets, their fitters, and their noise."""

    seed: int
    data_sets: Sequence[ReducedLayerData]
    _fitters: Memo = field(default_factory=lambda: Memo(KEPT_FITTERS), kw_only=True)
    _draws: Memo = field(default_factory=lambda: Memo(KEPT_DRAWS), kw_only=True)

    def fitter(self, index: int) -> TachoclineFitter:
        """Return the fitter of layers for the data set with this index. It is made on first use."""
        return self._fitters(index, lambda: TachoclineFitter(self.data_sets[index].kernel))

    @unbatched()
    def observed_layer(self, index: int, width: float | None = None, shape: Shape | None = None) -> Layers:
        """Fit a layer to the observed data set with this index, and return it as a batch of one.

        A ``width`` in R☉ is held fixed. A ``shape`` replaces the data set's own.
        """
        data_set = self.data_sets[index]
        if shape is None:
            shape = data_set.shape
        return self.fitter(index)(data_set.data, shape, width).layers

    def draw_noise(self, index: int, realizations: range, stream: int) -> Floats:
        """Draw the noise of the data set with this index, shape (realizations, components + 1).

        The last column is the noise on the mean of the bulge's prior. Draws from one ``stream`` share their
        random numbers, and those from different streams are independent.
        """
        data_set = self.data_sets[index]
        size = data_set.noise_root.shape[1] + 1
        unit_noise, _ = self._draws(
            (stream, realizations), lambda: Noise(size, size).draw(self.seed, realizations, stream)
        )
        return data_set.noise(unit_noise)


class WidthPlan(_LayerSimulations):
    """Simulates each data set at each true width, to calibrate the interval on the width and the errors.

    The truth is the layer of that width that fits the observed data best. The noise, a background, a
    systematic error and a bulge are drawn as the fit assumes.
    """

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that simulates these realizations for one data set and one true width."""

        def simulate_cell(cell: Cell) -> Results:
            """Fit noisy data from a layer of the cell's true width, and compare the fits with that layer."""
            index = cell["data_set"]
            true_width = layout.value("width", cell)
            fitter = self.fitter(index)
            shape = self.data_sets[index].shape

            truth = self.observed_layer(index, true_width)
            data = fitter.exact_data(truth, shape) + self.draw_noise(index, realizations, stream=index)

            fit = fitter(data, shape)
            fit_at_true_width = fitter(data, shape, true_width)
            return {
                "width_fit": fit.layers.width,
                "delta_chi2": np.maximum(fit_at_true_width.chi2 - fit.chi2, 0),
                "centre_miss": fit.layers.theta[:, CENTRE_PARAMETERS] - truth.theta[:, CENTRE_PARAMETERS],
                "jump_miss": fit.layers.jump - truth.jump,
                "layer_chi2": fit.chi2,
                "status": fit.status,
            }

        return simulate_cell


class ShapePlan(_LayerSimulations):
    """Simulates how far each shape lowers the answer's χ² by chance, if the plainer shape is true."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that simulates these realizations for the test of one shape of layer."""

        def simulate_cell(cell: Cell) -> Results:
            """Simulate data from a layer of the plainer shape, and see how far the cell's shape lowers χ²."""
            shape_name = layout.value("tested_shape", cell)
            null_shape = NULL_SHAPES[shape_name]
            fitter = self.fitter(ANSWER)

            truth = self.observed_layer(ANSWER, shape=null_shape)
            data = fitter.exact_data(truth, null_shape) + self.draw_noise(ANSWER, realizations, stream=0)
            return {"shape_gain": shape_gain(fitter, data, shape_name), "status": np.zeros(len(data))}

        return simulate_cell


@dataclass(frozen=True)
class ChoicePlan(_LayerSimulations):
    """Simulates how far each of the analyst's choices moves the answer by chance, if the answer is true.

    Each of its data sets is the answer's data under one choice, and the first is the workflow's own. The
    centre is given at ``latitudes``, in degrees.
    """

    latitudes: Sequence[float]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that simulates these realizations under all the choices. They fill one cell."""

        def simulate_cell(cell: Cell) -> Results:
            """Fit the same noisy data from the answer's layer under every choice, and stack the results."""
            truth = self.observed_layer(ANSWER)
            per_choice = []
            for index, choice in enumerate(self.data_sets):
                fitter = self.fitter(index)
                # The choices all see the same data, so they share one stream of noise.
                data = fitter.exact_data(truth, choice.shape) + self.draw_noise(index, realizations, stream=0)
                per_choice.append(compared_results(fitter(data, choice.shape), self.latitudes))
            return stack_choices(per_choice, axis=1) | {"status": np.zeros(len(realizations))}

        return simulate_cell


class ConstancyPlan(_LayerSimulations):
    """Measures the layer in each epoch, and simulates what that would give if all had the joint layer.

    Its first data set is the joint one, and the epochs follow. They must have the joint background taken
    out, since how much of it an epoch sees depends on its modes and coefficients.
    """

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that simulates these realizations of one epoch."""

        def simulate_cell(cell: Cell) -> Results:
            """Measure the tested quantities in the cell's epoch, and in noisy data from the joint layer."""
            index = cell["data_set"] + 1  # The cube has no cell for the joint data set.
            simulated = self._joint_layer_data(index) + self.draw_noise(index, realizations, stream=index)
            simulated[:, -1] = 0  # All epochs have the same bulge, so none is drawn.

            with unbatched():
                observed = self._tested_quantities(index, self.data_sets[index].data)
            return {
                "simulated": self._tested_quantities(index, simulated),
                "observed": observed,
                "status": np.zeros(len(simulated)),
            }

        return simulate_cell

    def _joint_layer_data(self, index: int, width: float | None = None) -> Floats:
        """Predict the noise-free data of data set ``index`` from the joint layer, shape (1, components + 1).

        That layer is the best fit to all the epochs, or the best with this ``width`` in R☉.
        """
        layer = self.observed_layer(ANSWER, width)
        return fitter_input(self.fitter(index).response(layer.step)(layer))

    def _tested_quantities(self, index: int, data: Floats) -> Floats:
        """Measure what is tested for a change, in a batch of data like those of data set ``index``.

        Returns shape (batch, 4): the width's square, the centre at the equator, the prolateness, and the jump
        at the equator.
        """
        fitter = self.fitter(index)
        shape = self.data_sets[index].shape

        wide = max(WIDE, 2 * self.observed_layer(ANSWER).width[0])
        sharp_data = self._joint_layer_data(index, 0.0)
        wide_data = self._joint_layer_data(index, wide)
        width_squared = squared_width(fitter, data, shape, wide, sharp_data, wide_data)

        layers = fitter(data, shape).layers
        equator = np.zeros(1)
        return np.column_stack(
            [width_squared, layers.centre(equator), layers.prolateness, layers.local_jump(equator)]
        )
