"""The same inversion as a competent SciPy user would write it, and as a CVXPY user would."""

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.sparse.linalg import cg

from mcflow.common.arrays import Floats


class Baseline:
    """GCV in NumPy, the paper's loop on SciPy's conjugate gradients, and one least-squares fit.

    All that does not depend on the data is worked out once, and is not timed.
    """

    def __init__(self, r: Floats, radius: Floats) -> None:
        self.r, self.radius, self.c = r, radius, np.diff(radius)
        self.normal = r.T @ r
        self.l = np.diff(np.eye(len(radius)), axis=0) / self.c[:, None]
        rough = (self.l.T * self.c) @ self.l
        share, self.vectors = linalg.eigh(self.normal, self.normal + 1e-3 * rough)
        self.trials = np.geomspace(1e-5, 10, 481)
        self.share = share.clip(0, 1)
        self.inverse = 1 / (self.share + self.trials[:, None] ** 2 * (1 - self.share) / 1e-3)
        self.inside = (radius >= 0.4) & (radius < 0.8)

    def gcv(self, w: Floats) -> float:
        flat = self.r.sum(axis=1)
        w = w - flat * (flat @ w) / (flat @ flat)  # the mean rate would swamp χ² in rounding
        power = (self.vectors.T @ (self.r.T @ w)) ** 2
        chi2 = w @ w - (self.inverse * (2 - self.inverse * self.share)) @ power
        return float(self.trials[np.argmin(chi2 / (len(w) - self.inverse @ self.share) ** 2)])

    def solve(self, w: Floats, lam: float, delta: float) -> Floats:
        target, omega = self.r.T @ w, np.full(len(self.radius), 440.0)
        while True:
            weights = self.c / np.hypot(1, np.diff(omega) / self.c / delta)
            matrix = self.normal + lam**2 * (self.l.T * weights) @ self.l
            jacobi = sparse.diags_array(1 / matrix.diagonal())
            previous, omega = omega, cg(matrix, target, x0=omega, rtol=1e-10, M=jacobi)[0]
            if np.linalg.norm(omega - previous) <= 1e-6 * np.linalg.norm(omega):
                return omega

    def fit(self, omega: Floats) -> Floats:
        """Ω₀, Ω₁, r_c and the width."""
        r, values = self.radius[self.inside], omega[self.inside]

        def residuals(p: Floats) -> Floats:
            return p[0] + (p[1] - p[0]) * (1 + special.erf(2 * (r - p[2]) / p[3])) / 2 - values

        bounds = ([-np.inf, -np.inf, 0.4, 0.001], [np.inf, np.inf, 0.8, 0.4])
        return optimize.least_squares(residuals, [430, 460, 0.7, 0.05], bounds=bounds).x

    def invert(self, w: Floats, delta: float) -> Floats:
        return self.fit(self.solve(w, self.gcv(w), delta))


class Conic:
    """The minimisation as a parametrised cone program on R's triangular factor, solved by Clarabel."""

    LEVEL = 440.0

    def __init__(self, r: Floats, radius: Floats, delta: float) -> None:
        self.basis, self.triangle = np.linalg.qr(r)
        c = np.diff(radius)
        self.omega, self.y, self.weight = (
            cp.Variable(len(radius)),
            cp.Parameter(len(radius)),
            cp.Parameter(nonneg=True),
        )
        lengths = cp.norm(cp.vstack([delta * c, cp.diff(self.omega)]), axis=0)
        misfit = cp.sum_squares(self.triangle @ self.omega - self.y)
        self.problem = cp.Problem(cp.Minimize(misfit + 2 * delta * self.weight * cp.sum(lengths)))

    def solve(self, w: Floats, lam: float, **tolerances: float) -> Floats:
        self.y.value, self.weight.value = w @ self.basis - self.LEVEL * self.triangle.sum(axis=1), lam**2
        self.problem.solve(solver=cp.CLARABEL, warm_start=False, **tolerances)
        return self.omega.value + self.LEVEL
