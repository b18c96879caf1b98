"""The axes that a workflow asks for, and the variables that its methods return.

An axis is anything that a study can vary. It is a dimension of the store if the workflow gives it a list.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.erf import PARAMETERS
from mcflow.inversion.methods import DEFAULT_METHOD
from mcflow.inversion.methods.interface import Method, Setting, settings_of
from mcflow.store.layout import Axis, Cell, Layout
from mcflow.study.descriptions import with_method_units
from mcflow.workflow.schema import Workflow, listed

#: The axes that pick out one case of the inputs.
CASE_AXES = ("epoch", "latitude")
#: The parameters of the true rotation, in the order of a cube's dimensions.
TRUTH_AXES = ("omega0", "omega1", "r_c", "alpha", "prolateness", "width")
#: The axes that a Cramér–Rao bound depends on.
BOUND_AXES = (*CASE_AXES, *TRUTH_AXES, "scale")

#: The axes of each variable that the driver tabulates for a cube, apart from the methods' predictions. A cube
#: shows only those that are its dimensions, and a merged one may have more.
TABULATED_AXES: dict[str, tuple[str, ...]] = {
    "splitting_error": CASE_AXES,
    "omega_true": (*CASE_AXES, *TRUTH_AXES),
    "omega_map_true": ("epoch", *TRUTH_AXES),
    "omega0_true": ("latitude",),
    "omega1_true": ("latitude", "omega1"),
    "r_c_true": ("latitude", "r_c", "prolateness"),
    "width_true": ("latitude",),
    "alpha_true": ("latitude",),
    "height_true": (),
    **{f"{name}_cramer_rao": BOUND_AXES for name in PARAMETERS},
}


def truth_axes(values: Mapping[str, Any]) -> list[Axis]:
    """Make an axis of a Monte-Carlo study's grid for each parameter of the simulated, true rotation.

    ``values`` maps names such as "r_c" to one value or a list. An axis with a list becomes a dimension of the
    results. The tachocline's "width" is a dimension even with a single value.
    """
    return [
        _axis_of_key(f"truth.{name}", values[name], always_dimension=name == "width")
        for name in TRUTH_AXES
        if name in values
    ]


def axes_of(workflow: Workflow, epochs: list[str], truths: Sequence[Axis] = ()) -> tuple[Axis, ...]:
    """List all that a study varies: epoch, latitude, true parameters, error scale, method, settings.

    ``epochs`` has the data sets' labels, and ``truths`` the axes of the true parameters. In this order, the
    results that one worker computes together can share the most work.
    """
    axes = []
    if len(epochs) > 1:
        axes.append(Axis("epoch", epochs))

    # A method in two dimensions solves all latitudes at once, so they belong in one block.
    latitude = _axis_of_key("observations.latitude", workflow.observations.latitude)
    axes.append(replace(latitude, shares_data=workflow.has_2d_method, uncut=workflow.has_2d_method))
    axes.extend(truths)

    # The cells along the remaining axes are all solved from the same data.
    axes.append(replace(_axis_of_key("noise.scale", workflow.noise.scale), shares_data=True))
    axes.append(replace(_axis_of_key("inversion.method", workflow.inversion.method), shares_data=True))
    axes.extend(_axis_of_setting(workflow, setting) for setting in settings_of(workflow.methods.values()))
    return tuple(axes)


def _axis_of_setting(workflow: Workflow, setting: Setting) -> Axis:
    """Make the axis of a study's grid for one ``setting`` of the inversion, such as δ.

    Its labels are the value, or the list of values, that the workflow gives that setting.
    """
    value = getattr(workflow.inversion, setting.name)
    axis = _axis_of_key(f"inversion.{setting.name}", value, always_dimension=setting.always_listed)

    # A method is solved once for all the values of a setting that it does not use, so they share a block.
    is_used_by_all = all(setting in method.settings for method in workflow.methods.values())
    return replace(axis, shares_data=True, uncut=not is_used_by_all)


def _axis_of_key(key: str, value: Any, always_dimension: bool = False) -> Axis:
    """Make the axis of a study's grid for a workflow ``key``: "noise.scale" gives the axis "scale".

    ``value`` is its one label, or a list of them. It becomes a dimension of the results if that is a list, or
    if ``always_dimension``.
    """
    name = key.partition(".")[2]
    is_dimension = always_dimension or isinstance(value, list)
    return Axis(name, listed(value), is_dimension, key)


def is_coordinate(axis: Axis) -> bool:
    """Whether the stored results have a coordinate for this axis of a study's grid of settings.

    All axes have one, except "method" when that is just the default inversion method, ARTUR, and not a list.
    """
    is_default_method = axis.name == "method" and axis.labels == [DEFAULT_METHOD]
    return axis.is_dimension or not is_default_method


def settings_in_cell(layout: Layout, cell: Cell, method: type[Method]) -> dict[str, Any]:
    """Look up a method's settings, by name, at one point of a study's grid.

    ``cell`` gives that point as an index along each axis, and ``layout`` has the axes' values.
    """
    return {setting.name: layout.value(setting.name, cell) for setting in method.settings}


def kept_variables(workflow: Workflow, keeps_profiles: bool) -> tuple[Variable, ...]:
    """List the declarations of the variables that a Monte-Carlo study stores for each inversion.

    They are the single numbers that the workflow's methods return, such as the fitted width. With
    ``keeps_profiles``, arrays such as the inverted Ω(r) are stored too.
    """
    return merge_variables(
        workflow,
        lambda method: [variable for variable in method.variables if keeps_profiles or not variable.dims],
    )


def merge_variables(
    workflow: Workflow, variables_of: Callable[[type[Method]], Sequence[Variable]]
) -> tuple[Variable, ...]:
    """List, once each, the variables to store for all of a workflow's inversion methods.

    ``variables_of(method)`` declares those of one method. A merged variable is stored without an axis, such
    as δ, only if it depends on that axis in none of the methods that return it. `status` comes last.
    """
    methods = workflow.methods.values()
    all_settings = {setting.name for setting in settings_of(methods)}

    merged: dict[str, Variable] = {}
    for method in methods:
        unused_settings = all_settings - {setting.name for setting in method.settings}
        declared = {variable.name: with_method_units(variable, workflow) for variable in variables_of(method)}
        for name, variable in declared.items():
            lacking_axes = {*variable.without, *unused_settings}
            if name in merged:
                lacking_axes &= set(merged[name].without)
            merged[name] = replace(merged.get(name, variable), without=tuple(sorted(lacking_axes)))

    if merged.pop(STATUS.name, None) is None:
        return tuple(merged.values())
    return (*merged.values(), STATUS)
