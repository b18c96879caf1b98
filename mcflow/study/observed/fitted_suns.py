"""The Suns in two dimensions that fit an observed data set best, one for each width of the tachocline."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mcflow.inversion.forward_fit.background import RADIUS
from mcflow.inversion.forward_fit.fitter import LayerFitter
from mcflow.inversion.forward_fit.layer import Shape
from mcflow.inversion.forward_fit.marginal import Marginal
from mcflow.inversion.forward_fit.rotation import FittedRotation
from mcflow.inversion.reproducible import alone
from mcflow.memo import Memo
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.simulation.exact import Sun

#: The default background, in nHz.
ROUGHNESS = 1.0


class FittedSuns:
    """Each is fitted to all the odd coefficients, with the stated errors times ``scale``."""

    def __init__(self, coefficients: Inputs2D, widths: Sequence[float], scale: float) -> None:
        self.response, self.sets, self.scale = coefficients.kernels.on(RADIUS), coefficients.sets, scale
        self._problems = Memo(1)
        self.rotations = [self._fit(epoch, [None, *widths]) for epoch in range(len(self.sets))]
        self.sun = lru_cache(maxsize=len(widths) + 1)(self._sun)

    @alone()
    def _fit(self, epoch: int, widths: Sequence[float | None]) -> list[FittedRotation]:
        data = self.sets[epoch]

        def problem() -> tuple[Marginal, LayerFitter]:
            marginal = Marginal(data.design(self.response), ROUGHNESS, self.scale)
            return marginal, LayerFitter(marginal.kernel)

        marginal, fitter = self._problems(data.design_key, problem)
        moments = data.design(self.response).moments(data.values)
        y, z = marginal.y(moments), np.append(marginal.z(moments), 0)[None]
        return [FittedRotation.of(fitter(z, Shape(), width).layers, marginal, y) for width in widths]

    def rotation(self, epoch: int, width: int | None) -> FittedRotation:
        """By positions; None for the best of all widths."""
        return self.rotations[epoch][0 if width is None else width + 1]

    def _sun(self, epoch: int, width: int | None) -> Sun:
        rotation = self.rotation(epoch, width)
        return Sun(rotation, self.response.predict(rotation.components))
