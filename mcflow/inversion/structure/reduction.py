"""The structure's reduction: thousands of frequencies become a few hundred numbers, free of surface terms.

Two functions are unknown: u₀ = δc²/c² and u₁ = δρ/ρ, Sun less model, both in units of `UNIT`. For each mode,

    difference = ln(ν / the model's ν) = UNIT (∫ K₀ u₀ dx + ∫ K₁ u₁ dx) + Σₖ surfaceₖ cₖ + sigma ε

K₀ and K₁ are its kernels, and ε is unit noise. The surface term has free coefficients cₖ. Each surfaceₖ is a
B-spline in ν over the mode's inertia. One more datum holds the mass fixed:

    0 = ∫ mass_kernel u₁ dx + MASS_ERROR ε

1. Each datum is divided by its error. That gives the vector d, of length modes + 1, with unit noise.
2. ``surface_basis`` is an orthonormal basis of all that the surface term can add to d.
3. ``basis`` is an orthonormal basis of all else that profiles on the grid can add. It is orthogonal to the
   first, and has 2 × points columns, or fewer if the modes are few.

The rest of d is noise alone. So d @ basis holds all that the frequencies tell of the two functions:

    data = d @ basis = responses[0] @ u₀ + responses[1] @ u₁ + unit noise

`least_squares` solves this for both functions at once, and `profiles` for one at a time.
"""

import copy
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import scipy
from scipy import linalg

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.structure.grid import UNIT, StructureGrid

#: The index of each function, wherever an array has both.
SOUND_SPEED = 0
DENSITY = 1
#: The error, in `UNIT`, of the datum that holds the mass fixed.
MASS_ERROR = 0.01
#: The surface term gets no more than one spline for so many modes, but a cubic needs four.
MODES_PER_SPLINE = 5
FEWEST_SPLINES = 4
#: The splines reach so many µHz past the lowest and the highest frequency.
SPLINE_MARGIN = 1
#: Combinations of surface terms that are weaker than this share of the strongest are only rounding.
RANK_TOLERANCE = 1e-9


class FrequencyKernels(Protocol):
    """A model's modes, and how their frequencies depend on its structure. `sun` computes them."""

    @property
    def l(self) -> Ints:  # noqa: E743
        """The degree of each mode."""

    @property
    def n(self) -> Ints:
        """The radial order of each mode."""

    @property
    def frequency(self) -> Floats:
        """The model's frequency of each mode, in µHz."""

    @property
    def inertia(self) -> Floats:
        """The normalised inertia of each mode."""

    @property
    def sound_speed(self) -> Floats:
        """The kernels of δν/ν for δc²/c² at fixed density, shape (mode, x)."""

    @property
    def density(self) -> Floats:
        """The kernels of δν/ν for δρ/ρ at fixed sound speed, shape (mode, x)."""


