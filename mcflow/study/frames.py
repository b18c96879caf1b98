"""The frame of a store: its coordinates, and the variables that the driver fills in itself.

A stored variable has the study's dimensions first, such as epoch and width. Its *inner* dimensions follow:
those that it has for a single data set, such as radius or mode.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.variables import Variable
from mcflow.store.layout import Cell, Layout, position
from mcflow.store.opening import with_method_name
from mcflow.study.axes import CASE_AXES, is_coordinate
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

#: For each inner dimension, its labels, or only its length if it has none.
InnerAxes = dict[Variable, np.ndarray | int]


def method_axes(workflow: Workflow, inputs: Inputs, variables: Iterable[Variable]) -> InnerAxes:
    """Collect the coordinates within one inversion's result, such as the latitudes of a rotation map.

    Returns {dimension: its labels} for the workflow's methods, but only for dimensions that one of
    ``variables`` has. A dimension without labels has its length in their place.
    """
    used_dims = {dim for variable in variables for dim in variable.dims}
    axes: InnerAxes = {}
    for method in workflow.methods.values():
        for axis, labels in method.coordinates(inputs.forward).items():
            if axis.name in used_dims:
                axes[axis] = labels
    return axes


def inner_sizes(inputs: Inputs, inner_axes: InnerAxes) -> dict[str, int]:
    """The length of each dimension that a single result can have, by name.

    Those are the radius, the mode, and the methods' own dimensions, whose labels ``inner_axes`` gives.
    """
    sizes = {
        axis.name: labels if isinstance(labels, int) else len(labels) for axis, labels in inner_axes.items()
    }
    return sizes | {"radius": len(inputs.forward.radius), "mode": len(inputs.forward.kernel)}


def store_coordinates(layout: Layout, inputs: Inputs, inner_axes: InnerAxes) -> xr.Dataset:
    """Build a Dataset that has all the coordinates of a store, and no data yet.

    They are the radii, the settings and epochs of ``layout``, the realizations, the modes, and the
    ``inner_axes``: the methods' own dimensions within one result, such as a map's latitudes.
    """
    coords: dict[Any, Any] = {"radius": inputs.forward.radius}
    coords |= axis_coordinates(layout).coords.variables
    coords |= epoch_coordinates(inputs)

    for inner_axis, inner_labels in inner_axes.items():
        if not isinstance(inner_labels, int):
            coords[inner_axis.name] = (inner_axis.name, inner_labels)
    if inputs.modes is not None:
        coords |= {name: ("mode", values) for name, values in inputs.modes._asdict().items()}
    return xr.Dataset(coords=coords)


def axis_coordinates(layout: Layout) -> xr.Dataset:
    """Return a Dataset with only coordinates: the values that a study varies, and its realizations.

    ``layout`` has an axis for each thing that may vary, such as the latitude or the true width. One that was
    given as a single value, and is no dimension, becomes a scalar coordinate.
    """
    coords: dict[str, Any] = {}
    for axis in filter(is_coordinate, layout.axes):
        labels = coordinate(axis.name, axis.labels)
        coords[axis.name] = (axis.name, labels) if axis.is_dimension else ((), labels.reshape(()))
    if layout.realizations is not None:
        coords["realization"] = np.arange(layout.realizations)
    return with_method_name(xr.Dataset(coords=coords))


def epoch_coordinates(inputs: Inputs) -> dict[str, Any]:
    """The coordinates ``epoch`` and ``file`` for a Dataset, or nothing if there is only one epoch."""
    if len(inputs.epochs) < 2:
        return {}
    labels = [epoch.label for epoch in inputs.epochs]
    file_names = [epoch.splittings.path.name for epoch in inputs.epochs]
    return {
        "epoch": ("epoch", coordinate("epoch", labels)),
        "file": ("epoch", coordinate("file", file_names)),
    }


def coordinate(name: str, labels: Any) -> np.ndarray:
    """Convert the ``labels`` of the dimension ``name`` to an array that a zarr store can keep.

    Numbers stay numbers. Labels of "epoch" become datetime64 if all are dates. Other text becomes an array of
    objects, so that it may have any length.
    """
    array = np.asarray(labels)  # a mix of numbers and text becomes text
    if array.dtype.kind != "U":
        return array
    if name == "epoch" and all(_looks_like_date(label) for label in labels):
        return array.astype("datetime64[ns]")
    return array.astype(object)


def _looks_like_date(label: str) -> bool:
    """Whether an epoch's label has the length and the characters of a date such as 2010-04-30."""
    return len(label) == len("YYYY-MM-DD") and label.replace("-", "", 2).isdigit()


def tabulate(
    layout: Layout, axes: Sequence[str], value_at: Callable[[Cell], Any], *inner_dims: str
) -> xr.Variable:
    """Build a variable by calling ``value_at`` for every combination of labels on the named ``axes``.

    ``value_at`` gets a dict with an index along each of those axes. It returns a number, or an array over
    ``inner_dims``. The variable has those ``axes`` that are dimensions of the ``layout``, and then
    ``inner_dims``.
    """
    dims = [name for name in axes if name in layout.sizes]
    values = np.array([value_at(cell) for cell in layout.cells(axes)])
    shape = [*(layout.sizes[dim] for dim in dims), *values.shape[1:]]
    return xr.Variable([*dims, *inner_dims], values.reshape(shape))


def count_left_out_modes(layout: Layout, inputs: Inputs) -> xr.Dataset:
    """Count the modes that are left out, for each epoch, latitude and reason.

    Returns a Dataset with the variable ``modes_left_out``, or an empty one if every mode is used.
    """
    every_reason = (reason for case in inputs.cases.values() for reason in case.observed.left_out)
    reasons = list(dict.fromkeys(every_reason))
    if not reasons:
        return xr.Dataset()

    def counts_by_reason(cell: Cell) -> list[int]:
        """Count the modes left out for each reason, at the epoch and latitude that ``cell`` indexes."""
        case = inputs.cases[position(cell, CASE_AXES)]
        return [case.observed.left_out.get(reason, 0) for reason in reasons]

    counts = tabulate(layout, CASE_AXES, counts_by_reason, "reason")
    return xr.Dataset({"modes_left_out": counts}, {"reason": coordinate("reason", reasons)})
