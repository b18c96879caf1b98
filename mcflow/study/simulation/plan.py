"""The plan of a Monte-Carlo study: it adds noise to exact data, and hands the batch to a method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.methods.interface import Batch, Method
from mcflow.inversion.noise import Noise
from mcflow.store.layout import Cell, Layout, position
from mcflow.study.axes import CASE_AXES, TRUTH_AXES, choice_in


@dataclass(frozen=True, eq=False)
class Simulator:
    """Makes the data of one data set, for each true profile."""

    noise: Noise
    signal: Floats  #: (*TRUTH_AXES, len(y)), each true profile's y
    outside: Floats  #: (*TRUTH_AXES, any), and what lies outside R's range

    def batch(
        self, truth: tuple[int, ...], scale: float, noise: tuple[Floats, Floats] | None = None
    ) -> Batch:
        """The exact data with this noise on them, or by themselves. A scale of 0 leaves the noise out."""
        errors = scale or 1.0  # noise-free data keep their stated errors as weights
        y, outside = self.signal[truth][None] / errors, self.outside[truth][None] / errors
        if noise is not None:
            y, outside = y + noise[0] * (scale > 0), outside + noise[1] * (scale > 0)
        return Batch(y, np.square(outside).sum(axis=1), errors, exact=noise is None or scale == 0)


@dataclass(frozen=True)
class SimulationPlan:
    """``prepared`` has a simulator and a method for each position along (epoch, latitude, method)."""

    seed: int
    prepared: dict[tuple[int, int, int], tuple[Simulator, Method]]

    def at(self, cell: Cell) -> tuple[Simulator, Method]:
        return self.prepared[position(cell, (*CASE_AXES, "method"))]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """All methods and settings get the same noise, and none is solved twice."""

        @cache
        def noise(simulator: Simulator) -> tuple[Floats, Floats]:
            return simulator.noise.draw(self.seed, realizations)

        # Results are kept only if a latitude or a setting that a method does not need will ask for them
        # again.
        repeats = any(axis.uncut and axis.is_dimension for axis in layout.axes)

        @lru_cache(maxsize=None if repeats else 1)
        def batch(simulator: Simulator, truth: tuple[int, ...], scale: float) -> Batch:
            return simulator.batch(truth, scale, noise(simulator))

        def solve(cell: Cell) -> Results:
            simulator, method = self.at(cell)
            data = batch(simulator, position(cell, TRUTH_AXES), layout.value("scale", cell))
            choice = choice_in(layout, cell, type(method))
            results = method.solved(data, choice) if repeats else method.solve(data, choice)
            return method.at_latitude(results, cell.get("latitude", 0))

        return solve
