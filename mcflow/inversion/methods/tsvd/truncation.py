"""The truncated methods' constraints, the smoothest profile that meets them, and the choice of k."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.value_types import Whole, cleaned
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design
from mcflow.inversion.erf_fit.fitter import ErfFitter, Fit
from mcflow.inversion.guide import guide
from mcflow.inversion.lambdas import Scan, Trials
from mcflow.inversion.methods.interface import Batch, Setting
from mcflow.inversion.reproducible import product

#: Singular values this much under the first are rounding.
SMALLEST = 1e-9
#: A k that is chosen from the data is no larger than this share of the data or of the grid's points.
MOST_CHOSEN = 0.8

Criterion = Literal["reml", "gcv", "lcurve"]

TRUNCATION = Setting(
    "truncation",
    Annotated[Whole, Field(ge=1)] | Annotated[Criterion, cleaned(lambda name: name.lower().replace("-", ""))],
    "reml",
    "how the number of singular values is chosen",
)
KEPT = Variable("truncation_value", "number of singular values kept", exact=True)


@dataclass(frozen=True)
class Truncated:
    """A batch with k chosen. ``gamma`` is 0 past each data set's own, and is in the profile's units."""

    kept: Ints
    gamma: Floats
    level: Floats


class Constraints:
    """V_kᵀ Ω = Σ_k⁻¹ U_kᵀ y, for every k at once.

    The first constraint fixes the profile's level. The others, in the coordinates u = ΔΩ / √Δr, are made
    orthonormal in their order, as ``directions`` u = γ. The least |u|² that meets the first k of them is then
    the sum of the first k − 1 directions times their γ.
    """

    def __init__(self, design: Design, fitter: ErfFitter) -> None:
        radius, self.triangle, self.size = design.forward.radius, design.triangle, len(design.rows)
        left, singular, right = np.linalg.svd(design.triangle, full_matrices=False)
        self.rank = int(np.sum(singular > SMALLEST * singular[0]))
        to_values, right = (left / np.maximum(singular, 1e-300))[:, : self.rank], right[: self.rank]
        if abs(right[0].sum()) < 1e-6:
            raise McflowError("the first singular vector does not determine a constant profile")
        self.root_spacing = np.sqrt(np.diff(radius))
        rising = np.tri(len(radius), len(radius) - 1, -1) * self.root_spacing
        #: From u to the profile that leaves the first constraint alone, shape (gradients, points).
        self.integral = (rising - right[0] @ rising / right[0].sum()).T
        self.to_level = to_values[:, :1] / right[0].sum()
        basis, triangle = np.linalg.qr(self.integral @ right[1:].T)
        others = to_values[:, 1:] - self.to_level * right[1:].sum(axis=1)
        self.to_gamma = np.ascontiguousarray(linalg.solve_triangular(triangle, others.T, trans="T").T)
        self.directions = np.ascontiguousarray(basis.T)
        self.shapes = self.directions @ self.integral
        self.effects = self.shapes @ self.triangle.T
        self.overlaps, self.shape_overlaps = self.effects @ self.effects.T, self.shapes @ self.shapes.T
        self.window_shapes = np.ascontiguousarray(self.shapes[:, fitter.inside].T)
        self.smoothing = design.problem(1)
        self.trials = Trials(self.smoothing)

    def truncate(self, batch: Batch, truncation: int | Ints | str) -> Truncated:
        level, gamma = batch.once(
            (self, "data"), lambda: (product(batch.y, self.to_level), product(batch.y, self.to_gamma))
        )
        if isinstance(truncation, str):
            kept = self._choose(batch, level, gamma, truncation)
        else:
            kept = np.full(len(gamma), truncation)
        return Truncated(
            kept, batch.scale * gamma * (np.arange(1, self.rank) < kept[:, None]), batch.scale * level
        )

    def check(self, truncation: int | str) -> None:
        if not isinstance(truncation, str) and truncation > self.rank:
            raise McflowError(
                f"inversion.truncation = {truncation}: these data have {self.rank} singular values on this "
                "grid"
            )

    def guide(self, batch: Batch) -> Floats:
        """Tikhonov's profiles, for errors of scale 1."""

        def solve() -> Floats:
            scan = Scan(self.trials, self.smoothing.data(batch.y, batch.rest), batch.exact)
            return guide(self.smoothing, scan)[0]

        return batch.once((self, "guide"), solve)

    def _choose(self, batch: Batch, level: Floats, gamma: Floats, criterion: str) -> Ints:
        """By the smoothest profile for k = 2, 3, …: its distance from the guide, or misfit and roughness."""
        most = max(1, min(self.rank - 1, int(MOST_CHOSEN * min(self.size, len(self.root_spacing)))))
        gamma, k = gamma[:, :most], np.arange(2, most + 2)
        if criterion == "reml":
            left = self.guide(batch) - level
            return k[_changes(left, gamma, self.shapes, self.shape_overlaps).argmin(axis=1)]
        left = batch.y - level * self.triangle.sum(axis=1)
        chi2 = (np.square(left).sum(axis=1) + batch.rest)[:, None] + _changes(
            left, gamma, self.effects, self.overlaps
        )
        # Exact data are judged with the misfit and the roughness that their noise would have added.
        chi2 = np.maximum(chi2, 1e-12) + batch.exact * (self.size - k)
        if criterion == "gcv":
            return k[(chi2 / (self.size - k) ** 2).argmin(axis=1)]
        roughness = np.cumsum(gamma**2 + batch.exact * np.square(self.to_gamma[:, :most]).sum(axis=0), axis=1)
        return k[_corner(np.log(chi2), np.log(roughness + 1e-300))]

    def smoothest(self, found: Truncated) -> Floats:
        return product(found.gamma, self.shapes) + found.level

    def jump_error(self, found: Truncated, fit: Fit, scale: float) -> Floats:
        """The formal error that the smoothest profile gives a jump of the fitted shape.

        It ignores the level.
        """
        weights = product(fit.jump_weights, self.window_shapes) * (
            np.arange(1, self.rank) < found.kept[:, None]
        )
        return scale * np.linalg.norm(product(weights, self.to_gamma.T), axis=1)

    def chi2(self, batch: Batch, omega: Floats) -> Floats:
        return np.square(product(omega, self.triangle.T) / batch.scale - batch.y).sum(axis=1) + batch.rest


def _changes(left: Floats, gamma: Floats, rows: Floats, overlaps: Floats) -> Floats:
    """|left − Σ γ rows|² − |left|², as the sum takes in each row. ``overlaps`` is rows rowsᵀ."""
    most = gamma.shape[1]
    earlier = np.triu(overlaps[:most, :most]) + np.triu(overlaps[:most, :most], 1)
    return np.cumsum(gamma * (product(gamma, earlier) - 2 * product(left, rows[:most].T)), axis=1)


def _corner(misfit: Floats, roughness: Floats) -> Ints:
    """The point of each L-curve that lies furthest under the chord between its ends."""
    x, y = misfit - misfit[:, :1], roughness - roughness[:, :1]
    return (y * x[:, -1:] - x * y[:, -1:]).argmax(axis=1)
