"""The radial and the latitudinal penalty as matrices on the grid.

With x[p] the components Ω_s at the point p, the radial derivative number g at the latitude number q is

    D[g, q] = Σ_k stencil[g, k] x[g + k] · psi_table[q],      k = 0 … order,

and the two penalties are

    λ̄² δ² Σ_g,q radial_measure[g] φ(D[g, q] / δ),
    λ_θ² Σ_p latitude_measure[p] x[p]ᵀ latitude_matrix x[p].

Neither sees a uniform rotation, nor, with second derivatives, one that is straight in r. That is the
unpenalised part of x. The solvers leave it out, by means of a third term that holds Ω₀ at 0 at the surface:

    λ̄² Σ_p anchor[p] x[p, 0]².

For φ(t) = t² the sum of the three is λ̄² xᵀ P x. The matrix P has an inverse, and depends on λ_θ / λ̄ alone.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.reproducible import product
from mcflow.inversion.two_d.angular import psi


class Penalties2D:
    """The two penalties for ``count`` components on the grid ``radius``, on derivatives of one ``order``.

    Attributes
    ----------
    stencil : (derivatives, order + 1)
        The weights of neighbouring points in each radial derivative. There are points − order derivatives.
    psi_table : (latitudes, count)
        ψ_s at evenly spaced latitudes, over which the integral of a product of two is exact.
    radial_measure : (derivatives,)
        The integration weight of each radial derivative at one latitude.
    latitude_matrix : (count, count)
        The latitudinal penalty at one radius, as a quadratic form in the components.
    latitude_measure : (points,)
        The integration weight of each radius in the latitudinal penalty.
    unpenalised_shapes : (points, order)
        The Ω₀ that neither penalty sees: a constant, and for second derivatives also a straight line.
    anchor : (points,)
        The weight that holds Ω₀ at 0 at the outermost ``order`` points. It is 0 at the others.
    """

    def __init__(self, radius: Floats, count: int, order: int) -> None:
        """Build the matrices of the penalties on a rotation's derivatives in radius and in latitude.

        The rotation has ``count`` terms in latitude, each on the grid ``radius``. ``order``, 1 or 2, is that
        of the derivatives.
        """
        self.points = len(radius)
        self.count = count
        self.order = order

        # Sample the quadrant at the middles of equal steps in latitude.
        latitudes = 2 * count
        theta_step = np.pi / 2 / latitudes
        theta = (np.arange(latitudes) + 0.5) * np.pi / 2 / latitudes
        self.psi_table = np.ascontiguousarray(psi(count, np.sin(theta)).T)

        # The radial penalty. On second derivatives it has a factor r.
        operator, spacing = derivative_operator(radius, order)
        self.stencil = np.array([np.diagonal(operator, k) for k in range(order + 1)]).T.copy()
        self.radial_measure = spacing * theta_step
        if order == 2:
            self.radial_measure *= radius[1:-1]
        self._radial_matrix = (operator.T * self.radial_measure) @ operator

        # The latitudinal penalty. On first derivatives it has a factor cos θ.
        psi_derivatives = _latitude_derivatives(self.psi_table, theta, order)
        theta_weights = theta_step * np.cos(theta) if order == 1 else theta_step
        self.latitude_matrix = (psi_derivatives.T * theta_weights) @ psi_derivatives
        cell_edges = np.r_[radius[0], (radius[1:] + radius[:-1]) / 2, radius[-1]]
        cell_centres = (cell_edges[1:] + cell_edges[:-1]) / 2
        self.latitude_measure = np.diff(cell_edges) / cell_centres ** (2 * order)

        # Any positive anchor gives the same solution. This one is as large as the radial penalty beside it.
        self.unpenalised_shapes = np.vander(radius - radius[-1], order, increasing=True)
        self.anchor = np.zeros(self.points)
        self.anchor[-order:] = self._radial_matrix[-1, -1] * latitudes

        # In these combinations of the ψ_s, P is block diagonal. The first is uniform in latitude.
        psi_gram = self.psi_table.T @ self.psi_table
        self._eigenvalues, self._eigenvectors = linalg.eigh(self.latitude_matrix, psi_gram)
        self._block_inverses = Memo(2)

    def _invert_blocks(self, ratio: float) -> Floats:
        """Invert the matrix of the quadratic penalty on a rotation's roughness in radius and latitude.

        ``ratio`` is the weight of the smoothing in latitude over that in radius. On the eigenvectors of the
        penalty in latitude, the matrix splits into one block over the radii for each. Returns those blocks'
        inverses, shape (points, points, eigenvectors).
        """
        # The first eigenvector has no latitudinal penalty, and has the anchor instead.
        anchor_diagonal = self.anchor / len(self.psi_table)
        latitude_diagonals = np.outer(ratio**2 * self._eigenvalues[1:], self.latitude_measure)
        inverses = [
            np.linalg.inv(self._radial_matrix + np.diag(diagonal))
            for diagonal in (anchor_diagonal, *latitude_diagonals)
        ]
        return np.stack(inverses, axis=-1)

    def inverse_rows(self, ratio: float, s: int) -> Floats:
        """Return the rows of P⁻¹ for term s of the rotation's expansion in latitude, one for each radius.

        P is the matrix of the quadratic smoothing penalty xᵀ P x on a rotation x (points, terms). ``ratio``
        is its weight in latitude over that in radius. Each row is shaped as x, so the shape is (points,
        points, terms). A rotation made from them is defined only up to what the penalty does not see, such as
        a uniform rate.
        """
        block_inverses = self._block_inverses(ratio, lambda: self._invert_blocks(ratio))
        to_components = (self._eigenvectors * self._eigenvectors[s]).T
        rows = block_inverses.reshape(-1, self.count) @ to_components
        return rows.reshape(self.points, self.points, -1)

    @cached_property
    def inverse_diagonal_blocks(self) -> list[Floats]:
        """The blocks (points, points) of P⁻¹ that link each latitudinal term of a rotation with itself.

        P is the matrix of the quadratic smoothing penalty, with equal weights in radius and latitude. The
        list has one block for each term of the rotation's expansion in latitude.
        """
        return [self.inverse_rows(1.0, s)[..., s].copy() for s in range(self.count)]

    def remove_unpenalised(self, x: Floats) -> None:
        """Subtract in place what no penalty sees: a uniform rate, and for order 2 a line in radius.

        x (batch, points, terms) holds rotations, expanded in latitude. Their first, latitude-independent term
        is then 0 at the outermost ``order`` points, as it is in the solvers.
        """
        shapes = self.unpenalised_shapes
        extend_inwards = np.linalg.solve(shapes[-self.order :].T, shapes.T)
        x[..., 0] -= product(x[:, -self.order :, 0], extend_inwards)

    def radial_derivative(self, x: Floats) -> Floats:
        """Compute rotations' first or second radial derivative, whichever is penalised, across the map.

        x (batch, radii, terms) holds the coefficients of their expansion in latitude. The result has shape
        (batch, (radii − order) × latitudes), with the latitude running fastest.
        """
        derivatives = len(self.stencil)
        terms = (self.stencil[:, k, None] * x[:, k : k + derivatives] for k in range(self.order + 1))
        component_derivatives = sum(terms)
        return (component_derivatives @ self.psi_table.T).reshape(len(x), -1)


def _latitude_derivatives(psi_table: Floats, theta: Floats, order: int) -> Floats:
    """Differentiate the rotation's basis functions in latitude ``order`` times by the latitude.

    ``psi_table`` holds their values at the latitudes ``theta``, in radians. It and the result have shape
    (latitudes, functions).
    """
    # Each ψ_s is a sum of cos 2kθ, which is easy to differentiate.
    frequencies = 2 * np.arange(psi_table.shape[1])
    phases = np.outer(theta, frequencies)
    cosine_series = linalg.lstsq(np.cos(phases), psi_table)[0]
    cosine_derivatives = np.cos(phases + order * np.pi / 2) * frequencies**order
    return cosine_derivatives @ cosine_series


@lru_cache(maxsize=6)
def cached_penalties(radius_bytes: bytes, count: int, order: int) -> Penalties2D:
    """Return the matrices of the smoothing penalties in radius and latitude, cached for all epochs.

    ``radius_bytes`` is the grid of radii as the bytes of a float array, so that it can be hashed. ``count``
    is the number of the rotation's terms in latitude, and ``order`` that of the penalised derivatives.
    """
    return Penalties2D(np.frombuffer(radius_bytes), count, order)
