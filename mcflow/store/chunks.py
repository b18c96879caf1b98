"""Chunks as bytes. A chunk is the part of one variable that one block computes, and is one file.

Workers compress their own results, so that the one driver only has files to write.
"""

import os
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from mcflow.common.variables import Variable
from mcflow.store.layout import Block, Layout

#: The compressed chunks of one block, by the name of their variable.
Chunks = dict[str, bytes]

#: The compression in zarr's words, as the store declares it. It is applied to plain little-endian bytes.
CODEC = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle"}
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE)

#: Blosc's header has 16 bytes. Its last four give the length of the whole compressed chunk.
HEADER_BYTES = 16
LENGTH_FIELD = slice(12, 16)


def chunk_key(layout: Layout, variable: Variable, block: Block) -> str:
    """The path, inside the store, of one zarr chunk of a variable, such as "chi2/c.0.3.1".

    ``block`` gives the chunk's range of indices on each dimension, and ``layout`` the chunks' lengths.
    """
    block_index = [block[dim].start // layout.chunks[dim] for dim in layout.dims(variable)]
    own_index = [0] * len(variable.dims)  # a variable's own dimensions are never cut
    file_name = ".".join(map(str, ["c", *block_index, *own_index]))
    return f"{variable.name}/{file_name}"


def is_intact(chunk_file: Path) -> bool:
    """Tell whether a compressed zarr chunk's file exists, and has the length that its header states."""
    try:
        with chunk_file.open("rb") as file:
            header = file.read(HEADER_BYTES)
            length = file.seek(0, os.SEEK_END)
    except FileNotFoundError:
        return False

    stated_length = int.from_bytes(header[LENGTH_FIELD], "little")
    return length > 0 and length == stated_length


def encode(array: np.ndarray) -> bytes:
    """Compress an array into the bytes of a chunk's file."""
    return bytes(_BLOSC.encode(array))


def decode(layout: Layout, variable: Variable, chunk: bytes | None) -> np.ndarray:
    """Decompress the bytes of one zarr ``chunk`` of a variable into a writable array.

    ``layout`` gives the chunk's shape. None gives an array of the value that means "not computed".
    """
    array = layout.blank(variable)
    if chunk is not None:
        array[...] = np.frombuffer(_BLOSC.decode(chunk), variable.dtype).reshape(array.shape)
    return array
