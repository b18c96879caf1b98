"""Data sets that have nearly the same modes and errors, in coordinates that they share.

For each coefficient, the series as a whole is factorised once. In the coordinates x′ = T x of that design, an
epoch's normal matrix is smaller, and so well conditioned that single precision serves for its variances.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import squares
from mcflow.inversion.two_d.design import Design2D, Factors, factorise_quickly
from mcflow.inversion.two_d.kernels import Response


class Frame(NamedTuple):
    """The coordinates of one coefficient.

    Attributes
    ----------
    triangle, to_y : (rank, unknowns)
        From x to x′, and from Rᵀ data to the same in x′.
    columns : (modes, rank)
        From x′ to the data. ``rough`` is the same in single precision.
    variance : (rank,)
        Of an epoch's departure from the others. The departures of the x′ are independent.
    """

    triangle: Floats
    to_y: Floats
    columns: Floats
    rough: NDArray[np.float32]
    variance: Floats


class Series:
    """``sigma`` has the typical errors, and ``variation(s)`` is a root of the departures' covariance."""

    def __init__(self, response: Response, sigma: Floats, variation: Callable[[int], Floats]) -> None:
        self.response, self.sigma, self.variation = response, sigma, variation
        self._frames = Memo(sigma.shape[1])

    def __getitem__(self, s: int) -> Frame:
        def make() -> Frame:
            every = np.arange(len(self.sigma))
            triangle, to_y = Design2D(self.response, every, self.sigma, factorise_quickly).factors(s)
            departures = triangle @ self.variation(s)
            turn, size, _ = np.linalg.svd(departures, full_matrices=False)
            columns = self.response.matrix(s, every) @ to_y.T @ turn
            return Frame(
                turn.T @ triangle, turn.T @ to_y, columns, columns.astype(np.float32), size**2 + 1e-20
            )

        return self._frames(s, make)


class Member:
    """One data set of a series. Its ``weights`` are 1/σ, and 0 where there is no datum."""

    def __init__(self, series: Series, rows: Ints, weights: Floats, whole: "Member | None" = None) -> None:
        self.series, self.rows, self.weights, self.count = series, rows, weights, weights.shape[1]
        self._whole, self._grams = whole, Memo(self.count)

    def only(self, kept: Bools) -> "Member":
        """With some of its modes."""
        return Member(self.series, self.rows, self.weights * kept[:, None], self)

    def rough(self, s: int) -> NDArray[np.float32]:
        """R in x′."""
        matrix = self.series[s].rough[self.rows]
        matrix *= self.weights[:, s, None].astype(np.float32)
        return matrix

    def gram(self, s: int) -> Floats:
        """RᵀR in x′."""
        if self._whole is None:
            return self._grams(s, lambda: self._gram(s, self.weights[:, s]))
        return self._whole.gram(s) - self._gram(s, self._whole.weights[:, s] - self.weights[:, s])

    def _gram(self, s: int, weights: Floats) -> Floats:
        matrix = self.series[s].columns[self.rows[weights > 0]]
        matrix *= weights[weights > 0, None]
        return matrix.T @ matrix


class MemberDesign(Design2D):
    """The same data set, factorised by itself."""

    def __init__(self, member: Member, sigma: Floats) -> None:
        super().__init__(member.series.response, member.rows, sigma)
        self.member = member
        self.own = [factorise_quickly(member.gram(s)) for s in range(self.count)]

    def factors(self, s: int) -> Factors:
        frame = self.member.series[s]
        return Factors(self.own[s].triangle @ frame.triangle, self.own[s].to_y @ frame.to_y)

    @cached_property
    def leverage(self) -> Floats:
        """The share of each datum's variance that `free_residuals` takes out, shape (modes, count)."""
        return np.transpose(
            [
                squares(self.member.rough(s) @ each.to_y.T.astype(np.float32))
                for s, each in enumerate(self.own)
            ]
        ).astype(float)
