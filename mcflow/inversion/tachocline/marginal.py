"""Marginalising the background, and keeping only what then still tells of the step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.tachocline.background import background_root
from mcflow.inversion.tachocline.steps import step_shapes
from mcflow.inversion.two_d.design import Reduced
from mcflow.inversion.two_d.joint import whitener

#: A direction is kept if steps move the data along it by this many σ, rms. Dropping one biases nothing.
LEAST_SIGNAL = 0.15
#: The size in nHz of a step's Ω_s for s = 0, 1, 2, and the factor by which it falls with each further s.
SIGNAL, FALL = 30.0, 0.4
MOST_COMPONENTS = 128


@dataclass(frozen=True)
class StepKernel:
    """The expected z of a step: component k is ``matrix[k]`` times the step's Ω_s for s = ``orders[k]``."""

    matrix: Floats
    orders: Ints


class Marginal:
    """The map from a design's data to z, whose noise is white with the background counted as noise.

    ``scale`` multiplies the design's errors, and y is in units of the errors so scaled.
    """

    def __init__(
        self, design: Reduced, roughness: float, scale: float = 1.0, count: int | None = None
    ) -> None:
        self.design, self.roughness, self.scale = design, roughness, scale
        self.count = min(count or design.count, design.count)
        self._whiteners: dict[int, Floats] = {}
        self.to_z: list[Floats] = []
        room = MOST_COMPONENTS
        for s in range(self.count):
            shapes = self._whitener(s) @ self.triangle(s) @ step_shapes()
            directions, signal, _ = linalg.svd(shapes, full_matrices=False)
            kept = min(int(np.sum(signal * SIGNAL * FALL ** max(s - 2, 0) > LEAST_SIGNAL)), room // 3)
            if not kept and s > 2:  # nor will any higher coefficient see the step
                break
            self.to_z.append(directions[:, :kept].T @ self._whitener(s))
            room -= kept

    def triangle(self, s: int) -> Floats:
        return self.design.factors(s).triangle / self.scale

    def _whitener(self, s: int) -> Floats:
        if s not in self._whiteners:
            self._whiteners[s] = whitener(self.triangle(s) @ background_root(s, self.roughness))
        return self._whiteners[s]

    @cached_property
    def kernel(self) -> StepKernel:
        matrix = np.concatenate([each @ self.triangle(s) for s, each in enumerate(self.to_z)])
        return StepKernel(matrix, np.repeat(np.arange(len(self.to_z)), [len(each) for each in self.to_z]))

    def y(self, moments: Floats) -> list[Floats]:
        """From Rᵀ data of shape (coefficients, points)."""
        return [
            self.design.factors(s).to_y @ each / self.scale for s, each in enumerate(moments[: self.count])
        ]

    def z(self, moments: Floats) -> Floats:
        """The same, on to z."""
        return np.concatenate(
            [to_z @ y for to_z, y in zip(self.to_z, self.y(moments[: len(self.to_z)]), strict=True)]
        )

    def gain(self, s: int) -> Floats:
        """The matrix that takes a y, with the step taken out, to the background's most likely Ω_s."""
        root, whiten = background_root(s, self.roughness), self._whitener(s)
        return root @ (whiten @ self.triangle(s) @ root).T @ whiten

    @cached_property
    def gains(self) -> list[Floats]:
        return [self.gain(s) for s in range(self.count)]

    def background(self, y: list[Floats], step: Floats) -> Floats:
        """The most likely background (count, points) beside a step with these Ω_s."""
        return np.array([gain @ (y[s] - self.triangle(s) @ step[s]) for s, gain in enumerate(self.gains)])
