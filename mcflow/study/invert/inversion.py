"""An inversion of observed data before it runs: its layout, the plan for the workers, and its frame."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.cube import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.opening import bulky
from mcflow.study.axes import axes_of, is_shown, variables_of
from mcflow.study.descriptions import DESCRIBED, describe, with_true_units
from mcflow.study.frames import coordinate, coordinates, left_out, own_axes, own_sizes
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import Inputs
from mcflow.study.invert.choices import COEFFICIENTS, changes
from mcflow.study.invert.data_in_2d import data_in_2d
from mcflow.study.invert.data_set import Context
from mcflow.study.invert.plan import BY_CHOICE, ObservedPlan, Reference
from mcflow.study.provenance import differences, provenance
from mcflow.workflow.schema import Workflow

MOST_INVERSIONS = 10_000
#: A block holds about a second of work or less, unless that would make more blocks than the last number.
MOST_CASES_IN_BLOCK, FEWEST_BLOCKS, MOST_BLOCKS = 16, 8, 128


@dataclass(frozen=True)
class Inversion:
    """Observed data that are read and checked, and ready to be inverted."""

    workflow: Workflow
    inputs: Inputs
    blueprint: Blueprint
    plan: ObservedPlan
    coefficients: Inputs2D | None
    #: What is known of the data beforehand. Its `modes_used`, if any, replaces the blocks' count of sums.
    counts: xr.Dataset

    def finished(self, dataset: xr.Dataset) -> xr.Dataset:
        """With this request's attributes, and without the labels of a method's own that no result has."""
        for axis in own_axes(self.workflow, self.inputs, self.blueprint.layout.variables):
            if along := [
                each for each in dataset.drop_vars(bulky(dataset)).values() if axis.name in each.dims
            ]:
                smallest = min(along, key=np.size)
                used = smallest.notnull().any(set(smallest.dims) - {axis.name}).values
                dataset = dataset.isel({axis.name: slice(len(used) - used[::-1].argmax())})
        dataset = dataset.drop_dims("reason", errors="ignore").assign(self.counts.variables)
        return dataset.drop_attrs(deep=False).assign_attrs(self.blueprint.frame.attrs)


def design_inversion(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D | None) -> Inversion:
    """Every data set at every latitude with every setting.

    Methods in two dimensions need ``coefficients``.
    """
    axes = axes_of(workflow, [epoch.label for epoch in inputs.epochs])
    if (count := math.prod(len(axis.labels) for axis in axes)) > MOST_INVERSIONS:
        raise McflowError(f"the files and lists make {count:,} inversions; the limit is {MOST_INVERSIONS:,}")
    plan = _plan(workflow, inputs, coefficients, axes)
    variables = _variables(workflow, axes)
    own = own_axes(workflow, inputs, variables)
    own[DESCRIBED["choice"]] = coordinate("choice", ["as set", *map(str, plan.changes)])
    if any("slope" in variable.dims for variable in variables):
        own[DESCRIBED["slope"]] = coordinate("slope", list(plan.context.fitters))
    cases = len(inputs.cases)
    in_block = max(min(cases // FEWEST_BLOCKS, MOST_CASES_IN_BLOCK), cases // MOST_BLOCKS, 1)
    layout = Layout(axes, None, variables, own_sizes(inputs, own), in_block * count // cases)

    counts = (
        data_in_2d(workflow, layout, inputs, coefficients)
        if coefficients and workflow.has_2d_method
        else left_out(layout, inputs)
    )
    frame = coordinates(layout, inputs, own).merge(counts.drop_vars("modes_used", errors="ignore"))
    frame.attrs = provenance("inversion", workflow, inputs.origin)
    shown = {axis.name for axis in filter(is_shown, axes)}
    frame.attrs["reference"] = json.dumps({k: v for k, v in plan.reference.labels().items() if k in shown})

    describe(frame, workflow, inputs.units, own)
    return Inversion(
        workflow,
        inputs,
        Blueprint(layout, frame, inputs.units, partial(differences, new=frame.attrs)),
        plan,
        coefficients,
        counts,
    )


def _plan(
    workflow: Workflow, inputs: Inputs, coefficients: Inputs2D | None, axes: tuple[Axis, ...]
) -> ObservedPlan:
    radius, fit, values = inputs.forward.radius, workflow.fit, {axis.name: axis.labels for axis in axes}
    fitters: dict[Slope, ErfFitter] = {}
    for slope in get_args(Slope):
        with suppress(*([] if slope == fit.slope else [McflowError])):  # a window under 0.7 has no "above"
            fitters[slope] = ErfFitter(radius, fit.window, slope)
    name, method = next(iter(workflow.methods.items()))
    reference = Reference(
        values["scale"][0], name, {each.name: each.reference(values[each.name]) for each in method.settings}
    )
    changed = changes(workflow, inputs, method, reference.choice, list(fitters))
    responses, sets = {}, []
    for name, method in workflow.methods.items():
        if issubclass(method, Method2D):
            assert coefficients is not None
            responses[name], sets = coefficients.kernels.on(method.grid(radius)), coefficients.sets
    light = inputs.for_workers(max(*COEFFICIENTS, workflow.observations.summed))
    return ObservedPlan(
        Context(light, workflow.methods, values, fitters, fit.slope, responses, sets), reference, changed
    )


def _variables(workflow: Workflow, axes: tuple[Axis, ...]) -> tuple[Variable, ...]:
    settings = tuple(axis.name for axis in axes if axis.shares_data and axis.name != "latitude")
    of_data = (
        *(replace(DESCRIBED[name], dims=("mode",)) for name in ("splitting", "splitting_error")),
        replace(DESCRIBED["outlier"], dims=("mode",), dtype="bool"),
        replace(DESCRIBED["modes_used"], dtype="<i8"),
        *(
            replace(DESCRIBED[name], dims=("choice",), dtype=STATUS.dtype if source == "status" else "<f8")
            for name, source in BY_CHOICE.items()
        ),
    )
    judged = (
        DESCRIBED["jump_fit"],
        DESCRIBED["reduced_chi2"],
        replace(DESCRIBED["residual"], dims=("mode",)),
    )
    of_methods = variables_of(workflow, lambda method: [*judged, *method.variables, *method.diagnostics])
    return (
        *(replace(each, without=settings) for each in of_data),
        *(with_true_units(each, workflow) for each in of_methods),
    )
