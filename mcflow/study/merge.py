"""`mcflow merge`: from cubes of one study, on parts of a grid, to the cube of the whole grid.

It needs none of the study's input files. The merged workflow has every label that any part has, and the cube
is laid out as `mcflow run` would lay it out. `store.merging` then moves the values.
"""

import json
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.validation import validate
from mcflow.common.variables import Units, Variable
from mcflow.store.atomic import claim
from mcflow.store.blueprint import Blueprint, recorded_layout
from mcflow.store.copies import changes_to_cube
from mcflow.store.cube import check_room
from mcflow.store.existing import ELSEWHERE, existing_attributes
from mcflow.store.layout import Layout
from mcflow.store.merging import Part, merge_table, write_merged_cube
from mcflow.store.migration import Attributes
from mcflow.store.names import HAS_HOLES, KINDS, PEAK
from mcflow.store.opening import Store, checked_attributes, dotted_settings, explaining_damage, open
from mcflow.study.axes import TABULATED_AXES, TRUTH_AXES, axes_of, kept_variables, merge_variables, truth_axes
from mcflow.study.descriptions import describe
from mcflow.study.frames import axis_coordinates
from mcflow.study.inputs.origin import Origin
from mcflow.study.provenance import GROWING, differences, provenance
from mcflow.workflow.schema import Workflow

#: The attributes that describe a study's inputs, which all the parts share.
_ABOUT_INPUTS = ("inputs", "stand_ins", "notes")
#: Other CPUs give a grid, or the modes' frequencies, that differ by this share at most.
_COORDINATE_TOLERANCE = 1e-6


class _Shape(NamedTuple):
    """A merged cube's layout and units, and any of its coordinates that have a meaning of their own."""

    layout: Layout
    units: Units
    declared: Sequence[Variable] = ()


def merge_cubes(stores: Sequence[Store], store: Path, overwrite: bool) -> xr.Dataset:
    """Merge Monte-Carlo runs that each cover part of a grid of settings, and return the whole.

    ``stores`` are results of `mcflow run`, as paths or Datasets. The whole is written to ``store``, which may
    exist only with ``overwrite``. It warns if some inversions of the merged grid are in none of the runs.
    """
    parts = [_open_part(source, index) for index, source in enumerate(stores)]

    # The newest cube records the most about its inputs, and one with a method in two dimensions has more.
    ranked = sorted(parts, key=lambda part: (_workflow_of(part).has_2d_method, part.attributes["created"]))
    reference = ranked[-1]
    for part in parts:
        _refuse_other_study(part, reference)

    grid = _merged_grid(parts)
    blueprint = _merged_blueprint(parts, reference, grid)
    with claim(store):
        if existing_attributes(store, "cube", overwrite) is not None:
            raise McflowError(f"{store}: it exists. {ELSEWHERE}")
        check_room(store, blueprint.layout)
        holes = write_merged_cube(store, blueprint, parts)

    if holes:
        warnings.warn(
            _describe_holes(store, holes, blueprint.layout, parts, grid), McflowWarning, stacklevel=4
        )
    return open(store)


def _open_part(source: Store, index: int) -> Part:
    """Open a Monte-Carlo run that is to be merged, and return its name, data, axes and attributes.

    ``source`` is a path or a Dataset. Messages call a Dataset "stores[index]". Raises McflowError unless it
    is a result of `mcflow run`, neither cut down nor altered.
    """
    if isinstance(source, xr.Dataset):
        dataset = source
        name = f"stores[{index}]"
    else:
        dataset = open(source)
        name = str(source)

    attributes = checked_attributes(name, dataset.attrs)
    kind = attributes.get("kind", "")
    if kind != "cube":
        contents = KINDS.get(kind, "something else")
        raise McflowError(f"{name}: it holds {contents}, and only cubes from `mcflow run` can be merged")

    with explaining_damage(name):
        layout = recorded_layout(dataset, attributes)
    if "r_c" not in layout.labels:  # those take their truths from the fit to the data
        raise McflowError(
            f"{name}: it holds the simulations of observed data, and only cubes from `mcflow run` can be "
            "merged"
        )

    changes = changes_to_cube(dataset, layout, frame=dataset)
    if changes:
        raise McflowError(
            f"{name}: it is a subset or a changed copy of what mcflow wrote:\n{_listed(changes)}"
            "Merge the original."
        )
    return Part(name, dataset, layout, attributes)


def _workflow_of(part: Part) -> Workflow:
    """Read the settings of ``part``, one of the Monte-Carlo runs to be merged, from its attributes."""
    with explaining_damage(part.name):
        return Workflow.model_validate_json(part.attributes["workflow"])


def _axis_keys(part: Part) -> dict[str, str]:
    """Map each axis of a Monte-Carlo run's grid to the setting behind it: "scale" to "noise.scale".

    ``part`` is one of the runs to be merged.
    """
    truths = truth_axes(part.layout.labels)
    axes = axes_of(_workflow_of(part), [], truths)
    return {axis.name: axis.key for axis in axes if axis.name in part.layout.labels}


