"""Carrying the values of a cube over to the blocks of a larger one."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mcflow.store.chunks import Chunks, encode
from mcflow.store.layout import Block, Layout
from mcflow.store.opening import as_it_is, reading


def losses(old: Layout, new: Layout) -> list[str]:
    """What the old cube has that the new one would not."""
    found: list[tuple[str, Any, Any]] = [
        (axis.key, old.labels[axis.name], axis.labels)
        for axis in new.axes
        if axis.key and not set(old.labels.get(axis.name, ())) <= set(axis.labels)
    ]
    if (new.realizations or 0) < (old.realizations or 0):
        found.append(("realizations", old.realizations, new.realizations))
    return [
        f"{key} was {json.dumps(before)}, and is now {json.dumps(now)}; a cube can only grow"
        for key, before, now in found
    ]


def carried_over(store: Path, old: Layout, new: Layout) -> Iterator[tuple[Block, Chunks]]:
    """Each block of ``new`` that overlaps the cube at ``store``, with the values that it has there."""
    arrays = as_it_is(store).variables
    before = {variable.name: variable for variable in old.variables}
    for block in new.blocks():
        pairs = {
            name: _shared(old, new, name, block.get(name, range(1))) for name in [*new.labels, "realization"]
        }
        if not all(len(here) for here, _ in pairs.values()):
            continue
        chunks = {}
        for variable in new.variables:
            chunk = new.blank(variable)
            if variable.name in before:
                had, dims = old.dims(before[variable.name]), new.dims(variable)
                with reading(store):
                    part = arrays[variable.name].isel({name: pairs[name][1] for name in had}).load()
                # Values are repeated along a dimension that they did not have, and so do not depend on.
                values = part.transpose(*filter(had.__contains__, dims), *variable.dims).values
                shape = [len(pairs[name][0]) if name in had else 1 for name in dims]
                chunk[np.ix_(*(pairs[name][0] for name in dims))] = values.reshape(
                    *shape, *chunk.shape[len(dims) :]
                )
            chunks[variable.name] = encode(chunk)
        yield block, chunks


def _shared(old: Layout, new: Layout, name: str, extent: range) -> tuple[Any, Any]:
    """Along one dimension, the positions in a block that the old cube has, and where it has them."""
    if name == "realization":
        stop = min(extent.stop, old.sizes[name])
        return np.arange(stop - extent.start), slice(extent.start, stop)
    if name not in old.labels or not next(axis.key for axis in new.axes if axis.name == name):
        return list(range(len(extent))), list(extent)
    labels = [new.labels[name][i] for i in extent]
    here = [i for i, label in enumerate(labels) if label in old.labels[name]]
    return here, [old.labels[name].index(labels[i]) for i in here]
