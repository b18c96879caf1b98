"""Marginalising the background, and keeping only what then still tells of the step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.tachocline.background import RADIUS, background_root
from mcflow.inversion.tachocline.steps import step_shapes
from mcflow.inversion.tachocline.systematic import with_patterns
from mcflow.inversion.two_d.design import Reduced, inverse_of_upper

#: A direction is kept if steps move the data along it by this many σ, rms. Dropping one biases nothing.
LEAST_SIGNAL = 0.15
#: The size in nHz of a step's Ω_s for s = 0, 1, 2, and the factor by which it falls with each further s.
SIGNAL, FALL = 30.0, 0.4
MOST_COMPONENTS = 128
#: Beside more variance than this, rounding would blur the noise, so the covariance is never formed.
LARGEST_VARIANCE = 1e10


@dataclass(frozen=True)
class StepKernel:
    """The expected z of a step: component k is ``matrix[k]`` times the step's Ω_s for s = ``orders[k]``.

    Columns past the grid's are those of a systematic error.
    """

    matrix: Floats
    orders: Ints


def whitener(spread: Floats) -> Floats:
    """The matrix that makes white the sum of unit noise and ``spread`` times more unit noise."""
    identity = np.eye(len(spread))
    if (covariance := identity + spread @ spread.T).trace() < LARGEST_VARIANCE:
        return inverse_of_upper(linalg.cholesky(covariance, check_finite=False)).T
    return inverse_of_upper(linalg.qr(np.vstack([identity, spread.T]), mode="r")[0][: len(spread)]).T


class Marginal:
    """The map from a design's data to z, whose noise is white with the background counted as noise.

    ``scale`` multiplies the design's errors, and y is in units of the errors so scaled. ``systematic`` is the
    size of that error, if the design has its patterns.
    """

    def __init__(
        self,
        design: Reduced,
        roughness: float,
        scale: float = 1.0,
        count: int | None = None,
        systematic: float = 0.0,
    ) -> None:
        self.design, self.roughness, self.scale, self.systematic = design, roughness, scale, systematic
        self.count = min(count or design.count, design.count)
        self._whiteners: dict[int, Floats] = {}
        self.to_z: list[Floats] = []
        room = MOST_COMPONENTS
        for s in range(self.count):
            shapes = self._whitener(s) @ self.triangle(s)[:, : len(RADIUS)] @ step_shapes()
            directions, signal, steps = linalg.svd(shapes, full_matrices=False)
            # Rounding would choose the signs, and with them the noise that a seed gives.
            directions *= np.sign(steps @ np.cos(np.arange(steps.shape[1])))
            kept = min(int(np.sum(signal * SIGNAL * FALL ** max(s - 2, 0) > LEAST_SIGNAL)), room // 3)
            if not kept and s > 2:  # nor will any higher coefficient see the step
                break
            self.to_z.append(directions[:, :kept].T @ self._whitener(s))
            room -= kept

    def triangle(self, s: int) -> Floats:
        return self.design.factors(s).triangle / self.scale

    def prior_root(self, s: int) -> Floats:
        """Of all that is marginalised."""
        unknowns = self.design.factors(s).triangle.shape[1]
        return with_patterns(background_root(s, self.roughness), self.systematic, unknowns)

    def _whitener(self, s: int) -> Floats:
        if s not in self._whiteners:
            self._whiteners[s] = whitener(self.triangle(s) @ self.prior_root(s))
        return self._whiteners[s]

    @cached_property
    def kernel(self) -> StepKernel:
        matrix = np.concatenate([each @ self.triangle(s) for s, each in enumerate(self.to_z)])
        return StepKernel(matrix, np.repeat(np.arange(len(self.to_z)), [len(each) for each in self.to_z]))

    def y(self, moments: Floats | list[Floats]) -> list[Floats]:
        """From each coefficient's Rᵀ data."""
        return [
            self.design.factors(s).to_y @ each / self.scale for s, each in enumerate(moments[: self.count])
        ]

    def z(self, moments: Floats | list[Floats]) -> Floats:
        """The same, on to z."""
        return np.concatenate(
            [to_z @ y for to_z, y in zip(self.to_z, self.y(moments[: len(self.to_z)]), strict=True)]
        )

    def from_moments(self, s: int) -> Floats:
        """The matrix that takes one coefficient's Rᵀ data to its part of z."""
        return self.to_z[s] @ self.design.factors(s).to_y / self.scale

    def gain(self, s: int, y: Floats) -> Floats:
        """The background's most likely Ω_s, for a y with the step taken out, or for columns of them."""
        root, whiten = self.prior_root(s), self._whitener(s)
        return root @ (root.T @ (self.triangle(s).T @ (whiten.T @ (whiten @ y))))

    def background(self, y: list[Floats], step: Floats) -> Floats:
        """The most likely background (count, points) beside a step with these Ω_s."""
        return np.array([self.gain(s, y[s] - self.triangle(s) @ step[s]) for s in range(self.count)])
