"""A solar model sampled on the mesh where its oscillations are solved.

Everything here is in units of G = M = R = 1.
"""

from dataclasses import dataclass, fields

import numpy as np
import scipy

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel

CELLS = 2048

# The points are evenly spaced in a blend of three measures of height, with these weights. Sound travel time
# resolves the waves, and pressure scale heights the steep outer layers.
_TRAVEL_TIME_WEIGHT = 0.7
_SCALE_HEIGHT_WEIGHT = 0.2
_RADIUS_WEIGHT = 0.1


@dataclass(frozen=True)
class Mesh:
    """A solar model at the cells' edges (even points) and middles (odd points), centre first.

    The arrays have the shape (point,), and are in units of G = M = R = 1.

    Attributes
    ----------
    x
        r/R.
    sound_speed2
        The square of the sound speed, c².
    adiabat
        h = exp(−∫ g/c² dr): the density that a parcel raised adiabatically from the centre would have,
        relative to its first.
    """

    x: Floats
    gravity: Floats
    density: Floats
    sound_speed2: Floats
    gamma1: Floats
    adiabat: Floats

    def halved(self) -> "Mesh":
        """Return a mesh twice as coarse: every second point of this one, with the model's values."""
        return Mesh(*(getattr(self, field.name)[::2] for field in fields(self)))


def sample_model(model: SolarModel) -> Mesh:
    """Interpolate a solar model onto the radial mesh on which its oscillations are solved.

    The mesh resolves the waves and the steep outer layers alike. Returns its radii, with the gravity,
    density, c², Γ₁ and exp(−∫ g/c² dr) at each.
    """
    x = _mesh_radii(model)

    # Unlike the mass or the gravity, m/r³ stays smooth and positive at the centre.
    at_centre = 4 * np.pi / 3 * model.density[0]
    mass_over_r3 = np.append(at_centre, model.mass[1:] / model.x[1:] ** 3)
    logs = np.log([mass_over_r3, model.density, model.pressure, model.gamma1])
    interpolate_logs = scipy.interpolate.PchipInterpolator(model.x, logs, axis=1)
    mass_over_r3, density, pressure, gamma1 = np.exp(interpolate_logs(x))

    gravity = mass_over_r3 * x
    sound_speed2 = gamma1 * pressure / density
    adiabat = np.exp(-scipy.integrate.cumulative_trapezoid(gravity / sound_speed2, x, initial=0))
    return Mesh(x, gravity, density, sound_speed2, gamma1, adiabat)


def _mesh_radii(model: SolarModel) -> Floats:
    """Choose the radii r/R at which oscillations are solved: the edges and middles of `CELLS` cells.

    They are evenly spaced in a blend of sound travel time, pressure scale heights and radius.
    """
    travel_time = scipy.integrate.cumulative_trapezoid(1 / model.sound_speed, model.x, initial=0)
    scale_heights = np.maximum.accumulate(np.log(model.pressure[0] / model.pressure))
    blend = (
        _TRAVEL_TIME_WEIGHT * travel_time / travel_time[-1]
        + _SCALE_HEIGHT_WEIGHT * scale_heights / scale_heights[-1]
        + _RADIUS_WEIGHT * model.x
    )
    x = scipy.interpolate.PchipInterpolator(blend, model.x)(np.linspace(0, blend[-1], 2 * CELLS + 1))
    x[-1] = model.x[-1]  # whatever the rounding
    return x
