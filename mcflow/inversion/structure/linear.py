"""The linear inversion of one set of frequencies for the sound speed and the density.

It needs only arrays, and runs in this process:

    grid = StructureGrid(kernels.x, model_speed, model_density, model_base, points=160)
    inverter = FrequencyInverter(kernels, grid, SurfaceTerm(splines=20), clip=5, min_modes=30)
    fit = inverter.invert(difference, sigma, selected).fit
    sound_speed, density = UNIT * fit.smooth.profiles        # δc²/c² and δρ/ρ at grid.radius

`reduction` and `least_squares` have the equations. Two things are added here. The stated errors are
multiplied by an ``error_scale`` ≥ 1 that brings the reduced χ² down to 1. And a mode is clipped as an outlier
if its residual is over ``clip`` times the larger of the residuals' robust scatter and its stated error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.structure.grid import UNIT, StructureGrid
from mcflow.inversion.structure.least_squares import (
    SmoothProfiles,
    fit_smooth_profiles,
    likeliest_weights,
    zoned_weights,
)
from mcflow.inversion.structure.reduction import FrequencyKernels, FrequencyReduction, SurfaceTerm

#: Simulated Suns are drawn under a prior so much rougher than the likeliest, since real ones have kinks.
ROUGHER = 3.0
#: Changes of ln c² and ln ρ are clipped to this, so that a model made of them is a star, whatever the data.
LARGEST_CHANGE = 0.5
#: The scale of the errors is updated until it changes by less than this share, and at most so many times.
SCALE_TOLERANCE = 0.02
SCALE_UPDATES = 8
#: The rms of a Gaussian over the median of its absolute values.
RMS_PER_MEDIAN = 1.4826
#: A gross outlier drags sound modes with it. So a pass clips only residuals within this factor of the worst.
WORST_FIRST = 3


class TooFewModes(McflowError):
    """Too few modes are left to invert, once the outliers are clipped."""


@dataclass(frozen=True, eq=False)
class LinearStructureFit:
    """The regularized least-squares fit of δc²/c² and δρ/ρ to some modes. Each part is computed when needed.

    ``difference`` is ln(ν / the model's ν) for the modes of ``reduction``. ``weights`` (2,) are those of the
    smoothness priors on the sound speed and on the density.
    """

    reduction: FrequencyReduction
    difference: Floats
    weights: Floats

    @property
    def grid(self) -> StructureGrid:
        """The radii at which the sound speed and the density are fitted."""
        return self.reduction.grid

    @cached_property
    def data(self) -> Floats:
        """The modes' δν/ν, reduced to a few hundred numbers with unit noise and no surface term."""
        return self.reduction.reduce(self.difference)

    @cached_property
    def smooth(self) -> SmoothProfiles:
        """The fitted δc²/c² and δρ/ρ on the grid, in units of 10⁻⁴, with their formal covariances.

        They are the least-squares solution with a penalty on curvature.
        """
        return fit_smooth_profiles(self.reduction, self.data, self.weights)

    @cached_property
    def rough(self) -> SmoothProfiles:
        """The posterior of δc²/c² and δρ/ρ under weaker smoothing than the fit's own.

        Simulated Suns are drawn from it, since real ones have kinks.
        """
        weights = zoned_weights(self.reduction, self.data, self.weights) / ROUGHER
        return fit_smooth_profiles(self.reduction, self.data, weights)

    @cached_property
    def residuals(self) -> Floats:
        """Each mode's observed less fitted δν/ν, over the error that the fit assumes."""
        return self.reduction.residuals(self.difference, self.smooth.profiles)

    def changes_on_mesh(self) -> Floats:
        """Interpolate the fitted changes of ln c² and ln ρ to the kernels' fine mesh: shape (2, radii).

        They are to be added to a solar model, and are clipped to ±`LARGEST_CHANGE` so that it stays a star.
        """
        changes = UNIT * (self.grid.hats @ self.smooth.profiles.T).T
        return np.asarray(np.clip(changes, -LARGEST_CHANGE, LARGEST_CHANGE))

    def with_model_shifted(self, shift: float) -> Self:
        """Return this fit of the frequencies, against a model whose every ln ν is higher by ``shift``."""
        return replace(self, difference=self.difference - shift)


class ClippedFit(NamedTuple):
    """A fit without outliers, the mask of the modes that it has ``used``, and the factor on their errors."""

    fit: LinearStructureFit
    used: Bools
    error_scale: float

    def stated_residuals(self) -> Floats:
        """Every mode's residual over its stated, unscaled error, and NaN for those that are not used."""
        residuals = np.full(len(self.used), np.nan)
        residuals[self.used] = self.fit.residuals * self.error_scale
        return residuals

    def reduced_chi2(self) -> float:
        """χ² per degree of freedom of the frequencies that are not outliers, with their unscaled errors."""
        return float(np.nansum(self.stated_residuals() ** 2) / self.fit.smooth.residual_freedom)


@dataclass(frozen=True)
class FrequencyInverter:
    """Inverts frequency differences from one model for δc²/c² and δρ/ρ, and clips outliers.

    ``clip`` is in units of the errors, once those are scaled to the scatter; infinity keeps every mode. No
    fit is made of fewer than ``min_modes`` modes.
    """

    kernels: FrequencyKernels
    grid: StructureGrid
    surface: SurfaceTerm
    clip: float
    min_modes: int

    def invert(self, difference: Floats, sigma: Floats, selected: Bools) -> ClippedFit:
        """Invert frequencies for δc²/c² and δρ/ρ, dropping outliers, with smoothing chosen by the data.

        For each mode of the kernels, ``difference`` is ln(ν / the model's ν), ``sigma`` its error, and
        ``selected`` whether to use it. Returns the fit, the mask of the modes that it kept, and the factor ≥
        1 on their errors that brings the reduced χ² down to 1. Raises `TooFewModes` if too many are outliers.
        """
        used = selected.copy()
        while used.sum() >= self.min_modes:
            fit, error_scale = _fit_with_scaled_errors(self._reduction(sigma, used), difference[used])
            sizes = np.abs(fit.residuals)
            limit = self._outlier_limit(fit, error_scale)
            if sizes.max() <= limit:
                return ClippedFit(fit, used, error_scale)
            used[used] = sizes <= max(limit, sizes.max() / WORST_FIRST)
        raise TooFewModes(f"observations.clip = {self.clip:g} leaves too few modes")

    def invert_like(
        self, earlier: ClippedFit, difference: Floats, sigma: Floats, selected: Bools
    ) -> ClippedFit:
        """Invert frequencies for δc²/c² and δρ/ρ, with an ``earlier`` fit's smoothing and error factor.

        For each mode, ``difference`` is ln(ν / the model's ν), ``sigma`` its error, and ``selected`` whether
        to use it. Outliers are dropped. Returns the fit, the mask of the modes that it kept, and the factor
        on their errors. Raises `TooFewModes` if too few are selected, or left.
        """
        used = selected.copy()
        while used.sum() >= self.min_modes:
            reduction = self._reduction(sigma, used).with_errors_times(earlier.error_scale)
            fit = LinearStructureFit(reduction, difference[used], earlier.fit.weights)
            sizes = np.abs(fit.residuals)
            limit = self._outlier_limit(fit, earlier.error_scale)
            if sizes.max() <= limit:
                return ClippedFit(fit, used, earlier.error_scale)
            used[used] = sizes <= limit
        raise TooFewModes(f"observations.clip = {self.clip:g} leaves too few modes")

    def _reduction(self, sigma: Floats, used: Bools) -> FrequencyReduction:
        """Build the map from the ``used`` modes' δν/ν to data with unit noise and no surface term.

        ``used`` is a mask over all the modes, and ``sigma`` holds the stated error of each one's δν/ν.
        """
        return FrequencyReduction.of_modes(self.grid, self.kernels, sigma, used, self.surface)

    def _outlier_limit(self, fit: LinearStructureFit, error_scale: float) -> float:
        """Return the |residual| / σ past which a mode of the frequency ``fit`` counts as an outlier.

        σ is the stated error times ``error_scale``. The limit is ``self.clip`` times the larger of the
        residuals' robust scatter and the stated error, both in units of σ.
        """
        sizes = np.abs(fit.residuals)
        scatter = RMS_PER_MEDIAN * np.median(sizes) * np.sqrt(len(sizes) / fit.smooth.residual_freedom)
        stated_error = 1 / error_scale
        return float(self.clip * max(scatter, stated_error))


def _fit_with_scaled_errors(
    reduction: FrequencyReduction, difference: Floats
) -> tuple[LinearStructureFit, float]:
    """Fit δc²/c² and δρ/ρ to the modes' δν/ν, with the errors scaled up until the reduced χ² is 1.

    ``difference`` is each mode's δν/ν, and ``reduction`` holds their kernels and stated errors. Returns the
    fit, and the factor ≥ 1 on the errors.
    """
    error_scale = 1.0
    for _ in range(SCALE_UPDATES):
        scaled = reduction.with_errors_times(error_scale)
        fit = LinearStructureFit(scaled, difference, likeliest_weights(scaled, scaled.reduce(difference)))

        sizes = np.abs(fit.residuals)
        rms_residual = np.sqrt(sizes @ sizes / fit.smooth.residual_freedom)
        next_scale = max(1, error_scale * rms_residual)
        if abs(next_scale / error_scale - 1) < SCALE_TOLERANCE:
            break
        error_scale = next_scale
    return fit, error_scale
