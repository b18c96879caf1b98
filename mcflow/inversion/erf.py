"""The tachocline's shape, eq. 1 of Corbard et al. (1999):

    Ω(r) = Ω₀ + (Ω₁ − Ω₀) (1 + erf z) / 2 + α s(r),        z = 2 (r − r_c) / w

Ω₀ (``omega0``) and Ω₁ (``omega1``) are the rates under and above the transition, r_c is its centre, and w
(``width``) is the distance over which Ω makes 8% to 92% of its jump. α (``alpha``) is a slope beside the
transition, and s(r) is `slope_term`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import erf

from mcflow.common.arrays import Floats

#: Where the slope α acts: nowhere, above `PIVOT`, or at all radii.
Slope = Literal["none", "above", "everywhere"]

#: The radius at which the slope term is zero.
PIVOT = 0.7

#: A sharp step has no derivative by r_c, so it is differentiated as an erf of this width.
STEP_WIDTH = 1e-5

#: For integration, the transition is cut at these multiples of w from r_c. Beyond them erf z is ±1 to 2e-8.
_BREAKS_IN_WIDTHS = np.linspace(-2, 2, 17)

#: w over the half-width w_d of a logistic step, when their 8% and 92% points are the same.
W_OVER_WD = 4.92

#: The five parameters, in the order that arrays of them keep.
PARAMETERS = ("omega0", "omega1", "r_c", "width", "alpha")


def slope_term(r: Floats, slope: Slope) -> Floats:
    """Return the function of radius that the slope α of the tachocline's erf profile multiplies.

    It is r − 0.7 if ``slope`` is "everywhere", and otherwise max(r − 0.7, 0). Corbard et al. (1999) print the
    form "everywhere", but their table only agrees with "above".
    """
    if slope == "everywhere":
        return r - PIVOT
    return np.maximum(r - PIVOT, 0)


@dataclass(frozen=True)
class ErfProfile:
    """The profile Ω₀ + (Ω₁ − Ω₀) (1 + erf(2 (r − r_c) / w)) / 2 + α (r − 0.7). A width of 0 is a step."""

    omega0: float
    omega1: float
    r_c: float
    width: float
    alpha: float = 0.0
    slope: Slope = "above"

    def __call__(self, r: Floats) -> Floats:
        """The profile's values at the radii r."""
        transition = (self.omega1 - self.omega0) * self._fraction_of_jump(r)
        return self.omega0 + transition + self.alpha * slope_term(r, self.slope)

    def _fraction_of_jump(self, r: Floats) -> Floats:
        """How much of the jump the profile has made at the radii r: 0 far under r_c, and 1 far above."""
        if not self.width:
            return (1 + np.sign(r - self.r_c)) / 2
        return (1 + erf(2 * (r - self.r_c) / self.width)) / 2

    @property
    def breaks(self) -> Floats:
        """Radii between which the profile is smooth enough to be integrated by a Gauss rule."""
        return np.r_[PIVOT, self.r_c + max(self.width, STEP_WIDTH) * _BREAKS_IN_WIDTHS]

    def jacobian(self, r: Floats) -> Floats:
        """Differentiate the profile at the radii r by its five parameters, shape (len(r), 5).

        The columns are for the rates Ω₀ and Ω₁ under and above the transition, its centre r_c, its width w,
        and the slope α.
        """
        width = max(self.width, STEP_WIDTH)
        z = 2 * (r - self.r_c) / width
        half_gradient = (self.omega1 - self.omega0) * np.exp(-z * z) / (np.sqrt(np.pi) * width)

        by_omega1 = self._fraction_of_jump(r)
        by_omega0 = 1 - by_omega1
        by_r_c = -2 * half_gradient
        by_width = -z * half_gradient
        if not self.width > 0:  # to first order, widening a sharp step changes no datum
            by_width *= 0
        by_alpha = slope_term(r, self.slope)
        return np.stack([by_omega0, by_omega1, by_r_c, by_width, by_alpha], axis=1)
