"""Epochs that have nearly the same modes and errors, in coordinates that they share.

Each odd coefficient a_j, with j = 2s + 1, is a separate problem. Let x be its unknowns, A the matrix that
takes them to the data, and σ the errors that are typical of the series. The typical design is factorised
once:

    (A / σ)ᵀ (A / σ) = Bᵀ B,   x′ = B x        B is ``basis``, shape (rank, unknowns)

In the coordinates x′, an epoch's own normal matrix is smaller, and near the identity. It is so well
conditioned that single precision serves for its variances.

Any rotation of x′ would do as well. The one is taken in which the epochs' departures from the common x (see
`joint`) are uncorrelated, so that their covariance is diagonal.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import squared_norms
from mcflow.inversion.two_d.design import Design2D, factorise_quickly, inverse_errors
from mcflow.inversion.two_d.kernels import Response

#: This is added to the variance of every departure, since the joint fit divides by it.
LEAST_VARIANCE = 1e-20


class SharedCoordinates(NamedTuple):
    """The coordinates x′ = B x in which all the epochs of a series express one coefficient's unknowns x.

    Attributes
    ----------
    basis : (rank, unknowns)
        B, which takes x to x′.
    dual_basis : (rank, unknowns)
        The transpose of a right inverse of B. It takes the right-hand side of normal equations in x to that
        in x′, and ``x′ @ dual_basis`` is an x with those coordinates.
    to_data : (modes, rank)
        The matrix that takes x′ to the coefficient of every mode, in nHz.
    to_data_float32 : (modes, rank)
        ``to_data`` in single precision.
    departure_variance : (rank,)
        The variance of an epoch's departure from the common x′. The departures are uncorrelated.
    """

    basis: Floats
    dual_basis: Floats
    to_data: Floats
    to_data_float32: NDArray[np.float32]
    departure_variance: Floats

    @property
    def rank(self) -> int:
        """The number of vectors in this basis, which all epochs use to fit one splitting coefficient.

        There is one for each independent combination of the fit's unknowns that the data constrain.
        """
        return len(self.basis)


class Series:
    """What a series of epochs has in common: its kernels, and the coordinates for each coefficient.

    ``typical_sigma`` has the typical errors in nHz, shape (modes, coefficients). If the epochs depart from a
    common rotation, ``departure_root(s)`` gives a matrix L such that L Lᵀ is the covariance of a departure.
    """

    def __init__(
        self, response: Response, typical_sigma: Floats, departure_root: Callable[[int], Floats] | None = None
    ) -> None:
        """Hold the kernels and typical errors of a series of epochs, which give their fits one basis.

        ``response`` holds the matrices from the unknowns (the rotation on a grid, and any systematic error)
        to the splitting coefficients. ``typical_sigma`` (modes, coefficients) is in nHz.
        ``departure_root(s)``, if given, returns L, where L Lᵀ is the covariance of one epoch's unknowns for
        a_{2s+1} about those that all share.
        """
        self.response = response
        self.typical_sigma = typical_sigma
        self.departure_root = departure_root
        self.count = typical_sigma.shape[1]
        self._coordinates = Memo(self.count)

    def coordinates(self, s: int) -> SharedCoordinates:
        """Return the basis in which all the epochs express the unknowns of the coefficient a_{2s+1}.

        The unknowns are the rotation's term s on the radial grid, and any systematic error's amplitudes. In
        this basis a typical epoch's normal matrix is the identity, and an epoch's differences from the common
        rotation are uncorrelated. The result holds the matrices to and from it, and those differences'
        variances. It is computed on first use.
        """
        return self._coordinates(s, lambda: self._compute_coordinates(s))

    def _compute_coordinates(self, s: int) -> SharedCoordinates:
        """Find a basis for the fit of the splitting coefficient a_{2s+1} that suits all the epochs.

        It is a basis for the unknowns: the rotation on the radial grid, and any systematic error. In it a
        typical epoch's normal matrix is the identity, and an epoch's differences from the shared rotation are
        uncorrelated. Returns the matrices to and from it, the one from it to the data, and those differences'
        variances.
        """
        all_modes = np.arange(len(self.typical_sigma))
        typical_design = Design2D(self.response, all_modes, self.typical_sigma, factorise_quickly)
        triangle, to_y = typical_design.factors(s)

        if self.departure_root is None:
            axes = np.eye(len(triangle))
            departure_rms = np.zeros(len(triangle))
        else:
            axes, departure_rms, _ = np.linalg.svd(triangle @ self.departure_root(s), full_matrices=False)

        to_data = self.response.matrix(s, all_modes) @ to_y.T @ axes
        return SharedCoordinates(
            basis=axes.T @ triangle,
            dual_basis=axes.T @ to_y,
            to_data=to_data,
            to_data_float32=to_data.astype(np.float32),
            departure_variance=departure_rms**2 + LEAST_VARIANCE,
        )


class Member:
    """The modes and stated errors of one epoch of a series. It keeps its normal matrices, and no more.

    ``rows`` are the indices of its modes among the series'. ``sigma`` has shape (modes, coefficients), is in
    nHz, and is 0 where there is no datum.
    """

    def __init__(self, series: Series, rows: Ints, sigma: Floats) -> None:
        """Hold the modes and stated errors of one epoch of a ``series``, and cache its normal matrices.

        ``rows`` are the indices of its modes among the series'. ``sigma`` (modes, coefficients) is in nHz,
        and is 0 where there is no datum.
        """
        self.series = series
        self.rows = rows
        self.sigma = sigma
        self.count = sigma.shape[1]
        self.weights = inverse_errors(sigma)
        self._grams = Memo(self.count)

    def with_modes(self, is_kept: Bools) -> "Member":
        """Return a copy of this epoch's modes and errors, with only the modes in the mask ``is_kept``.

        The mask has an entry for each of the epoch's modes. The others get errors of 0, which mean no datum.
        """
        return _MemberSubset(self, is_kept)

    def matrix_float32(self, s: int) -> NDArray[np.float32]:
        """Return the float32 matrix (modes, rank) from a rotation to this epoch's a_{2s+1} / σ.

        a_{2s+1} is a splitting coefficient, and σ its error. The rotation, with any systematic error, is
        given by its ``rank`` components in the basis that all the epochs share, `Series.coordinates`.
        """
        matrix = self.series.coordinates(s).to_data_float32.take(self.rows, axis=0)
        matrix *= self.weights[:, s, None].astype(np.float32)
        return matrix

    def gram(self, s: int) -> Floats:
        """Return this epoch's least-squares normal matrix for the splitting coefficient a_{2s+1}; cached.

        It has shape (rank, rank), in the coordinates that all the epochs share for the unknowns.
        """
        every_mode = np.ones(len(self.rows), bool)
        return self._grams(s, lambda: self.gram_of_modes(s, every_mode))

    def gram_of_modes(self, s: int, is_selected: Bools) -> Floats:
        """Compute what some modes add to this epoch's normal matrix for the coefficient a_{2s+1}.

        ``is_selected`` is a mask over the epoch's modes. The result has shape (rank, rank), in the
        coordinates that all the epochs share for the unknowns.
        """
        is_used = is_selected & (self.weights[:, s] > 0)
        matrix = self.series.coordinates(s).to_data.take(self.rows[is_used], axis=0)
        matrix *= self.weights[is_used, s, None]
        return matrix.T @ matrix


class _MemberSubset(Member):
    """An epoch with some of its modes left out. Their errors are 0, which stands for no datum."""

    def __init__(self, whole: Member, is_kept: Bools) -> None:
        """Make a copy of the epoch ``whole`` that has only the modes where the mask ``is_kept`` is true.

        The others get errors of 0, which stand for no datum.
        """
        super().__init__(whole.series, whole.rows, whole.sigma * is_kept[:, None])
        self._whole = whole
        self._is_left_out = ~is_kept

    def gram(self, s: int) -> Floats:
        """Return the normal matrix of the splitting coefficient a_{2s+1}, from the kept modes only.

        It has shape (rank, rank), in the coordinates that all the epochs share, and is cached. It is a sum
        over modes. The whole epoch's is known already, and usually few modes are left out, so it is quickest
        to subtract their terms.
        """
        whole = self._whole
        return self._grams(s, lambda: whole.gram(s) - whole.gram_of_modes(s, self._is_left_out))


class MemberDesign(Design2D):
    """The least-squares problem of one epoch by itself, solved in the coordinates of its series.

    Its `factors` act on those coordinates, and not on the unknowns themselves.
    """

    def __init__(self, member: Member) -> None:
        """Set up the least-squares fit of one epoch by itself, whose modes and errors are in ``member``.

        It reuses the normal matrices that ``member`` keeps.
        """
        super().__init__(member.series.response, member.rows, member.sigma, factorise_quickly)
        self.member = member

    def gram(self, s: int) -> Floats:
        """Return this epoch's least-squares normal matrix for the splitting coefficient a_{2s+1}.

        It has shape (rank, rank), in the coordinates that all the epochs share for the unknowns.
        """
        return self.member.gram(s)

    def solution(self, s: int, moment: Floats) -> Floats:
        """Solve one epoch's normal equations for the coefficient a_j, j = 2s + 1, without smoothing.

        ``moment`` (unknowns,) is their right-hand side. Returns the unknowns in nHz: term s of the rotation's
        expansion in latitude on the radial grid, and then any systematic error's amplitudes.
        """
        dual_basis = self.member.series.coordinates(s).dual_basis
        shared_solution = super().solution(s, dual_basis @ moment)
        return shared_solution @ dual_basis

    @cached_property
    def leverage(self) -> Floats:
        """Each datum's leverage in the unsmoothed fit of this epoch, shape (modes, coefficients).

        It is the hat matrix's diagonal: the fraction of the datum's variance that the fit absorbs.
        """
        leverages = []
        for s, factors in enumerate(self.all_factors):
            # A leverage is the variance of the fit's prediction, divided by the datum's own variance.
            to_data = self.member.series.coordinates(s).to_data_float32
            predicted_variance = squared_norms(to_data @ factors.to_y.T.astype(np.float32))
            leverages.append(predicted_variance[self.rows] * self.weights[:, s] ** 2)
        return np.transpose(leverages)
