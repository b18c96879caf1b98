"""Growing a cube: carrying its values over to the blocks of one with more labels or realizations."""

import json
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.arrays import Results
from mcflow.common.variables import Variable
from mcflow.store.chunks import Chunks, encode
from mcflow.store.layout import Block, Layout
from mcflow.store.opening import explaining_damage


class _Overlap(NamedTuple):
    """The places along one axis that a new block shares with the old cube, as indices into each of them."""

    in_block: list[int] | np.ndarray
    in_old_cube: list[int] | slice


def shrinking_keys(old: Layout, new: Layout) -> list[str]:
    """List the settings by which a new run asks for less than an existing store holds.

    ``old`` has the stored axes and number of realizations, and ``new`` the requested ones. Returns a line of
    an error message for each setting that would lose values. The list is empty if the store would only grow.
    """
    lines = []
    for axis in new.axes:
        old_labels = old.labels.get(axis.name, [])
        if axis.key and not set(old_labels) <= set(axis.labels):
            lines.append(_describe_shrinking(axis.key, old_labels, axis.labels))

    if (new.realizations or 0) < (old.realizations or 0):
        lines.append(_describe_shrinking("realizations", old.realizations, new.realizations))
    return lines


def _describe_shrinking(key: str, old_value: Any, new_value: Any) -> str:
    """Return a line of an error message: the setting ``key`` now asks for less than the store holds.

    For example: "realizations was 100, and is now 50; a cube can only grow".
    """
    return f"{key} was {json.dumps(old_value)}, and is now {json.dumps(new_value)}; a cube can only grow"


def carried_over_blocks(
    store: Path, old_arrays: Mapping[Hashable, xr.Variable], old: Layout, new: Layout
) -> Iterator[tuple[Block, Chunks]]:
    """Cut an existing store's results into the zarr chunks of the larger store that will replace it.

    ``old`` and ``new`` give the two stores' axes and chunk lengths. ``old_arrays`` are the old variables by
    name, and the path ``store`` is for error messages. For each new chunk that has old results, it yields the
    ranges of indices by dimension, and the compressed bytes by variable. Places without an old result get the
    value that means "not computed".
    """
    for block in new.blocks():
        arrays = carried_over_arrays(store, old_arrays, old, new, block)
        if arrays is not None:
            yield block, {name: encode(array) for name, array in arrays.items()}


def carried_over_arrays(
    store: Path | str, old_arrays: Mapping[Hashable, xr.Variable], old: Layout, new: Layout, block: Block
) -> Results | None:
    """Copy an existing store's results into the arrays of one zarr chunk of a larger store.

    ``old`` and ``new`` give the two stores' axes and variables, and ``block`` is the new chunk's range of
    indices by dimension. ``old_arrays`` are the old variables by name, and ``store`` names their store in
    error messages. Returns the arrays by variable, with the value for "not computed" wherever there is no old
    result. Returns None if the chunk does not overlap the old store.
    """
    overlaps = {name: _find_overlap(old, new, name, block) for name in {*new.labels, *new.sizes}}
    if any(len(overlap.in_block) == 0 for overlap in overlaps.values()):
        return None

    # The status is written last. Read first, it vouches for the rest even while a run is filling the cube.
    old_names = {variable.name for variable in old.variables}
    arrays = {}
    for variable in reversed(new.variables):
        if variable.name not in old_names:
            arrays[variable.name] = new.blank(variable)
            continue

        old_array = old_arrays[variable.name]
        selection = {dim: overlaps[dim].in_old_cube for dim in old.sizes if dim in old_array.dims}
        with explaining_damage(store):
            old_values = old_array.isel(selection).compute()
        arrays[variable.name] = _chunk_with_old_values(new, variable, old_values, overlaps)
    return arrays


def _find_overlap(old: Layout, new: Layout, name: str, block: Block) -> _Overlap:
    """Match the indices of one chunk of a grown store with the old store's, along the axis ``name``.

    ``old`` and ``new`` have the two stores' axes, and ``block`` is the chunk's range of indices by dimension.
    Returns the positions of the values that both have: within the chunk, and within the old store.
    """
    extent = block.get(name, range(1))  # an axis that is no dimension has one label

    # Realizations are only ever added at the end.
    if name == "realization":
        stop = min(extent.stop, old.sizes[name])
        return _Overlap(np.arange(stop - extent.start), slice(extent.start, stop))

    # An axis that the old cube lacked, or that no key can change, has nothing to match.
    can_grow = any(axis.key for axis in new.axes if axis.name == name)
    if name not in old.labels or not can_grow:
        return _Overlap(list(range(len(extent))), list(extent))

    # Labels may have been added anywhere, and reordered.
    old_labels = old.labels[name]
    block_labels = [new.labels[name][index] for index in extent]
    in_block = [index for index, label in enumerate(block_labels) if label in old_labels]
    in_old_cube = [old_labels.index(block_labels[index]) for index in in_block]
    return _Overlap(in_block, in_old_cube)


def _chunk_with_old_values(
    new: Layout, variable: Variable, old_values: xr.Variable, overlaps: dict[str, _Overlap]
) -> np.ndarray:
    """Build one zarr chunk of a ``variable`` for an enlarged store, from the old store's values.

    ``new`` describes the enlarged store, and gives the chunk's shape. ``old_values`` are those that fall in
    this chunk, and ``overlaps`` has their positions in it, by dimension. The rest of the returned array has
    the value that means "not computed".
    """
    chunk = new.blank(variable)
    dims = new.dims(variable)
    shared_dims = [dim for dim in dims if dim in old_values.dims]
    values = old_values.transpose(*shared_dims, *variable.dims).values

    # Values are repeated along a dimension that they did not have, and so do not depend on.
    study_shape = [len(overlaps[dim].in_block) if dim in shared_dims else 1 for dim in dims]
    own_shape = chunk.shape[len(dims) :]
    places = np.ix_(*(overlaps[dim].in_block for dim in dims))
    chunk[places] = values.reshape((*study_shape, *own_shape))
    return chunk
