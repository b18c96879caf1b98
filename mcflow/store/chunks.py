"""Chunks as bytes. Workers compress their own results, so that the one driver only has files to write."""

import os
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from mcflow.common.variables import Variable
from mcflow.store.layout import Block, Layout

#: Compressed chunks of one block, by variable.
Chunks = dict[str, bytes]

#: The store declares this codec, in zarr's words, after the plain little-endian bytes.
CODEC = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle"}
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE)


def chunk_key(layout: Layout, variable: Variable, block: Block) -> str:
    """The chunk's path in the store."""
    index = [block[name].start // layout.chunks[name] for name in layout.dims(variable)]
    return f"{variable.name}/" + ".".join(map(str, ["c", *index, *[0] * len(variable.dims)]))


def is_whole(path: Path) -> bool:
    """Whether a chunk's file is there, and as long as bytes 12 to 15 of its Blosc header say."""
    try:
        with path.open("rb") as file:
            return int.from_bytes(file.read(16)[12:], "little") == file.seek(0, os.SEEK_END) > 0
    except FileNotFoundError:
        return False


def encode(array: np.ndarray) -> bytes:
    return bytes(_BLOSC.encode(array))


def decode(layout: Layout, variable: Variable, chunk: bytes | None) -> np.ndarray:
    """A writable array of the chunk's full shape; blank if there is no chunk."""
    array = layout.blank(variable)
    if chunk is not None:
        array[...] = np.frombuffer(_BLOSC.decode(chunk), variable.dtype).reshape(array.shape)
    return array
