"""The axes that a workflow asks for, and the variables that its methods return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcflow.common.variables import STATUS, Variable
from mcflow.inversion.methods import DEFAULT_METHOD
from mcflow.inversion.methods.interface import Method, settings_of
from mcflow.store.layout import Axis, Cell, Layout
from mcflow.workflow.schema import Workflow, listed

CASE_AXES = ("epoch", "latitude")
TRUTH_AXES = ("omega0", "omega1", "r_c", "alpha", "prolateness", "width")


def truth_axes(values: Mapping[str, Any]) -> list[Axis]:
    """Axes for these parameters of the truth. The width is a dimension even with one value."""
    return [_axis(f"truth.{name}", values[name], name == "width") for name in TRUTH_AXES if name in values]


def axes_of(workflow: Workflow, epochs: list[str], truths: Sequence[Axis] = ()) -> tuple[Axis, ...]:
    """In the order that lets the cells of a block share as much work as they can."""
    methods = workflow.methods.values()
    settings = [
        replace(
            _axis(f"inversion.{each.name}", getattr(workflow.inversion, each.name), each.always_listed),
            shares_data=True,
            # A method is solved once for all the values of a setting that it does not use.
            uncut=not all(each in method.settings for method in methods),
        )
        for each in settings_of(methods)
    ]
    latitude = _axis("observations.latitude", workflow.observations.latitude)
    return (
        *([Axis("epoch", epochs)] if len(epochs) > 1 else []),
        replace(latitude, shares_data=workflow.has_2d_method, uncut=workflow.has_2d_method),
        *truths,
        replace(_axis("noise.scale", workflow.noise.scale), shares_data=True),
        replace(_axis("inversion.method", workflow.inversion.method), shares_data=True),
        *settings,
    )


def _axis(key: str, value: Any, always_listed: bool = False) -> Axis:
    return Axis(key.partition(".")[2], listed(value), always_listed or isinstance(value, list), key)


def is_shown(axis: Axis) -> bool:
    """Whether a store has the axis as a coordinate. One of ARTUR alone has no `method`."""
    return axis.is_dimension or (axis.name, axis.labels) != ("method", [DEFAULT_METHOD])


def choice_in(layout: Layout, cell: Cell, method: type[Method]) -> dict[str, Any]:
    """The values of a method's settings in a cell."""
    return {each.name: layout.value(each.name, cell) for each in method.settings}


def variables_of(
    workflow: Workflow, declared: Callable[[type[Method]], Sequence[Variable]]
) -> tuple[Variable, ...]:
    """What all the methods declare, `status` last. Each lacks the settings that its methods do not use."""
    methods = workflow.methods.values()
    settings = [each.name for each in settings_of(methods)]
    found: dict[str, Variable] = {}
    for method in methods:
        unused = set(settings) - {each.name for each in method.settings}
        for name, variable in {each.name: each for each in declared(method)}.items():
            without = {*variable.without, *unused}
            without &= set(found[name].without) if name in found else without
            found[name] = replace(found.get(name, variable), without=tuple(sorted(without)))
    status = found.pop(STATUS.name, None)
    return (*found.values(), *([STATUS] if status else []))
