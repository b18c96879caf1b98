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
        """Compute the posterior covariance of the rotation, under a prior that lets it be rough.

        Each odd splitting coefficient constrains one term of the rotation's expansion in latitude.
        ``triangles`` has a matrix (rank, points) for each, which takes that term, in nHz on the grid
        ``radius``, to reduced data of unit noise. ``roots`` gets a square root of each term's covariance.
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
        """Return the posterior variance of the equator's shear dlnΩ/dlnr, split by term in latitude.

        The terms are those of the rotation's expansion. The shear is the mean over each shell, from a radius
        in ``bottoms`` to that in ``tops``. Returns shape (shells, terms).
        """
        across_shells = (hat_functions(self.radius, tops) - hat_functions(self.radius, bottoms)).toarray()
        to_shear = across_shells / (TYPICAL_RATE * np.log(tops / bottoms)[:, None])
        return np.asarray(np.square(to_shear @ self.roots).sum(axis=2).T)

    def shear_variance(self, bottoms: Floats, tops: Floats, mu: Floats) -> Floats:
        """Return the variance of the shear dlnΩ/dlnr among the rotations that the data allow.

        The shear is the mean over each shell, from a radius in ``bottoms`` to that in ``tops``. ``mu`` holds
        sines of latitude. Returns shape (shells, latitudes).
        """
        return self._variance_by_term(bottoms, tops) @ psi(len(self.roots), mu) ** 2

    def shell_scatter(self) -> Floats:
        """Return the posterior σ of the shear dlnΩ/dlnr, averaged over latitude, in each of four shells.

        The shells lie from 0.93 to 0.995 R☉, the deepest first.
        """
        return np.sqrt(self._variance_by_term(*SHELL_BOUNDS)[:, 0])

    def resolved_shells(self) -> Bools:
        """Mark which of the four shells from 0.93 to 0.995 R☉ have a shear that the data resolve.

        The posterior σ of dlnΩ/dlnr, averaged over latitude, must be under `RESOLVED_SCATTER`. No shell
        counts unless one of the outer two does. The deepest comes first.
        """
        is_resolved = self.shell_scatter() < RESOLVED_SCATTER
        return np.asarray(is_resolved & is_resolved[-OUTER_SHELLS:].any())

    def draw(self, inverted: Floats, y: Sequence[Floats], noise: Floats) -> Floats:
        """Draw random rotations that the data allow, from a posterior about the inverted one.

        ``y`` has the observed reduced data of each odd splitting coefficient. ``inverted`` (coefficients,
        points) has the terms in latitude of the rotation inverted from them, on the radial grid. ``noise``
        (batch, terms × points) is unit Gaussian, with as many terms as ``self.roots``. Returns each draw's
        terms, (batch, terms, points), in nHz.
        """
        noise_by_term = np.split(noise, len(self.roots), axis=1)
        suns = np.stack([product(part, root.T) for part, root in zip(noise_by_term, self.roots, strict=True)])

        # Their mean has what the map's smoothing took away, as far as the data show it.
        for s, triangle in enumerate(self.triangles):
            residual = y[s] - triangle @ inverted[s]
            suns[s] += inverted[s] + self.roots[s] @ (residual @ triangle @ self.roots[s])
        return suns.transpose(1, 0, 2)

    def reduced_data(self, suns: Floats) -> Floats:
        """Predict the reduced splittings of some rotations, without noise but in units of it.

        ``suns`` (batch, terms, points) has the terms of each rotation's expansion in latitude, in nHz on the
        radial grid. Returns shape (batch, data), with one odd splitting coefficient's data after another's.
        """
        return np.hstack([product(suns[:, s], triangle.T) for s, triangle in enumerate(self.triangles)])


def _prior_precision(radius: Floats) -> Floats:
    """Return the inverse prior covariance of the true less the inverted rotation, in 1/nHz².

    It is for the part of the rate that is the same at all latitudes, on the grid ``radius``: shape (points,
    points).
    """
    slope, slope_spacing = derivative_operator(radius, 1)
    curvature, curvature_spacing = derivative_operator(radius, 2)
    middles = (radius[1:] + radius[:-1]) / 2

    precision = (curvature.T * curvature_spacing / _roughness(radius[1:-1]) ** 2) @ curvature
    precision += (slope.T * slope_spacing / _roughness(middles) ** 2) @ slope * 2 / CORRELATION_LENGTH**2
    precision += np.diag(np.gradient(radius) / _roughness(radius) ** 2) / CORRELATION_LENGTH**4
    return np.asarray(precision)


def _roughness(radius: Floats) -> Floats:
    """Return the strength, in nHz/R☉^1.5, of the prior's white noise in ∂²Ω/∂r² at each ``radius``.

    That prior is on the true less the inverted rotation. The strength grows towards the surface.
    """
    depth = np.maximum(1 - radius, 0)
    return np.asarray(ROUGHNESS * (1 + SKIN_DEPTH / (SKIN_DEPTH / 2 + depth)))
