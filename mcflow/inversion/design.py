"""Kernels and errors as matrices: everything about a data set but its values."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.discretize import onto_mesh, quadrature, response_matrix, step_responses
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.noise import Noise
from mcflow.inversion.tikhonov import Problem

#: Averaging kernels are kept as means over this many equal cells, and steps are tabulated as finely.
CELLS = 400
#: A design whose reweighted columns have a Gram matrix nearer to singular than this is factorised anew.
LEAST_CONDITION = 1e-5


class Profile(Protocol):
    """A function of radius that is smooth between its ``breaks``."""

    @property
    def breaks(self) -> Floats: ...

    def __call__(self, r: Floats) -> Floats: ...


class Forward:
    """Kernels of shape (modes, x), the grid of the inversion, and the window of the fit.

    ``speed`` is that of the waves at each point of the grid, in any unit. The finest detail that they can
    resolve is in proportion to it.
    """

    def __init__(
        self,
        x: Floats,
        kernel: Floats,
        radius: Floats,
        window: tuple[float, float],
        speed: Floats | None = None,
    ) -> None:
        self.speed = np.ones(len(radius)) if speed is None else speed
        self.x, self.kernel, self.radius = x, kernel, radius
        self.response = response_matrix(x, kernel, radius)
        self.positions = np.linspace(*window, CELLS + 1)
        edges = np.linspace(radius[0], radius[-1], CELLS + 1)
        self.centres = (edges[1:] + edges[:-1]) / 2
        # The outermost cells take in whatever lies past the grid, where the profile is constant.
        above = step_responses(x, kernel, np.r_[self.positions, x[0], edges[1:-1], x[-1]])
        self.steps = above[:, : CELLS + 1]
        self.cell_means = -np.diff(above[:, CELLS + 1 :], axis=1) / (edges[1] - edges[0])

    def without_kernels(self) -> Self:
        """A copy with the matrices alone, which is a third of the size and cannot `predict`."""
        light = copy.copy(self)
        del light.kernel
        return light

    def predict(self, profiles: Sequence[Profile]) -> Floats:
        """Exact data, shape (profiles, modes), integrated on the kernels' mesh and not on the grid."""
        rows = []
        for profile in profiles:  # one at a time, so that none depends on the others in its last digit
            nodes, weights = self._quadrature(profile)
            rows.append(self._integrate(nodes, weights * profile(self._held(nodes))))
        return np.array(rows)

    def sensitivity(self, profile: ErfProfile) -> Floats:
        """The data's derivatives by the erf's five parameters, shape (5, modes)."""
        nodes, weights = self._quadrature(profile)
        return np.array(
            [self._integrate(nodes, weights * row) for row in profile.jacobian(self._held(nodes)).T]
        )

    def _quadrature(self, profile: Profile) -> tuple[Floats, Floats]:
        return quadrature(self.x, np.r_[profile.breaks, self.radius[[0, -1]]])

    def _held(self, r: Floats) -> Floats:
        return np.clip(r, self.radius[0], self.radius[-1])

    def _integrate(self, nodes: Floats, weighted: Floats) -> Floats:
        return self.kernel @ onto_mesh(self.x, nodes, weighted)


class Design:
    """Some modes of a `Forward`, with their errors: R = Q T of the paper's eq. 5.

    Parameters
    ----------
    rows : (size,)
        Which modes.
    sigma : (size,)
        Their errors.
    covariance : (size, size)
        The errors' covariance, if they are not independent.
    decorrelate
        Whether the inversion knows of that covariance. If not, it weights by ``sigma`` alone.
    factors
        Q and T, if they are known already.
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
        self.forward, self.rows, self.sigma, self.decorrelate = forward, rows, sigma, decorrelate
        self.root = None if covariance is None else linalg.cholesky(covariance, lower=True)
        factors = factors or np.linalg.qr(self.whiten(forward.response[rows]))
        self.basis: Floats = factors[0]
        self.triangle: Floats = factors[1]
        self._problems: dict[int, Problem] = {}

    def reweighted(self, rows: Ints, sigma: Floats) -> "Design":
        """Some of the same modes with other, independent errors, several times sooner than anew."""
        place = np.empty(len(self.forward.response), np.int64)
        place[self.rows] = np.arange(len(self.rows))
        columns = self.basis[place[rows]]
        columns *= (self.sigma[place[rows]] / sigma)[:, None]
        # While these columns are nearly orthogonal, Cholesky's method finds their QR factors accurately.
        gram = columns.T @ columns
        upper, failed = linalg.lapack.dpotrf(gram)
        if (
            self.root is not None
            or failed
            or linalg.lapack.dpocon(upper, linalg.norm(gram, 1))[0] < LEAST_CONDITION
        ):
            return Design(self.forward, rows, sigma)
        inverse = linalg.lapack.dtrtri(upper)[0]
        basis = linalg.blas.dtrmm(1.0, inverse, columns.T, trans_a=True, overwrite_b=True).T
        return Design(self.forward, rows, sigma, factors=(basis, upper @ self.triangle))

    def whiten(self, columns: Floats, exactly: bool = False) -> Floats:
        """Columns (size, any) in units of the errors that the inversion assumes, or of the true ones."""
        if self.root is not None and (self.decorrelate or exactly):
            return np.asarray(linalg.solve_triangular(self.root, columns, lower=True))
        return columns / self.sigma[:, None]

    def problem(self, order: int) -> Problem:
        """The factors for a penalty on the derivative of this order."""
        if order not in self._problems:
            self._problems[order] = Problem.factorise(
                self.triangle, len(self.rows), self.forward.radius, order
            )
        return self._problems[order]

    @cached_property
    def noise(self) -> Noise:
        if self.root is None or self.decorrelate:
            return Noise(*self.basis.shape)
        return Noise(len(self.rows), self.basis.shape[1], self.whiten(self.root), self.basis)

    def reduce(self, values: Floats) -> tuple[Floats, Floats]:
        """One data set's y, and what is outside R's range, in the coordinates that `noise` uses."""
        white = self.whiten(values[:, None])[:, 0]
        y = white @ self.basis
        outside = white - self.basis @ y
        return y, outside if self.noise.mixing is not None else np.array([np.linalg.norm(outside), 0])

    @cached_property
    def steps(self) -> Floats:
        """The y of a unit step at each of ``forward.positions``, shape (positions, len(y))."""
        return self.whiten(self.forward.steps[self.rows]).T @ self.basis

    def steps_at(self, places: Ints) -> Floats:
        """Those rows of `steps` alone."""
        return self.whiten(self.forward.steps[np.ix_(self.rows, places)]).T @ self.basis

    @cached_property
    def cell_means(self) -> Floats:
        """The kernels of y at ``forward.centres``, shape (len(y), cells)."""
        return self.basis.T @ self.whiten(self.forward.cell_means[self.rows])

    def cramer_rao(self, sensitivity: Floats) -> Floats:
        """The least errors of unbiased estimates of parameters whose derivatives are (parameters, modes)."""
        jacobian = self.whiten(sensitivity[:, self.rows].T, exactly=True)
        bounds = np.empty(jacobian.shape[1])
        for i, column in enumerate(jacobian.T):  # what of each the others cannot mimic
            others = np.delete(jacobian, i, axis=1)
            own = np.linalg.norm(column - others @ np.linalg.lstsq(others, column)[0])
            bounds[i] = 1 / own if own > 0 else np.inf
        return bounds
