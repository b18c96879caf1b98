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
        """Return the function that a worker calls to measure one observed epoch's near-surface shear.

        That function takes {"data_set": the epoch's index}, and returns the rotation map, its shear and the
        fit's diagnostics, by name. ``layout`` and ``realizations`` are not used.
        """
        return lambda cell: self.fit(self.sets[cell["data_set"]])

    @unbatched()
    def fit(self, data: CoefficientSet) -> Results:
        """Invert one epoch's odd a-coefficients for a rotation map, and measure its near-surface shear.

        Returns arrays by name. The map, the shear dlnΩ/dlnr and the layer's depth come as NAME_by_choice,
        with a row for each variant of the analysis. The rest are for the user's own settings: the map's terms
        in latitude, the smoothing weights, how well each radial shell is resolved, χ², the error scale and
        the status.
        """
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
        """Measure one epoch's near-surface shear under ``choice``, a variant of the analysis.

        ``data`` are its odd a-coefficients. ``as_set`` has them prepared for the main inversion, whose method
        had these ``settings``. Returns by name the rotation map, the shear, the layer's depth, and the
        shear's shifts expected by chance. The shear is NaN in a radial shell that either analysis does not
        resolve. Returns None if the inversion fails, or no shell is resolved.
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
    """Collect one inversion's near-surface ``shear``, with NaN for what the data do not determine.

    Returns "shear" (shells, latitudes), "shear_profile" (radii, latitudes), "shear_depth" (latitudes,), and
    "omega_map" from the method's results, ``solved``. ``is_resolved`` marks the radial shells that the modes
    resolve. The layer's depth needs all of them, a clear shear in the top one, and a radius where that shear
    ends.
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
    """Estimate the rms shift of the near-surface shear that a change of data gives by chance alone.

    ``as_set`` is an epoch's prepared inversion, and ``changed`` the same with fewer modes or other errors.
    One has all the information of the other, so a shift's variance is the difference of their variances.
    Returns "shear_chance", for each radial shell and latitude, and "shear_profile_chance", for each radius
    and latitude.
    """
    mu = sine(as_set.setup.latitudes)
    shifts = {}
    for name, bounds in (("shear", SHELL_BOUNDS), ("shear_profile", WINDOW_BOUNDS)):
        before = as_set.allowed_suns.shear_variance(*bounds, mu)
        after = changed.allowed_suns.shear_variance(*bounds, mu)
        shifts[f"{name}_chance"] = np.sqrt(np.abs(after - before))
    return shifts
