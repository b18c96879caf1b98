"""A solar model sampled on the mesh where its oscillations are solved.

Everything here is in units of G = M = R = 1.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel

CELLS = 2048


@dataclass(frozen=True)
class Mesh:
    """The model at the cells' edges (even points) and middles (odd points), centre first.

    `adiabat` is exp(−∫ g/c² dr): the density that a parcel raised from the centre would have, relative
    to its first.
    """

    x: Floats
    gravity: Floats
    density: Floats
    sound_speed2: Floats
    gamma1: Floats
    adiabat: Floats

    def halved(self) -> "Mesh":
        """The mesh with half as many cells."""
        return Mesh(*(getattr(self, field.name)[::2] for field in fields(self)))


def sample(model: SolarModel) -> Mesh:
    """Interpolate the model onto `CELLS` cells that resolve the waves and the steep outer layers alike."""
    mean_density = np.append(4 * np.pi / 3 * model.density[0], model.mass[1:] / model.x[1:] ** 3)
    logs = np.log([mean_density, model.density, model.pressure, model.gamma1])
    x = _spread_points(model)
    mean_density, density, pressure, gamma1 = np.exp(PchipInterpolator(model.x, logs, axis=1)(x))
    gravity = mean_density * x
    sound_speed2 = gamma1 * pressure / density
    adiabat = np.exp(-cumulative_trapezoid(gravity / sound_speed2, x, initial=0))
    return Mesh(x, gravity, density, sound_speed2, gamma1, adiabat)


def _spread_points(model: SolarModel) -> Floats:
    """Radii evenly spaced in a blend of sound travel time, pressure scale heights and radius."""
    travel_time = cumulative_trapezoid(1 / model.sound_speed, model.x, initial=0)
    scale_heights = np.maximum.accumulate(np.log(model.pressure[0] / model.pressure))
    stretch = 0.7 * travel_time / travel_time[-1] + 0.2 * scale_heights / scale_heights[-1] + 0.1 * model.x
    x = PchipInterpolator(stretch, model.x)(np.linspace(0, stretch[-1], 2 * CELLS + 1))
    x[-1] = model.x[-1]
    return x
