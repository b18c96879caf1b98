"""The plan that fits the observed data: all the epochs together, each alone, and each group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.inversion.reproducible import alone
from mcflow.inversion.tachocline.fitter import TachoclineFit, TachoclineFitter
from mcflow.inversion.tachocline.marginal import MOST_COMPONENTS
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import PLAINER, SHAPES
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.scatter import Misfit, measure_scatter
from mcflow.store.layout import Cell, Layout
from mcflow.study.inputs.coefficients import CoefficientSet
from mcflow.study.tachocline import variables as v
from mcflow.study.tachocline.choices import Variant
from mcflow.study.tachocline.noise import covariances, leading_root, symmetric_root
from mcflow.study.tachocline.problems import Factorisations, Problem, Reduction

#: With so many epochs, a joint fit is calibrated with the errors that their scatter shows.
ENOUGH_EPOCHS = 4


@dataclass(frozen=True)
class FitPlan:
    """``members`` are the ``sets`` in each data set of the layout. The first has them all: it is the answer.

    ``band`` is each mode's band of degree. The first of the ``variants`` is the fit as it is set.
    """

    made: Factorisations
    sets: Sequence[CoefficientSet]
    members: Sequence[slice]
    band: Ints
    variants: Sequence[Variant]
    latitudes: Sequence[float]

    @property
    def count(self) -> int:
        """The most coefficients that any epoch has."""
        return max(each.sigma.shape[1] for each in self.sets)

    @property
    def joint_bytes(self) -> int:
        """What the joint fit holds: about two matrices and six columns for each epoch's coefficient."""
        return sum(
            8 * (2 * self.made.unknowns**2 * each.sigma.shape[1] + 6 * each.sigma.size) for each in self.sets
        )

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        @alone()
        def solve(cell: Cell) -> Results:
            found = self.fit(self.sets[self.members[cell["data_set"]]], is_answer=cell["data_set"] == 0)
            return {
                each.name: _padded(found[each.name], layout.shape(each, {"data_set": 1})[1:], each.fill)
                for each in layout.variables
                if each.name in found
            }

        return solve

    def fit(self, sets: Sequence[CoefficientSet], is_answer: bool) -> Results:
        """Everything about the data sets that share one tachocline."""
        as_set, has_scatter = self.variants[0], len(sets) >= ENOUGH_EPOCHS
        members = [self.made.member(each) for each in sets]
        misfits = [
            Misfit(self.made.design(member), each.values, self.count * has_scatter)
            for each, member in zip(sets, members, strict=True)
        ]
        scatter = measure_scatter(misfits, self.band, len(v.BANDS)) if has_scatter else None
        problem = Problem(sets, members, [each.scale for each in misfits], self.made, self.count)
        first = problem.reduced(as_set.background, as_set.systematic)
        reductions = [first, *(self._changed(first, each) for each in self.variants[1:] if is_answer)]
        noise, size = covariances(reductions, scatter, self.band), first.data.size - 1
        whole, own = noise.errors + noise.prior + noise.departures * (len(sets) > 1), np.s_[:size, :size]
        found = self._of_the_fit(first) | _counts(sets, misfits) | _reduced(first)
        found["noise_root"] = symmetric_root(whole[own])
        found["repeat_root"] = symmetric_root((noise.errors + noise.departures)[own])
        if scatter is not None:
            found |= {f"error_{name}": values for name, values in vars(scatter).items()}
        return found | (self._of_the_answer(reductions, whole) if is_answer else {})

    def _changed(self, first: Reduction, variant: Variant) -> Reduction:
        problem = first.problem
        if variant.modes is not None:  # fewer modes show the step in no more coefficients
            problem = Problem(
                problem.sets,
                problem.members,
                problem.scales,
                self.made,
                len(first.marginal.to_z),
                variant.modes,
            )
        return problem.reduced(variant.background, variant.systematic, variant.count)

    def _of_the_fit(self, reduction: Reduction) -> Results:
        (problem, marginal, fitter, data), shape = reduction, SHAPES[self.variants[0].shape]
        best = fitter(data, shape)
        held = np.concatenate([fitter(data, shape, width).chi2 for width in v.TRIAL_WIDTHS])
        rotation = FittedRotation.of(best.layers, marginal, marginal.y(problem.moments))
        residual, error = problem.residuals(rotation.components)
        layer, outline = best.layers, sine(v.OUTLINE)
        found = described(best, self.latitudes) | {
            "jump_fit": layer.local_jump(sine(self.latitudes)),
            "bulge_fit": layer.theta[:, 2],
            "outline_r_c": layer.centre(outline),
            "outline_jump": layer.local_jump(outline),
            "outline_width": layer.local_width(outline),
        }
        return {name: values[0] for name, values in found.items()} | {
            "width_delta_chi2": held - min(held.min(), best.chi2[0]),
            "residual": residual,
            "stated_error": error,
            "systematic_fit": self.made.response.error(rotation.components) + 0 * error,
            "background_fit": rotation.background,
        }

    def _of_the_answer(self, reductions: Sequence[Reduction], covariance: Floats) -> Results:
        ends = np.cumsum([each.data.size - 1 for each in reductions])[:-1]
        roots, rows = np.split(leading_root(covariance, v.SOURCES), ends), []
        for each, variant, root in zip(reductions, self.variants, roots, strict=True):
            fit = described(each.fitter(each.data, SHAPES[variant.shape]), self.latitudes)
            rows.append(
                {name: values[0] for name, values in fit.items()}
                | _reduced(each)
                | {"noise_root": _padded(root, (MOST_COMPONENTS, v.SOURCES), 0)}
            )
        found = {v.by_choice(name): np.array([row[name] for row in rows]) for name in rows[0]}
        fitter, data = reductions[0][2:]
        return found | {"shape_gain": np.concatenate([shape_gain(fitter, data, name) for name in PLAINER])}


