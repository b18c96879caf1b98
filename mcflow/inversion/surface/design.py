"""One data set's least-squares problem, with the splittings' systematic error integrated out.

That error is smooth in frequency and degree, and so it mimics a change of the rotation near the surface. In
the terms of `two_d.design`, with P its patterns over σ, and their amplitudes p ~ N(0, I),

    d / σ = R Ω_s + P p + ε,        C = (I + PᵀP)⁻¹ Pᵀ R
    G = Rᵀ R − Cᵀ Pᵀ R,             m = Rᵀ d / σ − Cᵀ Pᵀ d / σ

The reduced data are again y = T Ω_s + unit noise, and that noise now holds the systematic error too.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Response


class DesignWithSystematics(Design2D):
    """The modes and errors of one data set, factorised for a rotation that a systematic error obscures."""

    def __init__(self, response: Response, data: CoefficientSet, patterns: Floats) -> None:
        """Set up the least-squares problem of each odd splitting coefficient in ``data``.

        ``response`` holds the matrices from a rotation to the data of all the study's modes. The systematic
        error is a sum of the ``patterns`` (those modes, patterns), in nHz, with unit random amplitudes.
        """
        super().__init__(response, data.rows, data.sigma)
        self.patterns = patterns[data.rows]

    def _weighted_patterns(self, s: int) -> Floats:
        """Return the basis vectors of the systematic error in the splitting a_j / σ, for j = 2s + 1.

        The error is their sum with unit random amplitudes. The shape is (modes, vectors).
        """
        factors = self.response.factors[self.rows, s] * self.weights[:, s]
        return self.patterns * factors[:, None]

    @cached_property
    def _mimicry(self) -> list[Floats]:
        """The matrices (patterns, points) from a rotation to the systematic error that mimics it best.

        There is one for each odd splitting coefficient. It takes that coefficient's term of the rotation, on
        the radial grid, to the amplitudes of the error's patterns that best explain the same data.
        """
        matrices = []
        for s in range(self.count):
            patterns = self._weighted_patterns(s)
            precision = np.eye(patterns.shape[1]) + patterns.T @ patterns
            matrices.append(linalg.solve(precision, patterns.T @ self.matrix(s), assume_a="pos"))
        return matrices

    def gram(self, s: int) -> Floats:
        """The normal matrix (points, points) of a_j, j = 2s + 1, less what a systematic error can mimic."""
        matrix = self.matrix(s)
        return matrix.T @ (matrix - self._weighted_patterns(s) @ self._mimicry[s])

    def moments(self, values: Floats) -> Floats:
        """Compute the right-hand side of each odd splitting coefficient's normal equations.

        The systematic error is integrated out, as in `gram`. ``values`` (modes, coefficients) are the
        splittings in nHz. Returns shape (coefficients, radial points).
        """
        moments = super().moments(values)
        for s, mimicry in enumerate(self._mimicry):
            moments[s] -= (values[:, s] * self.weights[:, s]) @ self._weighted_patterns(s) @ mimicry
        return moments
