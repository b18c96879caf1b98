"""The whole rotation that a fit stands for: its layer, and the likeliest background beside that.

    Ω(r, μ) = layer(r, μ) + Σ_s background_s(r) ψ_s(μ)

Here μ is the sine of the latitude, and ψ_s is `angular.psi`. `marginal` gives the equation of the background.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import hat_functions
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.shapes import Layers
from mcflow.inversion.tachocline.steps import grid_projection
from mcflow.inversion.two_d.angular import projection, psi

#: A layer is expanded in latitude with one Gauss node for every two coefficients, and so many more for its
#: own change with latitude.
EXTRA_LATITUDES = 8


@dataclass(frozen=True)
class FittedRotation:
    """A fitted layer together with its likeliest background.

    Attributes
    ----------
    layer
        The layer, as a batch of one.
    step, background : (coefficients, unknowns)
        The Ω_s of the layer and of the background on the grid RADIUS, in nHz. The amplitudes of any
        systematic error follow in the last columns, where the layer has zeros.
    """

    layer: Layers
    step: Floats
    background: Floats

    @classmethod
    def from_layer(cls, layer: Layers, marginal: Marginal, y: list[Floats]) -> Self:
        """Build the whole rotation: one fitted tachocline, ``layer``, plus the likeliest smooth rest.

        ``marginal`` holds the prior on that smooth rotation, and the forward matrices. ``y`` has a vector of
        reduced data, of unit noise, for each odd splitting coefficient.
        """
        fine_radius, onto_grid = grid_projection()
        mu, to_components = projection(marginal.count, marginal.count // 2 + EXTRA_LATITUDES)
        step = to_components @ layer.rotation(fine_radius, mu)[0] @ onto_grid

        pattern_count = marginal.kernel.matrix.shape[1] - len(RADIUS)
        step = np.pad(step, ((0, 0), (0, pattern_count)))
        return cls(layer, step, marginal.background(y, step))

    @property
    def components(self) -> Floats:
        """The whole rotation, tachocline plus smooth background, in the form that predicts the data.

        There is a row for each odd coefficient, in nHz: its term of the expansion in latitude on the radial
        grid, and then the amplitudes of any systematic error.
        """
        return self.step + self.background

    def __call__(self, r: Floats, mu: Floats) -> Floats:
        """Evaluate the rotation rate in nHz at radii in R☉ and sines of latitude, shape (len(r), len(mu))."""
        on_grid = self.background.T[: len(RADIUS)]
        background = hat_functions(RADIUS, r) @ on_grid @ psi(len(self.background), mu)
        return np.asarray(self.layer.rotation(r, mu)[0].T + background)
