"""The plan for the observed data, which workers run: each epoch's map and shear, under every choice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Bools, Results
from mcflow.common.flags import Flag
from mcflow.inversion.methods.interface import Choice
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.surface.shear import (
    DEEPEST,
    PROFILE_RADII,
    SHELL_BOUNDS,
    SHELL_EDGES,
    WINDOW_BOUNDS,
    Shear,
)
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.store.layout import Cell, Layout
from mcflow.study.surface.choices import SurfaceChoice
from mcflow.study.surface.problem import SurfaceProblem, SurfaceSetup, with_fixed_weights

#: A top shell with less shear than this, in size, has no layer whose end could be told from noise.
LEAST_SHEAR = 0.2


@dataclass(frozen=True)
class SurfaceFitPlan:
    """All that a worker needs to measure the shear of each epoch, whose odd coefficients are ``sets``.

    The first of the ``choices`` is the workflow's own analysis, and each of the others changes one thing.
    """

    setup: SurfaceSetup
    sets: Sequence[CoefficientSet]
    choices: Sequence[SurfaceChoice]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls with {"data_set": index} to fit that observed epoch.

        It returns arrays by their stored names. ``layout`` and ``realizations`` are not needed.
        """
        return lambda cell: self.fit(self.sets[cell["data_set"]])

    @unbatched()
    def fit(self, data: CoefficientSet) -> Results:
        """Invert one epoch's odd coefficients under each choice, and return arrays by their stored names."""
        problem = SurfaceProblem(self.setup, data)
        shear, solved = problem.invert(problem.observed, self.setup.settings)
        is_resolved = problem.allowed_suns.resolved_shells()

        # A rule may have chosen the weights. The other choices start from the numbers that it gave.
        radial_weight = solved["lambda_value"][0, 0]
        latitude_weight = solved["lambda_latitude"][0, 0]
        settings = with_fixed_weights(self.setup.settings, radial_weight, latitude_weight)

        status = solved["status"][0]
        as_set = _quotable(shear, solved, is_resolved) | _chance_shifts(problem, problem)
        nothing = {name: np.full_like(values, np.nan) for name, values in as_set.items()}
        others = [self._fit_otherwise(problem, data, settings, choice) for choice in self.choices[1:]]
        rows = [as_set, *(row or nothing for row in others)]
        by_choice = {f"{name}_by_choice": np.array([row[name] for row in rows]) for name in as_set}

        # The series may have more coefficients than this epoch.
        components = np.zeros((max(epoch.sigma.shape[1] for epoch in self.sets), len(problem.radius)))
        components[: problem.design.count] = problem.method.components(problem.observed, settings)
        return by_choice | {
            "components": components,
            "lambda_value": radial_weight,
            "lambda_latitude": latitude_weight,
            "shell_resolved": is_resolved,
            "shell_scatter": problem.allowed_suns.shell_scatter(),
            "reduced_chi2": np.array(problem.reduced_chi2),
            "error_scale": np.array(problem.error_scale),
            "status": status if is_resolved.any() else status | Flag.SHEAR_UNRESOLVED.value,
        }

    def _fit_otherwise(
        self, as_set: SurfaceProblem, data: CoefficientSet, settings: Choice, choice: SurfaceChoice
    ) -> Results | None:
        """Measure one epoch's shear under a ``choice``, which changes one thing in the analysis.

        ``data`` are its odd coefficients, ``as_set`` their unchanged problem, and ``settings`` those of the
        unchanged map. Returns the measured arrays by name, with NaN wherever this analysis or the unchanged
        one does not resolve the shear. Returns None if it fails, or resolves none.
        """
        problem = as_set
        is_resolved = as_set.allowed_suns.resolved_shells()
        if choice.kept_modes is not None:
            data = data.only(choice.kept_modes[data.rows, None])
            data = data.first(int(np.cumprod(data.sigma.any(axis=0)).sum()))  # up to the first that is gone
        if choice.changes_data and data.sigma.size and is_resolved.any():
            problem = SurfaceProblem(self.setup, data, choice.systematic_factor)
            is_resolved &= problem.allowed_suns.resolved_shells()
        if not (data.sigma.size and is_resolved.any()):
            return None

        weights = {name: repr(float(settings[name]) * by) for name, by in choice.weight_factors.items()}
        shear, solved = problem.invert(problem.observed, {**settings, **weights, **choice.settings})
        if solved["status"].any():
            return None
        return _quotable(shear, solved, is_resolved) | _chance_shifts(as_set, problem)


def _quotable(shear: Shear, solved: Results, is_resolved: Bools) -> Results:
    """Return one data set's ``shear``, and the map in the method's results ``solved``, by stored name.

    The shear is NaN in a shell that is not ``is_resolved``. The depth needs all the shells, a clear shear in
    the top one, and an end to it.
    """
    in_shells = shear.in_shells[0]
    depth = shear.depth[0]
    has_depth = is_resolved.all() & (np.abs(in_shells[-1]) > LEAST_SHEAR) & (depth < DEEPEST)

    # The radii under the shells go with the lowest.
    shell_of_radius = np.searchsorted(SHELL_EDGES[1:-1], PROFILE_RADII)
    return {
        "shear": np.where(is_resolved[:, None], in_shells, np.nan),
        "shear_profile": np.where(is_resolved[shell_of_radius, None], shear.profile[0], np.nan),
        "shear_depth": np.where(has_depth, depth, np.nan),
        "omega_map": solved["omega_map"][0],
    }


def _chance_shifts(as_set: SurfaceProblem, changed: SurfaceProblem) -> Results:
    """The rms shifts of the shear and of its profile that other data give by chance, by their stored names.

    ``as_set`` is an epoch's problem, and ``changed`` the same with fewer modes or with other errors. One
    has all that the other knows, so the variance of a shift is the difference of their variances.
    """
    mu = sine(as_set.setup.latitudes)
    shifts = {}
    for name, bounds in (("shear", SHELL_BOUNDS), ("shear_profile", WINDOW_BOUNDS)):
        before = as_set.allowed_suns.shear_variance(*bounds, mu)
        after = changed.allowed_suns.shear_variance(*bounds, mu)
        shifts[f"{name}_chance"] = np.sqrt(np.abs(after - before))
    return shifts