def _refuse_other_study(part: Part, reference: Part) -> None:
    """Raise McflowError, listing the differences, if two Monte-Carlo runs cannot be merged.

    ``part`` may differ from ``reference`` only in its realizations and precision, and in the values on the
    axes of its grid, such as the true widths.
    """
    free = {*GROWING, *_axis_keys(part).values(), *_axis_keys(reference).values()}
    changes = differences(Path(part.name), part.attributes, reference.attributes, free)
    if not changes:
        changes = _changed_coordinates(part, reference)
    if changes:
        raise McflowError(
            f"{part.name} and {reference.name} hold different studies. From the first to the second,\n"
            f"{_listed(changes)}Cubes can be merged if they differ only in their realizations, and in the "
            "keys that can be lists."
        )


def _changed_coordinates(part: Part, reference: Part) -> list[str]:
    """List a message for each coordinate, such as the radii, that differs between two runs to merge.

    Only numeric coordinates within one inversion's result are compared, and not the settings that the
    Monte-Carlo runs ``part`` and ``reference`` vary. Rounding errors are ignored.
    """
    theirs = _inner_coordinates(reference)
    changes = []
    for name, ours in _inner_coordinates(part).items():
        if name not in theirs or ours.dtype.kind not in "iuf":
            continue
        has_same_shape = ours.shape == theirs[name].shape
        if not has_same_shape or not np.allclose(ours, theirs[name], rtol=_COORDINATE_TOLERANCE, atol=0):
            changes.append(f"the coordinate {name} has other values")
    return changes


def _inner_coordinates(part: Part) -> dict[str, xr.Variable]:
    """Return by name the coordinates within one inversion's result, such as the radii and the modes.

    ``part`` is one of the Monte-Carlo runs to be merged. The settings that it varies, and its realizations,
    are left out.
    """
    return {
        str(name): coordinate.variable
        for name, coordinate in part.dataset.coords.items()
        if coordinate.dims and not set(coordinate.dims) & set(part.layout.sizes)
    }


def _merged_grid(parts: Sequence[Part]) -> dict[str, Any]:
    """Return the settings of one grid that covers all ``parts``, the Monte-Carlo runs to be merged.

    A key such as "truth.width" has every value that any run has: a list, or one value if all have the same
    and none gave a list. "realizations" has the largest number of any run.
    """
    labels_by_key: dict[str, list[list[Any]]] = {}
    listed_keys = set()
    for part in parts:
        settings = dotted_settings(_workflow_of(part).model_dump(mode="json"))
        for name, key in _axis_keys(part).items():
            labels_by_key.setdefault(key, []).append(part.layout.labels[name])
            if isinstance(settings[key], list):
                listed_keys.add(key)

    grid: dict[str, Any] = {"realizations": max(part.layout.sizes["realization"] for part in parts)}
    for key, label_lists in labels_by_key.items():
        labels = _all_labels(label_lists)
        grid[key] = labels if key in listed_keys or len(labels) > 1 else labels[0]
    return grid


def _all_labels(label_lists: Sequence[list[Any]]) -> list[Any]:
    """Return the union of ``label_lists``, the values of one setting in each run to be merged.

    If one list has them all, its order is kept. Otherwise numbers are sorted, and names stay in order of
    first appearance.
    """
    labels = list(dict.fromkeys(label for own_labels in label_lists for label in own_labels))
    for own_labels in label_lists:
        if len(own_labels) == len(labels):
            return own_labels
    return labels if any(isinstance(label, str) for label in labels) else sorted(labels)


def _coarsest_precision(parts: Sequence[Part]) -> float | None:
    """The precision, in R☉, that all the Monte-Carlo runs ``parts`` aimed for, or None if any had none."""
    precisions = [_workflow_of(part).precision for part in parts]
    if None in precisions:
        return None
    return max(filter(None, precisions))


def _merged_workflow(reference: Part, grid: dict[str, Any]) -> Workflow:
    """Return the settings of merged Monte-Carlo runs: those of one run, updated from ``grid``.

    ``reference`` is that run. ``grid`` maps keys such as "truth.width" to the values of all the runs
    together. True parameters are not updated if the true rotation is a table, since they are then fitted to
    it.
    """
    sections = _workflow_of(reference).model_dump()
    has_true_table = sections["truth"]["file"] is not None  # its labels are fitted, and are no settings
    for key, value in grid.items():
        section, _, name = key.rpartition(".")
        if not section:
            sections[name] = value
        elif not (section == "truth" and has_true_table):
            sections[section][name] = value
    return validate(Workflow, sections, "the merged grid")


