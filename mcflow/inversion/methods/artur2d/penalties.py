"""The two penalties. A rotation x has shape (points, count): Ω_s at each radius."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.reproducible import product
from mcflow.inversion.two_d.angular import psi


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

        self.radial = operator.T * self.measure @ operator
        #: A weight at each radius. It holds Ω₀ at the surface, so that the penalty has an inverse.
        self.ground = np.where(
            np.arange(self.points) < self.points - order, 0, self.radial[-1, -1] * latitudes
        )
        # In these combinations of the ψ_s both penalties fall apart. The first is uniform.
        self._bending, self._modes = linalg.eigh(self.turning, self.angular.T @ self.angular)
        self._inverses = Memo(2)

    def inverse(self, ratio: float, s: int) -> Floats:
        """The rows for Ω_s of P⁻¹, where P is the quadratic penalty with λ̄ = 1 and λ_θ = ``ratio``.

        The shape is (points, points, count). Only the penalised part of what they give is defined.
        """

        def of_the_modes() -> Floats:
            diagonals = [self.ground / len(self.angular), *np.outer(ratio**2 * self._bending[1:], self.along)]
            return np.stack([np.linalg.inv(self.radial + np.diag(each)) for each in diagonals], axis=-1)

        by_mode = self._inverses(ratio, of_the_modes).reshape(-1, self.count)
        return (by_mode @ (self._modes * self._modes[s]).T).reshape(self.points, self.points, -1)

    @cached_property
    def own_inverses(self) -> list[Floats]:
        """The blocks of P⁻¹ within each Ω_s, for a ratio of 1."""
        return [self.inverse(1.0, s)[..., s].copy() for s in range(self.count)]

    def grounded(self, x: Floats) -> Floats:
        """Rotations without the part that the penalties do not see, as the solvers have them. In place."""
        x[..., 0] -= product(x[:, -self.order :, 0], np.linalg.solve(self.flat[-self.order :].T, self.flat.T))
        return x

    def derivative(self, x: Floats) -> Floats:
        """The radial one of a batch of rotations, shape (batch, gradients × latitudes)."""
        gradients = len(self.stencil)
        of_components = sum(self.stencil[:, k, None] * x[:, k : k + gradients] for k in range(self.order + 1))
        return (of_components @ self.angular.T).reshape(len(x), -1)


@lru_cache(maxsize=6)
def penalties_of(radius: bytes, count: int, order: int) -> Penalties:
    """Epochs share them."""
    return Penalties(np.frombuffer(radius), count, order)
