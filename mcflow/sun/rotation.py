"""Rotation laws in two dimensions. μ is the sine of the latitude, radii are in R☉ and rates in nHz."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from mcflow.common.arrays import Floats

#: The convection zone's rate and its slope are given at this radius.
PIVOT = 0.7
#: There its rate falls from the equator's by these times μ² and μ⁴.
DIFFERENTIAL = (-58.0, -74.0)
#: Its slope outwards, in nHz/R☉: at the equator, and what μ² adds.
SLOPE = (42.0, -48.0)
#: Over this radius, give or take so much, the rate falls outwards at this many nHz/R☉.
SHEAR_BASE, SHEAR_ONSET, SHEAR = 0.955, 0.008, 380.0
#: μ² at 60°, where the prolateness is measured.
AT_60 = 0.75


@dataclass(frozen=True)
class SolarRotation:
    """A Sun-like rotation: a rigid interior, a prolate tachocline, and a sheared convection zone.

    ``omega0`` is the interior's rate. ``omega1`` and ``r_c`` are the convection zone's rate at r = 0.7 and
    the tachocline's centre, both at the equator. ``prolateness`` is the centre at 60° less that.
    """

    omega0: float
    omega1: float
    r_c: float
    width: float
    prolateness: float

    def centre(self, mu: Floats) -> Floats:
        return self.r_c + self.prolateness * mu**2 / AT_60

    def above(self, mu: Floats) -> Floats:
        """The convection zone's rate at r = 0.7."""
        return self.omega1 + DIFFERENTIAL[0] * mu**2 + DIFFERENTIAL[1] * mu**4

    def slope(self, mu: Floats) -> Floats:
        return SLOPE[0] + SLOPE[1] * mu**2

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """Shape (len(r), len(mu))."""
        r = r[:, None]
        shear = SHEAR * SHEAR_ONSET * np.logaddexp(0, (r - SHEAR_BASE) / SHEAR_ONSET)
        outer = self.above(mu) + self.slope(mu) * (r - PIVOT) - shear
        distance = r - self.centre(mu)
        rise = (1 + (erf(2 * distance / self.width) if self.width else np.sign(distance))) / 2
        return self.omega0 + (outer - self.omega0) * rise


@dataclass(frozen=True, eq=False)
class TableRotation:
    """Bilinear in radius and latitude (degrees from the equator), and constant past the table's edges."""

    radius: Floats
    latitude: Floats
    omega: Floats

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """Shape (len(r), len(mu))."""
        from scipy.interpolate import RegularGridInterpolator  # slow to import, and seldom needed

        r = np.clip(r, *self.radius[[0, -1]])
        latitude = np.clip(np.degrees(np.arcsin(np.abs(mu))), *self.latitude[[0, -1]])
        return RegularGridInterpolator((self.radius, self.latitude), self.omega)((r[:, None], latitude))
