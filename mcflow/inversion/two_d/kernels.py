"""The exact forward problem: from a rotation Ω(r, μ) to the odd splitting coefficients of each mode.

    a_j = f_j(l) ∫ [K(r) − (j (j + 1) / 2 − 1) H(r)] Ω_s(r) dr,      j = 2s + 1,      s = 0 … count − 1

    Ω_s      a component of the rotation, as `angular` defines it
    K        the mode's rotation kernel (``kernel``)
    H        the kernel of its horizontal displacement alone, ρ r² ξ_h² over its inertia (``horizontal``)
    f_j(l)   Π_{k=1..s} (2l − 2k) / (2l + 2k + 1), for the mode's degree l (``factors``)

`Kernels2D` holds K and H on the solar model's fine mesh. `Response` holds their integrals for a coarser grid.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.discretize import hat_functions, quadrature, response_matrix
from mcflow.inversion.two_d.angular import projection

#: A function from radii and sines of latitude to the rotation rate Ω, with shape (radii, latitudes).
Rotation = Callable[[Floats, Floats], Floats]

#: To find its components, a rotation is sampled at one latitude for each component, and at so many more.
EXTRA_LATITUDES = 48


def horizontal_weights(count: int) -> Floats:
    """Return j (j + 1) / 2 − 1 for the first ``count`` odd j, shape (count,).

    The kernel of the splitting coefficient a_j is the mode's rotation kernel, less this multiple of the
    kernel of its horizontal displacement alone.
    """
    j = 2 * np.arange(count) + 1
    return j * (j + 1) / 2 - 1


@dataclass(frozen=True, eq=False)
class Response:
    """The forward problem on a grid: the matrices that take the components Ω_s to the coefficients a_j.

    Attributes
    ----------
    radius : (points,)
        The grid. Each Ω_s is linear between its points.
    kernel, horizontal : (modes, points)
        The integrals of the kernels K and H against the hat function of each point.
    factors : (modes, count)
        f_j(l) for each odd coefficient.
    """

    radius: Floats
    kernel: Floats
    horizontal: Floats
    factors: Floats

    def matrix(self, s: int, rows: Ints) -> Floats:
        """Return the forward matrix of the splitting coefficient a_j, j = 2s + 1: (len(rows), points).

        It takes term s of the rotation's expansion in latitude, on the radial grid, to the a_j of the modes
        with the indices ``rows``.
        """
        # Indexing makes a copy, and the rest is done in place, since the matrix is large.
        matrix = self.horizontal[rows]
        matrix *= -horizontal_weights(s + 1)[s]
        matrix += self.kernel[rows]
        matrix *= self.factors[rows, s, None]
        return matrix

    def predict(self, components: Floats) -> Floats:
        """Predict every mode's odd splitting coefficients a₁, a₃, … of a rotation: shape (modes, count).

        ``components`` (count, points) are the terms of its expansion in latitude, on the radial grid.
        """
        count = len(components)
        kernel_term = self.kernel @ components.T
        horizontal_term = self.horizontal @ components.T * horizontal_weights(count)
        return self.factors[:, :count] * (kernel_term - horizontal_term)

    def adjoint(self, values: Floats) -> Floats:
        """Apply the transpose of `predict`, the linear map from a rotation to its splitting coefficients.

        ``values`` has a number for each datum, (modes, coefficients). The result is (coefficients, radial
        points).
        """
        count = values.shape[1]
        scaled = (values * self.factors[:, :count]).T
        kernel_term = scaled @ self.kernel
        horizontal_term = horizontal_weights(count)[:, None] * (scaled @ self.horizontal)
        return kernel_term - horizontal_term


@dataclass(frozen=True, eq=False)
class Kernels2D:
    """The kernels of some modes for a rotation that varies with radius and latitude.

    Attributes
    ----------
    x : (mesh,)
        The solar model's radii, in R☉.
    kernel, horizontal : (modes, mesh)
        K and H at those radii.
    factors : (modes, count)
        f_j(l) for each odd coefficient.
    """

    x: Floats
    kernel: Floats
    horizontal: Floats
    factors: Floats

    def on_grid(self, radius: Floats) -> Response:
        """Integrate the kernels into the matrices that take a rotation to its splitting coefficients.

        The rotation is taken to be linear in r between the points of the grid ``radius``.
        """
        kernel = response_matrix(self.x, self.kernel, radius)
        horizontal = response_matrix(self.x, self.horizontal, radius)
        return Response(radius, kernel, horizontal, self.factors)

    def predict(self, rotation: Rotation) -> Floats:
        """Compute the exact odd splitting coefficients (modes, count) of a rotation, on the fine mesh.

        ``rotation(r, mu)`` gives the rate at radii and sines of latitude, shape (len(r), len(mu)). Above r =
        1 it is taken to be that at r = 1.
        """
        # Find the components Ω_s at the nodes of a quadrature in radius, which has a break at r = 1.
        count = self.factors.shape[1]
        mu, to_components = projection(count, count + EXTRA_LATITUDES)
        nodes, weights = quadrature(self.x, np.ones(1))
        components = rotation(np.minimum(nodes, 1), mu) @ to_components.T

        # The kernels are linear between the mesh points. So ∫ K Ω_s dr is the sum over the mesh of K times
        # the integral of Ω_s against each point's hat function.
        hat_integrals = hat_functions(self.x, nodes).T @ (weights[:, None] * components)
        on_mesh = Response(self.x, self.kernel, self.horizontal, self.factors)
        return on_mesh.predict(hat_integrals.T)
