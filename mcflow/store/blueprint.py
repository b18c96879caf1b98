"""From the description of a cube to an empty store, and from a store back to its layout.

A cube records its layout in its attribute `layout`, as JSON:

    axes        the labels of each axis
    chunks      a block's length on each of the study's dimensions
    sizes       the length of each of the study's dimensions
    variables   the names of the variables that the blocks fill in
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from mcflow.common.variables import Units, Variable
from mcflow.common.zarr_files import FLAT_KEYS
from mcflow.store import atomic
from mcflow.store.chunks import CODEC
from mcflow.store.consolidation import consolidate_metadata
from mcflow.store.layout import Axis, Layout
from mcflow.store.migration import Attributes
from mcflow.store.opening import explaining_damage, open_unchecked, read_attributes


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to make an empty cube for a study, or to recognise an existing one.

    Attributes
    ----------
    frame
        The coordinates, the attributes, and the variables that no block fills in.
    differences
        Given a store and its attributes, lists how its study differs from this one, apart from the labels
        of the axes.
    """

    layout: Layout
    frame: xr.Dataset
    units: Units
    differences: Callable[[Path, Attributes], list[str]]

    def with_realizations(self, count: int) -> Self:
        """Copy this description of a Monte-Carlo store, with ``count`` realizations of the noise.

        The array sizes and the coordinate `realization` change. Nothing is written.
        """
        numbers = xr.Variable("realization", np.arange(count), self.frame.realization.attrs)
        frame = self.frame.drop_vars("realization").assign_coords(realization=numbers)
        return replace(self, layout=replace(self.layout, realizations=count), frame=frame)


def write_empty_cube(folder: Path, blueprint: Blueprint) -> None:
    """Write a zarr store with a study's coordinates and metadata, and no results, into ``folder``.

    ``blueprint`` gives the dimensions, variables, chunk lengths and attributes. The folder must be empty.
    """
    layout = blueprint.layout
    record = {
        "axes": layout.labels,
        "chunks": layout.chunks,
        "sizes": layout.sizes,
        "variables": [variable.name for variable in layout.variables],
    }

    with atomic.staged_in_memory(folder) as staging:
        atomic.write_dataset(blueprint.frame.assign_attrs(layout=json.dumps(record)), staging)
        group = zarr.open_group(staging, mode="r+", use_consolidated=False)
        for variable in layout.variables:
            _add_empty_array(group, variable, blueprint)
    consolidate_metadata(folder)


def _add_empty_array(group: zarr.Group, variable: Variable, blueprint: Blueprint) -> None:
    """Create the array of one ``variable`` in a zarr ``group``, with metadata but no values yet.

    ``blueprint`` describes the whole store, and gives the array's shape, chunk lengths, coordinates and
    units.
    """
    layout = blueprint.layout
    dims = [*layout.dims(variable), *variable.dims]

    # By the CF conventions, a variable lists the coordinates that apply to it, other than its dimensions.
    coordinates = [
        str(name)
        for name, coordinate in blueprint.frame.coords.items()
        if set(coordinate.dims) <= set(dims) and name not in dims
    ]

    group.create_array(
        variable.name,
        shape=layout.shape(variable, layout.sizes),
        chunks=layout.shape(variable, layout.chunks),
        dtype=variable.dtype,
        fill_value=variable.fill,
        dimension_names=dims,
        attributes=variable.attributes(blueprint.units) | {"coordinates": " ".join(coordinates)},
        compressors=BloscCodec(**CODEC),  # type: ignore[arg-type]
        chunk_key_encoding=FLAT_KEYS,  # type: ignore[arg-type]
    )


def stored_layout(store: Path, wanted: Layout | None = None) -> Layout:
    """Read the axes, variables and chunk lengths that the store at ``store`` was made with.

    ``wanted``, if given, describes the arrays of the present run. For a variable in both, it supplies the
    dtype and the dimensions of one result (such as radius), which another program may have changed in
    rewriting the store.
    """
    with explaining_damage(store):
        return recorded_layout(open_unchecked(store), read_attributes(store), wanted)


def recorded_layout(dataset: xr.Dataset, attributes: Attributes, wanted: Layout | None = None) -> Layout:
    """Read the axes, variables and chunk lengths that an open store, ``dataset``, was made with.

    They are recorded in its ``attributes``. ``wanted``, if given, describes the arrays of the present run.
    For a variable in both, it supplies the dtype and the dimensions of one result (such as radius), which
    another program may have changed in rewriting the store.
    """
    declared = {variable.name: variable for variable in wanted.variables} if wanted else {}
    record = json.loads(attributes["layout"])
    study_sizes = record["sizes"]
    axes = tuple(
        Axis(name, labels, is_dimension=name in study_sizes) for name, labels in record["axes"].items()
    )

    variables = []
    for name in record["variables"]:
        array = dataset.variables.get(name, xr.Variable((), 0))  # a copy may lack it
        own_dims = tuple(str(dim) for dim in array.dims if dim not in study_sizes)
        lacked_dims = tuple(dim for dim in study_sizes if dim not in array.dims)
        variable = declared.get(name, Variable(name, dims=own_dims, dtype=array.dtype.str))
        variables.append(replace(variable, without=lacked_dims))

    own_sizes = {str(dim): size for dim, size in dataset.sizes.items() if dim not in study_sizes}
    if wanted:
        own_sizes |= wanted.own_sizes

    realizations = study_sizes.get("realization")
    return Layout(axes, realizations, tuple(variables), own_sizes, stored_chunks=record["chunks"])
