"""Making the plans of a Monte-Carlo study: each method and its simulator of data, for each data set."""

from collections.abc import Sequence
from functools import partial

from mcflow.common.memo import Memo
from mcflow.engine.block import Plan
from mcflow.engine.task import one_blas_thread
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Method2D, Setup, Setup2D
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.simulation.plan import SeriesPlan, SimulationPlan, SimulatorAndMethod
from mcflow.study.simulation.study import Simulation

#: The driver keeps the plans of so many pairs of epoch and latitude, of under 2 MB each. A longer series is
#: set up again for each of its simulations.
KEPT_CASES = 128


def make_plans(*simulations: Simulation, coefficients: Inputs2D | None = None) -> list[Plan]:
    """For each of the ``simulations``, build the object with which workers simulate and invert data.

    The simulations differ only in their true rotations, so they share their factorised kernels. Methods in
    two dimensions need ``coefficients``, each epoch's separate a₁, a₃, …. The epochs of a series are set up
    only when their turn comes.
    """
    planner = EpochPlanner(simulations, coefficients)
    if len(simulations[0].inputs.epochs) <= 1:
        return list(planner.plans(epoch=0))
    return [SeriesPlan(partial(planner.plan, index)) for index in range(len(simulations))]


class EpochPlanner:
    """Sets up the methods and the simulators of data for one epoch at a time, and keeps the latest ones."""

    def __init__(self, simulations: Sequence[Simulation], coefficients: Inputs2D | None) -> None:
        """Prepare to set up, epoch by epoch, ``simulations`` that differ only in their true rotation.

        Raises McflowError if one has too many combinations of settings. Methods in two dimensions need
        ``coefficients``, each epoch's separate a₁, a₃, ….
        """
        for simulation in simulations:
            simulation.check_size()
        self.simulations = simulations
        self.coefficients = coefficients
        self.workflow = simulations[0].workflow
        self.inputs = simulations[0].inputs
        self.axis_values = simulations[0].layout.labels
        self.latitude_indices = range(len(self.axis_values["latitude"]))

        radius = self.inputs.forward.radius
        self.fitter = ErfFitter(radius, self.workflow.fit.window, self.workflow.fit.slope)
        self._responses = Memo(len(self.workflow.methods))
        self._plans = Memo(max(1, KEPT_CASES // len(self.latitude_indices)))

    def plan(self, simulation_index: int, epoch: int) -> SimulationPlan:
        """Return what a worker needs to simulate one ``epoch`` for one of the simulations, both by index."""
        with one_blas_thread.held():  # or the factors would depend in their last digits on the cores
            return self._plans(epoch, partial(self.plans, epoch))[simulation_index]

    def plans(self, epoch: int) -> list[SimulationPlan]:
        """Set up every inversion method at every latitude of the ``epoch`` with this index.

        Returns an object for each Monte-Carlo study, with those methods and the simulators of their data.
        """
        plans = [SimulationPlan(self.workflow.seed, {}) for _ in self.simulations]
        self._add_1d_methods(plans, epoch)
        for method_index, method in enumerate(self.workflow.methods.values()):
            if issubclass(method, Method2D):
                self._add_2d_method(plans, epoch, method, method_index)
        return plans

    def _add_1d_methods(self, plans: Sequence[SimulationPlan], epoch: int) -> None:
        """Set up the methods that invert in radius alone, at each latitude of the ``epoch`` with this index.

        Each is added in place, with its simulator of data, to ``plans``: the objects that workers get, one
        for each simulation.
        """
        all_methods = enumerate(self.workflow.methods.values())
        methods = {index: method for index, method in all_methods if not issubclass(method, Method2D)}
        if not methods:
            return

        for latitude_index in self.latitude_indices:
            key = (epoch, latitude_index)
            design = self.inputs.design(key)
            setup = Setup(design, self.fitter, self.axis_values)
            prepared_methods = {index: method(setup) for index, method in methods.items()}
            for simulation, plan in zip(self.simulations, plans, strict=True):
                simulator = simulation.make_simulator(key, design)
                for method_index, prepared in prepared_methods.items():
                    plan.prepared[(*key, method_index)] = SimulatorAndMethod(simulator, prepared)

    def _add_2d_method(
        self, plans: Sequence[SimulationPlan], epoch: int, method: type[Method2D], method_index: int
    ) -> None:
        """Set up one ``method`` that inverts in radius and latitude, for the ``epoch`` with this index.

        It is added in place, with its simulator of data, to ``plans``: the objects that workers get, one for
        each simulation. One set-up serves all latitudes. ``method_index`` is the method's position in the
        workflow's list.
        """
        assert self.coefficients is not None
        radius = self.inputs.forward.radius
        response = self._responses(method, partial(self.coefficients.kernels.on_grid, method.grid(radius)))
        design = self.coefficients.sets[epoch].first(self.workflow.observations.fitted).design(response)

        for simulation, plan in zip(self.simulations, plans, strict=True):
            simulator = simulation.make_simulator((epoch, 0), design)
            setup = Setup2D(design, radius, self.fitter, self.axis_values, simulation.keeps_profiles)
            prepared = SimulatorAndMethod(simulator, method(setup))
            for latitude_index in self.latitude_indices:
                plan.prepared[epoch, latitude_index, method_index] = prepared
