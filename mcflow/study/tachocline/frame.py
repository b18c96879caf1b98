"""The frame of a tachocline's store: the coordinates, attributes and variables that need no fit."""

import numpy as np
import xarray as xr

from mcflow.store.layout import Axis, Layout
from mcflow.study.descriptions import describe
from mcflow.study.frames import coordinate, count_left_out_modes, epoch_coordinates
from mcflow.study.inputs.records import SOLAR_UNITS, Inputs
from mcflow.study.provenance import provenance
from mcflow.study.tachocline import variables
from mcflow.study.tachocline.epochs import frequency_shifts
from mcflow.study.tachocline.plan import TachoclineFitPlan
from mcflow.sun.models.model import convection_base
from mcflow.workflow.schema import Workflow


def make_frame(
    workflow: Workflow, inputs: Inputs, plan: TachoclineFitPlan, groups: dict[str, slice]
) -> xr.Dataset:
    """Build the Dataset of all that `mcflow tachocline` stores before any fit is made.

    It has the coordinates, the provenance, and facts of the inputs such as the modes left out. ``plan``
    supplies the latitudes and the variants of the analysis. ``groups`` has the slice of each run of epochs
    that is fitted together, by its label.
    """
    assert inputs.modes is not None and inputs.sun is not None
    coordinates = {
        "latitude": np.array(plan.latitudes, float),
        "choice": coordinate("choice", [variant.label for variant in plan.variants]),
        "coefficient": 2 * np.arange(plan.series.count) + 1,
        **{variable.name: labels for variable, labels in variables.COORDINATES.items()},
        **{name: ("mode", values) for name, values in inputs.modes._asdict().items()},
        **epoch_coordinates(inputs),
    }
    frame = xr.Dataset({"convection_base": convection_base(inputs.sun.model)}, coordinates)

    # What a series of epochs adds.
    is_series = len(inputs.epochs) > 1
    if is_series:
        frame["frequency_shift"] = ("epoch", frequency_shifts(inputs.epochs, inputs.modes))
    if groups:
        group_of_epoch = []
        for label, epoch_slice in groups.items():
            group_of_epoch += [label for _ in inputs.epochs[epoch_slice]]
        frame = frame.assign_coords(group=coordinate("group", list(groups)))
        frame = frame.assign(epoch_group=("epoch", coordinate("group", group_of_epoch)))

    # How many modes each epoch lost, and why.
    epoch_axis = Axis("epoch", [epoch.label for epoch in inputs.epochs], is_dimension=is_series)
    frame = frame.merge(count_left_out_modes(Layout((epoch_axis,), None), inputs))

    frame.attrs = provenance("tachocline", workflow, inputs.origin)
    return add_descriptions(frame, workflow)


def add_descriptions(dataset: xr.Dataset, workflow: Workflow) -> xr.Dataset:
    """Give its meaning and units, in place, to each variable of a tachocline's dataset that lacks them."""
    return describe(dataset, workflow, SOLAR_UNITS, variables.DECLARED)
