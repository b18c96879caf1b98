"""One of the two functions, by any method in one dimension."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method, Setup
from mcflow.inversion.structure.reduction import Reduced

#: Where the methods look for their own step, and judge whether a profile is stable.
WINDOW = (0.4, 0.8)


class Function:
    """The sound speed (0) or the density (1), with the surface and the other one integrated out.

    A unit noise on its y stands for the errors of the frequencies and for the leak from the other function.
    """

    def __init__(
        self,
        reduced: Reduced,
        index: int,
        weights: Floats,
        method: type[Method],
        values: Mapping[str, list[Any]],
    ) -> None:
        grid, white = reduced.grid, reduced.without_the_other(index, weights)
        low, high = np.interp(WINDOW, grid.x, grid.stretched).tolist()
        steps = np.diff(grid.stretched) / 2
        kernels = (
            white @ reduced.kernels[index] * (grid.weights / (np.append(steps, 0) + np.append(0, steps)))
        )
        # The data that the reduction left out count in the choice of λ̄, as a row without a kernel.
        forward = Forward(grid.stretched, np.pad(kernels, ((0, 1), (0, 0))), grid.knots, (low, high))
        basis, self.triangle = np.linalg.qr(white @ reduced.responses[index])
        rows = np.minimum(np.arange(reduced.size), len(kernels))
        padded = np.pad(basis, ((0, len(rows) - len(basis)), (0, 0)))
        design = Design(forward, rows, np.ones(len(rows)), factors=(padded, self.triangle))
        self.method = method(Setup(design, ErfFitter(grid.knots, (low, high), "none"), values))
        self.design, self.noise, self.to_y = design, design.noise, white @ basis

    def batch(self, y: Floats) -> Batch:
        """The errors' scale is known by now, so what lies outside y has its expected length."""
        return Batch(y, np.full(len(y), float(self.noise.size - self.noise.rank)))

    def solve(self, y: Floats, choice: Choice) -> Results:
        return self.method.solve(self.batch(y), choice)

    def gain(self, y: Floats, choice: Choice) -> Floats:
        """How the profile of these data answers each reduced datum, shape (points, data).

        A linear method has no other answer. For the rest it holds for changes as large as the noise.
        """
        if "lambda_strategy" in choice:
            choice = {**choice, "lambda_strategy": str(self.solve(y[None], choice)["lambda_value"][0])}
        above, below = (self.solve(y + side * np.eye(len(y)), choice)["omega"] for side in (1, -1))
        return np.asarray((self.to_y @ (above - below)).T / 2)
