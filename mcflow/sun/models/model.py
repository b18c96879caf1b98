"""A solar model, as far as adiabatic oscillations need it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Floats

# The IAU's nominal values, in cgs units.
SOLAR_GM = 1.3271244e26
SOLAR_RADIUS = 6.957e10

#: A shell is stable if d ln ρ/d ln P is this much over 1/Γ₁.
STABLE = 0.002
#: Stability is first judged on shells this thick, which a file's rounding and uneven mesh do not upset.
SHELL = 0.01


@dataclass(frozen=True, eq=False)
class SolarModel:
    """A spherical star in hydrostatic equilibrium.

    The arrays have the shape (point,), run from the centre outwards and are in units of G = M = R = 1.

    Attributes
    ----------
    name
        The file's name, or "built-in Sun".
    digest
        SHA-256 of the numbers that define the model, however the file spells or packs them.
    frequency_unit
        √(GM/R³)/2π in µHz.
    x
        r/R, strictly rising from 0. An atmosphere takes it past 1.
    molecular_weight
        The mean one, μ, where the gas is fully ionised; None if the file has no composition.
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

    @property
    def sound_speed(self) -> Floats:
        """The adiabatic sound speed, in units of √(GM/R)."""
        return np.sqrt(self.gamma1 * self.pressure / self.density)


def frequency_unit(gm: float, radius: float) -> float:
    """√(GM/R³)/2π in µHz, from GM and R in cgs units."""
    return 1e6 * math.sqrt(gm / radius**3) / (2 * math.pi)


def turning_points(model: SolarModel, l: ArrayLike, frequency_uhz: ArrayLike) -> Floats:
    """The lower turning radius r/R, where c/r = ω/√(l(l+1)), for arrays that broadcast together.

    An f mode has no turning point. For it the same formula gives a depth of a few R/l, above which most
    of its kernel lies.
    """
    degree = np.asarray(l, dtype=float)
    slowness = np.sqrt(degree * (degree + 1)) * model.frequency_unit / np.asarray(frequency_uhz, dtype=float)
    radius = np.interp(slowness, np.maximum.accumulate(model.x / model.sound_speed), model.x)
    return np.minimum(radius, 1.0)


def convection_base(model: SolarModel) -> float:
    """r/R at the base of the outer convection zone; NaN if there is none.

    It is the radius that best parts stable shells below from unstable ones above, so stray ones do not count.
    """
    adiabatic = 2 / (model.gamma1[1:] + model.gamma1[:-1])
    steps = (adiabatic + STABLE) * np.diff(np.log(model.pressure)) - np.diff(np.log(model.density))
    entropy = np.append(0, np.cumsum(steps))  # in effect: it rises outwards where the gas is stable
    edges = np.arange(0, 1, SHELL)
    votes = np.cumsum(np.sign(np.diff(np.interp(edges, model.x, entropy))))
    if votes.max() <= 0 or votes.argmax() == len(votes) - 1:
        return math.nan
    distance = np.abs(model.x - edges[votes.argmax() + 1])
    top = np.where(distance <= distance.min() + SHELL, entropy, -np.inf).argmax()
    return float(model.x[top - 1] + model.x[top]) / 2  # it lies within the last stable cell
