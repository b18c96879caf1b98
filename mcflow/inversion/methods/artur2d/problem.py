"""The data's part of the problem, in the form that the solvers need.

The reduced data of each coefficient are y_s = T_s x[:, s] + unit noise; see `two_d.design`. The penalties do
not see ``order`` shapes of Ω₀, so the amplitudes of those shapes are fitted to the data and eliminated. An
orthogonal change of coordinates Q_s (``to_beta``), which for s = 0 also drops the data so used, leaves

    χ² = Σ_s |B_s x[:, s] − β_s|² + rest,      B_s = Q_sᵀ T_s (``data_rows``),      β_s = Q_sᵀ y_s,

where no rotation changes ``rest``. B is the block-diagonal matrix of the B_s, and P is the quadratic penalty
of `penalties`. Q_s makes B_s P⁻¹ B_sᵀ diagonal at λ_θ = λ̄. The roots of that diagonal are the
``singular_values``: a row of B moves the solution only if its singular value is not far below the weights.

Tikhonov's solution is

    x = P⁻¹ Bᵀ (B P⁻¹ Bᵀ + λ̄² I)⁻¹ β,

in which the columns of P⁻¹ Bᵀ are called the representers of the rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.methods.artur2d.penalties import cached_penalties
from mcflow.inversion.reproducible import product
from mcflow.inversion.two_d.design import inverse_of_upper

#: An unpenalised shape is undetermined if the data's response to it is under this share of their largest.
LEAST_RESPONSE = 1e-10


class Problem2D:
    """The matrices of χ² and of the penalties, with the unpenalised part of the rotation eliminated.

    Parameters
    ----------
    triangles
        For each odd coefficient, the matrix T_s (rank, points) from Ω_s to its reduced data.
    size
        The number of data before they were reduced.
    radius
        The grid.
    order
        The order of the penalised derivatives, 1 or 2.

    Attributes
    ----------
    data_rows
        For each coefficient, B_s with shape (rows, points), in order of falling singular value.
    to_beta
        For each coefficient, Q_s with shape (rank, rows).
    row_starts : (count + 1,)
        Where each coefficient's rows start among all the rows, and where the last one's end.
    singular_values : (all rows,)
        How strongly each row constrains the rotation, against the penalty with λ̄ = λ_θ = 1.
    """

    def __init__(self, triangles: Sequence[Floats], size: int, radius: Floats, order: int) -> None:
        """Set up χ² and the smoothing penalties for a rotation in radius and latitude.

        ``triangles`` has a forward matrix for each odd splitting coefficient. It takes the matching term of
        the rotation's expansion in latitude, on the grid ``radius``, to the reduced data: the few numbers of
        unit noise that sum up that coefficient's measurements. ``size`` is the number of measurements in all,
        and ``order`` that of the penalised derivatives.

        What no penalty sees, such as a uniform rate, is eliminated. Raises McflowError if the data do not
        determine it.
        """
        self.size = size
        self.penalties = cached_penalties(radius.astype(float).tobytes(), len(triangles), order)

        # Only a₁ sees the unpenalised shapes. The first columns of this basis span its response to them.
        a1_triangle = triangles[0]
        basis, upper = np.linalg.qr(a1_triangle @ self.penalties.unpenalised_shapes, mode="complete")
        too_few_data = len(a1_triangle) <= order
        if too_few_data or np.abs(np.diag(upper)).min() <= LEAST_RESPONSE * np.abs(a1_triangle).max():
            raise McflowError("the data do not determine the mean rate, and the penalty does not")
        self._y_to_unpenalised = np.linalg.solve(upper[:order], basis[:, :order].T).T
        self._x_to_unpenalised = a1_triangle.T @ self._y_to_unpenalised

        # The rest of a₁'s data, and all those of the other coefficients, constrain the penalised part.
        remaining_bases = [basis[:, order:], *(np.eye(len(triangle)) for triangle in triangles[1:])]

        # Change each coefficient's coordinates so that its rows come strongest first.
        self.to_beta: list[Floats] = []
        self.data_rows: list[Floats] = []
        singular_values = []
        for s, remaining in enumerate(remaining_bases):
            rows = remaining.T @ triangles[s]
            inverse_penalty = self.penalties.inverse_diagonal_blocks[s]
            eigenvalues, eigenvectors = np.linalg.eigh(rows @ inverse_penalty @ rows.T)
            strongest_first = eigenvectors[:, ::-1]
            self.to_beta.append(remaining @ strongest_first)
            self.data_rows.append(strongest_first.T @ rows)
            singular_values.append(np.sqrt(np.maximum(eigenvalues[::-1], 0)))
        self.singular_values = np.concatenate(singular_values)
        self.row_starts = np.cumsum([0, *map(len, self.data_rows)])

    def _split_by_coefficient(self, row_mask: Bools) -> list[Bools]:
        """Cut a mask over the forward matrix's rows into one mask for each odd splitting coefficient."""
        return np.split(row_mask, self.row_starts[1:-1])

    def split_data(self, y: Floats) -> tuple[Floats, Floats]:
        """Split a batch's data into what constrains the smoothed rotation, and what fixes its level.

        Each row of ``y`` holds reduced data: the numbers of unit noise that sum up one data set's splittings.
        Returns two arrays. The first, (batch, singular vectors), has their components along the forward
        matrix's singular vectors. The second, (batch, 1 or 2), has the fitted amplitudes of what no penalty
        sees: a uniform rate and, if second derivatives are penalised, a line in radius.
        """
        ranks = [len(to_beta) for to_beta in self.to_beta]
        y_parts = np.split(y, np.cumsum(ranks)[:-1], axis=1)
        beta_parts = [product(part, to_beta) for part, to_beta in zip(y_parts, self.to_beta, strict=True)]
        unpenalised = product(y_parts[0], self._y_to_unpenalised)
        return np.hstack(beta_parts), unpenalised

    def add_unpenalised(self, x: Floats, unpenalised: Floats) -> Floats:
        """Add to rotations the best-fitting uniform rate, and for second derivatives a line in radius.

        No penalty sees those, so the solvers leave them out. x (batch, radii, terms) holds the coefficients
        of the rotations' expansion in latitude. ``unpenalised`` (batch, 1 or 2) has the amplitudes that the
        rate and the line get when they alone are fitted to the data. Returns a new array shaped as x.
        """
        already_explained = product(x[..., 0], self._x_to_unpenalised)
        complete = x.copy()
        complete[..., 0] += product(unpenalised - already_explained, self.penalties.unpenalised_shapes.T)
        return complete

    def misfit(self, x: Floats, beta: Floats) -> Floats:
        """Compute each rotation's χ², less the part that no rotation changes: shape (batch,).

        x (batch, radii, terms) holds the coefficients of their expansion in latitude. ``beta`` (batch,
        singular vectors) holds the error-weighted data along the forward matrix's singular vectors.
        """
        predicted = np.hstack([product(x[..., s], rows.T) for s, rows in enumerate(self.data_rows)])
        return np.square(predicted - beta).sum(axis=1)

    def representers(self, ratio: float, kept: Bools) -> tuple[Floats, Floats]:
        """Compute B P⁻¹ and B P⁻¹ Bᵀ, the two matrices from which Tikhonov's rotation is built.

        B is the forward matrix, cut to the rows where the mask ``kept`` is true. P is the matrix of the
        quadratic smoothing penalty, whose weight in latitude is ``ratio`` times that in radius. Each row of B
        P⁻¹ is a rotation, less what no penalty sees, such as a uniform rate. The shapes are (rows, radii,
        terms of the expansion in latitude) and (rows, rows).
        """
        masks = self._split_by_coefficient(kept)
        kept_rows = [rows[mask] for rows, mask in zip(self.data_rows, masks, strict=True)]
        representers = np.concatenate(
            [np.tensordot(rows, self.penalties.inverse_rows(ratio, s), 1) for s, rows in enumerate(kept_rows)]
        )
        by_component = np.ascontiguousarray(representers.transpose(2, 1, 0))
        self.penalties.remove_unpenalised(representers)

        # Each coefficient's rows see only their own component of the representers.
        gram = np.concatenate([rows @ by_component[s] for s, rows in enumerate(kept_rows)])
        return representers, gram

    def tikhonov_matrix(self, lam: float, lam_theta: float, cutoff: float) -> Floats:
        """Compute the matrix from the data to the linear (Tikhonov) rotation, uniform rate included.

        Its shape is (reduced data, radii, terms of the expansion in latitude). The reduced data are the few
        numbers of unit noise that sum up a data set. The smoothing weights are ``lam`` in radius and
        ``lam_theta`` in latitude. To save time, rows of the forward matrix are left out if their singular
        value is under ``cutoff`` times the smaller weight. That of the largest is always kept.
        """
        least_kept = min(cutoff * min(lam, lam_theta), self.singular_values.max())
        kept = self.singular_values >= least_kept
        masks = self._split_by_coefficient(kept)

        # From β to x: (B P⁻¹ Bᵀ + λ̄² I)⁻¹ B P⁻¹.
        representers, gram = self.representers(lam_theta / lam, kept)
        root = inverse_of_upper(linalg.cholesky(gram + lam**2 * np.eye(len(gram)), check_finite=False))
        beta_to_x = root @ root.T @ representers.reshape(len(gram), -1)

        # From y to x, one coefficient at a time.
        kept_counts = [mask.sum() for mask in masks]
        parts = np.split(beta_to_x, np.cumsum(kept_counts[:-1]))
        y_to_x = np.concatenate([self.to_beta[s][:, masks[s]] @ part for s, part in enumerate(parts)])
        y_to_x = y_to_x.reshape(len(y_to_x), *representers.shape[1:])

        # Add the unpenalised part, which is in Ω₀ alone and depends only on the data of a₁.
        other_data = len(y_to_x) - len(self._y_to_unpenalised)
        y_to_unpenalised = np.pad(self._y_to_unpenalised, ((0, other_data), (0, 0)))
        y_to_x[..., 0] = self.add_unpenalised(y_to_x[..., :1], y_to_unpenalised)[..., 0]
        return y_to_x
