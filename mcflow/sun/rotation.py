"""Rotation laws in two dimensions. μ is the sine of the latitude, radii are in R☉ and rates in nHz.

`SolarRotation` passes from a rigid interior to the convection zone in a tachocline of the given width:

    Ω(r, μ)  = omega0 + (envelope − omega0) (1 + erf(2 (r − centre(μ)) / width)) / 2
    envelope = above(μ) + slope(μ) (r − 0.7) − shear(r)

shear(r) is the layer under the surface: 0 well below SHEAR_BASE, and rising linearly above it.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import erf

from mcflow.common.arrays import Floats

#: The radius at which the convection zone's rate is given.
REFERENCE_RADIUS = 0.7
#: What μ² and μ⁴ add to the equator's rate at that radius.
RATE_PER_MU2 = -58.0
RATE_PER_MU4 = -74.0
#: The convection zone's dΩ/dr in nHz/R☉ at the equator, and what μ² adds to it.
EQUATORIAL_SLOPE = 42.0
SLOPE_PER_MU2 = -48.0

#: The near-surface shear layer begins at this radius, smoothly over SHEAR_ONSET.
SHEAR_BASE = 0.955
SHEAR_ONSET = 0.008
#: In that layer the rate falls outwards by so many nHz/R☉.
SHEAR_SLOPE = 380.0

#: μ² at 60°, where the prolateness is measured.
MU2_AT_60_DEGREES = 0.75


@dataclass(frozen=True)
class SolarRotation:
    """A Sun-like rotation: a rigid interior, a prolate tachocline, and a sheared convection zone.

    Attributes
    ----------
    omega0
        The interior's rate, in nHz.
    omega1
        The convection zone's rate at the equator and r = 0.7, in nHz.
    r_c, width
        The tachocline's centre at the equator, and its width, in R☉. A width of 0 makes a step.
    prolateness
        The tachocline's centre at 60° minus that at the equator, in R☉.
    """

    omega0: float
    omega1: float
    r_c: float
    width: float
    prolateness: float

    def centre(self, mu: Floats) -> Floats:
        """The radius of the tachocline's centre in R☉, at each μ = sin(latitude)."""
        return self.r_c + self.prolateness * mu**2 / MU2_AT_60_DEGREES

    def above(self, mu: Floats) -> Floats:
        """The rate above the tachocline in nHz: the convection zone's at r = 0.7, at each sin(latitude)."""
        return self.omega1 + RATE_PER_MU2 * mu**2 + RATE_PER_MU4 * mu**4

    def slope(self, mu: Floats) -> Floats:
        """The convection zone's radial gradient dΩ/dr in nHz/R☉, at each μ = sin(latitude)."""
        return EQUATORIAL_SLOPE + SLOPE_PER_MU2 * mu**2

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """The rotation rate in nHz at the radii r (R☉) and μ = sin(latitude), shape (len(r), len(mu))."""
        r = r[:, None]
        shear = SHEAR_SLOPE * SHEAR_ONSET * np.logaddexp(0, (r - SHEAR_BASE) / SHEAR_ONSET)
        envelope = self.above(mu) + self.slope(mu) * (r - REFERENCE_RADIUS) - shear

        # The step runs from −1 under the tachocline to 1 over it.
        height = r - self.centre(mu)
        step = erf(2 * height / self.width) if self.width else np.sign(height)
        envelope_fraction = (1 + step) / 2
        return self.omega0 + (envelope - self.omega0) * envelope_fraction


@dataclass(frozen=True, eq=False)
class TableRotation:
    """A rotation law that is interpolated bilinearly in a table, and constant past the table's edges.

    `omega`, in nHz, has the shape (radius, latitude). The latitudes are in degrees from the equator.
    """

    radius: Floats
    latitude: Floats
    omega: Floats

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """The rotation rate in nHz at the radii r (R☉) and μ = sin(latitude), shape (len(r), len(mu))."""
        r = np.clip(r, self.radius[0], self.radius[-1])
        latitude = np.degrees(np.arcsin(np.abs(mu)))
        latitude = np.clip(latitude, self.latitude[0], self.latitude[-1])
        interpolate = scipy.interpolate.RegularGridInterpolator((self.radius, self.latitude), self.omega)
        return interpolate((r[:, None], latitude))
