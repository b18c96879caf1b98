"""The plan of a Monte-Carlo study, which workers run: add noise to exact data, and hand them to a method."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import NamedTuple, Self

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.inversion.methods.interface import Batch, Method
from mcflow.inversion.simulator import Simulator
from mcflow.store.layout import Block, Cell, Layout, position
from mcflow.study.axes import CASE_AXES, TRUTH_AXES, settings_in_cell


class SimulatorAndMethod(NamedTuple):
    """What makes the data of one epoch and latitude, and a method that is prepared to invert them."""

    simulator: Simulator
    method: Method


@dataclass(frozen=True)
class SimulationPlan:
    """All that a worker needs to simulate and invert any block of a cube of the rotation.

    ``prepared`` is keyed by the positions along the axes (epoch, latitude, method).
    """

    seed: int
    prepared: dict[tuple[int, int, int], SimulatorAndMethod]

    def at(self, cell: Cell) -> SimulatorAndMethod:
        """Return the simulator of data, and the prepared inversion method, for one point of the study.

        ``cell`` holds the indices of its epoch, latitude and method, by name.
        """
        return self.prepared[position(cell, (*CASE_AXES, "method"))]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to simulate and invert these ``realizations``.

        That function takes an index along each axis of ``layout``, and returns arrays by their stored names.
        All methods and settings get the same noise, and no inversion is done twice.
        """
        # The same inversion is asked for again along a setting that a method does not use, and along the
        # latitudes of a method in two dimensions. Only then are the batches kept, with their results.
        has_repeats = any(axis.uncut and axis.is_dimension for axis in layout.axes)

        @cache
        def draw_noise(simulator: Simulator) -> tuple[Floats, Floats]:
            """Draw noise, in units of the errors, for each realization that this worker is to simulate.

            Returns two arrays with a row for each: the part that a rotation profile can fit, and the
            remainder, which only adds to χ². ``simulator`` describes the data of one epoch and latitude.
            """
            return simulator.noise.draw(self.seed, realizations)

        @lru_cache(maxsize=None if has_repeats else 1)
        def simulate(simulator: Simulator, truth_index: tuple[int, ...], scale: float) -> Batch:
            """Simulate a data set for each realization: exact data plus noise times ``scale``.

            ``simulator`` has the exact data of every true rotation, and ``truth_index`` picks one, by an
            index for each true parameter. Returns them as the methods take them: in units of the errors, and
            projected on the range of the kernels.
            """
            return simulator.batch(truth_index, scale, draw_noise(simulator))

        def solve(cell: Cell) -> Results:
            """Simulate and invert this task's realizations, for the truth, method and settings in ``cell``.

            Returns arrays by their stored names, each with a row for every realization.
            """
            simulator, method = self.at(cell)
            batch = simulate(simulator, position(cell, TRUTH_AXES), layout.value("scale", cell))
            settings = settings_in_cell(layout, cell, type(method))
            results = method.solved(batch, settings) if has_repeats else method.solve(batch, settings)
            return method.at_latitude(results, cell.get("latitude", 0))

        return solve


@dataclass(frozen=True)
class SeriesPlan:
    """The plan of the simulations of many epochs. No process holds more than a few of the epochs' own plans.

    ``plan_of`` takes an epoch's index, and returns the plan of that epoch alone. The driver makes it when a
    task needs it, and the task takes it to its worker.
    """

    plan_of: Callable[[int], SimulationPlan]
    #: The plan that this process used last. The next task is often of the same epoch.
    _latest: Memo = field(default_factory=lambda: Memo(1))

    def without_data(self) -> Self:
        """Return a copy with no epoch's data or methods, which is sent once to each worker.

        It can simulate nothing until `with_data` gives it some epochs.
        """
        no_plans: dict[int, SimulationPlan] = {}
        return replace(self, plan_of=no_plans.__getitem__)

    def data_for(self, layout: Layout, block: Block) -> dict[int, SimulationPlan]:
        """Return, by epoch index, the data simulators and prepared inversion methods that a task needs.

        ``block`` has the task's range of indices on each dimension, such as "epoch". ``layout`` is not used.
        """
        return {epoch: self.plan_of(epoch) for epoch in block["epoch"]}

    def with_data(self, data: dict[int, SimulationPlan]) -> Self:
        """Return a copy that can simulate and invert the epochs in ``data``, one at a time.

        ``data`` has each epoch's data simulators and prepared inversion methods, by its index.
        """

        # A method keeps large matrices once it has run. So only a copy of it runs, which is then dropped.
        @lru_cache(maxsize=1)
        def working_copy(epoch: int) -> SimulationPlan:
            """Return a copy of the simulators and inversion methods for the ``epoch`` with this index.

            Only the latest copy is cached, so the large matrices that its methods build are freed when
            another epoch begins.
            """
            return self._latest(epoch, lambda: deepcopy(data[epoch]))

        return replace(self, plan_of=working_copy)

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls to simulate and invert these ``realizations``.

        That function takes an index along each axis of ``layout``, and returns arrays by their stored names.
        """
        solver_of = cache(lambda epoch: self.plan_of(epoch).solver(layout, realizations))
        return lambda cell: solver_of(cell["epoch"])(cell)
