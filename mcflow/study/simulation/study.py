"""A Monte-Carlo study before it runs: its layout, the plan for the workers, and the frame of its cube."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.variables import Variable
from mcflow.engine.block import Plan
from mcflow.inversion.design import Design
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Method2D, Setup, Setup2D
from mcflow.inversion.two_d.design import Design2D
from mcflow.store.cube import Blueprint, Cube, prepare_cube
from mcflow.store.layout import Axis, Cell, Layout, position
from mcflow.study.axes import CASE_AXES, TRUTH_AXES, axes_of, variables_of
from mcflow.study.descriptions import describe
from mcflow.study.frames import OwnAxes, coordinates, own_axes, own_sizes, tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import CaseKey, Inputs
from mcflow.study.provenance import GROWING, differences, provenance
from mcflow.study.simulation.exact import Truth, exact_data, true_map, true_profile
from mcflow.study.simulation.plan import SimulationPlan, Simulator
from mcflow.workflow.schema import Workflow

#: The driver keeps a little for each combination of true profile, noise and a method's first settings.
MOST_SETTINGS = 100_000

#: The true rotation of a cell of (epoch, latitude) and the TRUTH_AXES.
Truths = Callable[[Cell], Truth]


class Study(NamedTuple):
    """A study that is ready to run."""

    blueprint: Blueprint
    plan: Plan

    def job(self, store: Path, overwrite: bool = False) -> tuple[Cube, Plan]:
        """Make, grow or take up the cube at ``store``."""
        return prepare_cube(store, self.blueprint, overwrite), self.plan


@dataclass(frozen=True)
class Simulation:
    """Data simulated with the modes and errors of ``inputs``, for each cell of ``truth_axes``.

    ``profiles`` says whether the cube keeps the variables that have dimensions of their own.
    """

    workflow: Workflow
    inputs: Inputs
    truth_axes: Sequence[Axis]
    truths: Truths
    profiles: bool

    @cached_property
    def layout(self) -> Layout:
        workflow, inputs = self.workflow, self.inputs
        axes = axes_of(workflow, [epoch.label for epoch in inputs.epochs], self.truth_axes)
        variables = variables_of(
            workflow, lambda method: [each for each in method.variables if self.profiles or not each.dims]
        )
        sizes = own_sizes(inputs, own_axes(workflow, inputs, variables))
        return Layout(axes, workflow.realizations, variables, sizes)

    @cached_property
    def predictions(self) -> tuple[Variable, ...]:
        """What the methods can say of a cell without noise."""
        return variables_of(self.workflow, lambda method: method.predictions)

    def check_size(self) -> None:
        """Refuse lists that make more settings than the driver should hold."""
        layout = self.layout
        on_driver = {axis.name for axis in layout.axes if not axis.shares_data} | {"scale"}
        on_driver |= {name for variable in self.predictions for name in layout.dims(variable)}
        count = math.prod(len(labels) for name, labels in layout.labels.items() if name in on_driver)
        if count > MOST_SETTINGS:
            raise McflowError(
                f"the workflow's lists make {count:,.0f} settings, δ, penalty and solver apart; "
                f"the limit is {MOST_SETTINGS:,}"
            )

    def simulator(self, key: CaseKey, design: Design | Design2D) -> Simulator:
        """One case's exact data for each true rotation."""
        case = dict(zip(CASE_AXES, key, strict=True))
        truths = (self.truths(case | cell) for cell in self.layout.cells(TRUTH_AXES))
        reduced = [design.reduce(exact_data(each, self.inputs, key, design)) for each in truths]
        shape = (*(self.layout.sizes.get(name, 1) for name in TRUTH_AXES), -1)
        signal, outside = (np.reshape(part, shape) for part in zip(*reduced, strict=True))
        return Simulator(design.noise, signal, outside)

    def study(self, plan: SimulationPlan, known: xr.Dataset) -> Study:
        """``known`` is what else the frame should hold."""
        workflow, inputs, layout = self.workflow, self.inputs, self.layout
        variables = [*layout.variables, *(each for each in self.predictions if each.name in known)]
        own = own_axes(workflow, inputs, variables)
        frame = self._frame(own).assign_coords(known.coords).assign(known.data_vars)
        frame.attrs = provenance("cube", workflow, inputs.origin)
        # A key that is an axis may gain values, and a setting that no method uses changes nothing.
        free = {*GROWING, *(axis.key for axis in layout.axes)}
        free |= {f"truth.{name}" for name in TRUTH_AXES} | {
            f"inversion.{name}" for name, _ in workflow.inversion
        }

        describe(frame, workflow, inputs.units, [*variables, *own])
        changes = partial(differences, new=frame.attrs, free=free)
        return Study(Blueprint(layout, frame, inputs.units, changes), plan)

    def _frame(self, own: OwnAxes) -> xr.Dataset:
        """The coordinates, the modes' errors, and the true profiles if the inferred ones are kept."""
        layout, inputs = self.layout, self.inputs

        def errors(cell: Cell) -> np.ndarray:
            case = inputs.cases[position(cell, CASE_AXES)]
            return inputs.on_all_modes(case, case.sigma)

        def profile(cell: Cell) -> np.ndarray:
            return true_profile(self.truths(cell), inputs.forward.radius, layout.value("latitude", cell))

        def whole(cell: Cell) -> np.ndarray:
            return true_map(self.truths(cell), inputs.forward.radius, frame.map_latitude.values)

        frame = coordinates(layout, inputs, own).assign(
            splitting_error=tabulate(layout, CASE_AXES, errors, "mode")
        )
        if self.profiles:
            frame["omega_true"] = tabulate(layout, CASE_AXES + TRUTH_AXES, profile, "radius")
        if "map_latitude" in frame.coords:
            frame["omega_map_true"] = tabulate(
                layout, ("epoch", *TRUTH_AXES), whole, "map_latitude", "radius"
            )
        return frame


def plans(*simulations: Simulation, coefficients: Inputs2D | None = None) -> list[SimulationPlan]:
    """The plans of simulations that differ in their truths alone, and so share their designs.

    Methods in two dimensions need ``coefficients``, and are prepared once for all latitudes.
    """
    workflow, inputs, labels = simulations[0].workflow, simulations[0].inputs, simulations[0].layout.labels
    for simulation in simulations:
        simulation.check_size()
    radius, methods = inputs.forward.radius, list(workflow.methods.values())
    fitter = ErfFitter(radius, workflow.fit.window, workflow.fit.slope)
    found = [SimulationPlan(workflow.seed, {}) for _ in simulations]
    in_1d = {i: method for i, method in enumerate(methods) if not issubclass(method, Method2D)}
    for key in inputs.cases if in_1d else ():
        design = inputs.design(key)
        prepared = {i: method(Setup(design, fitter, labels)) for i, method in in_1d.items()}
        for simulation, plan in zip(simulations, found, strict=True):
            simulator = simulation.simulator(key, design)
            plan.prepared.update({(*key, i): (simulator, method) for i, method in prepared.items()})
    for i, method in enumerate(methods):
        if issubclass(method, Method2D):
            assert coefficients is not None
            response = coefficients.kernels.on(method.grid(radius))
            for epoch, data in enumerate(coefficients.sets):
                whole = data.first(workflow.observations.fitted).design(response)
                for simulation, plan in zip(simulations, found, strict=True):
                    pair = (
                        simulation.simulator((epoch, 0), whole),
                        method(Setup2D(whole, radius, fitter, labels, simulation.profiles)),
                    )
                    plan.prepared.update({(epoch, j, i): pair for j in range(len(labels["latitude"]))})
    return found
