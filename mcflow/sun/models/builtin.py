"""The built-in Sun: a polytrope whose index varies with depth, calibrated on observed frequencies.

Height is counted in pressure scale heights from the centre, t = ln(P_centre/P). Two curves in t define the
star: the adiabatic exponent Γ₁, and the density's slope d ln ρ/d ln P.

    Γ₁            = 5/3 − inside · (hydrogen + helium_1 + helium_2)
    density_slope = inside · (1/Γ₁ + stability − superadiabatic) + (1 − inside) · (1 − cooling)
    inside        = (1 − tanh((t − photosphere) / surface_width)) / 2

`stability` is piecewise linear in t, and 0 above the base of the convection zone. `hydrogen`, `helium_1`,
`helium_2`, `superadiabatic` and `cooling` are Gaussian bumps in t. With G = 1, and P = ρ = 1 at the centre,
the radius r and the mass m inside it follow from hydrostatic equilibrium:

    P = exp(−t),    ρ = exp(−∫ density_slope dt),    dr/dt = (P/ρ) r²/m,    dm/dt = 4π r² ρ dr/dt

The result is scaled to the Sun's mass and radius, so any values of the parameters give a consistent model.
"""

import hashlib
import math
from dataclasses import astuple, dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS, SolarModel, frequency_unit
from mcflow.sun.quadrature import interval_means

#: The steps of the integration, from the centre to the top.
STEPS = 2000
#: The equations are singular at the centre, so over this many first steps the density is taken as uniform.
CORE_STEPS = 4
#: Near the centre r grows as √t. So t grows as the square of the step number over about this fraction of
#: the steps, and linearly after that.
QUADRATIC_FRACTION = 0.15
#: The model ends so many pressure scale heights above the photosphere.
ATMOSPHERE_HEIGHT = 4.5
#: Where the stability is given: t as a fraction of its value at the base of the convection zone.
STABILITY_KNOTS = (0.0, 0.04, 0.12, 0.3, 0.55, 0.8, 0.93, 1.0)


@dataclass(frozen=True)
class SunParameters:
    """The numbers that define the built-in Sun, which scripts/calibrate_sun.py fits.

    Places and widths are in t = ln(P_centre/P). A bump is a Gaussian in t, given as (height, centre, width).

    Attributes
    ----------
    convection_base, photosphere
        The places of the base of the convection zone, and of r = R.
    surface_width
        The width over which the interior gives way to the atmosphere.
    stability
        d ln ρ/d ln P − 1/Γ₁ in the radiative interior, at each knot but the last, where it is 0.
    hydrogen, helium_1, helium_2
        Bumps taken from Γ₁ where each species is partly ionised.
    superadiabatic
        A bump taken from d ln ρ/d ln P where convection is inefficient.
    cooling
        d ln T/d ln P at the foot of the atmosphere. It fades upwards.
    """

    convection_base: float
    photosphere: float
    surface_width: float
    stability: tuple[float, ...]
    hydrogen: tuple[float, ...]
    helium_1: tuple[float, ...]
    helium_2: tuple[float, ...]
    superadiabatic: tuple[float, ...]
    cooling: float


