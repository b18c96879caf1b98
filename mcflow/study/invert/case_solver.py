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
        """Make the solver for one epoch at one latitude; ``key`` holds their two indices.

        It uses as many a-coefficients as the workflow sets. ``context`` has the data and the inversion
        methods. ``prepare_2d`` is `context.prepare_2d`, or a cached version of it: the function that sets up
        a method in radius and latitude for one epoch.
        """
        epoch_index, latitude_index = key
        epoch, cases, _ = context.data_of(epoch_index)
        case = cases[latitude_index]
        count_2d = None if epoch is None else epoch.settings.fitted
        return cls(context, key, case, prepare_2d, count_2d, cache(partial(context.design, case)))

    def with_coefficients(self, count: int) -> "CaseSolver":
        """Return a solver for the same epoch and latitude that uses ``count`` odd a-coefficients.

        That replaces the workflow's number. Modes that lack one of them are left out of the summed
        splittings.
        """
        case = resum_case(self.case, self._epoch, self._latitude, count)
        get_design = cache(lambda: self.design.reweighted(case.rows, case.sigma))
        return CaseSolver(self.context, self.key, case, self.prepare_2d, count, get_design)

    @property
    def design(self) -> Design:
        """The QR factorisation of the kernels divided by the data's errors, at this epoch and latitude.

        It is made on first use, since only the methods in one dimension need it.
        """
        return self.get_design()

    @property
    def _epoch(self) -> Epoch:
        """The observed data set that this solver inverts."""
        epoch_index, _ = self.key
        epoch = self.context.data_of(epoch_index).epoch
        assert epoch is not None
        return epoch

    @property
    def _latitude_index(self) -> int:
        """The position of this solver's latitude in the workflow's list of latitudes."""
        _, latitude_index = self.key
        return latitude_index

    @property
    def _latitude(self) -> float:
        """The latitude at which this solver inverts the data, in degrees."""
        return self.context.axis_values["latitude"][self._latitude_index]

    def solve(self, method_name: str, scale: float, settings: Choice, slope: Slope | None = None) -> Results:
        """Invert the data of this epoch and latitude by one method, with their errors times ``scale``.

        ``settings`` has that method's settings, such as δ. Returns its results by their stored names, and
        ``jump_fit``, the fitted step in the rotation rate. Each array has a leading axis of length 1.
        ``slope``, if given, overrides where the erf fit has a linear trend: "none", "above" or "everywhere".
        """
        prepared = self._prepare(method_name, slope or self.context.slope)
        all_latitudes = prepared.method.solved(prepared.batch(scale), settings)
        results = prepared.method.at_latitude(all_latitudes, self._latitude_index)
        return results | {"jump_fit": results["omega1_fit"] - results["omega0_fit"]}

    def solve_and_diagnose(self, method_name: str, scale: float, settings: Choice) -> Results:
        """Invert the data of this epoch and latitude by one method, and judge how well the result fits.

        ``settings`` has that method's settings, and ``scale`` multiplies the data's errors. Returns arrays by
        their stored names: the method's results, the residuals, the reduced χ², and diagnostics such as
        averaging kernels.
        """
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
        """Return the data of this epoch and latitude, by their stored names.

        "splitting", "splitting_error" and the mask "outlier" run over all the study's modes. "modes_used"
        counts those that this data set has. No setting of the inversion affects them.
        """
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
        """Set up an inversion method for this epoch and latitude, or return the one that was set up before.

        ``slope`` says where the erf fit has a linear trend: "none", "above" or "everywhere".
        """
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
        """Compute the residuals, and χ² per datum, of the observed splittings against a profile Ω(r)."""
        normalised = normalised_residuals(self.design, self.case.observed.value, profile)
        return GoodnessOfFit(normalised, float(np.mean(normalised**2)))

    def _goodness_in_2d(self, prepared: PreparedMethod, components: Floats) -> GoodnessOfFit:
        """Compute the residuals, and χ² per datum, of the observed data against a rotation Ω(r, θ).

        ``components`` has the rotation's radial profile for each odd coefficient, shape (coefficients,
        points). ``prepared`` has the data and their kernels. The residuals are those of the coefficients'
        sums at this latitude, while χ² is over all the coefficients.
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
        """Compute a method's own diagnostics, such as averaging kernels, and return them by stored name.

        ``results`` are what the ``prepared`` method gave with these ``settings``, and errors times ``scale``.
        """
        values = self.case.observed.value
        modes = self.context.inputs.modes
        turning_points = np.zeros_like(values) if modes is None else modes.turning_point[self.case.rows]

        observed = Observed(self.design, values, turning_points, prepared.batch(scale), self.context.fitters)
        diagnostics = prepared.method.diagnose(observed, settings, results)
        return prepared.method.at_latitude(diagnostics, self._latitude_index)
