"""Kernels and errors as matrices: everything about a data set but its values.

Datum i is dᵢ = ∫ Kᵢ Ω dx + noise, with the kernel Kᵢ, the profile Ω and the error σᵢ. *Whitening* divides
each datum by its error, or by a root of the covariance if the errors are correlated. With Ω on the grid,

    W = R Ω + unit noise,       Wᵢ = dᵢ / σᵢ,     Rᵢₚ = ∫ Kᵢ ψₚ dx / σᵢ     (the paper's eqs. 3 to 5)

where ψₚ is the hat function of grid point p. There are far more data than points, so R is factorised:

    R = Q T          Q, the ``basis``, has orthonormal columns; T, the ``triangle``, is upper triangular
    y = Qᵀ W         the *reduced data*, for which y = T Ω + unit noise
    χ² = |T Ω − y|² + |W − Q y|²

So an inversion needs only y, and the one number |W − Q y|². `Forward` holds what does not depend on the
errors, and `Design` adds a choice of modes and their errors.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.discretize import mesh_weights, quadrature, response_matrix, step_responses
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.noise import Noise
from mcflow.inversion.tikhonov import TikhonovProblem

#: Averaging kernels are kept as means over this many equal cells, and steps are tabulated as finely.
CELLS = 400
#: `Design.reweighted` factorises anew if the reciprocal condition number of its Gram matrix is under this.
MIN_RECIPROCAL_CONDITION = 1e-5


class RadialProfile(Protocol):
    """A function of radius, such as a true rotation rate, that is smooth between its ``breaks``."""

    @property
    def breaks(self) -> Floats:
        """The radii at which an integral over the profile must be split, such as its kinks and jumps."""

    def __call__(self, r: Floats) -> Floats:
        """The profile's values at the radii r."""


class Forward:
    """The forward problem, from a profile to its noise-free data, for all the modes of a study.

    Attributes
    ----------
    response : (modes, points)
        The matrix from a profile on the grid to its data.
    positions : (CELLS + 1,)
        Evenly spaced radii across the window of the erf fit.
    centres : (CELLS,)
        The centres of equal cells that cover the grid.
    """

    def __init__(
        self,
        x: Floats,
        kernel: Floats,
        radius: Floats,
        window: tuple[float, float],
        speed: Floats | None = None,
    ) -> None:
        """Integrate the modes' kernels into the matrices that take a radial profile to its data.

        ``kernel`` (modes, len(x)) is given on the fine mesh of radii ``x``, and ``radius`` is the inversion's
        coarser grid. ``window`` is the range of radii in which an erf is fitted to profiles. ``speed`` is
        that of the waves at each grid point, in any unit: the finest detail that they can resolve is in
        proportion to it.
        """
        self.x = x
        self.kernel = kernel
        self.radius = radius
        self.speed = np.ones(len(radius)) if speed is None else speed
        self.response = response_matrix(x, kernel, radius)

        self.positions = np.linspace(*window, CELLS + 1)
        self._edges = np.linspace(radius[0], radius[-1], CELLS + 1)
        self.centres = (self._edges[1:] + self._edges[:-1]) / 2

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats]:
        """Two tables of the modes' kernel integrals, made on first use since not every fit needs them.

        The first, (modes, positions), integrates each kernel above each radius in ``self.positions``. The
        second, (modes, bins), averages it over equal bins of radius that cover the grid.
        """
        # The outermost cells take in whatever lies past the grid, where the profile is constant.
        edges = self._edges
        widened_edges = np.r_[self.x[0], edges[1:-1], self.x[-1]]
        integrals_above = step_responses(self.x, self.kernel, np.r_[self.positions, widened_edges])
        above_edges = integrals_above[:, CELLS + 1 :]
        return integrals_above[:, : CELLS + 1], -np.diff(above_edges, axis=1) / (edges[1] - edges[0])

    @property
    def steps(self) -> Floats:
        """The noise-free data of profiles that step from 0 to 1, shape (modes, positions).

        The steps lie at ``self.positions``: evenly spaced radii across the range in which an erf is fitted.
        """
        return self._integrals[0]

    @property
    def cell_means(self) -> Floats:
        """Each mode's kernel, averaged over equal bins of radius that cover the grid: (modes, bins).

        The bins are centred at ``self.centres``.
        """
        return self._integrals[1]

    def without_kernels(self) -> Self:
        """Return a copy that keeps the matrices from a profile to its data, but not the modes' kernels.

        It is a third of the size, but cannot `predict`, which integrates the kernels on their fine mesh.
        """
        light = copy.copy(self)
        light._integrals = self._integrals
        del light.kernel
        return light

    def predict(self, profiles: Sequence[RadialProfile]) -> Floats:
        """The noise-free data of each profile, shape (profiles, modes).

        They are integrated on the kernels' fine mesh, so they do not suffer from the grid's coarseness.
        """
        data = []
        for profile in profiles:  # one at a time, so that none depends on the others in its last digit
            nodes, weights = self._quadrature(profile)
            values = profile(self._clip_to_grid(nodes))
            data.append(self._integrate_kernels(nodes, weights * values))
        return np.array(data)

    def sensitivity(self, profile: ErfProfile) -> Floats:
        """Differentiate each mode's datum by an erf profile's five parameters, shape (5, modes).

        The rows are for the rates under and above the transition, its centre, its width, and the slope.
        """
        nodes, weights = self._quadrature(profile)
        derivatives = profile.jacobian(self._clip_to_grid(nodes)).T
        return np.array([self._integrate_kernels(nodes, weights * derivative) for derivative in derivatives])

    def _quadrature(self, profile: RadialProfile) -> tuple[Floats, Floats]:
        """Return Gauss nodes (radii) and weights for integrating ``profile`` times a mode's kernel.

        The intervals are those of the kernels' fine mesh, split at the profile's kinks and jumps and at the
        ends of the inversion's grid.
        """
        return quadrature(self.x, np.r_[profile.breaks, self.radius[[0, -1]]])

    def _clip_to_grid(self, r: Floats) -> Floats:
        """Move radii that lie past the grid to its nearer end, since a profile is held constant there."""
        return np.clip(r, self.radius[0], self.radius[-1])

    def _integrate_kernels(self, nodes: Floats, weighted_values: Floats) -> Floats:
        """Return ∫ K f dr for each mode's kernel K, shape (modes,).

        ``weighted_values`` holds the function f at the quadrature's radii ``nodes``, times their weights.
        """
        return self.kernel @ mesh_weights(self.x, nodes, weighted_values)


