"""Frequencies depend on two functions and a surface term. Each function is made one problem in one dimension.

The surface term is projected out. The other function is integrated out as a noise, under a Gaussian prior on
its second derivative whose weight the data choose. Both functions are in units of `UNIT`.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.discretize import derivative_operator, hats
from mcflow.inversion.lambdas import Scan, Trials
from mcflow.inversion.tikhonov import Problem

#: It makes the peak about as high as the tachocline's jump in nHz, so the methods' settings keep their size.
UNIT = 1e-4
#: The stretched radius runs as fast as the true one here.
ANCHOR = 0.68
#: Stars differ most sharply just under the base of the convection zone. Over this reach the points are up to
#: 1 + ZOOM times as dense, and the penalty is weaker with them.
ZOOM, REACH = 2.0, 0.04
#: Above this radius every model is poor, and the differences are much rougher than under it.
OUTER = 0.95
#: The error, in `UNIT`, of the datum that holds the mass fixed.
MASS_ERROR = 0.01
#: The rms, in `UNIT`, of what is left free. No difference between two stars is larger.
FREE = 1e4
#: The greatest weight of a prior. Data that show no curvature do not prove that there is none.
SMOOTHEST = 1e-3
#: The surface term gets no more than one spline for so many modes.
MODES_PER_SPLINE = 5


class Grid:
    """The kernels' mesh ``x``, and so many points of a profile, evenly spaced in the ``stretched`` radius.

    That is the sound travel time, in which the waves resolve alike at every depth, drawn out near ``base``.
    """

    def __init__(self, x: Floats, speed: Floats, density: Floats, base: float, points: int) -> None:
        steps = np.diff(x) / 2
        self.x, self.weights = x, np.append(steps, 0) + np.append(0, steps)
        rate = (1 + ZOOM * np.exp(-(((x - base) / REACH + 0.5) ** 2))) / speed
        self.stretched = cumulative_trapezoid(rate / np.interp(ANCHOR, x, rate), x, initial=0)
        self.knots = np.linspace(0, np.interp(1, x, self.stretched), points)
        self.radius = np.interp(self.knots, self.stretched, x)
        self.mass = density * x**2 / (self.weights @ (density * x**2))
        self.hats = hats(self.knots, self.stretched)

    def at(self, radii: Floats) -> Floats:
        """The matrix that takes a profile to its values at these radii, shape (points, radii)."""
        return np.asarray(hats(self.knots, np.interp(radii, self.x, self.stretched)).toarray().T)

    def integrals(self, kernels: Floats) -> Floats:
        """From kernels (any, x), the response to each point of a profile."""
        return np.asarray((kernels * self.weights) @ self.hats)

    @cached_property
    def curvature(self) -> Floats:
        """The matrix whose product with a profile has the squared length ∫ (second derivative)²."""
        operator, spacing = derivative_operator(self.knots, 2)
        return np.sqrt(spacing)[:, None] * operator

    @cached_property
    def straight(self) -> Floats:
        """The two profiles that it does not see, shape (points, 2)."""
        return np.asarray(np.vander(np.linspace(-1, 1, len(self.knots)), 2), float)

    @cached_property
    def bent(self) -> Floats:
        """The profiles that it takes to unit vectors."""
        return np.asarray(np.linalg.pinv(self.curvature), float)


def surface_terms(frequency: Floats, inertia: Floats, l: Ints, splines: int, second: bool = False) -> Floats:
    """The δν/ν of cubic B-splines in ν over the inertia, and of the ``second`` term, L²/ν² times those."""
    splines = max(4, min(splines, len(frequency) // MODES_PER_SPLINE))
    inner = np.linspace(frequency.min() - 1, frequency.max() + 1, splines - 2)
    terms = BSpline.design_matrix(frequency, np.pad(inner, 3, "edge"), 3).toarray() / inertia[:, None]
    return np.hstack([terms, terms * (l * (l + 1) / frequency**2)[:, None]]) if second else terms


def whitening(nuisance: Floats) -> Floats:
    """The matrix that makes white again a unit noise to which these columns add, each with unit variance."""
    basis, strength, _ = linalg.svd(nuisance, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(np.eye(len(basis)) - basis * (1 - 1 / np.hypot(1, strength)) @ basis.T)


@dataclass(frozen=True)
class Smooth:
    """Both functions at once by regularized least squares, and a root of each one's posterior covariance."""

    profiles: Floats  #: (2, points)
    roots: Floats  #: (2, points, points); white noise times one of them is a draw
    freedom: float  #: how many degrees of it the residuals have

    @property
    def errors(self) -> Floats:
        return np.asarray(np.linalg.norm(self.roots, axis=1))


