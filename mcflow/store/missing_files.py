"""Finding the files that a store has lost.

Zarr reads an absent chunk as blank, so without this check a half-copied store would pass for a whole one.
Other programs leave blank chunks out on purpose, so `blanks` has to say which of them held values.
"""

import itertools
import json
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from mcflow.common.flags import Flag
from mcflow.common.variables import STATUS
from mcflow.common.zarr_files import Folder
from mcflow.store import blanks
from mcflow.store.migration import Attributes

#: The path of a chunk inside its variable's folder, in any of zarr's styles: c.0.3, c/0/3, 0.3 or 0/3.
_CHUNK_KEY = re.compile(r"(c|\d+)([./]\d+)*")


class MissingMetadata(NamedTuple):
    """The variables that a store lists, and that have no metadata.

    Attributes
    ----------
    files
        The paths, inside the store, of the metadata without which it would be read wrongly.
    variables
        The names of all those variables. The user may have removed them.
    """

    files: list[str]
    variables: list[str]


class AbsentChunk(NamedTuple):
    """A chunk that has no file.

    Attributes
    ----------
    file
        The path that it would have inside the store, for a message.
    region
        The part of the variable that it covers, by dimension.
    """

    variable: str
    file: str
    region: blanks.Region


class MissingChunks(NamedTuple):
    """The chunks that a store has surely ``lost``, and the ``doubtful`` ones, which may have been blank."""

    lost: list[AbsentChunk]
    doubtful: list[AbsentChunk]


def find_missing_metadata(files: Folder) -> MissingMetadata:
    """Find the variables that a store's consolidated metadata list, but whose own zarr.json is gone.

    The argument ``files`` reads the store. The result's ``variables`` names them all, though a user may have
    removed some on purpose. Its ``files`` has the missing paths that are surely damage: those of a
    dimension's coordinate, or of a variable that has other files left.
    """
    missing = MissingMetadata([], [])
    for name, metadata in files.listed_arrays.items():
        if name in files.arrays:
            continue
        missing.variables.append(name)

        # It is damage if some of the variable's files are left. So it is if the variable held the labels of
        # a dimension, which would then be read as 0, 1, 2, …
        if files.names(name) or metadata.get("dimension_names") == [name]:
            missing.files.append(f"{name}/zarr.json")
    return missing


def find_missing_chunks(files: Folder, dataset: xr.Dataset, attributes: Attributes) -> MissingChunks:
    """Find the zarr chunks that a store lacks. Returns those surely ``lost`` and those ``doubtful``.

    Zarr may leave out a chunk that is all NaN or 0, so a doubtful one may have held nothing. Chunks that are
    not yet computed, or are taken to be blank, are in neither list. ``files`` reads the store's files,
    ``dataset`` is the store opened lazily, and ``attributes`` are its top-level attributes.
    """
    layout = json.loads(attributes.get("layout", "{}"))
    block_variables = [name for name in layout.get("variables", []) if name in dataset]
    method_count = len(layout.get("axes", {}).get("method", [None]))
    blank_counts = blanks.recorded_blank_counts(attributes)

    missing = MissingChunks([], [])
    for name, absent in _absent_from_written_blocks(files, dataset, block_variables):
        regions = [chunk.region for chunk in absent]
        verdicts = blanks.find_lost_regions(dataset, name, regions, method_count)
        for chunk, is_lost in zip(absent, verdicts, strict=True):
            if is_lost:
                missing.lost.append(chunk)
            elif files.has_original(name):
                missing.doubtful.append(chunk)

    for name in sorted(map(str, dataset.variables.keys() - set(block_variables))):
        absent = _absent_chunks(files, dataset, name)
        if not absent:
            continue
        has_lost_values = _has_lost_values(files, dataset, name, blank_counts.get(name))
        if has_lost_values is None:
            missing.doubtful.extend(absent)
        elif has_lost_values:
            missing.lost.extend(absent)
    return missing


def surviving_status(files: Folder, cube: xr.Dataset, attributes: Attributes) -> xr.Variable:
    """Load the inversions' `status` flags, with "not yet computed" wherever a zarr chunk is lost.

    It is for resuming a store that another program has rewritten. ``files`` reads its files, ``cube`` is the
    store opened lazily, and ``attributes`` are its top-level attributes. For observed data every absent chunk
    counts as lost.
    """
    layout = json.loads(attributes["layout"])
    if "realization" in layout["sizes"]:
        lost = find_missing_chunks(files, cube, attributes).lost
    else:
        # It cannot be told which chunks of observed data were blank, and to fit them again costs little.
        absent_by_variable = _absent_from_written_blocks(files, cube, layout["variables"])
        lost = [chunk for _, absent in absent_by_variable for chunk in absent]

    status = cube.variables[STATUS.name].compute().copy()
    for chunk in lost:
        if chunk.variable in layout["variables"]:
            inversions = {dim: extent for dim, extent in chunk.region.items() if dim in status.dims}
            status[inversions] = Flag.NOT_YET_COMPUTED.value
    return status


