"""The four steps of a fit of the tachocline to one epoch or many. `plan` hands them to the workers.

    1. `sum_epochs`    each epoch's error scale, and its terms of the normal equations and of the scatter
    2. `fit_layer`     from those sums, the layer, under every variant of the analysis
    3. `sum_noise`     each epoch's terms of the fit's covariance and of its mean residuals
    4. `finish`        from those sums, the noise that the calibration will draw

Steps 1 and 3 take a few epochs at a time, and their results add up. Steps 2 and 4 need no epoch's data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints, Results
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.covariance import (
    Blocks,
    EpochCovariances,
    SharedComponents,
    epoch_covariances,
    noise_roots,
    prior_covariance,
)
from mcflow.inversion.tachocline.fitter import TachoclineFit
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS
from mcflow.inversion.tachocline.problem import LayerProblem, LayerSeries, marginalise
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import BULGE, NULL_SHAPES, SHAPES
from mcflow.inversion.tachocline.statistics import shape_gain, width_profile
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.joint import JointData, JointEpoch, NormalEquations
from mcflow.inversion.two_d.scatter import EpochResiduals, Scatter, ScatterSums
from mcflow.inversion.two_d.series import Member, MemberDesign
from mcflow.inversion.two_d.sums import MeanResiduals, Sums, add_all
from mcflow.study.tachocline import variables

#: With so many epochs, a joint fit is calibrated with the errors that their scatter shows.
ENOUGH_EPOCHS = 4
#: An epoch's normal matrices are needed for its own fit, and twice for each joint fit. A worker keeps those
#: of so many epochs, which is about 3 MB for each of HMI's.
KEPT_EPOCHS = 48


@dataclass(frozen=True, eq=False)
class FitVariant:
    """One way to fit the tachocline: the workflow's own, or that with one choice changed.

    Attributes
    ----------
    label
        Its name along the dimension ``choice``.
    background, shape, systematic
        The values of ``inversion.background``, ``inversion.shape`` and ``noise.systematic``.
    count
        How many odd coefficients are used; None for all.
    kept_modes
        A mask over all the study's modes; None keeps them all.
    """

    label: str
    background: float
    shape: str
    systematic: float
    count: int | None = None
    kept_modes: Bools | None = None


class FitScope(NamedTuple):
    """What one fit of the tachocline covers.

    Attributes
    ----------
    epoch_count
        How many epochs are fitted together.
    is_answer
        Whether it is the main fit, which has all the epochs. That is also repeated under each variant of the
        analysis, and its shape is tested.
    """

    epoch_count: int
    is_answer: bool

    @property
    def is_alone(self) -> bool:
        """Whether the tachocline is fitted to a single epoch."""
        return self.epoch_count == 1


@dataclass(frozen=True)
class EpochSums(Sums):
    """All that the fit of a layer needs of some consecutive epochs.

    Attributes
    ----------
    reduced_chi2, error_scales
        For each epoch, the χ² per degree of freedom of a free rotation, and the factor on its errors.
    equations
        The normal equations from all the modes.
    with_fewer_modes
        Those of each variant of the analysis that leaves modes out, by its label.
    scatter
        What measures the errors, if the whole fit has enough epochs.
    """

    reduced_chi2: list[float]
    error_scales: list[float]
    equations: NormalEquations
    with_fewer_modes: dict[str, NormalEquations]
    scatter: ScatterSums | None


class FittedLayer(NamedTuple):
    """What the epochs' residuals and noise depend on, once a layer is fitted to them.

    Attributes
    ----------
    unknowns : (coefficients, unknowns)
        The fitted rotation and systematic error, in nHz.
    components
        How each variant of the analysis reduces the data.
    prior
        The covariance that the background and the systematic error give to those reduced data.
    scatter
        The measured errors, if there are enough epochs.
    """

    unknowns: Floats
    components: SharedComponents
    prior: Blocks
    scatter: Scatter | None


@dataclass(frozen=True)
class NoiseSums(Sums):
    """What some epochs add to the covariance of a fit's reduced data, and to its mean residuals."""

    covariances: EpochCovariances
    residuals: MeanResiduals


