"""The whole rotation that a fit stands for: its layer, and the most likely background beside that."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import hats
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.shapes import Tachoclines
from mcflow.inversion.tachocline.steps import grid_projection
from mcflow.inversion.two_d.angular import projection, psi


@dataclass(frozen=True)
class FittedRotation:
    """``step`` and ``background`` hold Ω_s on the background's grid, shape (count, points).

    The amplitudes of any systematic error follow in their columns.
    """

    layer: Tachoclines
    step: Floats
    background: Floats

    @classmethod
    def of(cls, layer: Tachoclines, marginal: Marginal, y: list[Floats]) -> Self:
        """For a batch of one layer, and the y that it was fitted to."""
        fine, onto_grid = grid_projection()
        mu, to_components = projection(marginal.count, marginal.count // 2 + 8)
        step = to_components @ layer.rotation(fine, mu)[0] @ onto_grid
        step = np.pad(step, ((0, 0), (0, marginal.kernel.matrix.shape[1] - len(RADIUS))))
        return cls(layer, step, marginal.background(y, step))

    @property
    def components(self) -> Floats:
        """The Ω_s that give its data."""
        return self.step + self.background

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """Ω, shape (len(r), len(mu))."""
        background = hats(RADIUS, r) @ self.background.T[: len(RADIUS)] @ psi(len(self.background), mu)
        return np.asarray(self.layer.rotation(r, mu)[0].T + background)
