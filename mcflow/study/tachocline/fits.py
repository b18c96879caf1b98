"""The plan that fits the observed data: all the epochs together, each alone, and each group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.covariance import noise_roots
from mcflow.inversion.tachocline.fitter import TachoclineFit
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS
from mcflow.inversion.tachocline.problem import LayerProblem, LayerProblemBuilder
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import BULGE, NULL_SHAPES, SHAPES
from mcflow.inversion.tachocline.statistics import shape_gain, width_profile
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.joint import JointEpoch
from mcflow.inversion.two_d.scatter import EpochResiduals, measure_scatter
from mcflow.store.layout import Cell, Layout
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.choices import FitVariant

#: With so many epochs, a joint fit is calibrated with the errors that their scatter shows.
ENOUGH_EPOCHS = 4
#: For each coefficient of each epoch, a joint fit holds about so many square matrices over the unknowns, and
#: so many columns over the modes.
MATRICES_HELD = 2
COLUMNS_HELD = 6


@dataclass(frozen=True)
class TachoclineFitPlan:
    """The work of fitting a layer to each observed data set: an epoch, a group of epochs, or all of them.

    Attributes
    ----------
    builder
        What prepares each fit, and keeps the matrices that fits can share.
    sets
        The odd coefficients of each epoch.
    epoch_slices
        Which epochs are in each data set. The first data set has them all, and gives the answer.
    mode_band : (modes,)
        The index of each mode's band of degree, in which the errors are measured.
    variants
        The ways to fit. The first is the workflow's own, and only the answer is fitted in the other ways too.
    latitudes
        Where the centre and the jump are given, in degrees.
    """

    builder: LayerProblemBuilder
    sets: Sequence[CoefficientSet]
    epoch_slices: Sequence[slice]
    mode_band: Ints
    variants: Sequence[FitVariant]
    latitudes: Sequence[float]

    @property
    def count(self) -> int:
        """The largest number of odd coefficients that any epoch has."""
        return max(data.sigma.shape[1] for data in self.sets)

    @property
    def joint_bytes(self) -> int:
        """About how many bytes of memory the joint fit of all the epochs needs."""
        matrix_size = self.builder.response.unknown_count**2
        numbers = 0
        for data in self.sets:
            modes, coefficients = data.sigma.shape
            numbers += coefficients * (MATRICES_HELD * matrix_size + COLUMNS_HELD * modes)
        return numbers * np.dtype(float).itemsize

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to fit one epoch, one group, or all epochs together.

        ``layout`` gives the shapes in which the results are stored. The ``realizations`` are ignored.
        """

        @unbatched()
        def fit_cell(cell: Cell) -> Results:
            """Fit the tachocline to the epoch, or set of epochs, whose index is ``cell["data_set"]``.

            Returns arrays by their stored names, padded to their stored shapes.
            """
            index = cell["data_set"]
            results = self.fit_data_set(self.sets[self.epoch_slices[index]], is_answer=index == 0)

            padded = {}
            for variable in layout.variables:
                if variable.name in results:
                    shape = layout.shape(variable, {"data_set": 1})[1:]
                    padded[variable.name] = _pad(results[variable.name], shape, variable.fill)
            return padded

        return fit_cell

    def fit_data_set(self, sets: Sequence[CoefficientSet], is_answer: bool) -> Results:
        """Fit one tachocline to ``sets``, the odd a-coefficients of one or more epochs.

        Returns its parameters, its residuals, and what its simulations will need, by their stored names.
        ``is_answer`` marks the main fit, which has all the epochs. That is also repeated under each variant
        of the analysis, and its shape is tested.
        """
        # Measure the errors: each epoch's own scale, and with enough epochs their scatter.
        has_scatter = len(sets) >= ENOUGH_EPOCHS
        epochs, residuals = self._scale_errors(sets, keep_residuals=has_scatter)
        scatter = None
        if has_scatter:
            scatter = measure_scatter(residuals, self.mode_band, len(variables.DEGREE_BANDS))

        # Join the epochs, and integrate out the background.
        as_set = self.variants[0]
        joint = self.builder.join(epochs, self.count)
        problem = self.builder.marginalise(joint, as_set.background, as_set.systematic)
        problems = [problem]
        if is_answer:
            problems += [self._variant_problem(problem, variant) for variant in self.variants[1:]]

        # Fit the layer, and keep what its calibration will need.
        shared_sources = variables.SHARED_SOURCES if is_answer else None
        roots = noise_roots(problems, scatter, self.mode_band, shared_sources)
        results = self._layer_results(problem) | _data_summary(sets, residuals) | _reduced_results(problem)
        results["noise_root"] = roots.total
        results["repeat_root"] = roots.between_epochs

        if scatter is not None:
            results["error_variance"] = scatter.variance
            results["error_variance_of_mean"] = scatter.variance_of_mean
            results["error_correlation"] = scatter.correlation
        if is_answer:
            results |= self._results_by_choice(problems, roots.by_problem)
            gains = [shape_gain(problem.fitter, problem.data, name) for name in NULL_SHAPES]
            results["shape_gain"] = np.concatenate(gains)
        return results

    def _scale_errors(
        self, sets: Sequence[CoefficientSet], keep_residuals: bool
    ) -> tuple[list[JointEpoch], list[EpochResiduals]]:
        """Find the factor √max(reduced χ², 1) on each epoch's errors, by fitting a free rotation to it.

        ``sets`` has each epoch's odd a-coefficients. Returns two lists with an item for each epoch: its data
        with that factor, ready for the tachocline's fit, and its misfit. The misfit has χ², and with
        ``keep_residuals`` each coefficient's residual too.
        """
        columns = self.count if keep_residuals else 0
        epochs = []
        all_residuals = []
        for data in sets:
            member = self.builder.member(data)
            residuals = EpochResiduals(self.builder.member_design(member), data.values, columns)
            epochs.append(JointEpoch(data, member, residuals.error_scale))
            all_residuals.append(residuals)
        return epochs, all_residuals

    def _variant_problem(self, as_set: LayerProblem, variant: FitVariant) -> LayerProblem:
        """Prepare the data for a fit of the tachocline under a ``variant`` of the analysis.

        ``as_set`` has the same epochs, as prepared with the user's own settings. The variant may have other
        priors, fewer modes or fewer coefficients. The result has the rest of the rotation integrated out, and
        is ready to fit.
        """
        joint = as_set.joint
        if variant.kept_modes is not None:
            # Fewer modes cannot show the layer in more coefficients than all the modes do.
            useful_count = len(as_set.marginal.to_z)
            joint = self.builder.join(joint.epochs, useful_count, variant.kept_modes)
        return self.builder.marginalise(joint, variant.background, variant.systematic, variant.count)

    def _layer_results(self, problem: LayerProblem) -> Results:
        """Fit the tachocline, and return its parameters, Δχ² against width and residuals, by stored name.

        ``problem`` has the data with the rest of the rotation and the systematic error integrated out. The
        most likely values of those two are returned as well. The tachocline's shape is the workflow's.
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
        residual, stated_error = joint.mean_residuals(rotation.components)
        nan_where_no_datum = 0 * stated_error
        return _first_rows(parameters) | {
            "width_delta_chi2": width_profile(fitter, data, shape, variables.TRIAL_WIDTHS, fit.chi2[0]),
            "residual": residual,
            "stated_error": stated_error,
            "systematic_fit": self.builder.response.systematic_error(rotation.components)
            + nan_where_no_datum,
            "background_fit": rotation.background,
        }

    def _results_by_choice(self, problems: Sequence[LayerProblem], roots: Sequence[Floats]) -> Results:
        """Fit the tachocline under each variant of the analysis, such as fewer modes or another shape.

        ``problems`` has the data as each variant prepares them. ``roots`` has, for each, the matrix that
        turns one shared draw of unit noise into the noise of its data. Returns the fitted parameters, χ²,
        status and what simulations need, as ``*_by_choice`` with a row for each variant.
        """
        per_choice = []
        for problem, variant, root in zip(problems, self.variants, roots, strict=True):
            fit = problem.fitter(problem.data, SHAPES[variant.shape])
            results = _first_rows(compared_results(fit, self.latitudes)) | _reduced_results(problem)
            results["noise_root"] = _pad(root, (MOST_COMPONENTS, variables.SHARED_SOURCES), 0)
            per_choice.append(results)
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


def _data_summary(sets: Sequence[CoefficientSet], residuals: Sequence[EpochResiduals]) -> Results:
    """Summarise the data of the epochs in one fit, as single numbers by their stored names.

    ``sets`` has each epoch's a-coefficients, which give modes_used, values_used and values_clipped.
    ``residuals`` has each one's misfit, which give the means of reduced_chi2 and of error_scale, the factor
    on the stated errors.
    """
    modes_with_data = [data.rows[data.sigma.any(axis=1)] for data in sets]
    summary = {
        "reduced_chi2": np.mean([epoch.reduced_chi2 for epoch in residuals]),
        "error_scale": np.mean([epoch.error_scale for epoch in residuals]),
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
        "reduced_data": _pad(problem.z, (MOST_COMPONENTS,), 0),
        "step_order": _pad(kernel.orders, (MOST_COMPONENTS,), variables.PADDING_ORDER),
        "step_kernel": _pad(kernel.matrix, (MOST_COMPONENTS, kernel.matrix.shape[1]), 0),
    }


def _pad(array: np.ndarray, shape: tuple[int, ...], fill: float) -> np.ndarray:
    """Enlarge an array to ``shape``, by adding ``fill`` at the end of each axis."""
    padded = np.full(shape, fill, array.dtype)
    padded[tuple(slice(length) for length in array.shape)] = array
    return padded
