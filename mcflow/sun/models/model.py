"""A solar model, as far as adiabatic oscillations need it."""

import hashlib
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Floats

# The IAU's nominal values, in cgs units.
SOLAR_GM = 1.3271244e26
SOLAR_RADIUS = 6.957e10
#: The gravitational constant of CODATA 2018, in cgs units.
CODATA_G = 6.6743e-8

#: Gas counts as stable against convection where d ln ρ/d ln P is this much over 1/Γ₁.
STABILITY_MARGIN = 0.002
#: Stability is first judged on shells this thick, in R, which a file's rounding and uneven mesh do not upset.
COARSE_SHELL = 0.01


@dataclass(frozen=True, eq=False)
class SolarModel:
    """A spherical star in hydrostatic equilibrium.

    The arrays have the shape (point,), run from the centre outwards and are in units of G = M = R = 1.

    Attributes
    ----------
    name
        The file's name, or "built-in Sun".
    digest
        SHA-256 of the file's numbers, however it spells or packs them, as stores record it.
    builtin
        Whether this is the built-in Sun.
    frequency_unit
        √(GM/R³)/2π in µHz.
    x
        r/R, strictly rising from 0. An atmosphere takes it past 1.
    mass
        The mass inside each radius.
    gamma1
        The adiabatic exponent Γ₁.
    molecular_weight
        The mean molecular weight μ where the gas is fully ionised; None if the file has no composition.
    gravitational_constant, gm
        The G that the model was computed with, and the star's GM, in cgs units.
    digest_is_whole
        False for a table with named columns, whose digest covers neither its masses nor its composition.
    star_mass, star_radius
        M in g, and R in cm.
    doubts
        What had to be assumed to read the file, in sentences for the user.
    """

    name: str
    digest: str
    builtin: bool
    frequency_unit: float
    x: Floats = field(repr=False)
    mass: Floats = field(repr=False)
    pressure: Floats = field(repr=False)
    density: Floats = field(repr=False)
    gamma1: Floats = field(repr=False)
    molecular_weight: Floats | None = field(default=None, repr=False)
    gravitational_constant: float = CODATA_G
    gm: float = SOLAR_GM
    star_mass: float = SOLAR_GM / CODATA_G
    star_radius: float = SOLAR_RADIUS
    digest_is_whole: bool = True
    doubts: tuple[str, ...] = ()

    @property
    def oscillation_digest(self) -> str:
        """The SHA-256 of all that the model's modes depend on. It names the model's cached kernels."""
        profiles = np.concatenate([self.x, self.mass, self.pressure, self.density, self.gamma1])
        return hashlib.sha256(np.append(self.frequency_unit, profiles).astype("<f8").tobytes()).hexdigest()

    @property
    def sound_speed(self) -> Floats:
        """The adiabatic sound speed, in units of √(GM/R)."""
        return np.sqrt(self.gamma1 * self.pressure / self.density)


def frequency_unit(gm: float, radius: float) -> float:
    """A star's natural unit of frequency, √(GM/R³)/2π, in µHz, from GM and R in cgs units."""
    return 1e6 * math.sqrt(gm / radius**3) / (2 * math.pi)


def solar_units(unit_of_frequency: float) -> tuple[float, float]:
    """Return the units √(GM/R) in cm/s and M/R³ in g/cm³, for a star with the Sun's GM.

    ``unit_of_frequency`` is its √(GM/R³)/2π in µHz. No model's own constants enter, so they serve to compare
    models.
    """
    angular_frequency = 2e-6 * math.pi * unit_of_frequency
    return math.cbrt(SOLAR_GM * angular_frequency), angular_frequency**2 / CODATA_G


def turning_points(model: SolarModel, l: ArrayLike, frequency_uhz: ArrayLike) -> Floats:
    """The lower turning radius r/R of each mode, where c/r = ω/√(l(l+1)). The arrays broadcast together.

    An f mode has no turning point. For it the same formula gives a depth of a few R/l, above which most
    of its kernel lies.
    """
    degree = np.asarray(l, dtype=float)
    frequency = np.asarray(frequency_uhz, dtype=float)
    r_over_c_at_turning = np.sqrt(degree * (degree + 1)) * model.frequency_unit / frequency

    # Interpolation needs an r/c that never falls outwards.
    r_over_c = np.maximum.accumulate(model.x / model.sound_speed)
    return np.minimum(np.interp(r_over_c_at_turning, r_over_c, model.x), 1.0)


def convection_base(model: SolarModel) -> float:
    """r/R at the base of the outer convection zone; NaN if there is none.

    It is the radius that best parts stable shells below from unstable ones above, so stray ones do not count.
    """
    entropy = _entropy_proxy(model)

    # Going outwards, count +1 for each stable coarse shell and −1 for each unstable one. The base is near
    # the peak of that count.
    edges = np.arange(0, 1, COARSE_SHELL)
    shell_stability = np.sign(np.diff(np.interp(edges, model.x, entropy)))
    running_count = np.cumsum(shell_stability)
    last_stable_shell = running_count.argmax()
    if running_count.max() <= 0 or last_stable_shell == len(running_count) - 1:
        return math.nan

    # On the model's own mesh, the base lies within the last stable cell, which ends where the entropy peaks.
    distance = np.abs(model.x - edges[last_stable_shell + 1])
    is_near = distance <= distance.min() + COARSE_SHELL
    peak = np.where(is_near, entropy, -np.inf).argmax()
    return float(model.x[peak - 1] + model.x[peak]) / 2


def _entropy_proxy(model: SolarModel) -> Floats:
    """A function of radius that, like the entropy, rises outwards only where the gas is convectively stable.

    It is ∫ (1/Γ₁ + STABILITY_MARGIN) d ln P − d ln ρ from the centre, shape (point,).
    """
    inverse_gamma1 = 2 / (model.gamma1[1:] + model.gamma1[:-1])
    log_pressure_steps = np.diff(np.log(model.pressure))
    log_density_steps = np.diff(np.log(model.density))
    steps = (inverse_gamma1 + STABILITY_MARGIN) * log_pressure_steps - log_density_steps
    return np.append(0, np.cumsum(steps))
