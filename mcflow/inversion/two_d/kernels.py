"""The exact forward problem: a_j = f_j(l) ∫ [K − (j(j+1)/2 − 1) H] Ω_s dr, with j = 2s + 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.discretize import hats, quadrature, response_matrix
from mcflow.inversion.two_d.angular import projection

#: Ω from radii and sines of latitude, with shape (radii, latitudes).
Rotation = Callable[[Floats, Floats], Floats]

#: A rotation is sampled at so many latitudes, beyond one for each coefficient.
LATITUDES = 48


def coupling(count: int) -> Floats:
    """j(j+1)/2 − 1 for each s."""
    j = 2 * np.arange(count) + 1
    return j * (j + 1) / 2 - 1


@dataclass(frozen=True, eq=False)
class Response:
    """The data as matrices on Ω_s at the points ``radius``, between which it is linear.

    ``kernel`` and ``horizontal`` have shape (modes, points), and ``factors``, the f_j(l), (modes, count).
    """

    radius: Floats
    kernel: Floats
    horizontal: Floats
    factors: Floats

    def matrix(self, s: int, rows: Ints) -> Floats:
        """From Ω_s to the a_j of these modes."""
        matrix = self.horizontal[rows]
        matrix *= -coupling(s + 1)[s]
        matrix += self.kernel[rows]
        matrix *= self.factors[rows, s, None]
        return matrix

    def predict(self, components: Floats) -> Floats:
        """The coefficients (modes, count) of a rotation whose Ω_s are the rows of ``components``."""
        count = len(components)
        return self.factors[:, :count] * (
            self.kernel @ components.T - self.horizontal @ components.T * coupling(count)
        )

    def adjoint(self, values: Floats) -> Floats:
        """The transpose of `predict`: from (modes, count) to (count, points)."""
        count = values.shape[1]
        scaled = (values * self.factors[:, :count]).T
        return scaled @ self.kernel - coupling(count)[:, None] * (scaled @ self.horizontal)


@dataclass(frozen=True, eq=False)
class Kernels2D:
    """K and H of shape (modes, x), and the factors f_j(l) of shape (modes, count)."""

    x: Floats
    kernel: Floats
    horizontal: Floats
    factors: Floats

    def on(self, radius: Floats) -> Response:
        """The matrices for a grid."""
        kernel, horizontal = (
            response_matrix(self.x, each, radius) for each in (self.kernel, self.horizontal)
        )
        return Response(radius, kernel, horizontal, self.factors)

    def predict(self, rotation: Rotation) -> Floats:
        """Exact coefficients, shape (modes, count), on the kernels' own mesh. Past r = 1, Ω is that at 1."""
        count = self.factors.shape[1]
        mu, to_components = projection(count, count + LATITUDES)
        nodes, weights = quadrature(self.x, np.ones(1))
        components = rotation(np.minimum(nodes, 1), mu) @ to_components.T
        on_mesh = hats(self.x, nodes).T @ (weights[:, None] * components)
        return Response(self.x, self.kernel, self.horizontal, self.factors).predict(on_mesh.T)
