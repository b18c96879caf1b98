"""The plan that fits the observed data: all the epochs together, each alone, and each group.

An epoch alone is fitted by the task of its block. A fit to several is spread over tasks of a few epochs each,
by the steps in `fits`. So no worker holds a whole series, and no task grows with its length.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from mcflow.common.arrays import Results
from mcflow.engine.division import Stages, run_stages_here
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.store.layout import Block, Cell, Layout
from mcflow.study.tachocline.fits import KEPT_EPOCHS, FitScope, FitSteps, data_summary, pad

#: One task sums so many epochs. Each sends back some megabytes, so fewer would keep the driver busy.
#: The rounding of a joint fit depends on this number.
EPOCHS_IN_PART = 8

#: Beside the epochs that it keeps, a worker holds about so many square matrices over the unknowns for each
#: coefficient. Most are those of the main fit's variants.
MATRICES_HELD = 30
#: It holds each coefficient's kernels in double and in single precision, which is so many doubles for each.
KERNEL_COPIES = 1.5


@dataclass(frozen=True)
class TachoclineFitPlan(FitSteps):
    """The work of fitting a layer to each observed data set: an epoch, a group of epochs, or all of them.

    Attributes
    ----------
    sets
        The odd coefficients of each epoch. The workers' copy of the plan has none.
    epoch_slices
        Which epochs are in each data set. The first data set has them all, and gives the answer.
    """

    sets: Sequence[CoefficientSet]
    epoch_slices: Sequence[slice]

    @property
    def working_bytes(self) -> int:
        """About how many bytes of memory each worker needs for the fits, however long the series is."""
        response = self.series.response
        matrices = MATRICES_HELD + min(len(self.sets), KEPT_EPOCHS)
        rows = matrices * response.unknown_count + KERNEL_COPIES * len(response.kernel)
        return int(self.series.count * rows * response.unknown_count * np.dtype(float).itemsize)

    def stages_of_fit(self, sets: Sequence[CoefficientSet], is_answer: bool) -> Stages[Results]:
        """Fit one tachocline to ``sets``, the odd a-coefficients of one or more epochs, as a generator.

        It yields lists of calls that workers can run in parallel, and is sent the sum of each list's results.
        It returns the parameters, the residuals, and what the simulations will need, by their stored names.
        ``is_answer`` marks the main fit, which has all the epochs. That is also repeated under each variant
        of the analysis, and its shape is tested.
        """
        scope = FitScope(len(sets), is_answer)
        parts = [slice(start, start + EPOCHS_IN_PART) for start in range(0, len(sets), EPOCHS_IN_PART)]

        sums = yield [partial(FitSteps.sum_epochs, scope=scope, sets=sets[part]) for part in parts]
        layer_results, layer = yield [partial(FitSteps.fit_layer, scope=scope, sums=sums)]

        sum_noise = partial(FitSteps.sum_noise, scope=scope, layer=layer)
        noise = yield [partial(sum_noise, sets=sets[part], scales=sums.error_scales[part]) for part in parts]
        noise_results = yield [partial(FitSteps.finish, scope=scope, layer=layer, sums=noise)]
        return layer_results | noise_results | data_summary(sets, sums)

    def fit_data_set(self, sets: Sequence[CoefficientSet], is_answer: bool) -> Results:
        """Fit one tachocline to ``sets``, the odd a-coefficients of one or more epochs, all in this process.

        Returns its results by their stored names. ``is_answer`` adds those of each variant of the analysis.
        """
        return run_stages_here(self.stages_of_fit(sets, is_answer), self)

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return a function that fits the tachocline to one epoch, or several together, in this process.

        That function takes {"data_set": the fit's index}, and returns the parameters and residuals by name,
        padded to the shapes in ``layout``. The ``realizations`` are ignored.
        """
        data = {index: self.sets[epochs] for index, epochs in enumerate(self.epoch_slices)}
        return self.with_data(data).solver(layout, realizations)

    def without_data(self) -> Self:
        """Return a copy of this plan with no epoch's splittings, which is what each worker is sent."""
        return replace(self, sets=())

    def data_for(self, layout: Layout, block: Block) -> Stages["BlockData"]:
        """Gather the input of the task that stores the tachocline fits in ``block["data_set"]``.

        Returns, by each fit's index, a single epoch's odd a-coefficients, which the task fits itself, or the
        finished results of a fit to several epochs. To get those it is a generator: it yields lists of calls
        for workers to run, and is sent the sum of each list's results. ``layout`` is not used.
        """
        data: dict[int, Sequence[CoefficientSet] | Results] = {}
        for index in block["data_set"]:
            sets = self.sets[self.epoch_slices[index]]
            if len(sets) == 1:
                data[index] = sets
            else:
                data[index] = yield from self.stages_of_fit(sets, is_answer=index == 0)
        return data

    def with_data(self, data: "BlockData") -> "BlockOfFits":
        """Return the object with which one worker's task fits the tachocline to its share of the data.

        ``data`` has, by each fit's index, either the epochs' odd a-coefficients or that fit's finished
        results.
        """
        return BlockOfFits(self, data)


#: By the index of each data set, its epochs' odd coefficients, or its results if it is fitted already.
BlockData = Mapping[int, Sequence[CoefficientSet] | Results]


@dataclass(frozen=True)
class BlockOfFits:
    """The fits of one block: the ``plan`` that makes them, and the ``data`` of each."""

    plan: TachoclineFitPlan
    data: BlockData

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that gives the tachocline fitted to one epoch, or to several together.

        That function takes {"data_set": the fit's index}, and returns the parameters and residuals by name,
        padded to the shapes in ``layout``. The ``realizations`` are ignored.
        """

        def fit_cell(cell: Cell) -> Results:
            """Return the tachocline of the epoch, or set of epochs, whose index is ``cell["data_set"]``.

            It is fitted now unless it was before. The arrays have their stored names and shapes.
            """
            index = cell["data_set"]
            data = self.data[index]
            results = data if isinstance(data, dict) else self.plan.fit_data_set(data, is_answer=index == 0)

            padded = {}
            for variable in layout.variables:
                if variable.name in results:
                    shape = layout.shape(variable, {"data_set": 1})[1:]
                    padded[variable.name] = pad(results[variable.name], shape, variable.fill)
            return padded

        return fit_cell
