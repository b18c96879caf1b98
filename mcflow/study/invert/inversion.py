"""An inversion of observed data before it runs: its layout, the plan for the workers, and its frame."""

import json
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf import Slope
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Method2D
from mcflow.store.blueprint import Blueprint
from mcflow.store.layout import Axis, Layout
from mcflow.store.opening import bulky_variables
from mcflow.study.axes import axes_of, is_coordinate, merge_variables
from mcflow.study.descriptions import DESCRIBED, describe
from mcflow.study.frames import coordinate, count_left_out_modes, inner_sizes, method_axes, store_coordinates
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.inputs.records import Inputs
from mcflow.study.invert.choices import list_changes, longest_sum
from mcflow.study.invert.context import InversionContext, data_of_epoch, first_errors
from mcflow.study.invert.data_in_2d import describe_data_in_2d
from mcflow.study.invert.plan import BY_CHOICE, ObservedPlan, ReferenceSetting
from mcflow.study.provenance import differences, provenance
from mcflow.workflow.schema import Workflow

MOST_INVERSIONS = 10_000
#: So many cases are about a second of work. A block holds no more, unless that would exceed MOST_BLOCKS.
MOST_CASES_IN_BLOCK = 16
#: The cases are cut into about so many blocks at least, to spread the work, and about so many at most.
FEWEST_BLOCKS = 8
MOST_BLOCKS = 128


@dataclass(frozen=True)
class ObservedInversion:
    """Observed data that are read and checked, and ready to be inverted.

    Attributes
    ----------
    coefficients
        The separate odd coefficients, if a method or the calibration works in two dimensions.
    data_summary
        Stored variables that need no inversion, such as the counts of modes. If it has ``modes_used``, that
        replaces the workers' count, which is of the sums in one dimension.
    """

    workflow: Workflow
    inputs: Inputs
    blueprint: Blueprint
    plan: ObservedPlan
    coefficients: Inputs2D | None
    data_summary: xr.Dataset

    def tidy_fits(self, fits: xr.Dataset) -> xr.Dataset:
        """Turn the raw ``fits`` that the workers stored into the results that the user sees.

        Padding that is all NaN, such as solver steps that were never taken, is cut off the ends of
        dimensions. The counts of modes and the store's attributes are added.
        """
        for axis in method_axes(self.workflow, self.inputs, self.blueprint.layout.variables):
            fits = _trim_unused_end(fits, axis.name)
        fits = fits.drop_dims("reason", errors="ignore").assign(self.data_summary.variables)
        return fits.drop_attrs(deep=False).assign_attrs(self.blueprint.frame.attrs)


