"""Minimising, for a batch: by the primal–dual Newton method of one dimension, or by ARTUR's own steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.methods.artur.half_quadratic import STOP
from mcflow.inversion.methods.artur.newton import START
from mcflow.inversion.methods.artur2d.flux import advance_flux
from mcflow.inversion.methods.artur2d.operators import Matrices
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.methods.artur2d.step import Stepper
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.two_d.angular import psi, sine

#: The last Newton step moves no point of the map by more than this, in nHz. It leaves far less than that.
LAST_STEP = 0.02
#: A problem that needs more steps than this converges less sharply, and is held ten times closer.
EASY_STEPS = 14
MOST_NEWTON_STEPS, MOST_ARTUR_STEPS = 100, 2000
#: How far each linear system is solved: Tikhonov's, Newton's and ARTUR's.
CLOSE, ROUGH, FAIR = 1e-4, 0.1, 1e-3


#: So many data sets should take their steps together, each with a preconditioner to keep.
TOGETHER = 8


class Solution(NamedTuple):
    """x (batch, points, count) without its unpenalised part, the steps taken, and whether they converged."""

    x: Floats
    steps: Ints
    converged: Bools


class Solver:
    """``lams`` has shape (batch, 2): λ̄ and λ_θ, for data with the errors of the design."""

    def __init__(self, problem: Problem2D) -> None:
        self.problem, self.penalties, self.matrices = problem, problem.penalties, Matrices.of(problem)
        self.on_the_map = psi(self.penalties.count, sine(np.linspace(0, 90, 2 * self.penalties.count + 1)))

    def _steps(self, beta: Floats, lams: Floats, accuracy: float, small: float = 0) -> Callable[..., Floats]:
        """A function from some of these data sets, with their x, force and stiffness, to their steps."""
        steppers = [
            Stepper(self.matrices, each, pair, accuracy, small) for each, pair in zip(beta, lams, strict=True)
        ]
        return lambda rows, *state: np.array(
            [steppers[k](*its) for k, *its in zip(rows, *state, strict=True)]
        )

    def _whole(self, x: Floats, levels: Floats | None = None) -> Floats:
        """Rotations, or changes of them, at every radius and latitude; shape (batch, any)."""
        levels = np.zeros((len(x), self.penalties.order)) if levels is None else levels
        return (self.problem.with_levels(x, levels) @ self.on_the_map).reshape(len(x), -1)

    def tikhonov(self, beta: Floats, lams: Floats) -> Floats:
        """In two steps, of which the second mends the rounding of the first."""
        found = np.zeros((len(beta), self.penalties.points, self.penalties.count))
        for x, each, pair in zip(found, beta, lams, strict=True):
            step = Stepper(self.matrices, each, pair, CLOSE)
            for _ in range(2):
                force = self.penalties.derivative(x[None])[0]
                x += step(x, force, np.ones_like(force))
        return found

    def newton(
        self, beta: Floats, lams: Floats, first: Floats, *, delta: float, penalty: Penalty
    ) -> Solution:
        """From Tikhonov's solution ``first``. The penalty is convex."""
        assert penalty.decay is not None
        x, steps, rows = first.copy(), np.ones(len(first), np.int64), np.arange(len(first))
        t = self.penalties.derivative(x) / delta
        flux = START * t * penalty.weight(t)
        step = self._steps(beta, lams, ROUGH, 3 * LAST_STEP)
        while len(rows) and steps[rows[0]] < MOST_NEWTON_STEPS:
            weight = penalty.weight(t)
            stiffness = weight * (1 - flux * penalty.decay(t, weight))
            change = step(rows, x[rows], delta * weight * t, stiffness)
            moved = self.penalties.derivative(change) / delta
            flux = advance_flux(flux, weight * t + stiffness * moved - flux, penalty.bound)
            t += moved
            x[rows] += change
            moving = ~(
                np.abs(self._whole(change)).max(axis=1)
                <= LAST_STEP / (1 if steps[rows[0]] < EASY_STEPS else 10)
            )
            steps[rows] += 1
            rows, t, flux = rows[moving], t[moving], flux[moving]
        return Solution(x, steps, ~np.isin(np.arange(len(x)), rows))

    def artur(
        self, beta: Floats, lams: Floats, first: Floats, levels: Floats, *, delta: float, penalty: Penalty
    ) -> Solution:
        """The paper's half-quadratic steps, and its rule for stopping."""
        x, steps, rows = first.copy(), np.ones(len(first), np.int64), np.arange(len(first))
        size = np.linalg.norm(self._whole(x, levels), axis=1)
        step = self._steps(beta, lams, FAIR)
        while len(rows) and steps[rows[0]] < MOST_ARTUR_STEPS:
            gradient = self.penalties.derivative(x[rows])
            weight = penalty.weight(gradient / delta)
            change = step(rows, x[rows], weight * gradient, weight)
            x[rows] += change
            steps[rows] += 1
            rows = rows[~(np.linalg.norm(self._whole(change), axis=1) <= STOP * size[rows])]
        return Solution(x, steps, ~np.isin(np.arange(len(x)), rows))
