"""The matrices of the problem. A rotation x has shape (points, count): Ω_s at each radius."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.reproducible import product
from mcflow.inversion.two_d.angular import psi

#: Rows of the data that are this much weaker than the strongest have no say in the choice of weights.
WEAK = 1e-4


class Penalties:
    """The two penalties on a grid, for derivatives of one order.

    Attributes
    ----------
    stencil : (gradients, order + 1)
        From neighbouring points to the radial derivative.
    angular : (latitudes, count)
        ψ_s at evenly spaced latitudes, over which the integral of a product of two is exact.
    measure : (gradients,)
        The weight of each radial derivative at one latitude.
    turning : (count, count), and ``along`` (points,)
        The latitudinal penalty is Σ along[p] x[p]ᵀ turning x[p].
    """

    def __init__(self, radius: Floats, count: int, order: int) -> None:
        self.points, self.count, self.order = len(radius), count, order
        operator, spacing = derivative_operator(radius, order)
        self.stencil = np.array([np.diagonal(operator, k) for k in range(order + 1)]).T.copy()
        latitudes = 2 * count
        theta, step = (np.arange(latitudes) + 0.5) * np.pi / 2 / latitudes, np.pi / 2 / latitudes
        self.angular = np.ascontiguousarray(psi(count, np.sin(theta)).T)
        self.measure = spacing * step * (radius[1:-1] if order == 2 else 1)

        harmonics = 2 * np.arange(count)  # each ψ_s is a sum of cos 2kθ, which is easy to differentiate
        series = linalg.lstsq(np.cos(np.outer(theta, harmonics)), self.angular)[0]
        turned = np.cos(np.outer(theta, harmonics) + order * np.pi / 2) * harmonics**order @ series
        self.turning = turned.T * (step * np.cos(theta) if order == 1 else step) @ turned
        edges = np.r_[radius[0], (radius[1:] + radius[:-1]) / 2, radius[-1]]
        self.along = np.diff(edges) / ((edges[1:] + edges[:-1]) / 2) ** (2 * order)
        #: The rotations that neither penalty sees: uniform, and for second derivatives straight in r.
        self.flat = np.vander(radius - radius[-1], order, increasing=True)

    @cached_property
    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The radial and the latitudinal quadratic forms, on x raveled."""
        shape = (len(self.stencil), self.points)
        operator = sparse.diags_array(self.stencil.T, offsets=range(self.order + 1), shape=shape)
        radial = sparse.kron(
            operator.T @ sparse.diags_array(self.measure) @ operator, self.angular.T @ self.angular
        )
        return sparse.csr_array(radial), sparse.csr_array(
            sparse.kron(sparse.diags_array(self.along), self.turning)
        )

    @cached_property
    def ground(self) -> Floats:
        """A weight on each value of x raveled. It holds Ω₀ at the surface, so the penalty has an inverse."""
        weights = np.zeros((self.points, self.count))
        weights[-self.order :, 0] = self.matrices[0].diagonal()[-self.count]
        return weights.ravel()

    def solve(self, ratio: float, columns: Floats) -> Floats:
        """P⁻¹ columns, for the quadratic penalty P with λ̄ = 1 and λ_θ = ``ratio``."""
        matrix = self.matrices[0] + ratio**2 * self.matrices[1] + sparse.diags_array(self.ground)
        bands = [np.pad(matrix.diagonal(-k), (0, k)) for k in range((self.order + 1) * self.count)]
        return linalg.solveh_banded(np.array(bands), columns, lower=True)

    def derivative(self, x: Floats) -> Floats:
        """The radial one of a batch of rotations, shape (batch, gradients × latitudes)."""
        gradients = len(self.stencil)
        of_components = sum(self.stencil[:, k, None] * x[:, k : k + gradients] for k in range(self.order + 1))
        return (of_components @ self.angular.T).reshape(len(x), -1)


