"""Several data sets as one: they share a rotation, and each departs from it in a way of its own.

Averaging the data mode by mode would not do. A mode that is seen in some epochs only would then carry those
epochs' own flows, and the others would not.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.design import Factors, factorise_quickly, inverse_of_upper
from mcflow.inversion.two_d.series import Member


class JointDesign:
    """The first ``count`` coefficients of some members of a series, each with its errors times a scale.

    If there are several, their departures are marginalised. `moments` and `factors` then stand for those of a
    single design.

    Attributes
    ----------
    mixing
        For each data set and coefficient, the matrix with which its own Rᵀ data add to the joint ones. Both
        are in the series' coordinates.
    """

    def __init__(self, members: Sequence[Member], scales: Sequence[float], count: int) -> None:
        self.series, self.count = members[0].series, min(count, max(each.count for each in members))
        self.mixing: list[list[Floats]] = [[] for _ in members]
        self._factors = []
        for s in range(self.count):
            frame = self.series[s]
            variance = frame.variance if len(members) > 1 else None
            total = np.zeros((len(frame.triangle),) * 2)
            weighted = lru_cache(4)(
                partial(_weighted, s=s, variance=variance)
            )  # simulated data sets are alike
            for member, scale, mixing in zip(members, scales, self.mixing, strict=True):
                if s < member.count:
                    gram, own = weighted(member, scale)
                    total += gram
                    mixing.append(own)
            triangle, to_y = factorise_quickly(total)
            self._factors.append(Factors(triangle @ frame.triangle, to_y))

    def factors(self, s: int) -> Factors:
        return self._factors[s]

    def moments(self, own: Sequence[Floats]) -> list[Floats]:
        """For each coefficient, from each data set's own of shape (coefficients, unknowns)."""
        pairs = list(zip(self.mixing, own, strict=True))
        return [
            np.sum(
                [mixing[s] @ (self.series[s].to_y @ each[s]) for mixing, each in pairs if s < len(mixing)],
                axis=0,
            )
            for s in range(self.count)
        ]


def _weighted(member: Member, scale: float, s: int, variance: Floats | None) -> tuple[Floats, Floats]:
    """What one data set adds to RᵀR, and its mixing, which is (scale² + RᵀR variance)⁻¹."""
    gram = member.gram(s)
    if variance is None:
        return gram / scale**2, np.eye(len(gram)) / scale**2
    root = inverse_of_upper(linalg.cholesky(gram + np.diag(scale**2 / variance), check_finite=False))
    mixing = root @ root.T / variance[:, None]
    return mixing @ gram, mixing
