"""Random Suns with a known shear under the surface, for `benchmarks.surface`.

A shape gives the strength of the shear, about 1 at the surface, against the depth in units of the layer's.
The method was developed on the shapes in SEEN. Those in UNSEEN were written after it was frozen.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import interp1d
from scipy.special import erf

from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.kernels import Rotation

#: shape(depth over the layer's depth, sine of latitude, two random numbers from 0 to 1)
Shape = Callable[[Floats, Floats, float, float], Floats]

SEEN: dict[str, Shape] = {
    "one kink": lambda x, mu, a, b: 1.0 * (x < 1),
    "two kinks": lambda x, mu, a, b: (0.2 + 0.4 * a) * (x < 1) + (0.8 - 0.4 * a) * (x < 0.2 + 0.4 * b),
    "steep skin": lambda x, mu, a, b: 0.6 * (x < 1) + (0.3 + 0.7 * a) * (x < 0.1 + 0.2 * b),
    "exponential": lambda x, mu, a, b: 1.3 * np.exp(-x / 0.6),
    "tanh": lambda x, mu, a, b: 0.5 - 0.5 * np.tanh((x - 0.8) / (0.2 + 0.4 * a)),
}
UNSEEN: dict[str, Shape] = {
    "calm skin": lambda x, mu, a, b: (x < 1) * np.where(x < 0.1 + 0.3 * a, 0.5 * b, 1),
    "reversal": lambda x, mu, a, b: np.select([x < 0.7, x < 1.1 + 0.4 * a], [1, -0.1 - 0.4 * b], 0),
    "ramp": lambda x, mu, a, b: np.clip((1.3 - x) / (0.5 + 0.8 * a), 0, 1),
    "buried peak": lambda x, mu, a, b: (
        (0.5 + np.exp(-(((x - 0.2 - 0.4 * a) / (0.1 + 0.2 * b)) ** 2))) / (1 + x**6)
    ),
    "power law": lambda x, mu, a, b: 1.8 / (1 + x / 0.25) ** (1 + a),
    "ripples": lambda x, mu, a, b: (1 + 0.4 * np.sin((8 + 10 * a) * x + 6 * b)) * np.exp(-(x**2)),
    "belts": lambda x, mu, a, b: (
        (x < 1) * (1 + 0.25 * np.exp(-(((abs(mu) - 0.1 - 0.5 * a) / (0.1 + 0.1 * b)) ** 2)))
    ),
}
#: The shapes in which the shear jumps, so that the rotation has a kink.
KINKED = {"one kink", "two kinks", "steep skin", "calm skin", "reversal", "belts"}

RADIUS = np.linspace(0, 1, 4001)


def random_sun(shape: Shape, random: np.random.Generator) -> Rotation:
    """A rotation(r, sine of latitude) in nHz, whose layer has this ``shape`` and a random depth and strength.

    Both vary with latitude. It has a weak gradient under the layer, zonal flows and a tachocline too.
    """
    strength = random.uniform(0.4, 2.0)
    strength_terms = [random.uniform(-0.4, 0.2), random.uniform(-0.7, 0.3), 1]
    layer_depth = random.uniform(0.015, 0.065)
    deepening = random.uniform(-0.3, 0.5)
    deep_shear = random.uniform(-0.05, 0.15)
    flow_rate = random.uniform(0, 0.8)
    flow_phase = random.uniform(0, 2 * np.pi)
    a, b = random.uniform(size=2)

    def rotation(r: Floats, mu: Floats) -> Floats:
        """The rate in nHz at the radii ``r`` and the sines of latitude ``mu``: shape (radii, latitudes)."""
        radius = RADIUS[:, None]
        depth = 1 - radius
        profile = shape(depth / (layer_depth * (1 + deepening * mu**2)), mu, a, b)
        shear = deep_shear * (1 - profile) - strength * np.polyval(strength_terms, mu**2) * profile
        log_rate = cumulative_trapezoid(shear / np.maximum(radius, 0.5), RADIUS, axis=0, initial=0)

        envelope = (452 - 50 * mu**2 - 80 * mu**4) * np.exp(log_rate - log_rate[-1])
        envelope += flow_rate * np.cos(12 * np.arcsin(mu) + flow_phase) * np.exp(-depth / 0.08)
        step = (1 + erf((radius - 0.69 - 0.03 * mu**2) / 0.02)) / 2
        return interp1d(RADIUS, 432 + (envelope - 432) * step, axis=0)(r)

    return rotation