def _has_lost_values(
    files: Folder, dataset: xr.Dataset, name: str, recorded: blanks.BlankCounts | None
) -> bool | None:
    """Tell whether the absent zarr chunks of the variable ``name`` held values. None if unsure.

    ``files`` reads the store's files, and ``dataset`` is that store opened. Zarr may leave out a chunk that
    is all NaN or 0, and reads a lost one the same way. So it is a loss if there are more NaNs or zeros than
    the counts ``recorded`` at writing. Without those counts, only a variable that is all NaN or 0 can be
    judged lost. If a user has masked the store with xarray's `where`, only a coordinate can.
    """
    variable = dataset.variables[name]
    is_masked = STATUS.name in dataset and dataset[STATUS.name].dtype.kind == "f"
    if is_masked and name not in dataset.coords:
        return False

    counts = blanks.BlankCounts.of(variable)
    if recorded is not None:
        return counts.exceed(recorded)

    # Without the record, only a variable that is blank throughout stands out. One label may well be 0.
    if sum(counts) < variable.size:
        return False
    if name in dataset.coords and (variable.size > 1 or variable.dtype.kind in blanks.TEXT_KINDS):
        return True

    is_all_nan = counts.nans == variable.size
    if name in blanks.ALWAYS_FILLED or (is_all_nan and (files.has_original(name) or name in dataset.coords)):
        return True
    return None if is_all_nan or files.has_original(name) else False


def _absent_from_written_blocks(
    files: Folder, cube: xr.Dataset, names: list[str]
) -> Iterator[tuple[str, list[AbsentChunk]]]:
    """Yield (name, absent chunks) for each variable in ``names`` that lacks expected zarr chunks.

    ``files`` reads the store's files, and ``cube`` is that store opened. A chunk should exist if the matching
    one of the variable `status` does, since that is written last. Those of `status` are listed first, so a
    store may be read while it is being filled. If another program has rewritten the arrays, every absent
    chunk is reported.
    """
    if STATUS.name not in names:
        return
    block_lengths = _chunk_lengths(files, cube, STATUS.name)
    written_blocks = _present_indices(files, STATUS.name, len(block_lengths))

    for name in names:
        if name == STATUS.name:
            continue

        # A copy may be cut otherwise, and may have left out a status that was 0 throughout.
        lengths = _chunk_lengths(files, cube, name)
        is_cut_like_status = all(block_lengths.get(dim, size) == size for dim, size in lengths.items())
        indices = None
        if is_cut_like_status and files.has_original(STATUS.name) and files.has_original(name):
            blocks = [dict(zip(block_lengths, index, strict=True)) for index in written_blocks]
            indices = {tuple(block.get(dim, 0) for dim in lengths) for block in blocks}

        absent = _absent_chunks(files, cube, name, indices)
        if absent:
            yield name, absent


def _absent_chunks(
    files: Folder, dataset: xr.Dataset, name: str, indices: set[tuple[int, ...]] | None = None
) -> list[AbsentChunk]:
    """List the zarr chunks of the variable ``name`` that have no file, each with its path and slices.

    ``files`` reads the store, and ``dataset`` is that store opened. ``indices`` are the chunks to look for,
    such as (0, 3) for the file c.0.3, or None for all.
    """
    lengths = _chunk_lengths(files, dataset, name)
    if indices is None:
        counts = [math.ceil(dataset.sizes[dim] / max(length, 1)) for dim, length in lengths.items()]
        indices = set(itertools.product(*map(range, counts)))

    absent = []
    for index in sorted(indices - _present_indices(files, name, len(lengths))):
        region = {
            dim: slice(position * length, (position + 1) * length)
            for position, (dim, length) in zip(index, lengths.items(), strict=True)
        }
        absent.append(AbsentChunk(name, files.chunk_path(name, index), region))
    return absent


def _chunk_lengths(files: Folder, dataset: xr.Dataset, name: str) -> dict[str, int]:
    """Return the length of the zarr chunks of the variable ``name``, by dimension.

    ``files`` reads the store's metadata, and ``dataset``, the same store opened, names the dimensions.
    """
    dims = map(str, dataset.variables[name].dims)
    return dict(zip(dims, files.chunk_shape(name), strict=False))  # bytes may be stored with one more


def _present_indices(files: Folder, name: str, dimension_count: int) -> set[tuple[int, ...]]:
    """Return the indices of the zarr chunks that the variable ``name`` has among a store's ``files``.

    Each has ``dimension_count`` numbers: (0, 3) for the file c.0.3, and () for a scalar variable.
    """
    return {
        tuple(map(int, re.findall(r"\d+", key)[:dimension_count]))
        for key in files.files_under(name)
        if _CHUNK_KEY.fullmatch(key)
    }
