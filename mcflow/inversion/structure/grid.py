"""The points at which a difference of structure is inferred.

Sound waves resolve equally fine detail in travel time at every depth. So the points are evenly spaced in a
stretched radius s, which is the travel time, drawn out further under the base of the convection zone:

    ds/dx ∝ (1 + ZOOM exp(−((x − base) / ZOOM_WIDTH + ½)²)) / c(x),        ds/dx = 1 at x = ANCHOR

x is r/R, and c is the sound speed. A profile is linear in s between its points.
"""

from functools import cached_property

import numpy as np
import scipy

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.discretize import derivative_operator, hat_functions

#: Profiles of δc²/c² and δρ/ρ are in this unit. It makes the peak about as high as the tachocline's jump in
#: nHz, so the methods' settings keep their size.
UNIT = 1e-4
#: The stretched radius runs as fast as the true one here.
ANCHOR = 0.68
#: Stars differ most sharply just under the base of the convection zone. Over about ZOOM_WIDTH the points are
#: up to 1 + ZOOM times as dense there, and the penalty is weaker with them.
ZOOM = 2.0
ZOOM_WIDTH = 0.04
#: Between these radii the data determine a profile well enough for it to be judged.
INTERIOR = (0.15, 0.93)


def trapezoid_weights(x: Floats) -> Floats:
    """The weights w for which w @ f is the trapezoid rule's ∫ f dx."""
    half_steps = np.diff(x) / 2
    return np.append(half_steps, 0) + np.append(0, half_steps)


class StructureGrid:
    """The ``points`` radii of a profile, and their relation to the finer mesh ``x`` of the kernels.

    ``speed`` and ``density`` are the model's on ``x``, in any units. ``base`` is that of its convection zone.

    Attributes
    ----------
    weights, stretched : (x,)
        The trapezoid weights of the mesh, and its stretched radius.
    knots, radius : (points,)
        The points of a profile in the stretched radius, and in r/R.
    mass_kernel : (x,)
        ρx² with an integral of 1, so that ∫ mass_kernel δρ/ρ dx is the relative change of the mass.
    hats : (x, points), sparse
        Interpolates a profile onto the mesh.
    """

    def __init__(self, x: Floats, speed: Floats, density: Floats, base: float, points: int) -> None:
        """Lay out ``points`` radii for a structure inversion, evenly spaced in the sound's travel time.

        They are closer still just under the radius ``base`` of the convection zone. ``x`` is the kernels'
        finer mesh in r/R, and ``speed`` and ``density`` are the model's sound speed and density on it, in any
        units.
        """
        self.x = x
        self.weights = trapezoid_weights(x)
        self.mass_kernel = density * x**2 / (self.weights @ (density * x**2))

        zoom = 1 + ZOOM * np.exp(-(((x - base) / ZOOM_WIDTH + 0.5) ** 2))
        rate = zoom / speed
        self.stretched = scipy.integrate.cumulative_trapezoid(rate / np.interp(ANCHOR, x, rate), x, initial=0)

        self.knots = np.linspace(0, np.interp(1, x, self.stretched), points)
        self.radius = np.interp(self.knots, self.stretched, x)
        self.hats = hat_functions(self.knots, self.stretched)

    @property
    def is_interior(self) -> Bools:
        """A mask of the grid's radii from 0.15 to 0.93 R☉ (`INTERIOR`), which the data constrain well."""
        return (self.radius > INTERIOR[0]) & (self.radius < INTERIOR[1])

    def interpolation_to(self, radii: Floats) -> Floats:
        """The matrix (points, radii) for which profile @ matrix is the profile at ``radii``."""
        stretched = np.interp(radii, self.x, self.stretched)
        return np.asarray(hat_functions(self.knots, stretched).toarray().T)

    def log_mass_change(self, log_density_change: Floats) -> float:
        """The change of ln(the star's mass) for a finite change of ln ρ, shape (points,)."""
        return float(np.log(self.weights @ (self.mass_kernel * np.exp(self.hats @ log_density_change))))

    def response_matrix(self, kernels: Floats) -> Floats:
        """Integrate ``kernels`` (data, fine mesh) into the matrix (data, points) from a profile to data."""
        return np.asarray((kernels * self.weights) @ self.hats)

    @cached_property
    def curvature(self) -> Floats:
        """The matrix L, shape (points − 2, points), with |L profile|² = ∫ (d² profile / ds²)² ds.

        s is the stretched radius, roughly the sound's travel time, in which the grid is evenly spaced.
        """
        operator, spacing = derivative_operator(self.knots, 2)
        return np.sqrt(spacing)[:, None] * operator

    @cached_property
    def curvature_inverse(self) -> Floats:
        """The pseudo-inverse of the second-derivative matrix `curvature`, shape (points, points − 2).

        Times unit noise, it draws a profile from a smoothness prior.
        """
        return np.asarray(np.linalg.pinv(self.curvature), float)

    @cached_property
    def straight_lines(self) -> Floats:
        """A slope and a constant, shape (points, 2): the profiles that have no curvature."""
        return np.asarray(np.vander(np.linspace(-1, 1, len(self.knots)), 2), float)