CALIBRATED = SunParameters(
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


def builtin_sun(parameters: SunParameters = CALIBRATED) -> SolarModel:
    """Integrate the built-in solar model, a polytrope of varying index, in units of G = M = R = 1.

    ``parameters`` set how Γ₁ and d ln ρ/d ln P vary with pressure, and where the photosphere lies.
    """
    # Runge–Kutta needs the gas at each step (even points) and halfway between (odd points).
    t, t_rate = _scale_height_mesh(top=parameters.photosphere + ATMOSPHERE_HEIGHT)
    gamma1, density_slope = _gamma1_and_density_slope(parameters, t)
    pressure = np.exp(-t)
    density = np.exp(-np.append(0, np.cumsum(np.diff(t) * interval_means(density_slope))))

    potential_per_step = pressure / density * t_rate / STEPS
    r, m = _integrate_hydrostatic(t, density, potential_per_step)

    # Scale to units of G = M = R = 1.
    radius = np.interp(parameters.photosphere, t[::2], r)
    mass = m[-1]
    return SolarModel(
        name="built-in Sun",
        digest=_digest_of(parameters),
        builtin=True,
        frequency_unit=frequency_unit(SOLAR_GM, SOLAR_RADIUS),
        x=r / radius,
        mass=m / mass,
        pressure=pressure[::2] * radius**4 / mass**2,
        density=density[::2] * radius**3 / mass,
        gamma1=gamma1[::2],
    )


def _digest_of(parameters: SunParameters) -> str:
    """The SHA-256 of the parameters and constants of a built-in Sun."""
    constants = (SOLAR_GM, SOLAR_RADIUS, STEPS, CORE_STEPS, ATMOSPHERE_HEIGHT, STABILITY_KNOTS)
    definition = (astuple(parameters), *constants)
    return hashlib.sha256(repr(definition).encode()).hexdigest()


def _scale_height_mesh(top: float) -> tuple[Floats, Floats]:
    """Make the mesh of t = ln(P_centre/P), from 0 to `top`, on which the built-in Sun is integrated.

    Returns t and dt/ds, where s rises evenly from 0 to 1. Both have the shape (2 STEPS + 1,): a point at each
    step of the integration, and one halfway between.
    """
    s = np.linspace(0, 1, 2 * STEPS + 1)
    scale = top * (1 + QUADRATIC_FRACTION)
    t = scale * s**2 / (s + QUADRATIC_FRACTION)
    t_rate = scale * s * (s + 2 * QUADRATIC_FRACTION) / (s + QUADRATIC_FRACTION) ** 2
    return t, t_rate


def _gamma1_and_density_slope(parameters: SunParameters, t: Floats) -> tuple[Floats, Floats]:
    """Γ₁ and d ln ρ/d ln P at each t = ln(P_centre/P).

    The slope is 1/Γ₁ in the convection zone, and 1 at the isothermal top.
    """

    def bump(height: float, centre: float, width: float) -> Floats:
        """A Gaussian over the mesh of t, which falls to 1/e of its height at `width` from its centre."""
        return height * np.exp(-(((t - centre) / width) ** 2))

    # This is 1 under the photosphere, and 0 in the atmosphere.
    inside = (1 - np.tanh((t - parameters.photosphere) / parameters.surface_width)) / 2

    ionisation = bump(*parameters.hydrogen) + bump(*parameters.helium_1) + bump(*parameters.helium_2)
    gamma1 = 5 / 3 - inside * ionisation

    stability = np.interp(t / parameters.convection_base, STABILITY_KNOTS, (*parameters.stability, 0))
    interior_slope = 1 / gamma1 + stability - bump(*parameters.superadiabatic)

    # Three widths up, at the top, the cooling has died away.
    atmosphere_slope = 1 - bump(parameters.cooling, parameters.photosphere, width=ATMOSPHERE_HEIGHT / 3)
    return gamma1, inside * interior_slope + (1 - inside) * atmosphere_slope


def _integrate_hydrostatic(t: Floats, density: Floats, potential_per_step: Floats) -> tuple[Floats, Floats]:
    """Integrate hydrostatic equilibrium outwards by fourth-order Runge–Kutta, with G = 1.

    The arguments are given at each step and halfway between: t = ln(P_centre/P), the density, and the rise of
    the gravitational potential in one step, −dP/ρ. Returns the radius and the mass inside it at each step.
    """
    # Python's floats are faster than numpy's in a loop.
    densities = density.tolist()
    potential_rises = potential_per_step.tolist()

    def growth_per_step(point: int, r: float, m: float) -> tuple[float, float]:
        """Return (dr, dm), the growth of the radius r and the enclosed mass m in one step outwards.

        They are the slopes for Runge–Kutta, from hydrostatic equilibrium at the mesh index ``point``.
        """
        dr = potential_rises[point] * r * r / m
        dm = 4 * math.pi * r * r * densities[point] * dr
        return dr, dm

    # In a uniform core, t = (2π/3) r².
    core_t = t[: 2 * CORE_STEPS + 1 : 2]
    radii = np.sqrt(core_t * 3 / (2 * math.pi)).tolist()
    masses = [4 * math.pi / 3 * r**3 for r in radii]

    for point in range(2 * CORE_STEPS, len(t) - 1, 2):
        r, m = radii[-1], masses[-1]
        dr1, dm1 = growth_per_step(point, r, m)
        dr2, dm2 = growth_per_step(point + 1, r + dr1 / 2, m + dm1 / 2)
        dr3, dm3 = growth_per_step(point + 1, r + dr2 / 2, m + dm2 / 2)
        dr4, dm4 = growth_per_step(point + 2, r + dr3, m + dm3)
        radii.append(r + (dr1 + 2 * dr2 + 2 * dr3 + dr4) / 6)
        masses.append(m + (dm1 + 2 * dm2 + 2 * dm3 + dm4) / 6)
    return np.array(radii), np.array(masses)
