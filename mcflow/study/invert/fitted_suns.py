"""The Suns in two dimensions that fit an observed data set best, one for each width of the tachocline."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import alone
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import Shape, centre_terms
from mcflow.study.inputs.coefficients import CoefficientSet, Inputs2D
from mcflow.study.simulation.exact import Sun

#: The default background, in nHz.
ROUGHNESS = 1.0
#: So many fits give the error of a Sun's centre.
REALIZATIONS = 512


class FittedSuns:
    """Each is fitted to all the odd coefficients, with the stated errors times ``scale``."""

    def __init__(self, coefficients: Inputs2D, widths: Sequence[float], scale: float, seed: int) -> None:
        self.response, self.sets, self.scale = coefficients.kernels.on(RADIUS), coefficients.sets, scale
        self._problems = Memo(1)
        self.rotations: list[list[FittedRotation]] = []
        #: For each epoch, by how much fits to data like its own miss the parameters of the centre.
        self.misses: list[Floats] = []
        for data in self.sets:
            self._fit(data, [None, *widths], seed)
        self.sun = lru_cache(maxsize=len(widths) + 1)(self._sun)

    @alone()
    def _fit(self, data: CoefficientSet, widths: Sequence[float | None], seed: int) -> None:
        def problem() -> tuple[Marginal, TachoclineFitter]:
            marginal = Marginal(data.design(self.response), ROUGHNESS, self.scale)
            return marginal, TachoclineFitter(marginal.kernel)

        marginal, fitter = self._problems(data.design_key, problem)
        moments = data.design(self.response).moments(data.values)
        y, z = marginal.y(moments), np.append(marginal.z(moments), 0)[None]
        layers = [fitter(z, Shape(), width).layers for width in widths]
        self.rotations.append([FittedRotation.of(layer, marginal, y) for layer in layers])
        noise = Noise(z.size, z.size).draw(seed, range(REALIZATIONS), 0)[0]
        again = fitter(fitter.exact(layers[0], Shape()) + noise, Shape()).layers
        self.misses.append((again.theta - layers[0].theta)[:, :3])

    def centre_error(self, epoch: int, mu: Floats) -> Floats:
        """How well the Sun's centre is itself known, at 68.3%."""
        return np.quantile(np.abs(self.misses[epoch] @ centre_terms(mu)), 0.683, axis=0)

    def rotation(self, epoch: int, width: int | None) -> FittedRotation:
        """By positions; None for the best of all widths."""
        return self.rotations[epoch][0 if width is None else width + 1]

    def _sun(self, epoch: int, width: int | None) -> Sun:
        rotation = self.rotation(epoch, width)
        return Sun(rotation, self.response.predict(rotation.components))
