"""The frame of a store: its coordinates, and the variables that the driver fills in itself."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.variables import Variable
from mcflow.store.layout import Cell, Layout, position
from mcflow.store.opening import with_method_name
from mcflow.study.axes import CASE_AXES, is_shown
from mcflow.study.inputs.records import Inputs
from mcflow.workflow.schema import Workflow

#: For each dimension of a variable's own, its labels or only its length.
OwnAxes = dict[Variable, np.ndarray | int]


def own_axes(workflow: Workflow, inputs: Inputs, variables: Iterable[Variable]) -> OwnAxes:
    """Those that the methods bring for these variables."""
    used = {dim for variable in variables for dim in variable.dims}
    brought = (method.coordinates(inputs.forward).items() for method in workflow.methods.values())
    return {axis: labels for items in brought for axis, labels in items if axis.name in used}


def own_sizes(inputs: Inputs, own: OwnAxes) -> dict[str, int]:
    """The lengths of those, of the grid, and of the list of modes."""
    sizes = {axis.name: labels if isinstance(labels, int) else len(labels) for axis, labels in own.items()}
    return sizes | {"radius": len(inputs.forward.radius), "mode": len(inputs.forward.kernel)}


def coordinates(layout: Layout, inputs: Inputs, own: OwnAxes) -> xr.Dataset:
    """The axes, as dimensions or as single values, with the grid and the modes."""
    found: dict[str, Any] = {"radius": inputs.forward.radius}
    for axis in filter(is_shown, layout.axes):
        labels = coordinate(axis.name, axis.labels)
        found[axis.name] = (axis.name, labels) if axis.is_dimension else ((), labels.reshape(()))
    found |= epoch_coordinates(inputs)
    if layout.realizations is not None:
        found["realization"] = np.arange(layout.realizations)
    found |= {axis.name: (axis.name, labels) for axis, labels in own.items() if not isinstance(labels, int)}
    modes = {} if inputs.modes is None else inputs.modes._asdict()
    return with_method_name(xr.Dataset(coords=found | {name: ("mode", each) for name, each in modes.items()}))


def epoch_coordinates(inputs: Inputs) -> dict[str, Any]:
    """The epochs and their files, if there are several."""
    if len(inputs.epochs) < 2:
        return {}
    return {
        "epoch": ("epoch", coordinate("epoch", [each.label for each in inputs.epochs])),
        "file": ("epoch", coordinate("file", [Path(each.splittings.path).name for each in inputs.epochs])),
    }


def coordinate(name: str, values: Any) -> np.ndarray:
    """An axis' values as a store keeps them: dates, numbers, or text of any length."""
    array = np.asarray(values)  # a mix of numbers and text becomes text
    if array.dtype.kind != "U":
        return array
    if name == "epoch" and all(len(label) == 10 and label.replace("-", "", 2).isdigit() for label in values):
        return array.astype("datetime64[ns]")
    return array.astype(object)


def tabulate(layout: Layout, axes: Sequence[str], value: Callable[[Cell], Any], *own: str) -> xr.Variable:
    """A variable over those ``axes`` that are dimensions, from its array over ``own`` in each cell."""
    dims = [name for name in axes if name in layout.sizes]
    stacked = np.array([value(cell) for cell in layout.cells(axes)])
    return xr.Variable([*dims, *own], stacked.reshape([*(layout.sizes[d] for d in dims), *stacked.shape[1:]]))


def left_out(layout: Layout, inputs: Inputs) -> xr.Dataset:
    """How many modes of each case are left out for each reason, if any is."""
    reasons = list(
        dict.fromkeys(reason for case in inputs.cases.values() for reason in case.observed.left_out)
    )
    if not reasons:
        return xr.Dataset()

    def counts(cell: Cell) -> list[int]:
        return [
            inputs.cases[position(cell, CASE_AXES)].observed.left_out.get(reason, 0) for reason in reasons
        ]

    found = tabulate(layout, CASE_AXES, counts, "reason")
    return xr.Dataset({"modes_left_out": found}, {"reason": coordinate("reason", reasons)})
