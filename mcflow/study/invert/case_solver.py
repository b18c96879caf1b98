"""One observed epoch at one latitude on a worker: factorised once, and solved with any method and setting."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import OUTLIER_SIGMAS
from mcflow.inversion.design import Design
from mcflow.inversion.erf import Slope
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Observed, Setup
from mcflow.inversion.outliers import normalised_residuals, smooth_residuals
from mcflow.inversion.two_d.coefficient_set import reduced_chi2
from mcflow.inversion.two_d.design import Design2D
from mcflow.study.inputs.records import Case, CaseKey, Epoch
from mcflow.study.invert.choices import resum_case
from mcflow.study.invert.context import InversionContext, PreparedMethod


class GoodnessOfFit(NamedTuple):
    """The residuals of a case's splittings, shape (modes,), and χ² per datum, both by the stated errors."""

    residuals: Floats
    reduced_chi2: float


@dataclass(eq=False)
class CaseSolver:
    """Inverts one epoch at one latitude, and keeps what it has prepared. Make one with `for_case`.

    Attributes
    ----------
    prepare_2d
        `InversionContext.prepare_2d`, or a cached form of it that the epoch's latitudes share.
    count_2d
        How many odd coefficients a method in two dimensions takes, or None for all.
    get_design
        Factorises the case when it is first called, and then remembers the design.
    """

    context: InversionContext
    key: CaseKey
    case: Case
    prepare_2d: Callable[..., PreparedMethod]
    count_2d: int | None
    get_design: Callable[[], Design]
    _prepared_1d: dict[tuple[str, Slope], PreparedMethod] = field(default_factory=dict)
    _batches_1d: dict[float, Batch] = field(default_factory=dict)

    @classmethod
    def for_case(
        cls, context: InversionContext, key: CaseKey, prepare_2d: Callable[..., PreparedMethod]
    ) -> Self:
        """A solver for the case at ``key``, with the workflow's own number of coefficients."""
        count_2d = context.inputs.epochs[0].settings.fitted if context.responses else None
        get_design = cache(partial(context.design, key))
        return cls(context, key, context.inputs.cases[key], prepare_2d, count_2d, get_design)

    def with_coefficients(self, count: int) -> "CaseSolver":
        """A solver for the same modes, with ``count`` odd coefficients in place of the workflow's number."""
        case = resum_case(self.case, self._epoch, self._latitude, count)
        get_design = cache(lambda: self.design.reweighted(case.rows, case.sigma))
        return CaseSolver(self.context, self.key, case, self.prepare_2d, count, get_design)

    @property
    def design(self) -> Design:
        """The case's design in one dimension. It is made on demand: solving in two dimensions needs none."""
        return self.get_design()

    @property
    def _epoch(self) -> Epoch:
        """The data set that the case belongs to."""
        epoch_index, _ = self.key
        return self.context.inputs.epochs[epoch_index]

    @property
    def _latitude_index(self) -> int:
        """The case's position in the workflow's list of latitudes."""
        _, latitude_index = self.key
        return latitude_index

    @property
    def _latitude(self) -> float:
        """The case's latitude, in degrees."""
        return self.context.axis_values["latitude"][self._latitude_index]

    def solve(self, method_name: str, scale: float, settings: Choice, slope: Slope | None = None) -> Results:
        """Invert with the errors times ``scale``. Return the method's variables, and ``jump_fit``.

        Each array has a leading axis of length 1. ``slope`` replaces the workflow's kind of erf fit.
        """
        prepared = self._prepare(method_name, slope or self.context.slope)
        all_latitudes = prepared.method.solved(prepared.batch(scale), settings)
        results = prepared.method.at_latitude(all_latitudes, self._latitude_index)
        return results | {"jump_fit": results["omega1_fit"] - results["omega0_fit"]}

    def solve_and_diagnose(self, method_name: str, scale: float, settings: Choice) -> Results:
        """Invert with the errors times ``scale``, and add the residuals, χ² and the method's diagnostics."""
        prepared = self._prepare(method_name, self.context.slope)
        results = self.solve(method_name, scale, settings)

        if isinstance(prepared.method, Method2D):
            goodness = self._goodness_in_2d(prepared, prepared.components(scale, settings))
        else:
            goodness = self._goodness_in_1d(results["omega"][0])
        statistics = {
            "residual": self.context.inputs.on_all_modes(self.case, goodness.residuals / scale),
            "reduced_chi2": np.array(goodness.reduced_chi2 / scale**2),
        }
        return results | statistics | self._diagnose(prepared, scale, settings, results)

    def describe_data(self) -> Results:
        """The stored variables that no setting affects: splittings, errors, outliers and their number."""
        values = self.case.observed.value
        first_scale = self.context.axis_values["scale"][0]
        is_outlier = np.abs(smooth_residuals(self.design, values)) > OUTLIER_SIGMAS * first_scale

        on_all_modes = partial(self.context.inputs.on_all_modes, self.case)
        return {
            "splitting": on_all_modes(values),
            "splitting_error": on_all_modes(self.design.sigma),
            "outlier": on_all_modes(is_outlier),
            "modes_used": np.array(len(values)),
        }

    def _prepare(self, method_name: str, slope: Slope) -> PreparedMethod:
        """A method made ready for this case, with the erf fit of one kind of ``slope``. It is made once."""
        context = self.context
        if method_name in context.responses:
            epoch_index, _ = self.key
            return self.prepare_2d(method_name, epoch_index, self.count_2d, slope)

        if (method_name, slope) not in self._prepared_1d:
            setup = Setup(self.design, context.fitters[slope], context.axis_values, single=True)
            method = context.methods[method_name](setup)
            prepared = PreparedMethod(method, self.design, self.case.observed.value, self._batches_1d)
            self._prepared_1d[method_name, slope] = prepared
        return self._prepared_1d[method_name, slope]

    def _goodness_in_1d(self, profile: Floats) -> GoodnessOfFit:
        """How well a rotation profile on the grid fits the case's splittings."""
        normalised = normalised_residuals(self.design, self.case.observed.value, profile)
        return GoodnessOfFit(normalised, float(np.mean(normalised**2)))

    def _goodness_in_2d(self, prepared: PreparedMethod, components: Floats) -> GoodnessOfFit:
        """How well a rotation with these Ω_s, shape (count, points), fits the data.

        The residuals are those of this latitude's sums of the coefficients. χ² is over all the coefficients.
        """
        design = prepared.design
        assert isinstance(design, Design2D)
        observed = self.case.observed
        coefficients = design.response.predict(components)  # for all the study's modes

        weights = self._epoch.sum_weights(observed, self._latitude, design.response.factors.shape[1])
        predicted_sums = (coefficients[self.case.rows] * weights[:, : design.count]).sum(axis=1)
        return GoodnessOfFit(
            residuals=(observed.value - predicted_sums) / self.case.sigma,
            reduced_chi2=reduced_chi2(design, prepared.values, coefficients[design.rows]),
        )

    def _diagnose(
        self, prepared: PreparedMethod, scale: float, settings: Choice, results: Results
    ) -> Results:
        """A method's own diagnostics, such as averaging kernels, for the inversion that gave ``results``."""
        values = self.case.observed.value
        modes = self.context.inputs.modes
        turning_points = np.zeros_like(values) if modes is None else modes.turning_point[self.case.rows]

        observed = Observed(self.design, values, turning_points, prepared.batch(scale), self.context.fitters)
        diagnostics = prepared.method.diagnose(observed, settings, results)
        return prepared.method.at_latitude(diagnostics, self._latitude_index)
