"""The Suns that one data set allows: its inverted map, and any rough departure that the data do not rule out.

The departure u_s of each component Ω_s has a Gaussian prior, in which the shear wanders at random with depth:

    −2 ln prior = u_sᵀ Q_s u_s = ∫ (u_s″² + 2 u_s′² / ℓ² + u_s² / ℓ⁴) / q_s² dr
    q_s = ROUGHNESS (1 + SKIN_DEPTH / (SKIN_DEPTH / 2 + 1 − r)) / (1 + s)²

ℓ is `CORRELATION_LENGTH`. With T_s and y_s as in `two_d.design`, and x_s the map's component,

    U_sᵀ U_s = Q_s + T_sᵀ T_s,        Ω_s = x_s + U_s⁻¹ (U_s⁻ᵀ T_sᵀ (y_s − T_s x_s) + unit noise)

A component that the data lack has T_s = 0 and x_s = 0. These Suns are far rougher than an inversion's map, so
inverting their data shows its blur. Their scatter in a shell shows whether the modes resolve it at all.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.discretize import derivative_operator, hat_functions
from mcflow.inversion.reproducible import product
from mcflow.inversion.surface.shear import SHELL_BOUNDS
from mcflow.inversion.two_d.angular import psi
from mcflow.inversion.two_d.design import inverse_of_upper

#: In nHz/R☉^1.5. With it the shear of a Sun that no data constrain changes by about 0.5 over 0.01 R☉.
ROUGHNESS = 2000.0
#: Every scale shrinks towards the surface, so the roughness grows within this depth, in R☉.
SKIN_DEPTH = 0.01
#: The departures are correlated over this distance in R☉, which is about the depth of the layer.
CORRELATION_LENGTH = 0.05
#: A Sun has at least so many components, whatever the data have. Further ones would add under 0.005 of shear.
LEAST_COMPONENTS = 18

#: A shell is resolved if the Suns' shear in it, averaged over latitude, scatters by less than this.
RESOLVED_SCATTER = 0.09
#: The shear is strongest in so many outer shells. Modes that resolve neither of them cannot see the layer.
OUTER_SHELLS = 2
#: The rate in nHz that turns a scatter of the gradient into one of the shear.
TYPICAL_RATE = 450.0


class AllowedSuns:
    """The rotations that data with certain modes and errors allow about their inverted map.

    Attributes
    ----------
    roots : (components, points, points)
        U_s⁻¹, which takes unit noise to a departure of the component Ω_s, in nHz.
    """

    def __init__(self, triangles: Sequence[Floats], radius: Floats) -> None:
        """Find how far the data leave each term of the rotation's expansion in latitude open.

        ``triangles`` has a matrix (rank, points) for each odd splitting coefficient. It takes that term, in
        nHz on the grid ``radius``, to reduced data of unit noise.
        """
        self.triangles = triangles
        self.radius = radius

        prior_precision = _prior_precision(radius)
        roots = []
        for s in range(max(len(triangles), LEAST_COMPONENTS)):
            precision = prior_precision * (1 + s) ** 4
            if s < len(triangles):
                precision += triangles[s].T @ triangles[s]
            roots.append(inverse_of_upper(linalg.cholesky(precision)))
        self.roots = np.array(roots)

    def _variance_by_term(self, bottoms: Floats, tops: Floats) -> Floats:
        """The variance that each term in latitude gives these Suns' shear at the equator: (shells, terms).

        The shells reach from the radii ``bottoms`` to the radii ``tops``.
        """
        across_shells = (hat_functions(self.radius, tops) - hat_functions(self.radius, bottoms)).toarray()
        to_shear = across_shells / (TYPICAL_RATE * np.log(tops / bottoms)[:, None])
        return np.asarray(np.square(to_shear @ self.roots).sum(axis=2).T)

    def shear_variance(self, bottoms: Floats, tops: Floats, mu: Floats) -> Floats:
        """The variance of these Suns' shear from the radii ``bottoms`` to ``tops``: (shells, latitudes).

        ``mu`` are the sines of the latitudes.
        """
        return self._variance_by_term(bottoms, tops) @ psi(len(self.roots), mu) ** 2

    def shell_scatter(self) -> Floats:
        """The standard deviation, among these Suns, of each shell's shear averaged over latitude."""
        return np.sqrt(self._variance_by_term(*SHELL_BOUNDS)[:, 0])

    def resolved_shells(self) -> Bools:
        """Whether the data resolve the shear in each shell. None counts unless one of the outer two does."""
        is_resolved = self.shell_scatter() < RESOLVED_SCATTER
        return np.asarray(is_resolved & is_resolved[-OUTER_SHELLS:].any())

    def draw(self, inverted: Floats, y: Sequence[Floats], noise: Floats) -> Floats:
        """Draw Suns, as the terms of their expansion in latitude: (batch, components, points), in nHz.

        ``y`` has the observed reduced data of each odd coefficient, and ``inverted`` (coefficients, points)
        the terms of their map. ``noise`` (batch, components × points) is unit Gaussian noise.
        """
        noise_by_term = np.split(noise, len(self.roots), axis=1)
        suns = np.stack([product(part, root.T) for part, root in zip(noise_by_term, self.roots, strict=True)])

        # Their mean has what the map's smoothing took away, as far as the data show it.
        for s, triangle in enumerate(self.triangles):
            residual = y[s] - triangle @ inverted[s]
            suns[s] += inverted[s] + self.roots[s] @ (residual @ triangle @ self.roots[s])
        return suns.transpose(1, 0, 2)

    def reduced_data(self, suns: Floats) -> Floats:
        """The noise-free reduced data (batch, ranks) of ``suns`` (batch, components, points), in nHz.

        The data of one odd splitting coefficient follow those of another.
        """
        return np.hstack([product(suns[:, s], triangle.T) for s, triangle in enumerate(self.triangles)])


def _prior_precision(radius: Floats) -> Floats:
    """The inverse prior covariance (points, points), in 1/nHz², of a Sun's departure from its map.

    It is for the part of the rotation rate that is the same at all latitudes, on the grid ``radius``.
    """
    slope, slope_spacing = derivative_operator(radius, 1)
    curvature, curvature_spacing = derivative_operator(radius, 2)
    middles = (radius[1:] + radius[:-1]) / 2

    precision = (curvature.T * curvature_spacing / _roughness(radius[1:-1]) ** 2) @ curvature
    precision += (slope.T * slope_spacing / _roughness(middles) ** 2) @ slope * 2 / CORRELATION_LENGTH**2
    precision += np.diag(np.gradient(radius) / _roughness(radius) ** 2) / CORRELATION_LENGTH**4
    return np.asarray(precision)


def _roughness(radius: Floats) -> Floats:
    """The strength of the white noise in a rough Sun's ∂²Ω/∂r² at each ``radius``, in nHz/R☉^1.5."""
    depth = np.maximum(1 - radius, 0)
    return np.asarray(ROUGHNESS * (1 + SKIN_DEPTH / (SKIN_DEPTH / 2 + depth)))
