"""The plan for the cubes that calibrate the fits. The mathematics is in inversion/structure."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.structure.linear import LinearStructureFit
from mcflow.inversion.structure.simulations import (
    DrawNoise,
    base_errors,
    delta_chi2_at_true_depth,
    gaussian_peak_errors,
    kinked_peak_errors,
    profile_errors,
)
from mcflow.store.layout import Cell, Layout
from mcflow.study.structure.problem import ReferenceModel, StructureChoice, StructureProblem
from mcflow.study.structure.variables import FUNCTIONS

#: Each cube brings its own copy of the plan to a worker, and they all solve the same problems.
_PROBLEMS = Memo(2)


@dataclass(frozen=True)
class FittedFrequencies:
    """All that the simulations need of one data set's fit."""

    difference: Floats  #: each mode's δν/ν as it was inverted, and NaN if the mode was not used
    sigma: Floats  #: the stated error of each δν/ν
    error_scale: float  #: the fit's factor on those errors
    weights: Floats  #: of the smoothness priors on the sound speed and the density

    @classmethod
    def of(cls, fits: xr.Dataset, index: int, sigma: Floats) -> Self:
        """Read from stored structure ``fits`` what is needed to simulate data set number ``index``.

        That is each mode's δν/ν as it was inverted, the factor on the errors, and the weights of the
        smoothness priors. ``sigma`` has the stated errors of δν/ν.
        """
        fit = fits.isel(data_set=index)
        return cls(fit.linear_difference.values, sigma, float(fit.error_scale), fit.prior_weight.values)

    def problem(self, reference: ReferenceModel, choice: StructureChoice) -> StructureProblem:
        """Rebuild this data set's linear inversion for sound speed and density, as it was last solved.

        It uses the stored δν/ν, factor on the errors and weights of the priors. ``reference`` has the solar
        model and its kernels, and ``choice`` the form of the surface term.
        """
        used = np.isfinite(self.difference)
        reduction = reference.reduction(used, self.sigma, choice).with_errors_times(self.error_scale)
        return StructureProblem(reference, LinearStructureFit(reduction, self.difference[used], self.weights))


@dataclass(frozen=True)
class StructureSimulationPlan:
    """What a worker needs to simulate each fitted data set, with noise of its own, under the ``choice`` set.

    One plan serves all three cubes, whose axes say what is simulated. Its copies share the ``token``.
    """

    seed: int
    reference: ReferenceModel
    choice: StructureChoice
    data_sets: Sequence[FittedFrequencies]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to simulate and invert these ``realizations``.

        That function takes an index along each axis of ``layout``, and returns arrays by their stored names.
        """

        def solve(cell: Cell) -> Results:
            """Simulate and invert frequencies like those of the file whose index is in ``cell``.

            If ``cell`` indexes a true width of the sound speed's peak, or a true depth of mixing, the
            simulated Sun has that. Otherwise the Suns are drawn from what the observed data allow. Returns
            arrays by their stored names, with a row for each realization.
            """
            index = cell["data_set"]
            fitted = self.data_sets[index]
            problem = _PROBLEMS((self.token, index), lambda: fitted.problem(self.reference, self.choice))

            def draw(size: int, stream: int) -> Floats:
                """Draw unit Gaussian noise for this task's realizations, shape (realizations, size).

                ``stream`` numbers a sequence of random numbers. Each stream of each data set is independent
                of the others.
                """
                return Noise(size, size).draw(self.seed, realizations, index, stream)[0]

            if "width" in cell:
                results = _simulate_at_width(problem, layout.value("width", cell), draw)
            elif "mixing_depth" in cell:
                depth = layout.value("mixing_depth", cell)
                results = {"delta_chi2": delta_chi2_at_true_depth(problem.base_fit, depth, draw)}
            else:
                results = _simulate_as_fitted(problem, draw)
            return {"status": np.zeros(len(realizations))} | results

        return solve


def _simulate_at_width(problem: StructureProblem, width: float, draw: DrawNoise) -> Results:
    """Simulate Suns with a Gaussian peak in the sound speed, invert their data, and fit the peak.

    ``width`` is its true width in R☉. ``problem`` is the observed data's inversion, and ``draw`` gives the
    noise. Returns "width_fit", and the fitted less true values "peak_height_miss" and "peak_centre_miss", for
    each realization.
    """
    fitted_width, errors = gaussian_peak_errors(problem.inversion, width, draw)
    return {"width_fit": fitted_width, "peak_height_miss": errors.height, "peak_centre_miss": errors.centre}


def _simulate_as_fitted(problem: StructureProblem, draw: DrawNoise) -> Results:
    """Simulate Suns that the observed data allow, invert their data, and return inferred less true.

    ``problem`` is the observed data's inversion, and ``draw`` gives the noise. The results are named
    NAME_miss. They are for the profiles of sound speed and density and, if the model allows, for the sound
    speed's peak and the base of the convection zone.
    """
    results = {
        f"{name}_miss": profile_errors(problem.inversion, function, draw)
        for function, name in enumerate(FUNCTIONS)
    }
    if problem.reference.has_solar_base:
        errors = kinked_peak_errors(problem.inversion, problem.base_fit, draw)
        results["peak_height_miss"] = errors.height
        results["peak_centre_miss"] = errors.centre
        results["peak_width_miss"] = errors.width
    if problem.reference.can_fit_mixing:
        results["r_cz_miss"] = base_errors(problem.base_fit, draw)
    return results
