"""Finding the files that a store has lost.

Zarr reads a missing chunk as NaN, so without this check a half-copied store would pass for a whole one.
"""

import json
from typing import Any, NamedTuple

from mcflow.common.zarr_files import FLAT_KEYS, Folder
from mcflow.store.migration import Attributes


class MissingParts(NamedTuple):
    """What a store should have, and lacks.

    Attributes
    ----------
    files
        The paths, inside the store, of files without which it would be read wrongly.
    variables
        The names of the variables that are gone, perhaps because the user removed them.
    """

    files: list[str]
    variables: list[str]


def find_missing_parts(files: Folder, attributes: Attributes) -> MissingParts:
    """Compare the files of a store with what its metadata say that it should have."""
    consolidated = files.group.get("consolidated_metadata") or {}

    missing_files = []
    missing_variables = []
    for name, metadata in consolidated.get("metadata", {}).items():
        is_top_array = "shape" in metadata and "/" not in name
        if not is_top_array or name in files.arrays:
            continue
        missing_variables.append(name)

        # It is damage if some of the variable's files are left. So it is if the variable held the labels of
        # a dimension, which would then be read as 0, 1, 2, …
        if files.names(name) or metadata.get("dimension_names") == [name]:
            missing_files.append(f"{name}/zarr.json")

    return MissingParts(missing_files + _missing_chunks(files, attributes), missing_variables)


def _missing_chunks(files: Folder, attributes: Attributes) -> list[str]:
    """The paths, inside a store, of the chunk files that should be there and are not.

    Other programs leave blank chunks out, so only variables that are cut as mcflow cuts them are checked:
    in one piece, or in the same blocks as `status`.
    """
    chunk_lengths = {
        name: _chunk_lengths(metadata)
        for name, metadata in files.arrays.items()
        if metadata["chunk_key_encoding"] == FLAT_KEYS
    }
    block_variables = json.loads(attributes["layout"])["variables"] if "layout" in attributes else []
    block_lengths = chunk_lengths.get("status", {})
    written_blocks = _written_block_indices(files) if block_variables and block_lengths else []

    missing = []
    for name, lengths in chunk_lengths.items():
        # Each chunk that must exist is given by its index on some dimensions. On the others that is 0.
        required: list[dict[str, str]] = []
        if name in block_variables:
            is_cut_like_status = all(block_lengths.get(dim, size) == size for dim, size in lengths.items())
            if is_cut_like_status:
                required = [dict(zip(block_lengths, index, strict=True)) for index in written_blocks]
        elif list(lengths.values()) == files.arrays[name]["shape"]:
            required = [{}]  # the variable is in one piece

        required_files = {_chunk_file_name(list(lengths), index) for index in required}
        missing += [f"{name}/{file}" for file in sorted(required_files - files.names(name))]
    return missing


def _chunk_lengths(metadata: dict[str, Any]) -> dict[str, int]:
    """The length of an array's chunks on each of its dimensions, from its zarr metadata."""
    dims = metadata.get("dimension_names") or []
    return dict(zip(dims, metadata["chunk_grid"]["configuration"]["chunk_shape"], strict=True))


def _written_block_indices(files: Folder) -> list[list[str]]:
    """The index of each block of a cube that has a `status` file: ["0", "3"] for the file status/c.0.3."""
    indices = []
    for file_name in files.names("status"):
        prefix, *index = file_name.split(".")
        if prefix == "c" and all(map(str.isdigit, index)):
            indices.append(index)
    return indices


def _chunk_file_name(dims: list[str], index: dict[str, str]) -> str:
    """The name of a chunk's file, such as "c.0.3". A dimension that ``index`` lacks gets 0."""
    return ".".join(["c", *(index.get(dim, "0") for dim in dims)])
