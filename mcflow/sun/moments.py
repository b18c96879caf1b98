"""The Sun's gravitational quadrupole moment J₂ and its angular momentum, as integrals over its rotation.

With θ the latitude from 0 to π/2, μ = sin θ, and in units of G = M = R = 1,

    angular momentum = ∫∫ 4π ρ r⁴ cos³θ Ω dr dθ
    J₂               = ∫∫ 4π ρ r⁴ cos³θ ε [(5/2) (3 + η) μ² − 5 P₂(μ)] Ω² dr dθ

P₂ is Legendre's polynomial. ε(r) is the regular solution of Clairaut's equation for the flattening of level
surfaces, and η = d ln ε / d ln r. With ρ̄ the mean density inside r, Radau's form of that equation is

    ρ̄ r⁵ √(1 + η) = ∫ ρ̄ (1 + η/2 − η²/10) / √(1 + η) d(r⁵),        and (2 + η) ε = r³ outside the star.

It has no derivative of the density, so the mesh and the rounding of a model's file hardly matter.
"""

import math
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SOLAR_GM, SolarModel, solar_units
from mcflow.sun.quadrature import interval_means

#: Radau's equation is iterated so many times, which reaches rounding for any star like the Sun.
RADAU_ITERATIONS = 30

NANOHERTZ = 1e-9
MICROHERTZ = 1e-6


class MomentKernel(NamedTuple):
    """A moment of the rotation as ∫∫ kernel Ω^power dr dθ, with Ω in nHz, r in R☉ and θ in radians.

    ``kernel`` has shape (latitudes, len(x)), on the model's radii ``x``. θ runs over the northern latitudes.
    """

    x: Floats
    kernel: Floats
    power: int


def moment_kernels(model: SolarModel, latitude: Floats) -> dict[str, MomentKernel]:
    """Return the kernels that give the quadrupole moment "j2" and the "angular_momentum" (g cm²/s).

    Each moment is ∫∫ kernel Ω^power dr dθ over one hemisphere, with Ω in nHz, r in R☉ and θ in radians. The
    power is 2 for J₂, and 1 for the other. A kernel has the shape (latitude, model's radii), with
    ``latitude`` in degrees. The ``model`` is taken to have the Sun's GM, so its own constants do not enter.
    """
    mu = np.sin(np.radians(latitude))[:, None]
    inertia = 4 * np.pi * model.density * model.x**4 * (1 - mu**2) ** 1.5

    flattening, eta = _clairaut_solution(model)
    legendre = (3 * mu**2 - 1) / 2
    quadrupole = inertia * flattening * (2.5 * (3 + eta) * mu**2 - 5 * legendre)

    # From G = M = R = 1 to rates in nHz, and to g cm²/s.
    rate_unit = model.frequency_unit * MICROHERTZ / NANOHERTZ
    _, density_unit = solar_units(model.frequency_unit)
    momentum_unit = density_unit * _radius_at_solar_gm(model) ** 5 * 2 * np.pi * NANOHERTZ
    return {
        "j2": MomentKernel(model.x, quadrupole / rate_unit**2, power=2),
        "angular_momentum": MomentKernel(model.x, inertia * momentum_unit, power=1),
    }


def _radius_at_solar_gm(model: SolarModel) -> float:
    """The radius in cm of a star that has this ``model``'s frequencies, and the Sun's GM."""
    angular_frequency = 2 * math.pi * model.frequency_unit * MICROHERTZ
    return math.cbrt(SOLAR_GM / angular_frequency**2)


def _clairaut_solution(model: SolarModel) -> tuple[Floats, Floats]:
    """Solve Clairaut's equation for the flattening ε of a rotating ``model``'s level surfaces.

    Returns ε and η = d ln ε / d ln r, both on the model's radii. ε is scaled so that (2 + η) ε = r³ at the
    last radius, with r in units of R.
    """
    r = model.x[1:]  # the centre is left out of every division
    mean_density = np.append(model.density[0], 3 * model.mass[1:] / (4 * np.pi * r**3))

    eta = np.zeros(len(model.x))
    for _ in range(RADAU_ITERATIONS):
        integrand = mean_density * (1 + eta / 2 - eta**2 / 10) / np.sqrt(1 + eta)
        integral = np.cumsum(interval_means(integrand) * np.diff(model.x**5))
        eta[1:] = (integral / (mean_density[1:] * r**5)) ** 2 - 1

    # ln ε is the integral of η / r, which is 0 at the centre.
    slope = np.append(0, eta[1:] / r)
    log_flattening = np.append(0, np.cumsum(interval_means(slope) * np.diff(model.x)))
    outermost = r[-1] ** 3 / (2 + eta[-1])
    return outermost * np.exp(log_flattening - log_flattening[-1]), eta