def _merged_blueprint(parts: Sequence[Part], reference: Part, grid: dict[str, Any]) -> Blueprint:
    """Describe the arrays, coordinates and attributes that will hold merged Monte-Carlo runs.

    They are those that `mcflow run` would make for the whole ``grid``, which maps keys such as "truth.width"
    to their values. ``parts`` are the runs, and ``reference`` is the one that supplies the other settings and
    the record of the inputs.
    """
    workflow = _merged_workflow(reference, grid | {"precision": _coarsest_precision(parts)})
    is_peak_study = workflow.truth.sun == PEAK
    shape = _peak_shape(workflow) if is_peak_study else _rotation_shape(workflow, parts, grid)

    frame = _merged_frame(parts, workflow, shape.layout)
    frame.attrs = _merged_attributes(reference, workflow)
    describe(frame, workflow, shape.units, shape.declared)
    return Blueprint(shape.layout, frame, shape.units, partial(differences, new=frame.attrs))


def _peak_shape(workflow: Workflow) -> _Shape:
    """Describe the results of a Monte-Carlo study of a peak in the sound speed, for merging its runs.

    Returns their dimensions and variables, their units, and the descriptions of the true peak's parameters.
    """
    from mcflow.study.structure.command import UNITS
    from mcflow.study.structure.peak_study import TRUTHS, peak_layout

    return _Shape(peak_layout(workflow), UNITS, TRUTHS)


def _rotation_shape(workflow: Workflow, parts: Sequence[Part], grid: dict[str, Any]) -> _Shape:
    """Return the dimensions, variables and units of merged Monte-Carlo runs that simulate rotation.

    ``workflow`` has the merged settings, and ``grid`` the true parameters' values, by keys such as
    "truth.width". The runs, ``parts``, supply the units and the lengths of dimensions such as the radius.
    """
    truths = truth_axes({name: grid[f"truth.{name}"] for name in TRUTH_AXES if f"truth.{name}" in grid})
    keeps_profiles = workflow.output.profiles or workflow.truth.file is not None
    own_sizes = {dim: size for part in parts for dim, size in part.layout.own_sizes.items()}
    layout = Layout(
        axes_of(workflow, [], truths),
        workflow.realizations,
        kept_variables(workflow, keeps_profiles),
        own_sizes,
    )

    fits = parts[0].dataset
    return _Shape(layout, Units(fits.omega0_fit.attrs["units"], fits.r_c_fit.attrs["units"]))


def _merged_frame(parts: Sequence[Part], workflow: Workflow, layout: Layout) -> xr.Dataset:
    """Gather the coordinates of merged Monte-Carlo runs, and the variables that need no simulation.

    Those variables, such as formal errors, are copied from the runs, ``parts``. ``workflow`` and ``layout``
    have the settings and the dimensions of the merged results.
    """
    frame = axis_coordinates(layout)
    for part in parts:
        inner = _inner_coordinates(part)
        frame = frame.assign_coords({name: inner[name].compute() for name in inner if name not in frame})

    predicted = merge_variables(workflow, lambda method: method.predictions)
    axes_by_name = TABULATED_AXES | {variable.name: tuple(layout.dims(variable)) for variable in predicted}
    for name, axes in axes_by_name.items():
        if any(name in part.dataset for part in parts):
            frame[name] = merge_table(name, axes, parts, layout)
    return frame


def _merged_attributes(reference: Part, workflow: Workflow) -> Attributes:
    """Build the attributes of merged Monte-Carlo runs: ``workflow``'s settings, and today's versions.

    The rest, such as the record of the input files, is copied from ``reference``, one of the runs.
    """
    inherited = {name: value for name, value in reference.attributes.items() if name != HAS_HOLES}
    about_inputs = {name: inherited[name] for name in _ABOUT_INPUTS}
    return inherited | provenance("cube", workflow, Origin()) | about_inputs


def _describe_holes(
    store: Path, holes: int, layout: Layout, parts: Sequence[Part], grid: dict[str, Any]
) -> str:
    """Word the warning that merged Monte-Carlo runs lack some inversions, and how to compute those.

    ``holes`` is how many are missing from ``store``, and ``layout`` gives the total. The message has the
    options of `mcflow run` that widen the first of the runs, ``parts``, to the merged settings, ``grid``.
    """
    first_grid = _merged_grid(parts[:1])
    changed = {key: value for key, value in grid.items() if first_grid.get(key) != value}
    options = "".join(f" --set '{key}={json.dumps(value)}'" for key, value in changed.items())
    return (
        f"{store}: {holes:,} of its {layout.inversions:,} inversions are in none of the cubes, and are not "
        f"yet computed. To compute them, run the workflow of {parts[0].name} with: --out {store}{options}"
    )


def _listed(lines: Sequence[str]) -> str:
    """Join ``lines`` for a message, each indented by two spaces and ended by a newline."""
    return "".join(f"  {line}\n" for line in lines)
