"""What all the epochs of a measurement of the shear share, and one data set made ready for its map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import FAILED
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Setup2D
from mcflow.inversion.surface.allowed_suns import AllowedSuns
from mcflow.inversion.surface.design import DesignWithSystematics
from mcflow.inversion.surface.shear import Shear, measure_shear
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Response


@dataclass(frozen=True)
class SurfaceSetup:
    """Everything but the data that the map of any epoch needs.

    Attributes
    ----------
    method, settings
        The method that makes a map, and the workflow's value of each of its settings.
    response
        The matrices from a rotation on the grid to the odd coefficients of all the study's modes.
    patterns : (modes, patterns)
        The shapes of the splittings' systematic error, in nHz for unit amplitudes.
    latitudes
        Where the shear is measured, in degrees.
    """

    method: type[Method2D]
    settings: Choice
    response: Response
    patterns: Floats
    latitudes: list[float]

    @cached_property
    def fitter(self) -> ErfFitter:
        """A fitter of an erf step over all radii. The inversion method needs one; the shear ignores it."""
        radius = self.response.radius
        return ErfFitter(radius, (radius[0], radius[-1]), "none")


class SurfaceProblem:
    """One data set, reduced and factorised, so that it and simulations like it can be inverted.

    Attributes
    ----------
    reduced_chi2
        χ² per degree of freedom of a fit without smoothing, by the stated errors. It is NaN if there is none.
    error_scale
        The factor on the stated errors: the root of that, but never under 1.
    observed
        The data in the reduced form that the method takes, as a batch of one.
    """

    def __init__(self, setup: SurfaceSetup, data: CoefficientSet, systematic_factor: float = 1.0) -> None:
        """Prepare one epoch's odd a-coefficients, ``data``, to be inverted for the near-surface rotation.

        It factorises their kernels, and scales their errors by √max(reduced χ², 1) of a fit without
        smoothing. ``setup`` has the grid, the method and the latitudes. ``systematic_factor`` multiplies the
        size of the systematic error that is allowed for.
        """
        self.setup = setup
        self.radius = setup.response.radius
        self.design = DesignWithSystematics(setup.response, data, systematic_factor * setup.patterns)
        y, outside = self.design.reduce(data.values)

        chi2 = outside @ outside
        degrees_of_freedom = self.design.noise.size - self.design.noise.rank
        self.reduced_chi2 = chi2 / degrees_of_freedom if degrees_of_freedom > 0 else np.nan
        self.error_scale = float(np.sqrt(np.fmax(self.reduced_chi2, 1)))
        scale = self.error_scale
        self.observed = Batch(y[None] / scale, np.array([chi2]) / scale**2, scale)

    @cached_property
    def allowed_suns(self) -> AllowedSuns:
        """The Gaussian posterior of Ω(r, θ) for these modes and rescaled errors, under a weak prior.

        It draws true rotations for simulations, and tells which radial shells the modes resolve.
        """
        triangles = [factors.triangle / self.error_scale for factors in self.design.all_factors]
        return AllowedSuns(triangles, self.radius)

    @cached_property
    def method(self) -> Method2D:
        """The method that inverts for a rotation map Ω(r, θ), prepared for this epoch's modes and errors."""
        values = {name: [value] for name, value in self.setup.settings.items()}
        values["latitude"] = self.setup.latitudes
        return self.setup.method(Setup2D(self.design, self.radius, self.setup.fitter, values, profiles=True))

    def invert(self, batch: Batch, settings: Choice) -> tuple[Shear, Results]:
        """Invert a ``batch`` of data sets for rotation maps, and measure their near-surface shear.

        The data have this epoch's modes and errors, and ``settings`` are the method's, such as δ. Returns the
        shear dlnΩ/dlnr, and the method's results by name. Of those, "status" (batch,) has only the flags for
        a failure of the whole map.
        """
        results = self.method.solve(batch, settings)
        status = np.bitwise_or.reduce(results["status"], axis=1) & FAILED.value
        return measure_shear(results["omega"], self.radius), results | {"status": status}

    def with_noise(self, y: Floats, noise: Floats) -> Batch:
        """Add unit Gaussian ``noise`` to the noise-free data ``y``, and return them ready to invert.

        Both have a row for each simulated data set. They are in units of the errors, and projected on the
        range of the kernels.
        """
        return Batch(y + noise, np.zeros(len(noise)), self.error_scale)


def with_fixed_weights(settings: Choice, radial: float, latitudinal: float) -> Choice:
    """A copy of a map's ``settings`` whose smoothing weights in radius and latitude are these numbers."""
    return {**settings, "lambda_strategy": repr(float(radial)), "latitude_strategy": repr(float(latitudinal))}
