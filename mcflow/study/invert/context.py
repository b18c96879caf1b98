"""What all the inversions of observed data share on a worker, and a method made ready for one data set."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.design import Design
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method, Method2D, Setup2D
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Response
from mcflow.study.inputs.records import Case, Epoch, Inputs

#: Designs in two dimensions are large, so only the latest few are kept.
CACHED_DESIGNS_2D = 2


@dataclass(frozen=True)
class PreparedMethod:
    """A method that is prepared for one observed data set, with that data set's design and values.

    Attributes
    ----------
    values : (modes,) or (modes, count)
        The splittings for a method in one dimension, or the odd coefficients for one in two.
    batches
        A cache for `batch`, by error scale. Methods with the same design may share it.
    """

    method: Method
    design: Design | Design2D
    values: Floats
    batches: dict[float, Batch]

    def batch(self, scale: float) -> Batch:
        """Reduce the observed data to the form that a method solves: a batch that has one data set.

        The data are divided by their errors times ``scale``, and projected on the range of the kernels.
        """
        if scale not in self.batches:
            y, outside = self.design.reduce(self.values / scale)
            self.batches[scale] = Batch(y[None], np.array([outside @ outside]), scale)
        return self.batches[scale]

    def components(self, scale: float, settings: Choice) -> Floats:
        """Invert the observed data in radius and latitude, with their errors times ``scale``.

        ``settings`` are the method's, such as δ. Returns the rotation as an expansion in latitude: the radial
        profile of the term that each odd a-coefficient measures, shape (coefficients, points), in nHz.
        """
        assert isinstance(self.method, Method2D)
        return self.method.components(self.batch(scale), settings)


class EpochData(NamedTuple):
    """All that the inversions of one observed data set need of it.

    Attributes
    ----------
    epoch
        Its table of a-coefficients, with the settings that select and sum them.
    cases
        Its summed splittings at each of the workflow's latitudes.
    coefficients
        Its separate a₁, a₃, …, if a method inverts in radius and latitude.
    """

    epoch: Epoch | None
    cases: list[Case]
    coefficients: CoefficientSet | None


def data_of_epoch(inputs: Inputs, sets: Sequence[CoefficientSet], longest_sum: int, index: int) -> EpochData:
    """Gather the epoch at position ``index`` of a study's ``inputs``, to send to a worker.

    The result has the file's first ``longest_sum`` odd a-coefficients, the summed splittings at each
    latitude, and the epoch's item of ``sets``. Those are the separate a₁, a₃, … for methods in two
    dimensions, and may be empty. For a user's own linear problem it has only that problem's data.
    """
    if not inputs.epochs:
        return EpochData(None, [inputs.cases[0, 0]], None)

    epoch = inputs.epochs[index]
    latitude_count = len(inputs.cases) // len(inputs.epochs)
    return EpochData(
        epoch=replace(epoch, splittings=epoch.splittings.up_to(longest_sum)),
        cases=[inputs.cases[index, latitude] for latitude in range(latitude_count)],
        coefficients=sets[index] if sets else None,
    )


def first_errors(inputs: Inputs) -> Floats:
    """Each mode's error in the first of a study's data sets that has the mode, shape (modes,), in nHz."""
    sigma = np.full(len(inputs.forward.response), np.inf)
    for case in reversed(inputs.cases.values()):
        sigma[case.rows] = case.sigma
    return sigma


@dataclass(frozen=True)
class InversionContext:
    """Everything that the epochs and latitudes of one `mcflow invert` have in common.

    Attributes
    ----------
    inputs
        The kernels and the modes, without any data set.
    methods
        The workflow's methods, by name.
    axis_values
        All the values that each axis takes, by its name.
    fitters, slope
        An erf fitter for each kind of slope term that the window allows, and the workflow's own kind.
    responses
        The forward matrices of each method in two dimensions, by its name.
    typical_sigma : (modes,)
        For a series, a typical error of each mode, in nHz. For a single data set it is None.
    data_of
        From an epoch's index, its data. On a worker it knows only the epochs of the task at hand.
    """

    inputs: Inputs
    methods: Mapping[str, type[Method]]
    axis_values: Mapping[str, list[Any]]
    fitters: Mapping[Slope, ErfFitter]
    slope: Slope
    responses: Mapping[str, Response]
    typical_sigma: Floats | None
    data_of: Callable[[int], EpochData]
    _typical_design: Memo = field(default_factory=lambda: Memo(1))
    _designs_2d: Memo = field(default_factory=lambda: Memo(CACHED_DESIGNS_2D))

    def with_epochs(self, epochs: Mapping[int, EpochData]) -> Self:
        """Return a copy that holds only the data of ``epochs``, by index, and shares this one's caches."""
        return replace(self, data_of=epochs.__getitem__)

    def design(self, case: Case) -> Design:
        """Return the QR factorisation of one data set's kernels, each divided by its datum's error.

        ``case`` has that data set at one latitude. Epochs are much alike, so in a series one shared
        factorisation, for the typical errors, is reweighted. That is quicker.
        """
        forward = self.inputs.forward
        sigma = self.typical_sigma
        if sigma is None:
            return case.design(forward)
        typical = self._typical_design(None, lambda: Design(forward, np.arange(len(sigma)), sigma))
        return typical.reweighted(case.rows, case.sigma)

    def prepare_2d(self, method_name: str, epoch: int, count: int | None, slope: Slope) -> PreparedMethod:
        """Set up a method that inverts in radius and latitude, and return it with one epoch's data.

        ``epoch`` is an index. Its first ``count`` odd a-coefficients are used, or all of them for None. One
        set-up serves all latitudes. ``slope`` says where the erf that is fitted to the profiles has a linear
        trend: "none", "above" or "everywhere".
        """
        method = self.methods[method_name]
        assert issubclass(method, Method2D)
        data = self.data_of(epoch).coefficients
        assert data is not None

        whole = self._designs_2d((method_name, epoch), lambda: data.design(self.responses[method_name]))
        design = whole.first(count)
        radius = self.inputs.forward.radius
        setup = Setup2D(design, radius, self.fitters[slope], self.axis_values, profiles=True)
        return PreparedMethod(method(setup), design, data.first(count).values, {})