@dataclass(frozen=True)
class SurfaceTerm:
    """The form of the free term F(ν) / inertia, which absorbs a model's errors near the surface.

    F is a sum of ``splines`` cubic B-splines. ``second_term`` adds another such sum, times l(l + 1) / ν².
    """

    splines: int
    second_term: bool = False

    def columns(self, frequency: Floats, inertia: Floats, l: Ints) -> Floats:
        """Compute the δν/ν that each free coefficient of the surface term gives each mode.

        Each is a cubic B-spline in ``frequency`` (µHz) over the mode's ``inertia``. The optional second set
        is also multiplied by l (l + 1) / ν², for the degree ``l``. Returns shape (modes, coefficients).
        """
        splines = max(FEWEST_SPLINES, min(self.splines, len(frequency) // MODES_PER_SPLINE))
        breaks = np.linspace(frequency.min() - SPLINE_MARGIN, frequency.max() + SPLINE_MARGIN, splines - 2)
        degree = 3
        knots = np.pad(breaks, degree, "edge")
        first = scipy.interpolate.BSpline.design_matrix(frequency, knots, degree).toarray() / inertia[:, None]
        if not self.second_term:
            return first
        second = first * (l * (l + 1) / frequency**2)[:, None]
        return np.hstack([first, second])


class FrequencyReduction:
    """The linear map from some modes' δν/ν to reduced data, which have unit noise and no surface term.

    It depends on the modes and their errors, and not on the frequencies that are observed.

    Parameters
    ----------
    kernels : two of (mode, x)
        The kernels of the sound speed and of the density.
    sigma : (mode,)
        The errors of δν/ν.
    surface : (mode, coefficients)
        What each free coefficient of the surface term adds to δν/ν.

    Attributes
    ----------
    size
        The number of data, the mass included, less the number of independent surface terms.
    kernels : (2, reduced data, x)
        The kernels of the reduced data, for each function in `UNIT`.
    responses : (2, reduced data, points)
        The response of the reduced data to each function at each point of the grid.
    """

    def __init__(
        self, grid: StructureGrid, kernels: tuple[Floats, Floats], sigma: Floats, surface: Floats
    ) -> None:
        """Build the linear map from some modes' δν/ν to fewer data, with unit noise and no surface term.

        ``kernels`` are those of the sound speed and the density, each (modes, fine mesh), and ``grid`` holds
        the radii of the inverted profiles. ``sigma`` (modes,) has the errors of δν/ν. ``surface`` (modes,
        coefficients) is what each free coefficient of the surface term adds to δν/ν. One more datum holds the
        mass fixed.
        """
        self.grid = grid
        self.sigma = sigma

        # Divide each datum by its error. The last row is the mass, which only the density changes.
        per_error = (UNIT / sigma)[:, None]
        weighted_kernels = [
            np.vstack([kernels[SOUND_SPEED] * per_error, np.zeros_like(grid.mass_kernel)]),
            np.vstack([kernels[DENSITY] * per_error, grid.mass_kernel / MASS_ERROR]),
        ]
        weighted_surface = np.vstack([surface / sigma[:, None], np.zeros(surface.shape[1])])

        # A spline with no mode under it has a column of zeros, and drops out here.
        lengths = np.maximum(np.linalg.norm(weighted_surface, axis=0), 1e-300)
        self.surface_basis = linalg.orth(weighted_surface / lengths, RANK_TOLERANCE)
        surface_rank = self.surface_basis.shape[1]
        self.size = len(weighted_surface) - surface_rank

        # With the surface first, the later columns of Q are orthogonal to it.
        q, _ = np.linalg.qr(np.hstack([self.surface_basis, *map(grid.response_matrix, weighted_kernels)]))
        self.basis = q[:, surface_rank:]
        self.kernels = np.array([self.basis.T @ kernel for kernel in weighted_kernels])
        self.responses = np.array([grid.response_matrix(kernel) for kernel in self.kernels])

    @classmethod
    def of_modes(
        cls, grid: StructureGrid, kernels: FrequencyKernels, sigma: Floats, used: Bools, surface: SurfaceTerm
    ) -> Self:
        """Build the map from the ``used`` modes' δν/ν to data with unit noise and no surface term.

        The mask ``used``, the ``kernels`` and the errors ``sigma`` of δν/ν cover every mode, used or not.
        ``grid`` holds the radii of the inverted profiles, and ``surface`` gives the form of the surface term.
        """
        columns = surface.columns(kernels.frequency[used], kernels.inertia[used], kernels.l[used])
        return cls(grid, (kernels.sound_speed[used], kernels.density[used]), sigma[used], columns)

    def with_errors_times(self, factor: float) -> Self:
        """Return a copy of this map from δν/ν to data of unit noise, with every error times ``factor``.

        The orthonormal bases that the data are projected on stay as they are.
        """
        scaled = copy.copy(self)
        scaled.sigma = self.sigma * factor
        scaled.kernels = self.kernels / factor
        scaled.responses = self.responses / factor
        return scaled

    def reduce(self, difference: Floats) -> Floats:
        """Reduce the modes' δν/ν, ``difference``, to a vector with unit noise and no surface term.

        Its few hundred numbers hold all that the frequencies tell of the sound speed and the density.
        """
        return self._in_errors(difference) @ self.basis

    def predict(self, changes: Floats) -> Floats:
        """Predict the reduced frequency data that some changes of a solar model would give.

        ``changes`` (2, fine mesh, n) holds n pairs of changes of ln c² and ln ρ. Returns shape (data, n), in
        units of the noise.
        """
        kernels = self.kernels * (self.grid.weights / UNIT)
        return np.asarray(kernels[SOUND_SPEED] @ changes[SOUND_SPEED] + kernels[DENSITY] @ changes[DENSITY])

    def residuals(self, difference: Floats, profiles: Floats) -> Floats:
        """Compute each mode's residual in δν/ν over its error, with the best surface term taken out.

        ``difference`` is the observed δν/ν. The prediction is that of ``profiles`` (2, points), which are
        δc²/c² and δρ/ρ in units of 10⁻⁴.
        """
        observed = self._in_errors(difference)
        of_sound_speed = self.responses[SOUND_SPEED] @ profiles[SOUND_SPEED]
        of_density = self.responses[DENSITY] @ profiles[DENSITY]
        predicted = self.basis @ (of_sound_speed + of_density)
        surface = self.surface_basis @ (observed @ self.surface_basis)
        return np.asarray(observed - predicted - surface)[:-1]  # the last datum is the mass

    def _in_errors(self, difference: Floats) -> Floats:
        """Divide each mode's δν/ν, ``difference``, by its error, and append a 0.

        That 0 is the extra datum which says that the Sun's mass is the model's.
        """
        return np.append(difference / self.sigma, 0)


def whitening(nuisance: Floats) -> Floats:
    """The symmetric matrix (I + N Nᵀ)^(−1/2), for N = ``nuisance`` of shape (data, terms).

    If each column of N adds to unit noise with an amplitude of unit variance, this makes the sum unit noise
    again. Multiplying the data by it integrates those terms out.
    """
    directions, singular, _ = linalg.svd(nuisance, full_matrices=False, lapack_driver="gesvd")
    shrinkage = 1 - 1 / np.hypot(1, singular)
    return np.asarray(np.eye(len(directions)) - directions * shrinkage @ directions.T)