@dataclass(frozen=True)
class FitSteps:
    """The steps that fit a layer to any epochs of a series, with all that they need but the epochs' data.

    Attributes
    ----------
    series
        The kernels, and the matrices that the epochs share.
    mode_band : (modes,)
        The index of each mode's band of degree, in which the errors are measured.
    variants
        The ways to fit. The first is the workflow's own, and only the answer is fitted in the other ways too.
    latitudes
        Where the centre and the jump are given, in degrees.
    """

    series: LayerSeries
    mode_band: Ints
    variants: Sequence[FitVariant]
    latitudes: Sequence[float]
    _members: Memo = field(default_factory=lambda: Memo(KEPT_EPOCHS), kw_only=True)

    def member(self, data: CoefficientSet) -> Member:
        """Return the object that holds one epoch's modes and errors, and computes its normal matrices.

        It is cached, so epochs whose ``data`` have the same modes and errors share one.
        """
        return self._members(data.design_key, lambda: Member(self.series, data.rows, data.sigma))

    @unbatched()
    def sum_epochs(self, scope: FitScope, sets: Sequence[CoefficientSet]) -> EpochSums:
        """Sum what a fit of the tachocline needs of ``sets``, the odd a-coefficients of consecutive epochs.

        They may be only some of the fit's epochs, which ``scope`` counts. Returns their normal equations,
        the factors on their errors, and the sums that measure their scatter.
        """
        return add_all(self._terms_of_epoch(scope, data) for data in sets)

    def _terms_of_epoch(self, scope: FitScope, data: CoefficientSet) -> EpochSums:
        """Return what one epoch's odd a-coefficients, ``data``, add to the sums of a tachocline fit.

        That is their normal equations, reduced χ² and factor on the errors, and in a long series the sums
        that measure their scatter. ``scope`` says how many epochs the fit has, and whether it is repeated
        with fewer modes.
        """
        # Measure the errors about a free rotation: the epoch's own scale, and with enough epochs the scatter.
        member = self.member(data)
        has_scatter = scope.epoch_count >= ENOUGH_EPOCHS
        residuals = EpochResiduals(MemberDesign(member), data.values, self.series.count if has_scatter else 0)
        scatter = ScatterSums.of_epoch(residuals) if has_scatter else None

        epoch = JointEpoch(data, member, residuals.error_scale, scope.is_alone)
        with_fewer_modes = {}
        for variant in self._variants_of(scope):
            if variant.kept_modes is not None:
                count = self.series.useful_count(scope.epoch_count, variant.background)
                with_fewer_modes[variant.label] = epoch.with_modes(variant.kept_modes).equations(count)

        return EpochSums(
            [residuals.reduced_chi2], [residuals.error_scale], epoch.equations(), with_fewer_modes, scatter
        )

    def _variants_of(self, scope: FitScope) -> Sequence[FitVariant]:
        """List the variants of the analysis, such as fewer modes, under which a tachocline is fitted.

        They are all used if ``scope`` marks the main fit, which has all the epochs. Other fits use only the
        user's own settings.
        """
        return self.variants if scope.is_answer else self.variants[:1]

    @unbatched()
    def fit_layer(self, scope: FitScope, sums: EpochSums) -> tuple[Results, FittedLayer]:
        """Fit the tachocline, given ``sums``, the normal equations summed over the epochs of one fit.

        ``scope`` says whether it is the main fit, which is repeated under each variant of the analysis.
        Returns a pair: by stored name, results such as the width, centre and χ²; and the fitted rotation with
        its prior covariance, from which `sum_noise` and `finish` find the residuals and the noise.
        """
        # Integrate out the background, as each variant does.
        with_all_modes = JointData(self.series, sums.equations)
        problems = []
        for variant in self._variants_of(scope):
            joint = with_all_modes
            if variant.kept_modes is not None:
                joint = JointData(self.series, sums.with_fewer_modes[variant.label], variant.kept_modes)
            problems.append(marginalise(joint, variant.background, variant.systematic, variant.count))

        as_set = problems[0]
        results, rotation = self._layer_results(as_set)
        if scope.is_answer:
            results |= self._results_by_choice(problems)
            gains = [shape_gain(as_set.fitter, as_set.data, name) for name in NULL_SHAPES]
            results["shape_gain"] = np.concatenate(gains)

        scatter = None
        if sums.scatter is not None:
            scatter = sums.scatter.scatter(self.mode_band, len(variables.DEGREE_BANDS))
            results["error_variance"] = scatter.variance
            results["error_variance_of_mean"] = scatter.variance_of_mean
            results["error_correlation"] = scatter.correlation

        components = SharedComponents(problems)
        prior = prior_covariance(problems, components)
        return results, FittedLayer(rotation.components, components, prior, scatter)

    @unbatched()
    def sum_noise(
        self, scope: FitScope, layer: FittedLayer, sets: Sequence[CoefficientSet], scales: Sequence[float]
    ) -> NoiseSums:
        """Sum what some epochs add to the covariance and to the mean residuals of a fitted tachocline.

        ``sets`` has their odd a-coefficients, and ``scales`` the factors on their errors. They may be only
        some of the epochs that ``scope`` counts, and to which ``layer`` was fitted.
        """

        def terms_of_epoch(data: CoefficientSet, error_scale: float) -> NoiseSums:
            """Return one epoch's share of the covariance and mean residuals of a fitted tachocline's data.

            ``data`` is its odd a-coefficients, and ``error_scale`` the factor on their errors.
            """
            epoch = JointEpoch(data, self.member(data), error_scale, scope.is_alone)
            covariances = epoch_covariances(epoch, layer.components, layer.scatter, self.mode_band)
            return NoiseSums(covariances, epoch.residuals(layer.unknowns))

        return add_all(map(terms_of_epoch, sets, scales))

    @unbatched()
    def finish(self, scope: FitScope, layer: FittedLayer, sums: NoiseSums) -> Results:
        """Return by name a fitted tachocline's residuals, and matrices that simulate its data's noise.

        Each matrix is a square root L of a covariance L Lᵀ: "noise_root" for all the noise, and "repeat_root"
        for the part that differs between epochs. The stated errors and the fitted systematic error are
        returned too. ``sums`` has the covariances and residuals of all the epochs to which ``layer`` was
        fitted. If ``scope`` marks the main fit, each variant of the analysis gets an L too, for noise that
        they share.
        """
        shared_sources = variables.SHARED_SOURCES if scope.is_answer else None
        roots = noise_roots(layer.components, sums.covariances, layer.prior, scope.is_alone, shared_sources)

        stated_error = sums.residuals.error
        nan_where_no_datum = 0 * stated_error
        results = {
            "residual": sums.residuals.standardised,
            "stated_error": stated_error,
            "systematic_fit": self.series.response.systematic_error(layer.unknowns) + nan_where_no_datum,
            "noise_root": roots.total,
            "repeat_root": roots.between_epochs,
        }
        if scope.is_answer:
            shape = (MOST_COMPONENTS, variables.SHARED_SOURCES)
            results |= stack_choices([{"noise_root": pad(root, shape, 0)} for root in roots.by_problem], 0)
        return results

    def _layer_results(self, problem: LayerProblem) -> tuple[Results, FittedRotation]:
        """Fit the tachocline, in the workflow's shape, and return (arrays by name, the whole rotation).

        ``problem`` has the data with the smooth background rotation and the systematic error integrated out.
        The arrays are the tachocline's parameters, Δχ² against width, the likeliest background, and the
        reduced data: the few dozen numbers that sum up the data. The whole rotation is the tachocline plus
        that background.
        """
        joint, marginal, fitter, data = problem
        shape = SHAPES[self.variants[0].shape]
        fit = fitter(data, shape)
        layer = fit.layers

        outline = sine(variables.OUTLINE_LATITUDES)
        parameters = compared_results(fit, self.latitudes) | {
            "jump_fit": layer.local_jump(sine(self.latitudes)),
            "bulge_fit": layer.theta[:, BULGE],
            "outline_r_c": layer.centre(outline),
            "outline_jump": layer.local_jump(outline),
            "outline_width": layer.local_width(outline),
        }

        rotation = FittedRotation.from_layer(layer, marginal, marginal.y(joint.moments))
        results = _first_rows(parameters) | _reduced_results(problem)
        results["width_delta_chi2"] = width_profile(fitter, data, shape, variables.TRIAL_WIDTHS, fit.chi2[0])
        results["background_fit"] = rotation.background
        return results, rotation

    def _results_by_choice(self, problems: Sequence[LayerProblem]) -> Results:
        """Fit the tachocline under each variant of the analysis, such as fewer modes or another shape.

        ``problems`` has the data as each variant prepares them. Returns the fitted parameters, χ², status
        and reduced data, as ``*_by_choice`` with a row for each variant.
        """
        per_choice = []
        for problem, variant in zip(problems, self.variants, strict=True):
            fit = problem.fitter(problem.data, SHAPES[variant.shape])
            per_choice.append(_first_rows(compared_results(fit, self.latitudes)) | _reduced_results(problem))
        return stack_choices(per_choice, axis=0)


