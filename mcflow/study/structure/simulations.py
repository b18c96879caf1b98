"""The plans that calibrate the fits. Their noise holds the leak from the other function too."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.base import DIRECTIONS
from mcflow.inversion.structure.peak import RADII, fit_peak, gaussian
from mcflow.inversion.structure.reduction import UNIT
from mcflow.store.layout import Cell, Layout
from mcflow.study.structure import variables as v
from mcflow.study.structure.problem import Problem, Reference, Variant
from mcflow.sun.mixing import DEPTHS

#: Each cube brings its own copy of the plan to a worker, and they all solve the same problems.
_PROBLEMS = Memo(2)


@dataclass(frozen=True)
class Fitted:
    """What a fit leaves: δν/ν, NaN where unused, their errors, the factor on those, and the weights."""

    difference: Floats
    sigma: Floats
    scale: float
    weights: Floats


@dataclass(frozen=True)
class SimulationPlan:
    """The cube's axes say what is simulated. Each data set has noise of its own."""

    seed: int
    reference: Reference
    variant: Variant
    data_sets: Sequence[Fitted]
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        def solve(cell: Cell) -> Results:
            index = cell["data_set"]
            problem = _PROBLEMS((self.name, index), lambda: self._problem(self.data_sets[index]))

            def noise(size: int, stream: int) -> Floats:
                return Noise(size, size).draw(self.seed, realizations, index, stream)[0]

            if "width" in cell:
                found = _peaks(problem, layout.value("width", cell), noise)
            elif "mixing_depth" in cell:
                found = _bases(problem, layout.value("mixing_depth", cell), noise)
            else:
                found = _profiles(problem, noise)
                found |= _edges(problem, noise) if self.reference.has_edge else {}
                found |= _bases(problem, None, noise) if self.reference.has_mixing else {}
            return {"status": np.zeros(len(realizations))} | found

        return solve

    def _problem(self, data: Fitted) -> Problem:
        used = np.isfinite(data.difference)
        reduced = self.reference.reduced(used, data.sigma, self.variant).with_errors_times(data.scale)
        return Problem(self.reference, reduced, data.difference[used], data.weights)


#: So many unit noises for each realization, from one of several independent streams.
Draw = Callable[[int, int], Floats]


def _inverted(problem: Problem, index: int, mean: Floats, noise: Draw) -> tuple[Floats, Floats]:
    """Suns that depart from ``mean`` as far as the data allow, and what the method makes of each."""
    function = problem.functions[index]
    truths = mean + product(noise(len(mean), index), problem.rough.roots[index])
    y = product(truths, function.triangle.T) + noise(len(function.triangle), 2 + index)
    return truths, function.solve(y, problem.reference.choice)["omega"]


def _profiles(problem: Problem, noise: Draw) -> Results:
    found = {}
    for index, name in enumerate(v.FUNCTIONS):
        truths, inverted = _inverted(problem, index, problem.rough.profiles[index], noise)
        found[f"{name}_miss"] = UNIT * (inverted - truths)
    return found


def _peaks(problem: Problem, width: float, noise: Draw) -> Results:
    """The peak gives way to a Gaussian of this width. A narrower one keeps the area, which the data fix."""
    r, profile = problem.reference.grid.radius, problem.smooth.profiles[0]
    seen = profile @ problem.in_window
    peak = fit_peak(seen[None])
    height, centre, blurred = peak.height[0], peak.centre[0], peak.width[0]
    line = np.polyval(np.polyfit(RADII, seen - height * gaussian(RADII, centre, blurred), 1), r)
    inside = np.interp(r, [RADII[0] - 0.03, RADII[0], RADII[-1], RADII[-1] + 0.03], [0, 1, 1, 0])
    width = max(width, np.diff(r)[np.searchsorted(r, centre)])
    clean = (line + height * max(1, blurred / width) * gaussian(r, centre, width)) / UNIT
    true, fitted = (
        fit_peak(product(each, problem.in_window))
        for each in _inverted(problem, 0, profile + inside * (clean - profile), noise)
    )
    return {
        "width_fit": fitted.width - (true.width - width),  # the departures have moved the true width
        "peak_height_miss": fitted.height - true.height,
        "peak_centre_miss": fitted.centre - true.centre,
    }


def _edges(problem: Problem, noise: Draw) -> Results:
    """A real peak has a kink at the base, which no inversion resolves, and which moves its fitted width.

    Hydrostatic Suns are drawn from the trials by their posterior, and inverted. What that misses of each is
    put back into the observed profile.
    """
    reference, function, (fitter, z) = problem.reference, problem.functions[0], problem.base
    trials, (chosen, factor) = reference.trials, noise(2, 5).T
    base, *others = fitter.drawn(fitter.log_posterior(z[None])[0], ndtr(chosen))
    changes = trials.thermal[base] + trials.composition[base, *others] * (1 + fitter.doubt * factor[:, None])
    changes += (noise(trials.wiggles.shape[1], 6)[..., None] * trials.wiggles[base]).sum(axis=1)
    to_y = problem.predicted(trials.response).T @ function.to_y
    to_window = np.array([np.interp(RADII, reference.grid.x, each) for each in trials.response[0].T])
    y = product(changes, to_y) + noise(to_y.shape[1], 7)
    observed, inverted = (
        product(function.solve(each, reference.choice)["omega"], problem.in_window)
        for each in ((problem.data @ function.to_y)[None], y)
    )
    fitted, true = fit_peak(observed), fit_peak(observed - inverted + product(changes, to_window))
    return {
        "peak_height_miss": fitted.height - true.height,
        "peak_centre_miss": fitted.centre - true.centre,
        "peak_width_miss": fitted.width - true.width,
    }


def _bases(problem: Problem, depth: float | None, noise: Draw) -> Results:
    """Trials are drawn by their posterior: all of them, or those of one depth."""
    fitter, z = problem.base
    chance = fitter.log_posterior(z[None])[0]
    if depth is not None:
        chance = np.where((depth == DEPTHS)[:, None], chance, -np.inf)
    simulated, drawn = fitter.simulated(chance, noise(DIRECTIONS + 2, 4))
    base, _, rise = problem.base_and_depth(simulated)
    if depth is None:
        return {"r_cz_miss": base - problem.reference.trials.bases[drawn]}
    return {"delta_chi2": rise[:, DEPTHS.tolist().index(depth)]}
