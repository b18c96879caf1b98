"""The fitted layer: how its centre, width and jump vary with latitude.

With μ the sine of the latitude, and p = μ² / sin²(60°), which is 0 at the equator and 1 at 60°:

    layer(r, μ) = J(μ) × unit_step(r − r_c(μ), w(μ))
    r_c(μ)      = θ₀ (1 − p) + θ₁ p + θ₂ 4 μ² (1 − μ²)
    w(μ)        = width_at_index(θ₃ (1 − q) + θ₄ q),   q = min(p, 1)
    J(μ)        = Σ_s jump_s ψ_s(μ),   s = 0, 1, 2

So ``theta`` holds the centre at the equator and at 60° as they would be without a bulge, and the bulge at 45°
(all in R☉). Then it holds the width's index in the table of `steps`, at the equator and at 60°. ``jump`` is
in nHz, and ψ_s is `angular.psi`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.tachocline.background import FITTED_JUMPS, UNFITTED_JUMP_RMS, decline
from mcflow.inversion.tachocline.steps import Step, unit_step, width_at_index
from mcflow.inversion.two_d.angular import psi

#: Where each parameter stands in θ. The numbers in the names are latitudes.
CENTRE_0, CENTRE_60, BULGE, WIDTH_0, WIDTH_60 = range(5)
PARAMETER_COUNT = 5
#: The parts of θ that describe the centre and the width.
CENTRE_PARAMETERS = slice(CENTRE_0, BULGE + 1)
WIDTH_PARAMETERS = slice(WIDTH_0, WIDTH_60 + 1)

MU_SQUARED_AT_60 = 0.75
#: The rms, in R☉, of a bulge that the data do not ask for.
BULGE_PRIOR = 0.01


class Shape(NamedTuple):
    """The family of layers that a fit chooses from.

    Attributes
    ----------
    step
        The form of the rise with radius.
    bulge
        The σ of the prior on the centre's bulge, in R☉: 0 for no bulge at all, and infinite for a free one.
    one_width
        Whether the width is the same at all latitudes.
    """

    step: Step = "erf"
    bulge: float = BULGE_PRIOR
    one_width: bool = True


#: The values of the setting ``inversion.shape``.
SHAPES: dict[str, Shape] = {
    "erf": Shape(),
    "logistic": Shape(step="logistic"),
    "bulge": Shape(bulge=np.inf),
    "varying_width": Shape(one_width=False),
}
#: For each shape that is tested, the plainer one that is its null hypothesis.
NULL_SHAPES = {"logistic": Shape(), "bulge": Shape(bulge=0.0), "varying_width": Shape()}


def centre_terms(mu: Floats) -> Floats:
    """Return the three functions of μ = sin(latitude) in which a tachocline's centre is expanded.

    The first two make a parabola in μ, and their factors are its values at the equator and at 60°. The third
    is a bulge on top of that, which peaks at 1 at 45°, and is still 0.75 at 60°. The shape is (3, len(mu)).
    """
    towards_60 = mu**2 / MU_SQUARED_AT_60
    bulge = 4 * mu**2 * (1 - mu**2)
    return np.array([1 - towards_60, towards_60, bulge])


def width_terms(mu: Floats) -> Floats:
    """Return the weights (2, len(mu)) that interpolate a tachocline's width between 0° and 60°.

    They are 1 − q and q, with q = min(μ² / sin² 60°, 1) at the sines of latitude ``mu``. Few modes see past
    60°, so from there on the width is constant. What they interpolate is `index_of_width`, which is linear in
    log(width² + a constant).
    """
    towards_60 = np.minimum(mu**2 / MU_SQUARED_AT_60, 1)
    return np.array([1 - towards_60, towards_60])


def unfitted_jump(mu: Floats) -> Floats:
    """Return the prior rms, in nHz, of the part of the tachocline's jump in rate that is not fitted.

    The jump is expanded in latitude, and only its first three terms are fitted. This is the rms of the next
    three together, at each sine of latitude ``mu``. They are left to the smooth background rotation, and add
    to the error of the fitted jump.
    """
    rms = np.zeros(2 * FITTED_JUMPS)
    for s in range(FITTED_JUMPS, len(rms)):
        rms[s] = UNFITTED_JUMP_RMS * decline(s)
    return np.linalg.norm(psi(len(rms), mu).T * rms, axis=1)


@dataclass(frozen=True)
class Layers:
    """A batch of tachocline layers. Its methods take latitudes as their sines, ``mu``.

    Attributes
    ----------
    step
        The form of their rise with radius.
    theta : (batch, 5)
        The centre at 0° and at 60° before the bulge, the bulge, and the width's index at 0° and at 60°.
    jump : (batch, 3)
        The terms of the jump's expansion in latitude, in nHz.
    """

    step: Step
    theta: Floats
    jump: Floats

    def centre(self, mu: Floats) -> Floats:
        """Return each model tachocline's centre in R☉ at the sines of latitude ``mu``: (batch, len(mu))."""
        return sum_terms(self.theta[:, CENTRE_PARAMETERS], centre_terms(mu))

    def local_width(self, mu: Floats) -> Floats:
        """Return each model tachocline's width in R☉ at the sines of latitude ``mu``: (batch, len(mu))."""
        return width_at_index(sum_terms(self.theta[:, WIDTH_PARAMETERS], width_terms(mu)))

    def local_jump(self, mu: Floats) -> Floats:
        """Return each model tachocline's jump in nHz at the sines of latitude ``mu``: (batch, len(mu))."""
        return sum_terms(self.jump, psi(FITTED_JUMPS, mu))

    @property
    def width(self) -> Floats:
        """Each model tachocline's width in R☉, shape (batch,).

        If it varies with latitude, this is the rms of the widths at 0° and 60°.
        """
        widths = width_at_index(self.theta[:, WIDTH_PARAMETERS])
        return np.sqrt(np.square(widths).mean(axis=1))

    @property
    def prolateness(self) -> Floats:
        """Each model tachocline's central radius at 60° less that at the equator, in R☉: (batch,)."""
        at_equator, at_60 = self.centre(np.sqrt([0, MU_SQUARED_AT_60])).T
        return at_60 - at_equator

    def __getitem__(self, row: int) -> Self:
        """Return model tachocline number ``row`` of the batch, as a batch of one."""
        return replace(self, theta=self.theta[[row]], jump=self.jump[[row]])

    def rotation(self, r: Floats, mu: Floats) -> Floats:
        """Evaluate each model tachocline's step in rotation rate, in nHz: shape (batch, len(mu), len(r)).

        It rises from 0 under the tachocline to its jump above. r is in R☉, and ``mu`` holds sines of
        latitude.
        """
        distance = r - self.centre(mu)[..., None]
        width = self.local_width(mu)[..., None]
        jump = self.local_jump(mu)[..., None]
        return jump * unit_step(self.step, distance, width)


def sum_terms(parameters: Floats, terms: Floats) -> Floats:
    """Compute ``parameters`` (batch, terms) @ ``terms`` (terms, points), without BLAS.

    So the rounding of a row does not depend on the batch's length.
    """
    return (parameters[:, :, None] * terms).sum(axis=1)
