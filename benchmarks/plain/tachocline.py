"""The forward fit as a SciPy user would write it: no tables, no bank, and nothing left out."""

import numpy as np
from scipy import linalg, optimize
from scipy.special import erf

from mcflow.common.arrays import Floats
from mcflow.inversion.tachocline.background import background_root
from mcflow.inversion.tachocline.bank import HIGHEST_CENTRE, LOWEST_CENTRE
from mcflow.inversion.tachocline.fitter import LARGEST_BULGE
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.response import JUMP_PRIOR
from mcflow.inversion.tachocline.shapes import BULGE_PRIOR, centre_terms
from mcflow.inversion.tachocline.steps import NARROWEST, WIDEST, grid_projection
from mcflow.inversion.two_d.angular import projection, psi
from mcflow.inversion.two_d.design import Design2D

START = np.array([0.7, 0.71, 0, 0.05**2])


class PlainFit:
    """Variable projection around `least_squares`, in the same reduced data as mcflow's, or in all of them."""

    def __init__(self, design: Design2D, marginal: Marginal | None = None) -> None:
        if marginal is None:
            spreads = (each.triangle @ background_root(s, 1.0) for s, each in enumerate(design.all_factors))
            self.to_z = [linalg.inv(linalg.cholesky(np.eye(len(g)) + g @ g.T, lower=True)) for g in spreads]
        else:
            self.to_z = marginal.to_z
        self.parts, (self.r, onto_grid) = design.parts, grid_projection()
        self.kernel = (
            np.concatenate([m @ design.factors(s).triangle for s, m in enumerate(self.to_z)]) @ onto_grid.T
        )
        mu, to_components = projection(len(self.to_z), len(self.to_z) // 2 + 6)
        self.shares = np.repeat(to_components, [len(each) for each in self.to_z], axis=0)
        self.centres, self.jumps = centre_terms(mu), psi(3, mu).T

    def __call__(self, y: Floats) -> Floats:
        """The centre's three parameters, the width, and χ²."""
        z = np.concatenate(
            [m @ y[part] for m, part in zip(self.to_z, self.parts, strict=False)] + [np.zeros(3)]
        )

        def residuals(x: Floats) -> Floats:
            steps = (1 + erf(2 * (self.r[:, None] - x[:3] @ self.centres) / np.sqrt(x[3]))) / 2
            columns = np.vstack([(self.kernel @ steps * self.shares) @ self.jumps, np.diag(1 / JUMP_PRIOR)])
            return np.append(z - columns @ np.linalg.lstsq(columns, z)[0], x[2] / BULGE_PRIOR)

        # Under a width of 0.003 the radii here no longer resolve the step, and the data no longer see its
        # width.
        bounds = (
            [LOWEST_CENTRE, LOWEST_CENTRE, -LARGEST_BULGE, max(NARROWEST, 0.003) ** 2],
            [HIGHEST_CENTRE, HIGHEST_CENTRE, LARGEST_BULGE, WIDEST**2],
        )
        found = optimize.least_squares(
            residuals, START, bounds=bounds, x_scale=[0.005, 0.005, 0.005, 0.001], ftol=1e-6
        )
        return np.r_[found.x[:3], np.sqrt(found.x[3]), 2 * found.cost]