class Reduced:
    """Some modes' δν/ν, as a few hundred numbers of unit error that no surface term changes.

    Parameters
    ----------
    kernels : two of (mode, x)
        Of the sound speed and of the density.
    sigma : (mode,)
        The errors of δν/ν.
    surface : (mode, any)
        The terms that are free.
    """

    def __init__(self, grid: Grid, kernels: tuple[Floats, Floats], sigma: Floats, surface: Floats) -> None:
        self.grid, self.sigma = grid, sigma
        rows = [
            np.vstack([each * (UNIT / sigma)[:, None], mass * grid.mass / MASS_ERROR])
            for each, mass in zip(kernels, (0, 1), strict=True)
        ]
        free = np.vstack([surface / sigma[:, None], np.zeros(surface.shape[1])])
        self.surface = linalg.orth(free / np.maximum(np.linalg.norm(free, axis=0), 1e-300), 1e-9)
        count = self.surface.shape[1]
        self.size = len(free) - count
        self.basis = np.linalg.qr(np.hstack([self.surface, *map(grid.integrals, rows)]))[0][:, count:]
        self.kernels = np.array([self.basis.T @ each for each in rows])
        self.responses = np.array([grid.integrals(each) for each in self.kernels])

    def with_errors_times(self, factor: float) -> Self:
        scaled = copy.copy(self)
        scaled.sigma = self.sigma * factor
        scaled.kernels, scaled.responses = self.kernels / factor, self.responses / factor
        return scaled

    def data(self, differences: Floats) -> Floats:
        return np.append(differences / self.sigma, 0) @ self.basis

    def residuals(self, differences: Floats, profiles: Floats) -> Floats:
        """What these profiles and the best surface term leave of each δν/ν, over its error."""
        white = np.append(differences / self.sigma, 0)
        explained = self.basis @ (self.responses[0] @ profiles[0] + self.responses[1] @ profiles[1])
        return np.asarray(white - explained - self.surface @ (white @ self.surface))[:-1]

    def without_the_other(self, function: int, weights: Floats) -> Floats:
        """The `whitening` for one function, given the weights of both priors."""
        other = 1 - function
        return whitening(
            self.responses[other] @ np.hstack([FREE * self.grid.straight, self.grid.bent / weights[other]])
        )

    def likeliest_weights(self, data: Floats) -> Floats:
        """Those of greatest marginal likelihood, found in turn. The errors are taken to be right."""
        weights = np.full(2, 1e-4)
        for function in (0, 1, 0, 1):
            white = self.without_the_other(function, weights)
            basis, triangle = np.linalg.qr(white @ self.responses[function])
            # So many more data that they fix the errors' scale, which REML would leave free.
            size = 100 * len(triangle)
            problem = Problem.factorise(triangle, size, self.grid.knots, 2)
            found = problem.data((white @ data @ basis)[None], np.array([size - len(triangle)]))
            weights[function] = min(Scan(Trials(problem), found).likeliest[0][0], SMOOTHEST)
        return weights

    def zoned_weights(self, data: Floats, weights: Floats) -> Floats:
        """Those at each point, when the outer layers have their own, by the updates of MacKay (1992)."""
        curvature, is_outer = self.grid.curvature, self.grid.radius[1:-1] > OUTER
        zoned = np.repeat(weights[:, None], len(curvature), axis=1)
        for _ in range(4):
            found = self.smooth(data, zoned)
            measured = 1 - zoned**2 * np.square(found.roots @ curvature.T).sum(axis=1)
            power = np.square(found.profiles @ curvature.T)
            for zone in (is_outer, ~is_outer):
                square = measured[:, zone].sum(axis=1).clip(1) / power[:, zone].sum(axis=1).clip(1e-300)
                zoned[:, zone] = np.minimum(np.sqrt(square), SMOOTHEST)[:, None]
        return zoned

    def smooth(self, data: Floats, weights: Floats) -> Smooth:
        """Each function has one weight, or one at each inner point."""
        penalty = linalg.block_diag(
            *(
                np.vstack([each * self.grid.curvature, np.linalg.pinv(FREE * self.grid.straight)])
                for each in weights.reshape(2, -1, 1)
            )
        )
        basis, triangle = np.linalg.qr(np.vstack([np.hstack(list(self.responses)), penalty]))
        root, fitted = np.linalg.inv(triangle), basis[: len(data)]
        return Smooth(
            (root @ (data @ fitted)).reshape(2, -1),
            np.array([np.linalg.qr(part.T, mode="r") for part in np.split(root, 2)]),
            self.size - float(np.square(fitted).sum()),
        )
