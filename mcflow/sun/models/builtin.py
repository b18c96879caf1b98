"""The built-in Sun: a polytrope whose index varies with depth, calibrated on observed frequencies.

Depth is counted in pressure scale heights from the centre, t = ln(P_centre/P). Two curves in t define the
star: Γ₁, and d ln ρ/d ln P. Hydrostatic equilibrium is integrated outwards and the result is scaled to the
Sun's mass and radius, so any values of the parameters give a consistent model.
"""

import hashlib
import math
from dataclasses import astuple, dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS, SolarModel, frequency_unit

STEPS = 2000
CORE_STEPS = 4
ATMOSPHERE = 4.5  # scale heights above the photosphere
KNOTS = (0.0, 0.04, 0.12, 0.3, 0.55, 0.8, 0.93, 1.0)  # t, as a fraction of the convection zone's base


@dataclass(frozen=True)
class Parameters:
    """The numbers that scripts/calibrate_sun.py fits. A bump is (height, centre, width), in t."""

    convection_base: float
    photosphere: float
    surface_width: float
    # d ln ρ/d ln P − 1/Γ₁ in the radiative interior, at each knot but the last, where it is 0
    stability: tuple[float, ...]
    # dips in Γ₁ where each species is partly ionised
    hydrogen: tuple[float, ...]
    helium_1: tuple[float, ...]
    helium_2: tuple[float, ...]
    # a dip in d ln ρ/d ln P where convection is inefficient
    superadiabatic: tuple[float, ...]
    # d ln T/d ln P at the foot of the atmosphere; it fades upwards
    cooling: float


CALIBRATED = Parameters(
    convection_base=8.2178,
    photosphere=28.9491,
    surface_width=0.1958,
    stability=(0.5384, 0.3032, 0.1971, 0.1678, 0.2168, 0.1921, 0.1901),
    hydrogen=(0.4562, 25.7998, 5.4074),
    helium_1=(0.1529, 20.6039, 2.5932),
    helium_2=(0.0684, 15.8631, 1.0541),
    superadiabatic=(0.6952, 28.6557, 0.381),
    cooling=0.1838,
)


def builtin_sun(parameters: Parameters = CALIBRATED) -> SolarModel:
    """The hydrostatic model with these parameters."""
    # Near the centre r grows as √t, so t starts as the square of the step number.
    steps = np.linspace(0, 1, 2 * STEPS + 1)
    top, core = parameters.photosphere + ATMOSPHERE, 0.15
    t = top * (1 + core) * steps**2 / (steps + core)
    t_rate = top * (1 + core) * steps * (steps + 2 * core) / (steps + core) ** 2

    gamma1, compressibility = _stratification(parameters, t)
    pressure = np.exp(-t)
    density = np.exp(-np.append(0, np.cumsum(np.diff(t) * (compressibility[1:] + compressibility[:-1]) / 2)))
    r, m = _hydrostatic(t, density, pressure / density * t_rate / STEPS)

    radius, mass = np.interp(parameters.photosphere, t[::2], r), m[-1]
    definition = (astuple(parameters), SOLAR_GM, SOLAR_RADIUS, STEPS, CORE_STEPS, ATMOSPHERE, KNOTS)
    return SolarModel(
        name="built-in Sun",
        digest=hashlib.sha256(repr(definition).encode()).hexdigest(),
        builtin=True,
        frequency_unit=frequency_unit(SOLAR_GM, SOLAR_RADIUS),
        x=r / radius,
        mass=m / mass,
        pressure=pressure[::2] * radius**4 / mass**2,
        density=density[::2] * radius**3 / mass,
        gamma1=gamma1[::2],
    )


def _stratification(parameters: Parameters, t: Floats) -> tuple[Floats, Floats]:
    """Γ₁ and d ln ρ/d ln P. The second is 1/Γ₁ in the convection zone and 1 at the isothermal top."""

    def bump(height: float, centre: float, width: float) -> Floats:
        return height * np.exp(-(((t - centre) / width) ** 2))

    inside = (1 - np.tanh((t - parameters.photosphere) / parameters.surface_width)) / 2
    ionisation = bump(*parameters.hydrogen) + bump(*parameters.helium_1) + bump(*parameters.helium_2)
    gamma1 = 5 / 3 - inside * ionisation
    stability = np.interp(t / parameters.convection_base, KNOTS, (*parameters.stability, 0))
    interior = 1 / gamma1 + stability - bump(*parameters.superadiabatic)
    atmosphere = 1 - bump(parameters.cooling, parameters.photosphere, ATMOSPHERE / 3)
    return gamma1, inside * interior + (1 - inside) * atmosphere


def _hydrostatic(t: Floats, density: Floats, potential_rate: Floats) -> tuple[Floats, Floats]:
    """Radius and mass at each step, for G = 1, by Runge–Kutta.

    The arguments are given at each step and halfway between; `potential_rate` is −dP/ρ per step.
    """
    rho, rise = density.tolist(), potential_rate.tolist()

    def rates(point: int, r: float, m: float) -> tuple[float, float]:
        dr = rise[point] * r * r / m
        return dr, 4 * math.pi * r * r * rho[point] * dr

    # The equations are singular at the centre. There the core is uniform, and t = (2π/3) r².
    uniform = np.sqrt(t[: 2 * CORE_STEPS + 1 : 2] * 3 / (2 * math.pi)).tolist()
    shells = [(r, 4 * math.pi / 3 * r**3) for r in uniform]
    r, m = shells[-1]
    for point in range(2 * CORE_STEPS, len(rho) - 1, 2):
        r1, m1 = rates(point, r, m)
        r2, m2 = rates(point + 1, r + r1 / 2, m + m1 / 2)
        r3, m3 = rates(point + 1, r + r2 / 2, m + m2 / 2)
        r4, m4 = rates(point + 2, r + r3, m + m3)
        r += (r1 + 2 * r2 + 2 * r3 + r4) / 6
        m += (m1 + 2 * m2 + 2 * m3 + m4) / 6
        shells.append((r, m))
    radii, masses = np.array(shells).T
    return radii, masses
