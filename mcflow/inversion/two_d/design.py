"""Modes and errors of all the odd coefficients, factorised so that the modes drop out.

Each coefficient is a problem of its own. Its data enter only as y = T Ω_s + unit noise, where TᵀT = RᵀR and R
is the response in units of the errors.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.noise import Noise
from mcflow.inversion.two_d.kernels import Response

#: Directions that the data see this many times more weakly than the best are lost in rounding.
WEAKEST = 3e-7


class Factors(NamedTuple):
    """T, and the matrix that takes Rᵀ data to y. Both have shape (rank, points)."""

    triangle: Floats
    to_y: Floats


def factorise(gram: Floats) -> Factors:
    """From RᵀR, strongest direction first."""
    power, vectors = linalg.eigh(gram, driver="evd")
    kept = np.flatnonzero(power > max(WEAKEST**2 * power[-1], 0))[::-1]
    singular, rows = np.sqrt(power[kept, None]), vectors[:, kept].T
    return Factors(rows * singular, rows / singular)


def inverse_of_upper(triangle: Floats) -> Floats:
    return linalg.lapack.dtrtri(triangle)[0] if len(triangle) else triangle


def factorise_quickly(gram: Floats) -> Factors:
    """The same by Cholesky with pivoting, which takes a tenth of the time. T is then in no order."""
    upper, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=WEAKEST**2 * np.trace(gram))
    upper, (triangle, to_y) = np.triu(upper[:rank]), np.zeros((2, rank, len(gram)))
    triangle[:, pivots - 1] = upper
    to_y[:, pivots[:rank] - 1] = inverse_of_upper(upper[:, :rank]).T
    return Factors(triangle, to_y)


class Reduced(Protocol):
    """Data of ``count`` coefficients that have been reduced to a y for each."""

    @property
    def count(self) -> int: ...

    def factors(self, s: int) -> Factors: ...


class Design2D:
    """Some modes of a `Response`. ``sigma`` has shape (modes, count), and is 0 where there is no datum."""

    def __init__(
        self,
        response: Response,
        rows: Ints,
        sigma: Floats,
        factorise: Callable[[Floats], Factors] = factorise,
    ) -> None:
        self.response, self.rows, self.sigma, self._factorise = response, rows, sigma, factorise
        self.count = sigma.shape[1]
        self.weights = np.divide(1, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        self._factors: dict[int, Factors] = {}

    def first(self, count: int | None) -> "Design2D":
        """With so many coefficients, or all. The two share their factors."""
        fewer = Design2D(self.response, self.rows, self.sigma[:, :count], self._factorise)
        fewer._factors = self._factors
        return fewer

    def matrix(self, s: int) -> Floats:
        """R, shape (modes, points)."""
        matrix = self.response.matrix(s, self.rows)
        matrix *= self.weights[:, s, None]
        return matrix

    def factors(self, s: int) -> Factors:
        """Each is made when it is first asked for."""
        if s not in self._factors:
            self._factors[s] = self._factorise(self.gram(s))
        return self._factors[s]

    def gram(self, s: int) -> Floats:
        matrix = self.matrix(s)
        return matrix.T @ matrix

    def moments(self, values: Floats) -> Floats:
        """Rᵀ data for each coefficient, shape (count, points), from values of shape (modes, count)."""
        full = np.zeros((len(self.response.kernel), self.count))
        full[self.rows] = values * self.weights**2
        return self.response.adjoint(full)

    def residuals(self, values: Floats, components: Floats) -> Floats:
        """(data − prediction) / σ for a rotation with these Ω_s; 0 where there is no datum."""
        return (values - self.response.predict(components)[self.rows]) * self.weights

    def free_residuals(self, values: Floats) -> Floats:
        """What no rotation on the grid explains, in units of the errors."""
        left = values
        for _ in range(2):  # the second pass removes what rounding left of the first
            found = [self.solution(s, moment) for s, moment in enumerate(self.moments(left))]
            left = self.sigma * self.residuals(left, np.array(found))
        return left * self.weights

    def solution(self, s: int, moment: Floats) -> Floats:
        """Of least squares, from Rᵀ data."""
        return self.factors(s).to_y @ moment @ self.factors(s).to_y

    @cached_property
    def all_factors(self) -> Sequence[Factors]:
        return [self.factors(s) for s in range(self.count)]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each coefficient stands in the y of `reduce`."""
        ends = np.cumsum([0, *(len(each.triangle) for each in self.all_factors)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def noise(self) -> Noise:
        return Noise(int(np.count_nonzero(self.sigma)), self.parts[-1].stop)

    def reduce(self, values: Floats) -> tuple[Floats, Floats]:
        """One data set's y, and what is outside R's range, in the coordinates that `noise` uses."""
        y = [each.to_y @ moment for each, moment in zip(self.all_factors, self.moments(values), strict=True)]
        return np.concatenate(y), np.array([np.linalg.norm(self.free_residuals(values)), 0])
