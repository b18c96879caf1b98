"""The plan that fits the observed data: each epoch, and all of them together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.inversion.reproducible import alone
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.fitter import TachoclineFit, TachoclineFitter
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS, Marginal
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import PLAINER, SHAPES
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.scatter import measure_scatter
from mcflow.store.layout import Cell, Layout
from mcflow.study.inputs.coefficients import CoefficientSet
from mcflow.study.tachocline.choices import Variant
from mcflow.study.tachocline.problems import Factorisations, Misfit, Problem, misfit, repeat_covariance
from mcflow.study.tachocline.variables import BANDS, OUTLINE, TRIAL_WIDTHS

#: With so many epochs, the joint answer is calibrated with the errors that their scatter shows.
ENOUGH_EPOCHS = 4


@dataclass(frozen=True)
class FitPlan:
    """With several ``sets``, the first data set of the layout is all of them together.

    ``band`` is each mode's band of degree. The first of the ``variants`` is the fit as it is set.
    """

    made: Factorisations
    sets: Sequence[CoefficientSet]
    band: Ints
    variants: Sequence[Variant]
    latitudes: Sequence[float]

    @property
    def joint_bytes(self) -> int:
        """What the joint fit holds: for each coefficient of each data set, four matrices and six columns."""
        return sum(
            8 * (4 * len(RADIUS) ** 2 * each.sigma.shape[1] + 6 * each.sigma.size) for each in self.sets
        )

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        @alone()
        def solve(cell: Cell) -> Results:
            index = cell["data_set"] - (len(self.sets) > 1)
            return self.fit(
                self.sets if index < 0 else self.sets[index : index + 1], layout.own_sizes["coefficient"]
            )

        return solve

    def fit(self, sets: Sequence[CoefficientSet], coefficients: int) -> Results:
        """Everything about the data sets that share one tachocline."""
        as_set = self.variants[0]
        misfits = [misfit(self.made.design(each), each) for each in sets]
        problem = Problem(sets, [each.scale for each in misfits], self.made)
        marginal, fitter, data = problem.reduced(as_set.background)
        shape = SHAPES[as_set.shape]
        best = fitter(data, shape)
        held = np.concatenate([fitter(data, shape, width).chi2 for width in TRIAL_WIDTHS])
        return (
            self._of_layer(best)
            | (self._of_the_answer(problem, fitter, data) if len(sets) == len(self.sets) else {})
            | self._of_errors(problem, misfits, marginal)
            | {
                "width_delta_chi2": held - min(held.min(), best.chi2[0]),
                "residual": self._residuals(problem, marginal, best, coefficients),
                "reduced_data": _padded(data[0, :-1]),
                "step_order": _padded(marginal.kernel.orders + 1) - 1,
                "step_kernel": _padded(marginal.kernel.matrix),
            }
        )

    def _of_layer(self, fit: TachoclineFit) -> Results:
        layer, mu = fit.layers, sine(self.latitudes)
        return {
            "width_fit": layer.width,
            "r_c_fit": layer.centre(mu),
            "jump_fit": layer.local_jump(mu),
            "prolateness_fit": layer.prolateness,
            "bulge_fit": layer.theta[:, 2],
            "outline_r_c": layer.centre(sine(OUTLINE)),
            "outline_jump": layer.local_jump(sine(OUTLINE)),
            "outline_width": layer.local_width(sine(OUTLINE)),
            "layer_chi2": fit.chi2,
            "status": fit.status,
        }

    def _of_the_answer(self, problem: Problem, plain: TachoclineFitter, observed: Floats) -> Results:
        def fitted(variant: Variant) -> Results:
            changed = problem
            if variant.modes is not None:
                sets = [each.only(variant.modes[each.rows, None]) for each in problem.sets]
                changed = Problem(sets, problem.scales, self.made)
            _, fitter, data = changed.reduced(variant.background, variant.count)
            return self._of_layer(fitter(data, SHAPES[variant.shape]))

        rows = [fitted(variant) for variant in self.variants]
        names = ("width_fit", "r_c_fit", "prolateness_fit", "status")
        return {"shape_gain": np.concatenate([shape_gain(plain, observed, name) for name in PLAINER])} | {
            f"{name.removesuffix('_fit')}_by_choice": np.concatenate([row[name] for row in rows])
            for name in names
        }

    def _of_errors(self, problem: Problem, misfits: Sequence[Misfit], marginal: Marginal) -> Results:
        sets, residuals = problem.sets, [each.residuals for each in misfits]
        scatter = (
            measure_scatter(problem.designs, residuals, self.band, len(BANDS))
            if len(sets) >= ENOUGH_EPOCHS
            else None
        )
        found = {
            "reduced_chi2": np.mean([each.reduced_chi2 for each in misfits]),
            "error_scale": np.mean(problem.scales),
            "modes_used": len(
                np.unique(np.concatenate([each.rows[each.sigma.any(axis=1)] for each in sets]))
            ),
            "values_used": sum(np.count_nonzero(each.sigma) for each in sets),
            "values_clipped": sum(each.clipped for each in sets),
            "noise_root": _root(problem.noise_covariance(marginal, scatter, self.band)),
            "repeat_root": _root(repeat_covariance(marginal)),
        }
        if scatter is not None:
            found |= {f"error_{name}": values for name, values in vars(scatter).items()}
        return {name: np.asarray(values) for name, values in found.items()}

    def _residuals(
        self, problem: Problem, marginal: Marginal, fit: TachoclineFit, coefficients: int
    ) -> Floats:
        """Of several data sets, the weighted mean of each one's, about its own most likely background."""
        weighted, weight = np.zeros((2, len(self.band), coefficients))
        for data, design, scale in zip(problem.sets, problem.designs, problem.scales, strict=True):
            own, _ = self.made.marginal(design, marginal.roughness, scale, design.count)
            rotation = FittedRotation.of(fit.layers, own, own.y(design.moments(data.values)))
            weighted[data.rows, : design.count] += (
                design.residuals(data.values, rotation.components) * design.weights
            )
            weight[data.rows, : design.count] += design.weights**2
        return weighted / np.sqrt(np.where(weight > 0, weight, np.nan))


def shape_gain(fitter: TachoclineFitter, data: Floats, name: str) -> Floats:
    """What a shape takes off the χ² of the plainer one."""
    return fitter(data, PLAINER[name]).chi2 - fitter(data, SHAPES[name]).chi2


def _padded(array: np.ndarray) -> np.ndarray:
    return np.pad(array, [(0, MOST_COMPONENTS - len(array))] + [(0, 0)] * (array.ndim - 1))


def _root(covariance: Floats) -> Floats:
    """The symmetric root, so that a small change of the covariance is a small change of the noise."""
    power, vectors = np.linalg.eigh(covariance)
    return np.pad(vectors * np.sqrt(np.maximum(power, 0)) @ vectors.T, (0, MOST_COMPONENTS - len(power)))
