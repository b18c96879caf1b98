"""The modes and errors of one data set, factorised so that nothing later depends on the number of modes.

Each odd coefficient a_j, with j = 2s + 1, is a least-squares problem of its own for the component Ω_s:

    d = A Ω_s + σ ε        d: the a_j of all modes;  A: the `Response`;  σ: the errors;  ε: unit noise
    R = A / σ              the weighted matrix, with rows of 0 where there is no datum
    G = Rᵀ R = Tᵀ T        the Gram matrix, and its root T (``triangle``), which has ``rank`` rows
    m = Rᵀ d / σ           the moments of the data
    Tᵀ y = m               the reduced data; y = ``to_y`` m

Then y = T Ω_s + unit noise, and χ² = |y − T Ω_s|² + the part of χ² that no rotation on the grid removes.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.noise import Noise
from mcflow.inversion.signs import with_settled_signs
from mcflow.inversion.two_d.kernels import Response

#: A singular value of R under this share of the largest is lost in the rounding of RᵀR, and is dropped.
SINGULAR_VALUE_CUTOFF = 3e-7


class Factors(NamedTuple):
    """The factors of one coefficient's Gram matrix G. Both have shape (rank, points).

    Attributes
    ----------
    triangle
        T, with TᵀT = G. It takes Ω_s to the reduced data y. It plays the part of the triangle of a QR
        factorisation, but need not be triangular.
    to_y
        The matrix that takes the moments of the data to the reduced data y.
    """

    triangle: Floats
    to_y: Floats


def inverse_errors(sigma: Floats) -> Floats:
    """The weights 1/σ of data with the errors ``sigma``. An error of 0 marks a missing datum, of weight 0."""
    return np.divide(1, sigma, out=np.zeros(sigma.shape), where=sigma > 0)


def inverse_of_upper(triangle: Floats) -> Floats:
    """The inverse of a square upper triangular matrix, which may be empty."""
    if not len(triangle):
        return triangle
    inverse, _ = linalg.lapack.dtrtri(triangle)
    return inverse


def factorise_by_eigenvectors(gram: Floats) -> Factors:
    """Factorise a normal matrix as ``gram`` = TᵀT, by its eigenvectors, dropping negligible ones.

    Returns T, and the matrix that solves Tᵀ y = m for a right-hand side m. Both are (rank, points), with the
    rows in order of falling eigenvalue.
    """
    eigenvalues, eigenvectors = linalg.eigh(gram, driver="evd")

    # The eigenvalues are the squares of R's singular values, in rising order.
    cutoff = max(SINGULAR_VALUE_CUTOFF**2 * eigenvalues[-1], 0)
    kept = np.flatnonzero(eigenvalues > cutoff)[::-1]

    singular_values = np.sqrt(eigenvalues[kept, None])
    directions = with_settled_signs(eigenvectors[:, kept]).T
    return Factors(triangle=directions * singular_values, to_y=directions / singular_values)


def factorise_quickly(gram: Floats) -> Factors:
    """Factorise a normal matrix as ``gram`` = TᵀT, by Cholesky's method with pivoting.

    Returns T, and the matrix that solves Tᵀ y = m for a right-hand side m, both (rank, points). It takes a
    tenth of the time of `factorise_by_eigenvectors`, but leaves the rows in no special order.
    """
    tolerance = SINGULAR_VALUE_CUTOFF**2 * np.trace(gram)
    upper, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=tolerance)
    upper = np.triu(upper[:rank])
    columns = pivots - 1  # LAPACK counts from 1

    # Put the columns back in the order of the grid.
    triangle, to_y = np.zeros((2, rank, len(gram)))
    triangle[:, columns] = upper
    to_y[:, columns[:rank]] = inverse_of_upper(upper[:, :rank]).T
    return Factors(triangle, to_y)


class FactorisedDesign(Protocol):
    """Anything that has `Factors` for each odd coefficient: one data set, or several combined."""

    @property
    def count(self) -> int:
        """The number of odd splitting coefficients a₁, a₃, … whose normal equations are factorised."""

    def factors(self, s: int) -> Factors:
        """Return the factors of the normal matrix TᵀT of the splitting coefficient a_j, j = 2s + 1.

        They are T, and the matrix that solves Tᵀ y = m for the normal equations' right-hand side m.
        """


class Design2D:
    """Everything about a data set of odd coefficients but its values: the modes, the errors and the factors.

    Parameters
    ----------
    response
        The forward problem on a grid, for a list of modes that includes this data set's.
    rows : (modes,)
        Where this data set's modes stand in that list.
    sigma : (modes, count)
        The errors of a₁, a₃, …, with 0 where there is no datum.
    factorise
        The function that factorises each Gram matrix.
    """

    def __init__(
        self,
        response: Response,
        rows: Ints,
        sigma: Floats,
        factorise: Callable[[Floats], Factors] = factorise_by_eigenvectors,
    ) -> None:
        """Set up the least-squares problems of one data set, one for each odd splitting coefficient.

        ``response`` holds the matrices from a rotation to the data of a list of modes, and ``rows`` are this
        data set's indices in that list. ``sigma`` (modes, coefficients) has its errors in nHz, and 0 where
        there is no datum. ``factorise`` is applied to each normal matrix when it is first needed.
        """
        self.response = response
        self.rows = rows
        self.sigma = sigma
        self.count = sigma.shape[1]
        self.weights = inverse_errors(sigma)
        self._factorise = factorise
        self._factors: dict[int, Factors] = {}

    def first(self, count: int | None) -> "Design2D":
        """Return these modes and errors with only the first ``count`` odd coefficients, or all for None.

        The two objects share their cache of factorised normal matrices.
        """
        fewer = Design2D(self.response, self.rows, self.sigma[:, :count], self._factorise)
        fewer._factors = self._factors
        return fewer

    def matrix(self, s: int) -> Floats:
        """Return the error-weighted forward matrix of the splitting coefficient a_j, j = 2s + 1.

        It has shape (modes, points). It takes term s of the rotation's expansion in latitude, on the radial
        grid, to each mode's a_j / σ.
        """
        matrix = self.response.matrix(s, self.rows)
        matrix *= self.weights[:, s, None]
        return matrix

    def gram(self, s: int) -> Floats:
        """Compute the normal matrix RᵀR, (points, points), of the splitting coefficient a_j, j = 2s + 1.

        R takes term s of the rotation's expansion in latitude, on the radial grid, to each mode's a_j / σ.
        """
        matrix = self.matrix(s)
        return matrix.T @ matrix

    def factors(self, s: int) -> Factors:
        """Factorise the normal matrix of the splitting coefficient a_j, j = 2s + 1, as TᵀT; cached.

        Returns T, and the matrix that solves Tᵀ y = m for the normal equations' right-hand side m. Both have
        shape (rank, points).
        """
        if s not in self._factors:
            self._factors[s] = self._factorise(self.gram(s))
        return self._factors[s]

    @cached_property
    def all_factors(self) -> Sequence[Factors]:
        """The factors of each odd splitting coefficient's normal matrix TᵀT, from a₁ up.

        Each is a pair: T, and the matrix that solves Tᵀ y = m for the normal equations' right-hand side m.
        """
        return [self.factors(s) for s in range(self.count)]

    def moments(self, values: Floats) -> Floats:
        """Compute the right-hand side Aᵀ d / σ² of each odd splitting coefficient's normal equations.

        ``values`` (modes, coefficients) are the data d in nHz, σ their errors, and A the matrix from the
        rotation to them. Returns shape (coefficients, points).
        """
        for_all_modes = np.zeros((len(self.response.kernel), self.count))
        for_all_modes[self.rows] = values * self.weights**2
        return self.response.adjoint(for_all_modes)

    def solution(self, s: int, moment: Floats) -> Floats:
        """Solve the normal equations of the splitting coefficient a_j, j = 2s + 1, without smoothing.

        ``moment`` (points,) is their right-hand side, row s of `moments`. Returns term s of the rotation's
        expansion in latitude, in nHz on the radial grid.
        """
        to_y = self.factors(s).to_y
        y = to_y @ moment
        return y @ to_y

    def residuals(self, values: Floats, components: Floats) -> Floats:
        """Compute (datum − prediction) / σ for the splitting coefficients ``values`` (modes, count).

        ``components`` (count, points) are the radial functions of the rotation's expansion in latitude, in
        nHz. The result is shaped as ``values``, and is 0 where there is no datum.
        """
        predicted = self.response.predict(components)[self.rows]
        return (values - predicted) * self.weights

    def free_residuals(self, values: Floats) -> Floats:
        """Fit a rotation to splitting coefficients without smoothing, and return the residuals over σ.

        ``values`` and the result have shape (modes, coefficients). The residuals are what no rotation on the
        grid can explain.
        """
        unexplained = values
        for _ in range(2):  # the second pass removes what rounding left in the first
            moments = self.moments(unexplained)
            components = np.array([self.solution(s, moment) for s, moment in enumerate(moments)])
            unexplained = self.sigma * self.residuals(unexplained, components)
        return unexplained * self.weights

    @cached_property
    def parts(self) -> list[slice]:
        """For each odd splitting coefficient a₁, a₃, …, its slice of a data set's reduced data.

        The reduced data are one vector: each coefficient's error-weighted values, projected on what a
        rotation can fit, one coefficient after another.
        """
        ranks = [len(factors.triangle) for factors in self.all_factors]
        edges = np.cumsum([0, *ranks]).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def noise(self) -> Noise:
        """A `Noise` object that draws simulated noise for this data set, without drawing every datum.

        It gives the noise in units of the errors, in two parts: its projection on what a rotation can fit,
        and the remainder, of which only the length matters.
        """
        data_count = int(np.count_nonzero(self.sigma))
        total_rank = self.parts[-1].stop
        return Noise(data_count, total_rank)

    def reduce(self, values: Floats) -> tuple[Floats, Floats]:
        """Reduce splitting coefficients ``values`` (modes, coefficients), in nHz, to what a fit needs.

        Returns two vectors. The first is values / σ projected on what a rotation can fit, one coefficient
        after another, and has unit noise. The second is [√χ² of the unsmoothed fit, 0]: the remainder that no
        rotation explains, as a vector in a plane, so that simulated noise can be added along it and across
        it.
        """
        moments = self.moments(values)
        y = [factors.to_y @ moment for factors, moment in zip(self.all_factors, moments, strict=True)]
        unexplained = np.linalg.norm(self.free_residuals(values))
        return np.concatenate(y), np.array([unexplained, 0])
