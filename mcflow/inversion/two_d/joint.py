"""Several data sets as one: they share a rotation, and each departs from it in a way of its own.

Averaging the data mode by mode would not do. A mode that is seen in some epochs only would then carry those
epochs' own flows, and the others would not.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.design import Design2D, Factors, factorise


def whitener(spread: Floats) -> Floats:
    """The matrix that makes white the sum of unit noise and ``spread`` times more unit noise."""
    identity = np.eye(len(spread))
    upper = linalg.qr(np.vstack([identity, spread.T]), mode="r")[0][: len(spread)]
    return linalg.solve_triangular(upper, identity, trans="T")


class JointDesign:
    """``scales`` multiply each design's errors. ``variation(s)`` is a root of the departures' covariance.

    The departures are marginalised. `moments` and `factors` then stand for those of a single design.
    """

    def __init__(
        self, designs: Sequence[Design2D], scales: Sequence[float], variation: Callable[[int], Floats]
    ) -> None:
        self.designs, self.scales, self.variation = designs, scales, variation
        self.count = max(design.count for design in designs)
        self._mixing: dict[tuple[Design2D, float, int], tuple[Floats, Floats]] = {}
        self._factors: dict[int, Factors] = {}

    def mixing(self, index: int, s: int) -> tuple[Floats, Floats]:
        """What one data set adds to RᵀR, and the matrix with which its own Rᵀ data add to the joint ones."""
        key = design, scale, _ = self.designs[index], self.scales[index], s
        if key not in self._mixing:
            own = design.factors(s)
            whiten = whitener(own.triangle @ self.variation(s) / scale) / scale
            triangle = whiten @ own.triangle
            self._mixing[key] = triangle.T @ triangle, triangle.T @ whiten @ own.to_y
        return self._mixing[key]

    def having(self, s: int) -> list[int]:
        """The data sets that have this coefficient."""
        return [i for i, design in enumerate(self.designs) if s < design.count]

    def factors(self, s: int) -> Factors:
        if s not in self._factors:
            self._factors[s] = factorise(np.sum([self.mixing(i, s)[0] for i in self.having(s)], axis=0))
        return self._factors[s]

    def moments(self, own: Sequence[Floats], count: int) -> Floats:
        """Shape (count, points), from each data set's own."""
        return np.array([sum(self.mixing(i, s)[1] @ own[i][s] for i in self.having(s)) for s in range(count)])
