"""Tikhonov's linear inversion, factorised once so that nothing after it depends on the number of data.

It finds the profile Ω on the grid that minimises

    χ² + λ̄² Σ c (L Ω)²,        χ² = |T Ω − y|² + rest

T is the triangle and y the reduced data of `design`, and ``rest`` is the part of χ² that no profile removes.
L takes the derivative of order 1 or 2, c are its integration weights, and λ̄ (``lam``) weighs the penalty.

The unknowns are changed to the *scaled derivative* u = √c L Ω, so that the penalty is λ̄² |u|². L does not see
a constant profile, nor for order 2 a straight one. These *unpenalised* profiles are fitted to the data
exactly, and eliminated. One singular value decomposition of what is left gives

    χ² = |S Vᵀ u − β|² + rest

where S holds the singular values, V the right singular vectors, and β is a rotation of y. The minimum is at

    u = V g β,        with the gains g = S / (S² + λ̄²).

ARTUR's solvers work with the same u, S, V and β.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.inversion.discretize import derivative_operator
from mcflow.inversion.reproducible import product, squared_norms

#: An unpenalised profile is undetermined if its effect on y is under this share of T's largest entry.
MIN_RELATIVE_RESPONSE = 1e-10


@dataclass(frozen=True)
class RotatedData:
    """A batch of data sets, in units of their errors, on the singular vectors of a `TikhonovProblem`."""

    beta: Floats  #: (batch, rank), the component along each singular vector
    unpenalised: Floats  #: (batch, order), the amplitudes of the profiles that the penalty does not see
    rest: Floats  #: (batch,), the part of χ² that no profile on the grid removes

    def __getitem__(self, rows: Ints) -> "RotatedData":
        """Select some data sets of the batch, by their indices."""
        return RotatedData(self.beta[rows], self.unpenalised[rows], self.rest[rows])


@dataclass(frozen=True, eq=False)
class TikhonovProblem:
    """The factors of Tikhonov's inversion for one design and one order of the penalised derivative.

    ``derivatives`` is the length of u: the number of grid points less the order. The matrices act on rows,
    so that a whole batch is multiplied from the left.
    """

    size: int  #: the number of data
    spacing: Floats  #: (derivatives,), the integration weights c
    singular: Floats  #: (rank,), S, largest first
    right_vectors: Floats  #: (rank, derivatives), Vᵀ
    y_to_beta: Floats  #: (len(y), rank)
    y_to_unpenalised: Floats  #: (len(y), order)
    unpenalised_profiles: Floats  #: (order, points), a constant, and for order 2 a straight line
    u_to_profile: Floats  #: (derivatives, points), which integrates the scaled derivative

    @classmethod
    def factorise(cls, triangle: Floats, size: int, radius: Floats, order: int) -> Self:
        """Prepare Tikhonov's inversion on the grid ``radius``, by a singular value decomposition.

        ``triangle`` is the triangular QR factor of the forward matrix over its errors, with a column for each
        grid point. ``size`` is the number of data. The penalty acts on the derivative of this ``order``, 1 or
        2. Raises McflowError if the data do not determine what the penalty does not see, such as a constant.
        """
        spacing, unpenalised_profiles, integral = _grid_operators(radius.astype(float).tobytes(), order)

        # Split the space of y into the directions that the unpenalised profiles reach, and all the others.
        directions, response = np.linalg.qr(triangle @ unpenalised_profiles, mode="complete")
        if np.abs(np.diag(response)).min() <= MIN_RELATIVE_RESPONSE * np.abs(triangle).max():
            shape = "constant" if order == 1 else "straight"
            raise McflowError(
                f"the kernels do not determine a {shape} profile, and the penalty does not constrain it"
            )
        y_to_unpenalised = np.linalg.solve(response[:order], directions[:, :order].T)
        other_directions = directions[:, order:]

        # Only the other directions say anything of u.
        left_vectors, singular, right_vectors = np.linalg.svd(
            other_directions.T @ triangle @ integral, full_matrices=False
        )

        # Choose the constants of integration so that u leaves the fit of the unpenalised profiles as it is.
        u_to_profile = integral - unpenalised_profiles @ (y_to_unpenalised @ triangle @ integral)

        return cls(
            size=size,
            spacing=spacing,
            singular=singular,
            right_vectors=np.ascontiguousarray(right_vectors),
            y_to_beta=np.ascontiguousarray(other_directions @ left_vectors),
            y_to_unpenalised=np.ascontiguousarray(y_to_unpenalised.T),
            unpenalised_profiles=np.ascontiguousarray(unpenalised_profiles.T),
            u_to_profile=np.ascontiguousarray(u_to_profile.T),
        )

    @property
    def order(self) -> int:
        """The order of the penalised derivative, 1 or 2.

        It also counts the profiles that the penalty does not see: a constant, and for 2 a straight line.
        """
        return len(self.unpenalised_profiles)

    def with_errors_times(self, factor: float) -> Self:
        """A copy of this problem for data whose errors are all multiplied by ``factor``."""
        return replace(self, singular=self.singular / factor, y_to_unpenalised=self.y_to_unpenalised * factor)

    def data(self, y: Floats, rest: Floats) -> RotatedData:
        """Express a batch of data sets in the basis of this inversion's singular vectors.

        Each row of ``y`` holds reduced data: the few numbers of unit noise that sum up one data set. ``rest``
        (batch,) is the part of each χ² that no profile removes. Returns the components along the singular
        vectors, the fitted amplitudes of the profiles that the penalty does not see, such as a constant, and
        ``rest``.
        """
        return RotatedData(product(y, self.y_to_beta), product(y, self.y_to_unpenalised), rest)

    def gains(self, lam: Floats) -> Floats:
        """Compute S / (S² + λ̄²), Tikhonov's damped inverse of the singular values S: (batch, rank).

        ``lam`` (batch,) is each data set's smoothing weight λ̄.
        """
        return self.singular / (self.singular**2 + lam[:, None] ** 2)

    def tikhonov(self, data: RotatedData, lam: Floats) -> Floats:
        """Minimise χ² + λ̄² |u|² for each data set, and return u, shape (batch, derivatives).

        u is the profile's penalised derivative times the roots of its integration weights; `profile`
        integrates it. ``data`` is the batch in the basis of singular vectors, and ``lam`` (batch,) holds the
        weights λ̄.
        """
        return product(data.beta * self.gains(lam), self.right_vectors)

    def profile(self, data: RotatedData, u: Floats) -> Floats:
        """Integrate derivatives into profiles on the grid, shape (batch, points).

        ``u`` (batch, derivatives) is each profile's penalised derivative times the roots of its integration
        weights. The constants of integration are those that fit ``data`` best.
        """
        return product(u, self.u_to_profile) + product(data.unpenalised, self.unpenalised_profiles)

    @cached_property
    def basis_profiles(self) -> Floats:
        """The profiles of which every solution is a sum, shape (rank + order, points).

        There is one for each singular vector. Then come those that the penalty does not see: a constant, and
        for order 2 a straight line.
        """
        return np.concatenate([self.right_vectors @ self.u_to_profile, self.unpenalised_profiles])

    def tikhonov_profile(self, data: RotatedData, gains: Floats) -> Floats:
        """Compute Tikhonov's profile of each data set, shape (batch, points), in one matrix product.

        ``data`` is the batch in the basis of singular vectors. ``gains`` (batch, rank) is S / (S² + λ̄²), for
        the singular values S and each data set's smoothing weight λ̄.
        """
        amplitudes = np.hstack([data.beta * gains, data.unpenalised])
        return product(amplitudes, self.basis_profiles)

    def chi2(self, data: RotatedData, u: Floats) -> Floats:
        """Compute each profile's χ² against all the data of its own data set, shape (batch,).

        A profile is given by ``u`` (batch, derivatives), its penalised derivative times the roots of the
        integration weights. Its constants of integration are those that fit ``data`` best.
        """
        residual = product(u, self.right_vectors.T) * self.singular - data.beta
        return squared_norms(residual) + data.rest

    def tikhonov_map(self, lam: float) -> Floats:
        """Return the matrix from data to Tikhonov's profile, at the smoothing weight ``lam``.

        The profile is y @ matrix, where y is the reduced data: the few numbers of unit noise that sum up a
        data set. The shape is (len(y), grid points).
        """
        y_to_amplitudes = self.y_to_beta * self.gains(np.array([lam]))
        penalised_part = y_to_amplitudes @ self.right_vectors @ self.u_to_profile
        return penalised_part + self.y_to_unpenalised @ self.unpenalised_profiles


@lru_cache(maxsize=4)
def _grid_operators(radius_bytes: bytes, order: int) -> tuple[Floats, Floats, Floats]:
    """Compute what a penalty on the derivative of this ``order`` needs from a grid of radii.

    The radii come as the bytes of a float array, so that the result can be cached. Returns the derivative's
    integration weights c (derivatives,), the profiles that the penalty does not see (points, order), and the
    matrix (points, derivatives) that integrates √c × the derivative into a profile.
    """
    radius = np.frombuffer(radius_bytes)
    operator, spacing = derivative_operator(radius, order)
    unpenalised_profiles = np.vander(radius - radius.mean(), order, increasing=True)

    # Any right inverse of √c L will do; this one holds the outermost points at 0.
    integral = np.zeros((len(radius), len(spacing)))
    integral[:-order] = np.linalg.inv(np.sqrt(spacing)[:, None] * operator[:, :-order])
    return spacing, unpenalised_profiles, integral
