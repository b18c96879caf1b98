"""Several data sets as one: they share a rotation, and each departs from it in a way of its own.

Averaging the data mode by mode would not do. A mode that is seen in some epochs only would then carry those
epochs' own flows, and the others would not.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.design import Design2D, Factors, factorise_quickly


class JointDesign:
    """The first ``count`` coefficients of some designs, each with its errors times a scale.

    ``variation(s)`` is a root of the covariance of the departures, which are marginalised. `moments` and
    `factors` then stand for those of a single design.

    Attributes
    ----------
    mixing
        For each data set and coefficient, the matrix with which its own Rᵀ data add to the joint ones.
    """

    def __init__(
        self, designs: Iterable[tuple[Design2D, float]], variation: Callable[[int], Floats], count: int
    ) -> None:
        self.mixing: list[list[Floats]] = []
        grams: dict[int, Floats] = defaultdict(lambda: np.zeros(()))

        @lru_cache(maxsize=4)  # simulated data sets share their designs
        def parts(design: Design2D, scale: float) -> list[tuple[Floats, Floats]]:
            return [
                _weighted(design.factors(s), variation(s), scale) for s in range(min(count, design.count))
            ]

        for design, scale in designs:
            self.mixing.append([mixing for _, mixing in parts(design, scale)])
            for s, (gram, _) in enumerate(parts(design, scale)):
                grams[s] = grams[s] + gram
        self.count, self._factors = len(grams), [factorise_quickly(gram) for gram in grams.values()]

    def factors(self, s: int) -> Factors:
        return self._factors[s]

    def moments(self, own: Sequence[Floats]) -> Floats:
        """Shape (count, points), from each data set's own."""
        total = np.zeros((self.count, own[0].shape[1]))
        for mixing, moments in zip(self.mixing, own, strict=True):
            total[: len(mixing)] += [each @ moment for each, moment in zip(mixing, moments, strict=False)]
        return total


def _weighted(own: Factors, variation: Floats, scale: float) -> tuple[Floats, Floats]:
    """What one data set adds to RᵀR, and its mixing."""
    spread = own.triangle @ variation
    lower = linalg.cholesky(scale**2 * np.eye(len(spread)) + spread @ spread.T, lower=True)
    triangle, to_y = np.hsplit(linalg.solve_triangular(lower, np.hstack(own), lower=True), 2)
    return triangle.T @ triangle, triangle.T @ to_y
