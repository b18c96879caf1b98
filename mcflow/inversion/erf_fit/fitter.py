"""The global least-squares fit of an erf to a batch of profiles, by variable projection.

Ω₀, Ω₁ and α are linear, so only (r_c, w) are searched. One matrix product compares every profile with a
bank of shapes that covers the bounds, and Newton's method polishes each shape that could be the best.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.erf import Slope, slope_term
from mcflow.inversion.reproducible import product

MIN_POINTS = 6

#: The angle between neighbouring shapes of one width in the bank, in radians.
ANGLE = 0.1


@dataclass(frozen=True)
class Fit:
    """One value per profile."""

    omega0: Floats
    omega1: Floats
    r_c: Floats
    width: Floats
    alpha: Floats
    chi2: Floats  #: the mean squared residual per degree of freedom, the paper's eq. 20
    at_bound: Bools
    unresolved: Bools  #: the width is under the grid's spacing at r_c
    jump_weights: Floats  #: (batch, window), the weights with which the window's values give Ω₁ − Ω₀


def _spaced(parts: list[NDArray]) -> NDArray:
    """In a row, with a zero before each, and after the last as many as fill the SIMD lanes."""
    gap = np.zeros_like(parts[-1][:1])
    whole = np.concatenate([each for part in parts for each in (gap, part)])
    return np.concatenate([whole, *[gap] * (16 - len(whole) % 16)])


class ErfFitter:
    """Fits profiles on the grid ``radius``, with equal weights, over ``window[0] ≤ r < window[1]``."""

    def __init__(self, radius: Floats, window: tuple[float, float], slope: Slope) -> None:
        self.window, self.slope = window, slope
        self.inside = slice(*np.searchsorted(radius, window))
        self.r = r = np.ascontiguousarray(radius[self.inside])
        if len(r) < MIN_POINTS:
            raise McflowError(
                f"only {len(r)} grid points lie in fit.window = {list(window)}, and the fit needs "
                f"{MIN_POINTS}; widen the window or raise grid.points"
            )
        columns = np.stack([np.ones_like(r), slope_term(r, slope)][: 1 if slope == "none" else 2], axis=1)
        if not columns[:, -1].any():
            raise McflowError(f'fit.slope = "above" acts above 0.7, outside fit.window = {list(window)}')
        self.freedom = len(r) - 3 - columns.shape[1]
        self.lines = np.zeros((2, len(r)))  # an orthonormal basis of the level and the slope
        self.lines[: columns.shape[1]] = np.linalg.qr(columns)[0].T
        self.coefficients = np.zeros((2, 2))  # from that basis to the level and the slope
        self.coefficients[: columns.shape[1]] = np.linalg.pinv(columns) @ self.lines.T

        vectors = np.pad([r, np.ones_like(r), *self.lines], ((0, 0), (0, -len(r) % 8)))
        self._vectors = vectors.reshape(len(vectors), -1, 8)  # in rows of SIMD lanes

        span = window[1] - window[0]
        narrowest = min(span / 400, np.diff(r).min() / 4)
        self.bounds = (float(r[0]), float(r[-1]), float(narrowest), float(span))
        # With the slope taken out, less is left of a shape, and it turns faster with the width.
        self._build_bank(width_step=1.3 if slope == "none" else 1.15)

    def _build_bank(self, width_step: float) -> None:
        finest, widest = 0.7 * np.diff(self.r).min(), self.bounds[3]
        count = int(np.ceil(np.log(widest / finest) / np.log(width_step))) + 1
        self.widths = np.geomspace(finest, widest, count)
        rows = [self._centres(width) for width in self.widths]
        self.rows = _spaced([np.full(len(row), i) for i, row in enumerate(rows)])
        self.centres = _spaced(rows)
        shapes = _spaced([self._shapes(*row) for row in zip(rows, self.widths, strict=True)])
        self.bank = shapes.T.astype(np.float32, order="C")

    def _shapes(self, centres: Floats, width: float) -> Floats:
        """Erfs without their level and slope, of unit length."""
        shapes = erf(2 * (self.r - centres[:, None]) / width)
        shapes -= shapes @ self.lines.T @ self.lines
        return np.asarray(shapes / np.linalg.norm(shapes, axis=1, keepdims=True))

    def _centres(self, width: float) -> Floats:
        """Centres whose shapes are at most ANGLE apart, wherever the grid can tell this width from a step."""
        fine = np.linspace(self.r[0], self.r[-1], max(200, int(8 * np.ptp(self.r) / width)))
        turns = np.linalg.norm(np.diff(self._shapes(fine, width), axis=0), axis=1)
        angle = np.r_[0, np.cumsum(turns + 1e-9)]
        centres = np.interp(np.linspace(0, angle[-1], int(angle[-1] / ANGLE) + 3), angle, fine)
        return np.asarray(centres[width > 0.6 * self._spacing(centres)])

    def _spacing(self, at: Floats) -> Floats:
        cell = np.searchsorted(self.r[1:-1], at) + 1
        return np.asarray(self.r[cell] - self.r[cell - 1])

    def __call__(self, profiles: Floats) -> Fit:
        """Fit profiles of shape (batch, points)."""
        from mcflow.inversion.erf_fit import search  # numba, which the driver of a study does not need

        window, points = search.Window._make((*self._vectors, self.bounds)), len(self.r)
        reduced, (*lines, size) = search.reduce(window, profiles[:, self.inside])
        match = product(reduced.reshape(len(size), -1)[:, :points].astype(np.float32), self.bank)
        bank = search.Bank(self.centres, self.rows, self.widths)
        found, weights = search.search(window, self.r, self.lines, bank, reduced, match)
        r_c, width, misfit, half_jump = *found[:3], found[3] * size
        left = lines - half_jump * found[4:]
        middle, alpha = self.coefficients[:, :1] * left[0] + self.coefficients[:, 1:] * left[1]
        first, last, narrowest, widest = self.bounds
        return Fit(
            omega0=middle - half_jump,
            omega1=middle + half_jump,
            r_c=r_c,
            width=width,
            alpha=alpha,
            chi2=misfit * size**2 / self.freedom,
            at_bound=(r_c <= first) | (r_c >= last) | (width <= narrowest) | (width >= widest),
            unresolved=width < self._spacing(r_c),
            jump_weights=2 * weights[:, :points],
        )