class Problem2D:
    """The data's rows, once the rotations that the penalties do not see have been eliminated.

    χ² = Σ_s |rows[s] x[:, s] − β_s|² + rest, where β is a rotation of y. Each coefficient's rows come
    strongest first, as the penalty with λ̄ = λ_θ = 1 judges them; ``strength`` has their singular values.
    """

    def __init__(self, triangles: Sequence[Floats], size: int, radius: Floats, order: int) -> None:
        self.size, self.penalties = size, Penalties(radius, len(triangles), order)
        flat, first = self.penalties.flat, triangles[0]
        basis, strength = np.linalg.qr(first @ flat, mode="complete")
        if len(first) <= order or np.abs(np.diag(strength)).min() <= 1e-10 * np.abs(first).max():
            raise McflowError("the data do not determine the mean rate, and the penalty does not")
        self._to_levels = np.linalg.solve(strength[:order], basis[:, :order].T).T
        self._levels_of_x = first.T @ self._to_levels
        self.rotations = [basis[:, order:], *(np.eye(len(each)) for each in triangles[1:])]
        self.rows = [rotation.T @ each for rotation, each in zip(self.rotations, triangles, strict=True)]
        self.starts = np.cumsum([0, *map(len, self.rows)])

        spread, strengths = self.penalties.solve(1.0, self.dense().T), []
        for s, rows in enumerate(self.rows):
            own = rows @ spread[s :: len(self.rows), self.starts[s] : self.starts[s + 1]]
            power, vectors = (each[..., ::-1] for each in np.linalg.eigh(own))
            self.rotations[s], self.rows[s] = self.rotations[s] @ vectors, vectors.T @ rows
            strengths.append(np.sqrt(np.maximum(power, 0)))
        self.strength = np.concatenate(strengths)

    def dense(self) -> Floats:
        """All the rows, on x raveled."""
        matrix = np.zeros((self.starts[-1], self.penalties.points, len(self.rows)))
        for s, rows in enumerate(self.rows):
            matrix[self.starts[s] : self.starts[s + 1], :, s] = rows
        return matrix.reshape(len(matrix), -1)

    def data(self, y: Floats) -> tuple[Floats, Floats]:
        """β, and what the data say of the unpenalised rotations."""
        parts = np.split(y, np.cumsum([len(each) for each in self.rotations])[:-1], axis=1)
        beta = np.hstack(
            [product(part, rotation) for part, rotation in zip(parts, self.rotations, strict=True)]
        )
        return beta, product(parts[0], self._to_levels)

    def with_levels(self, x: Floats, levels: Floats) -> Floats:
        """Rotations (batch, points, count) with the unpenalised part that fits the data best beside them."""
        whole = x.copy()
        whole[..., 0] += product(levels - product(x[..., 0], self._levels_of_x), self.penalties.flat.T)
        return whole

    def misfit(self, x: Floats, beta: Floats) -> Floats:
        """χ² less ``rest``, shape (batch,)."""
        predicted = np.hstack([product(x[..., s], rows.T) for s, rows in enumerate(self.rows)])
        return np.square(predicted - beta).sum(axis=1)

    def tikhonov_map(self, lam: float, lam_theta: float) -> Floats:
        """The matrix that takes y to Tikhonov's x, shape (len(y), points, count)."""
        radial, latitudinal = self.penalties.matrices
        hessian = (
            lam**2 * (radial + sparse.diags_array(self.penalties.ground)) + lam_theta**2 * latitudinal
        ).toarray()
        count = len(self.rows)
        for s, rows in enumerate(self.rows):
            hessian[s::count, s::count] += rows.T @ rows
        to_beta = linalg.block_diag(*self.rotations)
        x = to_beta @ linalg.cho_solve(linalg.cho_factor(hessian, overwrite_a=True), self.dense().T).T
        levels = np.pad(self._to_levels, ((0, len(x) - len(self._to_levels)), (0, 0)))
        return self.with_levels(x.reshape(len(x), -1, count), levels)
