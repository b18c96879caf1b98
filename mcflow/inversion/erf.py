"""The tachocline's shape, eq. 1 of Corbard et al. (1999)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import erf

from mcflow.common.arrays import Floats

Slope = Literal["none", "above", "everywhere"]

#: The radius at which the slope term is zero.
PIVOT = 0.7

#: A step's derivative by r_c is taken as that of an erf this narrow.
STEP = 1e-5

#: w over the half-width w_d of a logistic step, when their 8% and 92% points are the same.
W_OVER_WD = 4.92

#: The five parameters, in the order that arrays of them keep.
PARAMETERS = ("omega0", "omega1", "r_c", "width", "alpha")


def slope_term(r: Floats, slope: Slope) -> Floats:
    """What α multiplies. The paper prints ``everywhere``, but its table only agrees with ``above``."""
    return r - PIVOT if slope == "everywhere" else np.maximum(r - PIVOT, 0)


@dataclass(frozen=True)
class ErfProfile:
    """Ω₀ + (Ω₁ − Ω₀) (1 + erf((r − r_c) / (w / 2))) / 2 + α (r − 0.7); a width of 0 is a step."""

    omega0: float
    omega1: float
    r_c: float
    width: float
    alpha: float = 0.0
    slope: Slope = "above"

    def __call__(self, r: Floats) -> Floats:
        jump = (self.omega1 - self.omega0) * self._rise(r)
        return self.omega0 + jump + self.alpha * slope_term(r, self.slope)

    def _rise(self, r: Floats) -> Floats:
        return (1 + (erf(2 * (r - self.r_c) / self.width) if self.width else np.sign(r - self.r_c))) / 2

    @property
    def breaks(self) -> Floats:
        """Radii between which the profile is smooth enough for a Gauss rule."""
        return np.r_[PIVOT, self.r_c + max(self.width, STEP) * np.linspace(-2, 2, 17)]

    def jacobian(self, r: Floats) -> Floats:
        """The derivatives by ``PARAMETERS``, shape (len(r), 5)."""
        width = max(self.width, STEP)
        z = 2 * (r - self.r_c) / width
        peak = (self.omega1 - self.omega0) * np.exp(-z * z) / (np.sqrt(np.pi) * width)
        rise = self._rise(r)
        return np.stack(
            [1 - rise, rise, -2 * peak, -z * peak * (self.width > 0), slope_term(r, self.slope)], axis=1
        )