def described(fit: TachoclineFit, latitudes: Sequence[float]) -> Results:
    """What is compared between the analyst's choices."""
    return {
        "width_fit": fit.layers.width,
        "r_c_fit": fit.layers.centre(sine(latitudes)),
        "prolateness_fit": fit.layers.prolateness,
        "layer_chi2": fit.chi2,
        "status": fit.status,
    }


def shape_gain(fitter: TachoclineFitter, data: Floats, name: str) -> Floats:
    """What a shape takes off the χ² of the plainer one."""
    return fitter(data, PLAINER[name]).chi2 - fitter(data, SHAPES[name]).chi2


def _counts(sets: Sequence[CoefficientSet], misfits: Sequence[Misfit]) -> Results:
    found = {
        "reduced_chi2": np.mean([each.reduced_chi2 for each in misfits]),
        "error_scale": np.mean([each.scale for each in misfits]),
        "modes_used": len(np.unique(np.concatenate([each.rows[each.sigma.any(axis=1)] for each in sets]))),
        "values_used": sum(np.count_nonzero(each.sigma) for each in sets),
        "values_clipped": sum(each.clipped for each in sets),
    }
    return {name: np.asarray(value) for name, value in found.items()}


def _reduced(reduction: Reduction) -> Results:
    kernel = reduction.marginal.kernel
    return {
        "reduced_data": _padded(reduction.data[0, :-1], (MOST_COMPONENTS,), 0),
        "step_order": _padded(kernel.orders, (MOST_COMPONENTS,), -1),
        "step_kernel": _padded(kernel.matrix, (MOST_COMPONENTS, kernel.matrix.shape[1]), 0),
    }


def _padded(array: np.ndarray, shape: tuple[int, ...], fill: float) -> np.ndarray:
    full = np.full(shape, fill, array.dtype)
    full[tuple(map(slice, array.shape))] = array
    return full
