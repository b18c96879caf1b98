"""The matrices of the problem. A rotation x has shape (points, count): Ω_s at each radius."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.methods.artur2d.penalties import penalties_of
from mcflow.inversion.reproducible import product
from mcflow.inversion.two_d.design import inverse_of_upper

#: Rows of the data that are this much weaker than the strongest have no say in the choice of weights.
WEAK = 1e-4
#: Rows this much weaker than the weights move Tikhonov's solution by under 0.001 nHz; and those this much
#: weaker move its errors and kernels by under a thousandth.
MUTE, FAINT = 1e-5, 1e-2


class Problem2D:
    """The data's rows, once the rotations that the penalties do not see have been eliminated.

    χ² = Σ_s |rows[s] x[:, s] − β_s|² + rest, where β is a rotation of y. Each coefficient's rows come
    strongest first, as the penalty with λ̄ = λ_θ = 1 judges them; ``strength`` has their singular values.
    """

    def __init__(self, triangles: Sequence[Floats], size: int, radius: Floats, order: int) -> None:
        self.size, self.penalties = size, penalties_of(radius.astype(float).tobytes(), len(triangles), order)
        flat, first = self.penalties.flat, triangles[0]
        basis, strength = np.linalg.qr(first @ flat, mode="complete")
        if len(first) <= order or np.abs(np.diag(strength)).min() <= 1e-10 * np.abs(first).max():
            raise McflowError("the data do not determine the mean rate, and the penalty does not")
        self._to_levels = np.linalg.solve(strength[:order], basis[:, :order].T).T
        self._levels_of_x = first.T @ self._to_levels
        self.rotations = [basis[:, order:], *(np.eye(len(each)) for each in triangles[1:])]
        self.rows = [rotation.T @ each for rotation, each in zip(self.rotations, triangles, strict=True)]
        self.starts = np.cumsum([0, *map(len, self.rows)])

        strengths = []
        for s, (rows, inverse) in enumerate(zip(self.rows, self.penalties.own_inverses, strict=True)):
            power, vectors = (each[..., ::-1] for each in np.linalg.eigh(rows @ inverse @ rows.T))
            self.rotations[s], self.rows[s] = self.rotations[s] @ vectors, vectors.T @ rows
            strengths.append(np.sqrt(np.maximum(power, 0)))
        self.strength = np.concatenate(strengths)

    def _parts(self, kept: Bools) -> list[Bools]:
        return np.split(kept, self.starts[1:-1])

    def spread(self, ratio: float, kept: Bools) -> tuple[Floats, Floats]:
        """T P⁻¹ for some of the rows T, with shape (rows, points, count), and T P⁻¹ Tᵀ. P has this ratio."""
        p, rows = self.penalties, [each[its] for each, its in zip(self.rows, self._parts(kept), strict=True)]
        spread = np.concatenate([np.tensordot(each, p.inverse(ratio, s), 1) for s, each in enumerate(rows)])
        by_coefficient = np.ascontiguousarray(spread.transpose(2, 1, 0))
        return p.grounded(spread), np.concatenate([a @ b for a, b in zip(rows, by_coefficient, strict=True)])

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

    def tikhonov_map(self, lam: float, lam_theta: float, weakest: float) -> Floats:
        """The matrix that takes y to Tikhonov's x, shape (len(y), points, count)."""
        kept = self.strength >= min(weakest * min(lam, lam_theta), self.strength.max())
        spread, gram = self.spread(lam_theta / lam, kept)
        root = inverse_of_upper(linalg.cholesky(gram + lam**2 * np.eye(len(gram)), check_finite=False))
        of_beta = root @ root.T @ spread.reshape(len(gram), -1)
        parts = np.split(of_beta, np.cumsum([each.sum() for each in self._parts(kept)[:-1]]))
        x = np.concatenate(
            [a[:, its] @ b for a, its, b in zip(self.rotations, self._parts(kept), parts, strict=True)]
        )
        levels = np.pad(self._to_levels, ((0, len(x) - len(self._to_levels)), (0, 0)))
        x = x.reshape(len(x), *spread.shape[1:])
        x[..., 0] = self.with_levels(x[..., :1], levels)[..., 0]
        return x
