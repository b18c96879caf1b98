"""A Monte-Carlo study before it runs: its layout, the plan for the workers, and the frame of its cube."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.variables import Variable
from mcflow.engine.block import Plan
from mcflow.inversion.design import Design
from mcflow.inversion.simulator import Simulator
from mcflow.inversion.two_d.design import Design2D
from mcflow.store.blueprint import Blueprint
from mcflow.store.cube import Cube, prepare_cube
from mcflow.store.layout import Axis, Cell, Layout, position
from mcflow.study.axes import CASE_AXES, TABULATED_AXES, TRUTH_AXES, axes_of, kept_variables, merge_variables
from mcflow.study.descriptions import describe
from mcflow.study.frames import InnerAxes, inner_sizes, method_axes, store_coordinates, tabulate
from mcflow.study.inputs.records import CaseKey, Inputs
from mcflow.study.provenance import GROWING, differences, provenance
from mcflow.study.simulation.exact import TrueRotation, exact_data, true_map, true_profile
from mcflow.workflow.schema import Workflow

#: The driver keeps a little for each combination of case, true rotation, error scale, and those settings that
#: the methods' predictions depend on. It allows so many combinations.
MOST_SETTINGS = 100_000


class Study(NamedTuple):
    """A Monte-Carlo study that is ready to run: what its cube looks like, and how workers fill it."""

    blueprint: Blueprint
    plan: Plan

    def job(self, store: Path, overwrite: bool = False) -> tuple[Cube, Plan]:
        """Create, grow or resume this study's arrays on disk at ``store``, without computing anything.

        Returns them with the object that computes their values, ready to hand to the workers. ``overwrite``
        replaces any results that are there.
        """
        return prepare_cube(store, self.blueprint, overwrite), self.plan


@dataclass(frozen=True)
class Simulation:
    """What a Monte-Carlo study simulates: data with the modes and errors of ``inputs``, for some truths.

    Attributes
    ----------
    truth_axes
        The axes along which the true rotation varies.
    truth_at
        From a cell of epoch, latitude and those axes, the true rotation there.
    keeps_profiles
        Whether the cube keeps variables with inner dimensions, such as the inferred profiles.
    """

    workflow: Workflow
    inputs: Inputs
    truth_axes: Sequence[Axis]
    truth_at: Callable[[Cell], TrueRotation]
    keeps_profiles: bool

    @cached_property
    def layout(self) -> Layout:
        """The dimensions of this Monte-Carlo study's results, and the variables that it will store."""
        epoch_labels = [epoch.label for epoch in self.inputs.epochs]
        axes = axes_of(self.workflow, epoch_labels, self.truth_axes)
        variables = kept_variables(self.workflow, self.keeps_profiles)
        sizes = inner_sizes(self.inputs, method_axes(self.workflow, self.inputs, variables))
        return Layout(axes, self.workflow.realizations, variables, sizes)

    @cached_property
    def predicted_variables(self) -> tuple[Variable, ...]:
        """The declarations of what the methods predict from theory without noise, such as formal errors."""
        return merge_variables(self.workflow, lambda method: method.predictions)

    def check_size(self) -> None:
        """Raise an error if the workflow's lists make over MOST_SETTINGS combinations of values.

        The main process keeps a little in memory for each. Settings for which it keeps nothing, such as δ, do
        not count.
        """
        layout = self.layout
        driver_axes = {axis.name for axis in layout.axes if not axis.shares_data} | {"scale"}
        for variable in self.predicted_variables:
            driver_axes.update(layout.dims(variable))

        count = math.prod(len(labels) for name, labels in layout.labels.items() if name in driver_axes)
        if count > MOST_SETTINGS:
            raise McflowError(
                f"the workflow's lists make {count:,.0f} settings, not counting δ, penalty and solver; "
                f"the limit is {MOST_SETTINGS:,}"
            )

    def make_simulator(self, key: CaseKey, design: Design | Design2D) -> Simulator:
        """Make the simulator of one epoch at one latitude, with the exact data of every true rotation.

        ``key`` holds the indices of the epoch and the latitude. ``design`` is the QR factorisation of their
        kernels divided by their errors. It splits the data into the part that a profile can fit, and the
        remainder.
        """
        case_cell = dict(zip(CASE_AXES, key, strict=True))
        signals = []
        outsides = []
        for truth_cell in self.layout.cells(TRUTH_AXES):
            truth = self.truth_at(case_cell | truth_cell)
            signal, outside = design.reduce(exact_data(truth, self.inputs, key, design))
            signals.append(signal)
            outsides.append(outside)

        shape = (*(self.layout.sizes.get(name, 1) for name in TRUTH_AXES), -1)
        return Simulator(design.noise, np.reshape(signals, shape), np.reshape(outsides, shape))

    def to_study(self, plan: Plan, extras: xr.Dataset) -> Study:
        """Return this simulation ready to run: a description of its stored arrays, paired with ``plan``.

        ``plan`` is the object with which workers compute those arrays. ``extras`` has further variables and
        coordinates for the store that need no simulation.
        """
        predicted = [variable for variable in self.predicted_variables if variable.name in extras]
        variables = [*self.layout.variables, *predicted]
        inner_axes = method_axes(self.workflow, self.inputs, variables)

        frame = self._make_frame(inner_axes).assign_coords(extras.coords).assign(extras.data_vars)
        frame.attrs = provenance("cube", self.workflow, self.inputs.origin)
        describe(frame, self.workflow, self.inputs.units, [*variables, *inner_axes])

        compare = partial(differences, new=frame.attrs, free=self._keys_free_to_change())
        return Study(Blueprint(self.layout, frame, self.inputs.units, compare), plan)

    def _keys_free_to_change(self) -> set[str]:
        """Return the settings, such as "truth.width", that may change when a stored study is resumed.

        They are the number of realizations, and all that can be an axis of the Monte-Carlo grid, which may
        gain values. Settings that no inversion method uses are among them, since they change nothing.
        """
        keys = {*GROWING, *(axis.key for axis in self.layout.axes)}
        keys |= {f"truth.{name}" for name in TRUTH_AXES}
        keys |= {f"inversion.{name}" for name, _ in self.workflow.inversion}
        return keys

    def _make_frame(self, inner_axes: InnerAxes) -> xr.Dataset:
        """Build the part of the results that is known before any inversion.

        That is the coordinates, the data's errors, and the true rotations if the inferred ones are kept.
        ``inner_axes`` has the labels of the methods' own dimensions, such as a map's latitudes.
        """
        layout = self.layout
        inputs = self.inputs
        radius = inputs.forward.radius
        frame = store_coordinates(layout, inputs, inner_axes)

        def errors_at(cell: Cell) -> Floats:
            """The data's errors, shape (modes,), for the epoch and latitude that ``cell`` indexes.

            A mode that this data set does not use has NaN.
            """
            case = inputs.cases[position(cell, CASE_AXES)]
            return inputs.on_all_modes(case, case.sigma)

        def profile_at(cell: Cell) -> Floats:
            """The true rate, shape (radii,), for the latitude and parameters that ``cell`` indexes."""
            return true_profile(self.truth_at(cell), radius, layout.value("latitude", cell))

        def map_at(cell: Cell) -> Floats:
            """The true rate, shape (latitudes, radii), for the parameters that ``cell`` indexes."""
            return true_map(self.truth_at(cell), radius, frame.map_latitude.values)

        frame["splitting_error"] = tabulate(layout, TABULATED_AXES["splitting_error"], errors_at, "mode")
        if self.keeps_profiles:
            frame["omega_true"] = tabulate(layout, TABULATED_AXES["omega_true"], profile_at, "radius")
        if "map_latitude" in frame.coords:
            map_axes = TABULATED_AXES["omega_map_true"]
            frame["omega_map_true"] = tabulate(layout, map_axes, map_at, "map_latitude", "radius")
        return frame