def _trim_unused_end(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Cut off the end of a dimension where all values are NaN, such as solver steps that were never taken.

    The smallest variable along the dimension decides, so that bulky ones need not be read.
    """
    light = dataset.drop_vars(bulky_variables(dataset))
    along_dim = [array for array in light.values() if dim in array.dims]
    if not along_dim:
        return dataset

    smallest = min(along_dim, key=np.size)
    is_used = smallest.notnull().any(set(smallest.dims) - {dim}).values
    unused_at_end = is_used[::-1].argmax()
    return dataset.isel({dim: slice(len(is_used) - unused_at_end)})


def design_inversion(workflow: Workflow, inputs: Inputs, coefficients: Inputs2D | None) -> ObservedInversion:
    """Set up the inversion of every epoch, at every latitude, with every method and setting.

    Nothing is solved yet. The result describes the arrays to be stored, and has what workers need to compute
    them. Methods in two dimensions need ``coefficients``, each epoch's separate a₁, a₃, …; else it may be
    None.
    """
    axes = axes_of(workflow, [epoch.label for epoch in inputs.epochs])
    inversion_count = math.prod(len(axis.labels) for axis in axes)
    if inversion_count > MOST_INVERSIONS:
        raise McflowError(
            f"the files and lists make {inversion_count:,} inversions; the limit is {MOST_INVERSIONS:,}"
        )
    plan = _make_plan(workflow, inputs, coefficients, axes)

    # The variables, their inner dimensions, and the blocks.
    variables = _stored_variables(workflow, axes)
    inner_axes = method_axes(workflow, inputs, variables)
    inner_axes[DESCRIBED["choice"]] = coordinate("choice", ["as set", *map(str, plan.changes)])
    if any("slope" in variable.dims for variable in variables):
        inner_axes[DESCRIBED["slope"]] = coordinate("slope", list(plan.context.fitters))
    block_size = _inversions_per_block(len(inputs.cases), inversion_count)
    layout = Layout(axes, None, variables, inner_sizes(inputs, inner_axes), block_size)

    # The frame. The workers fill in `modes_used`, so it must not be there yet.
    if coefficients is not None and workflow.has_2d_method:
        data_summary = describe_data_in_2d(workflow, layout, inputs, coefficients)
    else:
        data_summary = count_left_out_modes(layout, inputs)
    frame = store_coordinates(layout, inputs, inner_axes)
    frame = frame.merge(data_summary.drop_vars("modes_used", errors="ignore"))
    frame.attrs = provenance("inversion", workflow, inputs.origin)
    frame.attrs["reference"] = _reference_attribute(plan.reference, axes)
    describe(frame, workflow, inputs.units, inner_axes)

    blueprint = Blueprint(layout, frame, inputs.units, partial(differences, new=frame.attrs))
    return ObservedInversion(workflow, inputs, blueprint, plan, coefficients, data_summary)


def _inversions_per_block(case_count: int, inversion_count: int) -> int:
    """Choose how many inversions a worker gets in one task.

    ``case_count`` is the number of pairs of epoch and latitude, and ``inversion_count`` counts their settings
    too. All the settings of one pair stay in one task.
    """
    cases_per_block = min(case_count // FEWEST_BLOCKS, MOST_CASES_IN_BLOCK)
    cases_per_block = max(cases_per_block, case_count // MOST_BLOCKS, 1)
    return cases_per_block * inversion_count // case_count


def _reference_attribute(reference: ReferenceSetting, axes: tuple[Axis, ...]) -> str:
    """Return, as JSON {setting: value}, the inversion settings whose errors are simulated.

    ``reference`` has them: an error scale, a method and its settings. Only those are included whose axis,
    among ``axes``, is a coordinate of the store.
    """
    coordinate_names = {axis.name for axis in axes if is_coordinate(axis)}
    return json.dumps({name: label for name, label in reference.labels().items() if name in coordinate_names})


def _make_plan(
    workflow: Workflow, inputs: Inputs, coefficients: Inputs2D | None, axes: tuple[Axis, ...]
) -> ObservedPlan:
    """Gather all that workers need to invert the observed data, into one object to send to them.

    It has the data and the methods, the main combination of settings, and the changes of one setting at a
    time that test the result. ``axes`` has the values of each setting. ``coefficients`` are the separate a₁,
    a₃, …, which only methods in two dimensions need.
    """
    radius = inputs.forward.radius
    axis_values = {axis.name: axis.labels for axis in axes}
    fitters = _erf_fitters(workflow, radius)

    # The reference is the first method and the first scale, with the usual value of each setting.
    first_name, first_method = next(iter(workflow.methods.items()))
    settings = {
        setting.name: setting.reference(axis_values[setting.name]) for setting in first_method.settings
    }
    reference = ReferenceSetting(axis_values["scale"][0], first_name, settings)
    changes = list_changes(workflow, inputs.odd_count, first_method, settings, list(fitters))

    responses = {}
    coefficient_sets = []
    for name, method in workflow.methods.items():
        if issubclass(method, Method2D):
            assert coefficients is not None
            responses[name] = coefficients.kernels.on_grid(method.grid(radius))
            coefficient_sets = coefficients.sets

    context = InversionContext(
        inputs=inputs.without_data(),
        methods=workflow.methods,
        axis_values=axis_values,
        fitters=fitters,
        slope=workflow.fit.slope,
        responses=responses,
        typical_sigma=first_errors(inputs) if len(inputs.epochs) > 1 else None,
        data_of=partial(data_of_epoch, inputs, coefficient_sets, longest_sum(workflow)),
    )
    return ObservedPlan(context, reference, changes)


def _erf_fitters(workflow: Workflow, radius: Floats) -> dict[Slope, ErfFitter]:
    """Make the fitters of an erf step to profiles on the grid ``radius``, for each form of trend.

    The keys say where the fit has a linear trend: "none", "above" or "everywhere". A form that the fit's
    range of radii does not allow is left out, or raises an error if it is the workflow's own.
    """
    fitters = {}
    for slope in get_args(Slope):
        try:
            fitters[slope] = ErfFitter(radius, workflow.fit.window, slope)
        except McflowError:  # for example, a window under r = 0.7 allows no slope "above"
            if slope == workflow.fit.slope:
                raise
    return fitters


def _stored_variables(workflow: Workflow, axes: tuple[Axis, ...]) -> tuple[Variable, ...]:
    """Declare every variable that the workers compute for an inversion of observed data.

    First come those that depend only on the epoch and the latitude, such as the data. Then come those that
    depend on the method and its settings too.
    """
    of_case = [
        replace(DESCRIBED["splitting"], dims=("mode",)),
        replace(DESCRIBED["splitting_error"], dims=("mode",)),
        replace(DESCRIBED["outlier"], dims=("mode",), dtype="bool"),
        replace(DESCRIBED["modes_used"], dtype="<i8"),
    ]
    for name, source in BY_CHOICE.items():
        dtype = STATUS.dtype if source == "status" else "<f8"
        of_case.append(replace(DESCRIBED[name], dims=("choice",), dtype=dtype))
    setting_axes = tuple(axis.name for axis in axes if axis.shares_data and axis.name != "latitude")
    of_case = [replace(variable, without=setting_axes) for variable in of_case]

    for_any_method = (
        DESCRIBED["jump_fit"],
        DESCRIBED["reduced_chi2"],
        replace(DESCRIBED["residual"], dims=("mode",)),
    )
    of_inversion = merge_variables(
        workflow, lambda method: [*for_any_method, *method.variables, *method.diagnostics]
    )
    return (*of_case, *of_inversion)