class Design:
    """The modes and errors of one data set, with its whitened response matrix factorised as R = Q T.

    Below, ``size`` is the number of data, and ``rank`` is the lesser of that and the number of grid points.

    Attributes
    ----------
    basis : (size, rank)
        Q, whose orthonormal columns span all the whitened data that a profile on the grid can give.
    triangle : (rank, points)
        T, the matrix from a profile on the grid to its reduced data y.
    covariance_root : (size, size) or None
        The lower Cholesky factor of the errors' covariance, if they are correlated.
    """

    def __init__(
        self,
        forward: Forward,
        rows: Ints,
        sigma: Floats,
        covariance: Floats | None = None,
        decorrelate: bool = True,
        factors: tuple[Floats, Floats] | None = None,
    ) -> None:
        """Weight some modes' response matrix by their errors, and factorise it as Q T (by QR).

        Parameters
        ----------
        forward
            Holds the matrix from a profile on the grid to the data of all the modes.
        rows : (size,)
            The indices of the modes that this data set has.
        sigma : (size,)
            Their errors.
        covariance : (size, size)
            The errors' covariance, if they are not independent.
        decorrelate
            Whether the inversion knows of that covariance. If not, it weights by ``sigma`` alone.
        factors
            The orthonormal Q and the triangular T, if they are known already.
        """
        self.forward = forward
        self.rows = rows
        self.sigma = sigma
        self.decorrelate = decorrelate
        self.covariance_root = None if covariance is None else linalg.cholesky(covariance, lower=True)

        if factors is None:
            factors = np.linalg.qr(self.whiten(forward.response[rows]))
        self.basis: Floats = factors[0]
        self.triangle: Floats = factors[1]
        self._problems: dict[int, TikhonovProblem] = {}

    def reweighted(self, rows: Ints, sigma: Floats) -> "Design":
        """Return a `Design` for a subset of these modes, with other, independent errors ``sigma``.

        ``rows`` are the subset's indices among all the modes of `forward`. The QR factors of the
        error-weighted response matrix are updated, which is several times faster than factorising anew.
        """
        # Take Q's rows for these modes, and whiten them by the new errors: the new R is columns @ T.
        index_of_mode = np.empty(len(self.forward.response), np.int64)
        index_of_mode[self.rows] = np.arange(len(self.rows))
        indices = index_of_mode[rows]
        columns = self.basis[indices]
        columns *= (self.sigma[indices] / sigma)[:, None]

        # While these columns are nearly orthogonal, Cholesky's method finds their QR factors accurately.
        gram = columns.T @ columns
        upper, failed = linalg.lapack.dpotrf(gram)
        if self.covariance_root is not None or failed:
            return Design(self.forward, rows, sigma)
        reciprocal_condition = linalg.lapack.dpocon(upper, linalg.norm(gram, 1))[0]
        if reciprocal_condition < MIN_RECIPROCAL_CONDITION:
            return Design(self.forward, rows, sigma)

        # The new Q is columns @ upper⁻¹, and the new T is upper @ T.
        inverse = linalg.lapack.dtrtri(upper)[0]
        basis = linalg.blas.dtrmm(1.0, inverse, columns.T, trans_a=True, overwrite_b=True).T
        return Design(self.forward, rows, sigma, factors=(basis, upper @ self.triangle))

    def whiten(self, columns: Floats, exactly: bool = False) -> Floats:
        """Return ``columns`` (modes, any) of data divided by their errors, so that they have unit noise.

        Correlated errors are taken out with the covariance's Cholesky factor, if the inversion is set to
        allow for them or if ``exactly`` is true.
        """
        if self.covariance_root is not None and (self.decorrelate or exactly):
            return np.asarray(linalg.solve_triangular(self.covariance_root, columns, lower=True))
        return columns / self.sigma[:, None]

    def problem(self, order: int) -> TikhonovProblem:
        """Return Tikhonov's inversion for these modes and errors, with its singular value decomposition.

        ``order``, 1 or 2, is that of the profile's derivative that is penalised. It is made on first use.
        """
        if order not in self._problems:
            self._problems[order] = TikhonovProblem.factorise(
                self.triangle, len(self.rows), self.forward.radius, order
            )
        return self._problems[order]

    @cached_property
    def noise(self) -> Noise:
        """The object that draws simulated noise for these modes, in units of their errors.

        It draws two parts, as `reduce` splits the data: one that a profile can fit, and a remainder that none
        can.
        """
        size, rank = self.basis.shape
        if self.covariance_root is None or self.decorrelate:
            return Noise(size, rank)
        return Noise(len(self.rows), rank, self.whiten(self.covariance_root), self.basis)

    def reduce(self, values: Floats) -> tuple[Floats, Floats]:
        """Split one data set into the part that a profile can fit, and the remainder that none can.

        ``values`` has a datum for each mode, and is first divided by the errors. Returns (y, remainder). The
        reduced data y are its components on an orthonormal basis of all the data that profiles can give. The
        remainder only adds to χ², so it is given as the array [its length, 0]. If the errors have
        correlations that the inversion ignores, it is the whole vector. Simulated noise has the same form,
        and can be added to both.
        """
        whitened = self.whiten(values[:, None])[:, 0]
        y = whitened @ self.basis
        outside = whitened - self.basis @ y
        if self.noise.mixing is not None:
            return y, outside
        return y, np.array([np.linalg.norm(outside), 0])

    @cached_property
    def steps(self) -> Floats:
        """The noise-free data of profiles that step from 0 to 1 at each radius ``forward.positions``.

        They are reduced data: divided by their errors, and projected on an orthonormal basis of all that
        profiles can give. The shape is (positions, basis vectors).
        """
        return self.whiten(self.forward.steps[self.rows]).T @ self.basis

    def steps_at(self, indices: Ints) -> Floats:
        """Return the noise-free data of profiles that step from 0 to 1 at ``forward.positions[indices]``.

        They are reduced data: divided by their errors, and projected on an orthonormal basis of all that
        profiles can give. The shape is (len(indices), basis vectors).
        """
        return self.whiten(self.forward.steps[np.ix_(self.rows, indices)]).T @ self.basis

    @cached_property
    def cell_means(self) -> Floats:
        """The kernels of the reduced data, averaged over equal bins of radius: (reduced data, bins).

        The reduced data are the modes' data over their errors, projected on an orthonormal basis of all that
        profiles can give. The bins are centred at ``forward.centres``.
        """
        return self.basis.T @ self.whiten(self.forward.cell_means[self.rows])

    def cramer_rao(self, sensitivity: Floats) -> Floats:
        """The Cramér–Rao bound on each parameter: the least standard error of an unbiased estimate.

        ``sensitivity`` (parameters, modes) holds the derivatives of the data of all the modes of `forward`.
        The bound is infinite for a parameter whose effect the others can mimic exactly.
        """
        jacobian = self.whiten(sensitivity[:, self.rows].T, exactly=True)
        bounds = np.empty(jacobian.shape[1])
        for i, column in enumerate(jacobian.T):
            others = np.delete(jacobian, i, axis=1)
            mimicked = others @ np.linalg.lstsq(others, column)[0]
            distinct_length = np.linalg.norm(column - mimicked)
            bounds[i] = 1 / distinct_length if distinct_length > 0 else np.inf
        return bounds
