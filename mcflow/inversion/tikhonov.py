"""A linear inverse problem, factorised once so that nothing after it depends on the number of data.

With R = Q T, the data enter only as y = Qᵀ W and the squared length of the rest. In the gradient
coordinates u = √C L Ω the Tikhonov penalty is |u|². Once the part of Ω that L does not see is eliminated,

    χ² = |S Vᵀ u − β|² + rest,

where S and V come from one singular value decomposition, and β is a rotation of y.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.reproducible import product, squares


@dataclass(frozen=True)
class Data:
    """A batch of data sets, in units of their errors."""

    beta: Floats  #: (batch, rank)
    unpenalised: Floats  #: (batch, order), the amplitudes of the profiles that the penalty does not see
    rest: Floats  #: (batch,), the part of χ² that no profile on the grid removes

    def __getitem__(self, rows: Ints) -> "Data":
        return Data(self.beta[rows], self.unpenalised[rows], self.rest[rows])


@dataclass(frozen=True, eq=False)
class Problem:
    """The factors. ``gradients`` is the number of points less the derivative's order."""

    size: int  #: the number of data
    spacing: Floats  #: (gradients,), the integration weights c
    singular: Floats  #: (rank,), S, falling
    vectors: Floats  #: (rank, gradients), Vᵀ
    rotation: Floats  #: (len(y), rank), from y to β
    levels: Floats  #: (len(y), order), from y to the unpenalised amplitudes
    flat: Floats  #: (order, points), the unpenalised profiles
    integral: Floats  #: (gradients, points), from u to Ω

    @classmethod
    def factorise(cls, triangle: Floats, size: int, radius: Floats, order: int) -> Self:
        """From T, shape (len(y), points), for a penalty on the derivative of the given order."""
        spacing, flat, integral = _of_the_grid(radius.astype(float).tobytes(), order)
        basis, strength = np.linalg.qr(triangle @ flat, mode="complete")
        if np.abs(np.diag(strength)).min() <= 1e-10 * np.abs(triangle).max():
            shape = "constant" if order == 1 else "straight"
            raise McflowError(f"the kernels do not determine a {shape} profile, and the penalty does not")
        levels = np.linalg.solve(strength[:order], basis[:, :order].T)
        others = basis[:, order:]
        left, singular, vectors = np.linalg.svd(others.T @ triangle @ integral, full_matrices=False)
        integral = integral - flat @ (levels @ triangle @ integral)
        factors = (vectors, others @ left, levels.T, flat.T, integral.T)
        return cls(size, spacing, singular, *map(np.ascontiguousarray, factors))

    @property
    def order(self) -> int:
        """The order of the penalised derivative."""
        return len(self.flat)

    def with_errors_times(self, factor: float) -> Self:
        """The same problem with every error multiplied by ``factor``."""
        return replace(self, singular=self.singular / factor, levels=self.levels * factor)

    def data(self, y: Floats, rest: Floats) -> Data:
        """From y, shape (batch, len(y)), and the squared length of what lies outside R's range."""
        return Data(product(y, self.rotation), product(y, self.levels), rest)

    def gains(self, lam: Floats) -> Floats:
        """What Tikhonov's solution multiplies β with, shape (batch, rank)."""
        return self.singular / (self.singular**2 + lam[:, None] ** 2)

    def tikhonov(self, data: Data, lam: Floats) -> Floats:
        """Tikhonov's u, shape (batch, gradients), for one λ̄ per data set."""
        return product(data.beta * self.gains(lam), self.vectors)

    def profile(self, data: Data, u: Floats) -> Floats:
        """Ω on the grid, shape (batch, points)."""
        return product(u, self.integral) + product(data.unpenalised, self.flat)

    @cached_property
    def shapes(self) -> Floats:
        """The profile that each component of β stands for, and then the unpenalised ones."""
        return np.concatenate([self.vectors @ self.integral, self.flat])

    def smooth(self, data: Data, gains: Floats) -> Floats:
        """The `profile` of Tikhonov's u, in one product."""
        return product(np.hstack([data.beta * gains, data.unpenalised]), self.shapes)

    def chi2(self, data: Data, u: Floats) -> Floats:
        """The misfit to the data, shape (batch,)."""
        residual = product(u, self.vectors.T) * self.singular - data.beta
        return squares(residual) + data.rest

    def tikhonov_map(self, lam: float) -> Floats:
        """The matrix that takes y to Tikhonov's Ω, shape (len(y), points)."""
        filtered = self.rotation * self.gains(np.array([lam]))
        return filtered @ self.vectors @ self.integral + self.levels @ self.flat


@lru_cache(maxsize=4)
def _of_the_grid(points: bytes, order: int) -> tuple[Floats, Floats, Floats]:
    """The spacing, the profiles that the penalty does not see, and the matrix from u to a profile."""
    radius = np.frombuffer(points)
    operator, spacing = derivative_operator(radius, order)
    # Any right inverse of √C L will do; this one holds the outermost points at 0.
    integral = np.zeros((len(radius), len(spacing)))
    integral[:-order] = np.linalg.inv(np.sqrt(spacing)[:, None] * operator[:, :-order])
    return spacing, np.vander(radius - radius.mean(), order, increasing=True), integral
