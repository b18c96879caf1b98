"""Moments of the rotation, such as J₂, and how far one data set leaves them open.

A moment of a map is a weighted sum over its points, Σ weights Ω^power.

A map's scatter in simulations misses what no mode sees, above all the core. So the error comes from all the
Suns that the data allow. Each component Ω_s of `angular` has a wide Gaussian prior, L Lᵀ, about rigid
rotation. With G and m the Gram matrix and the moments of the data less the rigid Sun's, as in `design`,

    Uᵀ U = I + Lᵀ G L,        B = L U⁻¹,        posterior of Ω_s = rigid + B Bᵀ m + B × unit noise

In terms of that unit noise z, a moment is its value at the posterior's mean, plus g·z + zᵀ H z. So over those
Suns its ``mean`` is that value + trace H, and sigma² = |g|² + 2 |H|². The error of any other value of it,
such as a map's, is its rms distance from theirs:

    error² = sigma² + (value − mean)²
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import response_matrix
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.inversion.two_d.design import Design2D, inverse_of_upper

#: The radii of the posterior. They are closer under the surface, where the data resolve more.
RADIUS = np.concatenate([np.linspace(0, 0.9, 90, endpoint=False), np.linspace(0.9, 1, 31)])
#: So many components count. A nearly rigid Sun's J₂ has the first two, and its angular momentum the first.
COMPONENTS = 3

#: p modes show a nearly rigid rotation down to this radius, and leave the core under it open (Howe 2009).
CORE_RADIUS = 0.2
#: The prior's rms departure of the core's rate from the Sun's mean rate, as a share of that rate.
CORE_DEPARTURE = 1.0
#: The same for each component everywhere. It is the size of Ω₁ in the convection zone.
DEPARTURE = 0.05
#: The departures are correlated over this distance in R☉, and are rough, so that they may have steps.
CORRELATION_LENGTH = 0.2


@dataclass(frozen=True, eq=False)
class Moment:
    """A weighted sum of the rotation rate to the ``power`` 1 or 2. ``weights`` is (latitudes, radii)."""

    weights: Floats
    power: int

    @classmethod
    def on_grid(cls, x: Floats, kernel: Floats, power: int, latitude: Floats, radius: Floats) -> Self:
        """Build the weighted sum over a map of the rotation Ω that approximates ∫∫ kernel Ω^power dr dθ.

        Such an integral is J₂ or the angular momentum. The map is given at ``latitude``, in degrees, and
        ``radius``. ``kernel`` has shape (latitudes, len(x)), on the fine mesh of radii ``x``. θ is the
        latitude in radians.
        """
        latitude_weights = np.asarray(np.trapezoid(np.eye(len(latitude)), np.radians(latitude)))
        return cls(latitude_weights[:, None] * response_matrix(x, kernel, radius), power)

    def __call__(self, omega: Floats) -> Floats:
        """Evaluate this integral of the rotation, such as J₂, for each map of the rate in ``omega``.

        ``omega`` is (..., latitudes, radii), in nHz. Returns Σ weights × omega^power, with shape (...).
        """
        return np.asarray((self.weights * omega**self.power).sum(axis=(-2, -1)))

    def gradient(self, omega: Floats) -> Floats:
        """Differentiate this integral of the rotation, such as J₂, by the rate at each point of a map.

        ``omega`` is the map in nHz. It and the result have shape (latitudes, radii).
        """
        return self.power * self.weights * omega ** (self.power - 1)


class AllowedRange(NamedTuple):
    """The mean and the standard deviation of a moment, over the Suns that one data set allows."""

    mean: float
    sigma: float


def allowed_ranges(
    moments: Mapping[str, Moment], latitude: Floats, design: Design2D, values: Floats
) -> dict[str, AllowedRange]:
    """Return, by name, the posterior mean and σ of some integrals of the rotation, such as J₂.

    ``moments`` are those integrals, as sums over ``latitude``, in degrees, and the radii `RADIUS`. ``values``
    (modes, coefficients) are one data set's splittings a₁, a₃, … in nHz. ``design`` has their modes and
    errors, with their kernels on `RADIUS`. The prior is a wide Gaussian about rigid rotation.
    """
    components, roots = _posterior(design, values)
    basis = psi(design.count, sine(latitude))
    omega = basis.T @ components

    ranges = {}
    for name, moment in moments.items():
        by_component = basis @ moment.gradient(omega)
        linear = np.einsum("sp,spk->sk", by_component, roots)

        # Only Ω₀, in the core, is so uncertain that its square counts.
        quadratic = np.zeros((1, 1))
        if moment.power == 2:
            quadratic = (roots[0].T * moment.weights.sum(axis=0)) @ roots[0]

        mean = moment(omega) + np.trace(quadratic)
        variance = np.sum(linear**2) + 2 * np.sum(quadratic**2)
        ranges[name] = AllowedRange(float(mean), float(np.sqrt(variance)))
    return ranges


def _posterior(design: Design2D, values: Floats) -> tuple[Floats, Floats]:
    """Compute the Gaussian posterior of the rotation, under a wide prior about rigid rotation.

    ``values`` (modes, coefficients) are the splittings a₁, a₃, … in nHz, and ``design`` has their modes and
    errors. Each coefficient gives one term of the rotation's expansion in latitude, on the radii `RADIUS`.
    Returns the terms' means in nHz, (coefficients, points), and a root B of each one's covariance B Bᵀ,
    (coefficients, points, points).
    """
    mean_rate = np.average(values[:, 0], weights=design.weights[:, 0] ** 2)
    components = np.zeros((design.count, len(RADIUS)))
    components[0] = mean_rate
    data_moments = design.moments(design.sigma * design.residuals(values, components))

    roots = []
    for s in range(design.count):
        prior_root = mean_rate * _prior_root(has_core=s == 0)
        precision = np.eye(len(RADIUS)) + prior_root.T @ design.gram(s) @ prior_root
        root = prior_root @ inverse_of_upper(linalg.cholesky(precision))
        components[s] += root @ (root.T @ data_moments[s])
        roots.append(root)
    return components, np.array(roots)


def _prior_root(has_core: bool) -> Floats:
    """Return L, where L Lᵀ is the prior covariance of one term in latitude of the rotation.

    L is (points, points), on the radii `RADIUS`, in units of the Sun's mean rate. With ``has_core``, the
    core, which p modes do not see, may also differ from that rate by about as much as the rate itself.
    """
    correlation = np.exp(-np.abs(RADIUS[:, None] - RADIUS) / CORRELATION_LENGTH)
    covariance = DEPARTURE**2 * correlation
    if has_core:
        is_in_core = RADIUS <= CORE_RADIUS
        covariance += CORE_DEPARTURE**2 * correlation * np.outer(is_in_core, is_in_core)
    return np.asarray(np.linalg.cholesky(covariance), float)
