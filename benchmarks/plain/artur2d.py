"""ARTUR in two dimensions as one would first write it with SciPy: a dense Cholesky solve at each step."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg, sparse

from mcflow.common.arrays import Floats
from mcflow.inversion.penalties import PENALTIES


class PlainArtur2D:
    """It shares no code with the product but the penalties' weights. x has the shape (points, count)."""

    def __init__(self, triangles: Sequence[Floats], radius: Floats, order: int = 1) -> None:
        count, points = len(triangles), len(radius)
        self.shape = points, count
        self.matrix = np.vstack([np.kron(each, np.eye(count)[s]) for s, each in enumerate(triangles)])
        self.gram = self.matrix.T @ self.matrix

        step = np.pi / 4 / count
        theta = step * (np.arange(2 * count) + 0.5)
        derivatives = [Legendre.basis(2 * s + 1).deriv() for s in range(count)]

        def rays(theta: Floats) -> Floats:
            return np.array([each(np.sin(theta)) / each(0) for each in derivatives]).T

        self.rays, h = rays(theta), 1e-4
        spacing, middles = np.diff(radius), (radius[1:] + radius[:-1]) / 2
        radial, edges = (
            np.diff(np.eye(points), axis=0) / spacing[:, None],
            np.r_[radius[0], middles, radius[-1]],
        )
        turned = (rays(theta + h) - rays(theta - h)) / (2 * h) * np.sqrt(np.cos(theta))[:, None]
        if order == 2:
            radial = np.diff(radial, axis=0) / np.diff(middles)[:, None]
            spacing = np.diff(middles) * radius[1:-1]
            turned = (rays(theta + h) - 2 * self.rays + rays(theta - h)) / h**2
        self.gradient = sparse.csr_array(sparse.kron(radial, self.rays))
        self.measure = np.repeat(spacing * step, len(theta))
        along = np.sqrt(np.diff(edges) * step) / ((edges[1:] + edges[:-1]) / 2) ** order
        self.turning = sparse.csr_array(sparse.kron(sparse.diags_array(along), turned))

    def solve(
        self,
        y: Floats,
        lam: float,
        lam_theta: float,
        delta: float = 100.0,
        penalty: str = "charbonnier",
        stop: float = 1e-6,
    ) -> Floats:
        """The paper's loop, until a step changes the rotation by less than ``stop`` of its norm."""
        fixed = self.gram + lam_theta**2 * (self.turning.T @ self.turning).toarray()
        right, weight, x = self.matrix.T @ y, np.ones(len(self.measure)), np.zeros(len(fixed))
        for _ in range(5000):
            bending = self.gradient.T @ sparse.diags_array(lam**2 * self.measure * weight) @ self.gradient
            factors = linalg.cho_factor(fixed + bending.toarray(), overwrite_a=True, check_finite=False)
            x, last = linalg.cho_solve(factors, right, check_finite=False), x
            if np.linalg.norm(self.on_rays(x - last)) < stop * np.linalg.norm(self.on_rays(x)):
                break
            weight = PENALTIES[penalty].weight(self.gradient @ x / delta)
        return x.reshape(self.shape)

    def newton_step(self, y: Floats, lam: float, lam_theta: float, delta: float, x: Floats) -> Floats:
        """With Charbonnier's penalty. Near the minimiser, this is the way to it."""
        x, smooth = x.ravel(), lam_theta**2 * (self.turning.T @ self.turning).toarray()
        weight = PENALTIES["charbonnier"].weight(self.gradient @ x / delta)
        slope, curvature = (
            (self.gradient.T @ sparse.diags_array(lam**2 * self.measure * each) @ self.gradient).toarray()
            for each in (weight, weight**3)
        )
        pull = self.matrix.T @ (y - self.matrix @ x) - (smooth + slope) @ x
        return linalg.cho_solve(linalg.cho_factor(self.gram + smooth + curvature), pull)

    def on_rays(self, x: Floats) -> Floats:
        return np.reshape(x, self.shape) @ self.rays.T