def compared_results(fit: TachoclineFit, latitudes: Sequence[float]) -> Results:
    """Pick from a batch of tachocline fits the results compared between variants of the analysis.

    Returns "width_fit", "r_c_fit" (the centre at ``latitudes``, in degrees), "prolateness_fit", "layer_chi2"
    and "status", each with a row for every fit.
    """
    return {
        "width_fit": fit.layers.width,
        "r_c_fit": fit.layers.centre(sine(latitudes)),
        "prolateness_fit": fit.layers.prolateness,
        "layer_chi2": fit.chi2,
        "status": fit.status,
    }


def stack_choices(per_choice: Sequence[Results], axis: int) -> Results:
    """Stack ``per_choice``, the results of each variant of the analysis, along a new ``axis``.

    Each array is renamed, as width_fit is to width_by_choice.
    """
    stacked = {}
    for name in per_choice[0]:
        stacked[variables.by_choice(name)] = np.stack([results[name] for results in per_choice], axis)
    return stacked


def _first_rows(batch_results: Results) -> Results:
    """Take row 0 of each named array in the results of a fit to a single data set."""
    return {name: values[0] for name, values in batch_results.items()}


def data_summary(sets: Sequence[CoefficientSet], sums: EpochSums) -> Results:
    """Summarise the data of the epochs in one fit, as single numbers by their stored names.

    ``sets`` has each epoch's a-coefficients, which give modes_used, values_used and values_clipped. ``sums``
    has each one's misfit, which give the means of reduced_chi2 and of error_scale, the factor on the stated
    errors.
    """
    modes_with_data = [data.rows[data.sigma.any(axis=1)] for data in sets]
    summary = {
        "reduced_chi2": np.mean(sums.reduced_chi2),
        "error_scale": np.mean(sums.error_scales),
        "modes_used": len(np.unique(np.concatenate(modes_with_data))),
        "values_used": sum(np.count_nonzero(data.sigma) for data in sets),
        "values_clipped": sum(data.clipped for data in sets),
    }
    return {name: np.asarray(value) for name, value in summary.items()}


def _reduced_results(problem: LayerProblem) -> Results:
    """Return by stored name the reduced data of one fit of the tachocline, with their kernel.

    ``problem`` has that fit's data, with the rest of the rotation integrated out. "reduced_data" is the few
    dozen numbers that hold all that they say of the tachocline. "step_order" has the s of the a_(2s+1) that
    each comes from, and "step_kernel" their response to the tachocline. The simulations start from these.
    They are padded to MOST_COMPONENTS rows, so that all fits have one shape.
    """
    kernel = problem.marginal.kernel
    return {
        "reduced_data": pad(problem.z, (MOST_COMPONENTS,), 0),
        "step_order": pad(kernel.orders, (MOST_COMPONENTS,), variables.PADDING_ORDER),
        "step_kernel": pad(kernel.matrix, (MOST_COMPONENTS, kernel.matrix.shape[1]), 0),
    }


def pad(array: np.ndarray, shape: tuple[int, ...], fill: float) -> np.ndarray:
    """Enlarge an array to ``shape``, by adding ``fill`` at the end of each axis."""
    padded = np.full(shape, fill, array.dtype)
    padded[tuple(slice(length) for length in array.shape)] = array
    return padded
