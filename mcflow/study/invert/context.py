"""What all the inversions of observed data share on a worker, and a method made ready for one data set."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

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
from mcflow.study.inputs.records import CaseKey, Inputs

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


@dataclass(frozen=True)
class InversionContext:
    """Everything that the epochs and latitudes of one `mcflow invert` have in common.

    Attributes
    ----------
    methods
        The workflow's methods, by name.
    axis_values
        All the values that each axis takes, by its name.
    fitters, slope
        An erf fitter for each kind of slope term that the window allows, and the workflow's own kind.
    responses
        The forward matrices of each method in two dimensions, by its name.
    coefficients
        The odd coefficients of each epoch, if there is such a method.
    """

    inputs: Inputs
    methods: Mapping[str, type[Method]]
    axis_values: Mapping[str, list[Any]]
    fitters: Mapping[Slope, ErfFitter]
    slope: Slope
    responses: Mapping[str, Response]
    coefficients: list[CoefficientSet]
    _designs_2d: Memo = field(default_factory=lambda: Memo(CACHED_DESIGNS_2D))

    @cached_property
    def typical_design(self) -> Design:
        """The QR factorisation of all the study's kernels, each divided by a typical error of its mode.

        That is the mode's error in the first data set that includes it. Each epoch's own factorisation is
        derived from this one.
        """
        sigma = np.full(len(self.inputs.forward.response), np.inf)
        for case in reversed(self.inputs.cases.values()):
            sigma[case.rows] = case.sigma
        return Design(self.inputs.forward, np.arange(len(sigma)), sigma)

    def design(self, key: CaseKey) -> Design:
        """Return the QR factorisation of one data set's kernels, each divided by its datum's error.

        ``key`` is its (epoch, latitude) index. Epochs are much alike, so in a series one shared factorisation
        is reweighted, which is quicker.
        """
        if len(self.inputs.epochs) <= 1:
            return self.inputs.design(key)
        case = self.inputs.cases[key]
        return self.typical_design.reweighted(case.rows, case.sigma)

    def prepare_2d(self, method_name: str, epoch: int, count: int | None, slope: Slope) -> PreparedMethod:
        """Set up a method that inverts in radius and latitude, and return it with one epoch's data.

        ``epoch`` is an index. Its first ``count`` odd a-coefficients are used, or all of them for None. One
        set-up serves all latitudes. ``slope`` says where the erf that is fitted to the profiles has a linear
        trend: "none", "above" or "everywhere".
        """
        method = self.methods[method_name]
        assert issubclass(method, Method2D)
        data = self.coefficients[epoch]

        whole = self._designs_2d((method_name, epoch), lambda: data.design(self.responses[method_name]))
        design = whole.first(count)
        radius = self.inputs.forward.radius
        setup = Setup2D(design, radius, self.fitters[slope], self.axis_values, profiles=True)
        return PreparedMethod(method(setup), design, data.first(count).values, {})
