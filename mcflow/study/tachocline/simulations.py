"""The plans that calibrate the fits. They work on the few dozen numbers that each data set was reduced to.

Each simulation adds noise to the exact data of a layer that fits the observed data, and fits the sum again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.bank import SharedNoise, simulated_data
from mcflow.inversion.tachocline.fitter import FitterData, TachoclineFitter
from mcflow.inversion.tachocline.marginal import StepKernel, fitter_input
from mcflow.inversion.tachocline.reduced import ReducedLayerData
from mcflow.inversion.tachocline.shapes import CENTRE_PARAMETERS, NULL_SHAPES, Layers, Shape
from mcflow.inversion.tachocline.statistics import shape_gain, squared_width
from mcflow.store.layout import Cell, Layout
from mcflow.study.tachocline.fits import compared_results, stack_choices
from mcflow.study.tachocline.variables import PADDING_ORDER, by_choice

if TYPE_CHECKING:  # workers import this module, and need no xarray
    import xarray as xr

#: The first data set gives the study's answer. With several epochs, it is all of them together.
ANSWER = 0
#: An epoch's width is read off the χ² at 0 and at this width in R☉, or at twice the joint one if wider.
WIDE = 0.08
#: A worker keeps the fitters of so many data sets, and so many draws of noise, for the cells that follow.
KEPT_FITTERS = 16
KEPT_DRAWS = 8


def read_data_sets(fits: xr.Dataset, shape: Shape) -> tuple[list[ReducedLayerData], list[ReducedLayerData]]:
    """Read from stored ``fits`` the few dozen numbers that sum up each fit's data, to simulate it.

    Returns two lists. Each has an item for each epoch or set of epochs, with those numbers, their kernel and
    their noise. The first has all the noise, and the second only that which differs between epochs.
    ``shape`` is the form of tachocline to fit to them.
    """
    # Read through a slice, so that ``fits`` does not keep the padded arrays of a long series.
    reduced = [fits[name][:].values for name in ("reduced_data", "step_order", "step_kernel")]

    def with_noise(root_name: str) -> list[ReducedLayerData]:
        """List the data sets, with the square root of their covariance from the variable of this name."""
        roots = fits[root_name][:].values
        return [_unpad(shape, *stored) for stored in zip(*reduced, roots, strict=True)]

    return with_noise("noise_root"), with_noise("repeat_root")


def read_choices(fits: xr.Dataset, shapes: Sequence[Shape]) -> list[ReducedLayerData]:
    """Read from stored ``fits`` the main fit's data, as each variant of the analysis prepared them.

    Each item has the few dozen numbers that sum up those data, with their kernel and their noise.
    ``shapes[i]`` is the form of tachocline that variant i fits.
    """
    answer = fits.isel(data_set=ANSWER)
    names = ("reduced_data", "step_order", "step_kernel", "noise_root")
    arrays = [answer[by_choice(name)].values for name in names]
    return [_unpad(shape, *stored) for shape, *stored in zip(shapes, *arrays, strict=True)]


def _unpad(
    shape: Shape, z: np.ndarray, orders: np.ndarray, kernel: np.ndarray, root: np.ndarray
) -> ReducedLayerData:
    """Rebuild the inputs of one fit of the tachocline from stored arrays, without their padding.

    ``z`` has the few dozen numbers that sum up the data, and ``orders`` the s of the a_(2s+1) that each comes
    from, or −1 for padding. ``kernel`` is their response to the tachocline, and ``root`` the square root of
    their covariance. ``shape`` is the form of tachocline to fit.
    """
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
        """Return the object that fits a tachocline to observed or simulated data of one data set.

        ``index`` picks that data set: an epoch, several together, or a variant of the analysis. The object is
        made on first use, and cached.
        """
        return self._fitters(index, lambda: TachoclineFitter(self.data_sets[index].kernel))

    @unbatched()
    def observed_layer(self, index: int, width: float | None = None, shape: Shape | None = None) -> Layers:
        """Fit the tachocline to observed data set number ``index``, and return its parameters.

        They are its centre, width and jump in rotation rate, in arrays with one row. A ``width`` in R☉ is
        held fixed. A ``shape``, the family of tachocline models to fit, replaces the data set's own.
        """
        data_set = self.data_sets[index]
        if shape is None:
            shape = data_set.shape
        return self.fitter(index)(data_set.data, shape, width).layers

    def draw_noise(self, index: int, realizations: range, stream: int) -> Floats:
        """Draw noise for the reduced data, the few dozen numbers that sum up data set number ``index``.

        The shape is (realizations, numbers + 1). The fit treats its prior on the bulge, the extra rise of the
        tachocline's centre at mid-latitudes, as one more datum, and the last column is the noise on that.
        Draws with the same ``stream`` number share their random numbers, and others are independent.
        """
        data_set = self.data_sets[index]
        size = data_set.noise_root.shape[1] + 1
        unit_noise, _ = self._draws(
            (stream, realizations), lambda: Noise(size, size).draw(self.seed, realizations, stream)
        )
        return data_set.noise(unit_noise)


@dataclass(frozen=True)
class WidthPlan(_LayerSimulations):
    """Simulates each data set at each true width, to calibrate the interval on the width and the errors.

    The truth is the layer of that width that fits the observed data best. The noise, a background, a
    systematic error and a bulge are drawn as the fit assumes. A data set has the same noise at every width.
    """

    _last_noise: Memo = field(default_factory=lambda: Memo(1), kw_only=True)

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to simulate these ``realizations`` at a true width.

        That function takes the indices of a data set and of a width in ``layout``, and returns arrays by
        name.
        """

        def simulate_cell(cell: Cell) -> Results:
            """Simulate data from a tachocline of known width, fit them, and compare with that truth.

            ``cell`` holds the indices of the data set and of the true width. Returns by name, for each
            realization, the fitted width, Δχ² at the true width, the fitted less true parameters of the
            centre and the jump, χ² and the status.
            """
            index = cell["data_set"]
            true_width = layout.value("width", cell)
            fitter = self.fitter(index)
            shape = self.data_sets[index].shape

            truth = self.observed_layer(index, true_width)
            noise = self._last_noise(
                (index, realizations), lambda: SharedNoise(self.draw_noise(index, realizations, stream=index))
            )
            data = simulated_data(fitter.exact_data(truth, shape), noise)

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
        """Return the function that a worker calls to simulate a test of the tachocline's shape.

        That function takes the index of a tested shape in ``layout``. It returns, for these ``realizations``,
        how far that shape lowers χ² by chance when a plainer one is true.
        """

        def simulate_cell(cell: Cell) -> Results:
            """Simulate data from a plain tachocline, and find how far a more general shape lowers χ².

            ``cell`` holds the index of the shape that is tested. Returns that fall for each realization as
            "shape_gain", with a "status" of 0.
            """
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
        """Return the function that a worker calls to fit simulated data under each variant of the fit.

        A variant has, for example, fewer modes or another prior. That function returns arrays named
        ``*_by_choice``, with a row for each of the ``realizations``. ``layout`` is not used.
        """

        def simulate_cell(cell: Cell) -> Results:
            """Simulate data from the best-fitting tachocline, and fit them under each variant of the fit.

            Returns the width, centre, prolateness, χ² and status as ``*_by_choice``, of shape (realizations,
            variants, ...). There is only one such simulation, so ``cell`` is not used.
            """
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
        """Return the function that a worker calls to simulate one epoch of an unchanging tachocline.

        That function takes the epoch's index. It returns the quantities that are tested for a change, as
        observed and in these ``realizations``. ``layout`` is not used.
        """

        def simulate_cell(cell: Cell) -> Results:
            """Measure the tachocline in one observed epoch, and in simulations where it never changes.

            ``cell`` holds the epoch's index. Returns "observed", shape (1, 4), and "simulated",
            (realizations, 4). The columns are the width's square, the equator's centre, the prolateness and
            the equator's jump.
            """
            index = cell["data_set"] + 1  # The cube has no cell for the joint data set.
            noise = self.draw_noise(index, realizations, stream=index)
            noise[:, -1] = 0  # All epochs have the same bulge, so none is drawn.
            simulated = simulated_data(self._joint_layer_data(index), SharedNoise(noise))

            with unbatched():
                observed = self._tested_quantities(index, self.data_sets[index].data)
            return {
                "simulated": self._tested_quantities(index, simulated),
                "observed": observed,
                "status": np.zeros(len(realizations)),
            }

        return simulate_cell

    def _joint_layer_data(self, index: int, width: float | None = None) -> Floats:
        """Predict one epoch's noise-free data from the tachocline that best fits all the epochs together.

        ``index`` picks the epoch's data set. A ``width`` in R☉ is held fixed in that fit. The result is one
        row: the few dozen numbers that sum up the epoch's data, and then a 0. That is the mean of the prior
        on the bulge, the centre's extra rise at mid-latitudes, which the fit treats as one more datum.
        """
        layer = self.observed_layer(ANSWER, width)
        return fitter_input(self.fitter(index).response(layer.step)(layer))

    def _tested_quantities(self, index: int, data: FitterData) -> Floats:
        """Fit the tachocline to each row of ``data``, and return what is tested for a change in time.

        The rows are observed or simulated data of the epoch with this ``index``. Returns shape (rows, 4): the
        width's square, the centre at the equator, the prolateness, and the jump in rotation rate at the
        equator.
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
