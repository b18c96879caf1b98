"""The fitted layer: how its centre, width and jump vary with latitude."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.tachocline.background import FITTED_JUMPS, HIGH_JUMP, decline
from mcflow.inversion.tachocline.steps import Step, rise, width_at
from mcflow.inversion.two_d.angular import psi

#: μ² at 60°.
AT_60 = 0.75
#: The rms, in R☉, of a bulge that the data do not ask for.
BULGE_PRIOR = 0.01


class Shape(NamedTuple):
    """``bulge`` is the σ of its prior: 0 for none at all, and infinite for a free one."""

    step: Step = "erf"
    bulge: float = BULGE_PRIOR
    one_width: bool = True


SHAPES: dict[str, Shape] = {
    "erf": Shape(),
    "logistic": Shape(step="logistic"),
    "bulge": Shape(bulge=np.inf),
    "varying_width": Shape(one_width=False),
}
#: For each shape that is on offer, the plainer one that it is tested against.
PLAINER = {"logistic": Shape(), "bulge": Shape(bulge=0.0), "varying_width": Shape()}


def centre_terms(mu: Floats) -> Floats:
    """What the centre's three parameters multiply. The bulge is greatest at 45°, where its term is 1."""
    return np.array([1 - mu**2 / AT_60, mu**2 / AT_60, 4 * mu**2 * (1 - mu**2)])


def width_terms(mu: Floats) -> Floats:
    """What the width's two parameters multiply. Few modes see past 60°, so there it is held."""
    share = np.minimum(mu**2 / AT_60, 1)
    return np.array([1 - share, share])


def unfitted_jump(mu: Floats) -> Floats:
    """The rms of the jump's next terms, which are left to the background."""
    sizes = [HIGH_JUMP * decline(s) * (s >= FITTED_JUMPS) for s in range(2 * FITTED_JUMPS)]
    return np.linalg.norm(psi(len(sizes), mu).T * sizes, axis=1)


@dataclass(frozen=True)
class Tachoclines:
    """A batch of fitted layers: ``theta`` (batch, 5) as the search has it, and ``jump`` (batch, 3).

    Methods that take μ give shape (batch, len(μ)).
    """

    step: Step
    theta: Floats
    jump: Floats

    def centre(self, mu: Floats) -> Floats:
        return combined(self.theta[:, :3], centre_terms(mu))

    def local_width(self, mu: Floats) -> Floats:
        return width_at(combined(self.theta[:, 3:], width_terms(mu)))

    def local_jump(self, mu: Floats) -> Floats:
        return combined(self.jump, psi(FITTED_JUMPS, mu))

    @property
    def width(self) -> Floats:
        """If it varies, the rms of its values at 0° and 60°."""
        return np.sqrt(np.square(width_at(self.theta[:, 3:])).mean(axis=1))

    @property
    def prolateness(self) -> Floats:
        """The centre at 60° less that at the equator."""
        return np.diff(self.centre(np.sqrt([0, AT_60])))[:, 0]

    def __getitem__(self, row: int) -> Self:
        """One of them, as a batch of one."""
        return replace(self, theta=self.theta[[row]], jump=self.jump[[row]])

    def rotation(self, r: Floats, mu: Floats) -> Floats:
        """The step's part of Ω, shape (batch, len(μ), len(r))."""
        distance = r - self.centre(mu)[..., None]
        return self.local_jump(mu)[..., None] * rise(self.step, distance, self.local_width(mu)[..., None])


def combined(parameters: Floats, terms: Floats) -> Floats:
    """``parameters @ terms`` without BLAS, so that no row depends on the length of the batch."""
    return (parameters[:, :, None] * terms).sum(axis=1)
