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
from mcflow.inversion.two_d.design import Design2D, factorise_quickly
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
    """``sigma`` has the typical errors. ``variation(s)`` is a root of the covariance of any departures."""

    def __init__(
        self, response: Response, sigma: Floats, variation: Callable[[int], Floats] | None = None
    ) -> None:
        self.response, self.sigma, self.variation = response, sigma, variation
        self._frames = Memo(sigma.shape[1])

    def __getitem__(self, s: int) -> Frame:
        def make() -> Frame:
            every = np.arange(len(self.sigma))
            triangle, to_y = Design2D(self.response, every, self.sigma, factorise_quickly).factors(s)
            turn, size = np.eye(len(triangle)), np.zeros(len(triangle))
            if self.variation is not None:
                turn, size, _ = np.linalg.svd(triangle @ self.variation(s), full_matrices=False)
            columns = self.response.matrix(s, every) @ to_y.T @ turn
            return Frame(
                turn.T @ triangle, turn.T @ to_y, columns, columns.astype(np.float32), size**2 + 1e-20
            )

        return self._frames(s, make)


class Member:
    """One data set of a series, as a `Design2D` takes it. It keeps its normal matrices, and no more."""

    def __init__(self, series: Series, rows: Ints, sigma: Floats, whole: "Member | None" = None) -> None:
        self.series, self.rows, self.sigma, self.count = series, rows, sigma, sigma.shape[1]
        self.weights = np.divide(1, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        self._whole, self._grams = whole, Memo(self.count)

    def only(self, kept: Bools) -> "Member":
        """With some of its modes."""
        return Member(self.series, self.rows, self.sigma * kept[:, None], self)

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
    """The same data set, factorised by itself. Its factors are those of x′."""

    def __init__(self, member: Member) -> None:
        super().__init__(member.series.response, member.rows, member.sigma, factorise_quickly)
        self.member = member

    def gram(self, s: int) -> Floats:
        return self.member.gram(s)

    def solution(self, s: int, moment: Floats) -> Floats:
        to_y = self.member.series[s].to_y
        return super().solution(s, to_y @ moment) @ to_y

    @cached_property
    def leverage(self) -> Floats:
        """The share of each datum's variance that `free_residuals` takes out, shape (modes, count)."""
        return np.transpose(
            [
                squares(self.member.rough(s) @ each.to_y.T.astype(np.float32))
                for s, each in enumerate(self.all_factors)
            ]
        ).astype(float)
