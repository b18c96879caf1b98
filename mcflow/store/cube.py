"""A cube on disk: making, resuming or growing it, and reading and writing its blocks.

`prepare_cube` gives a study its `Cube`. The engine then computes the blocks that `Cube.pending` lists, and
hands each to `Cube.write`.
"""

import logging
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag
from mcflow.common.variables import STATUS, Variable
from mcflow.common.zarr_files import METADATA_FILES, Folder
from mcflow.store import atomic, disk_space
from mcflow.store.blueprint import Blueprint, stored_layout, write_empty_cube
from mcflow.store.chunks import Chunks, chunk_key, decode, is_intact
from mcflow.store.copies import check_cube, has_native_chunks
from mcflow.store.existing import existing_attributes, refuse_different_study
from mcflow.store.growing import carried_over_blocks, shrinking_keys
from mcflow.store.layout import Block, Layout
from mcflow.store.missing_files import surviving_status
from mcflow.store.names import HAS_HOLES
from mcflow.store.opening import explaining_damage, inner_cube_names, open_unchecked, read_attributes

log = logging.getLogger("mcflow")


class PendingBlock(NamedTuple):
    """An unfinished block, and the number of inversions that it lacks."""

    block: Block
    missing: int


@dataclass(frozen=True)
class Cube:
    """A store that is filled in block by block, and its layout. Whoever uses it holds the store's lock.

    Attributes
    ----------
    is_copy
        Whether another program has written its chunks, perhaps in a way that only zarr can read.
    """

    path: Path
    layout: Layout
    is_copy: bool = False

    def pending(self) -> list[PendingBlock]:
        """List the tasks of this store's study that are unfinished, as pairs (block, missing).

        ``block`` is the range of indices on each dimension that the task computes, and ``missing`` the number
        of its inversions that are not yet computed.
        """
        copied_status = self._copied_status() if self.is_copy else None

        pending = []
        for block in self.layout.blocks():
            with explaining_damage(self.path):
                if copied_status is None:
                    status = self._read_status(block)
                else:
                    slices = {dim: slice(extent.start, extent.stop) for dim, extent in block.items()}
                    status = copied_status.isel(slices).values

            missing = _count_not_computed(status)
            if missing:
                pending.append(PendingBlock(block, missing))
        return pending

    def require_finished(self) -> None:
        """Raise McflowError if this store still marks any inversion as not computed, after a whole run.

        It reads the flags in `status` through zarr, and so sees the store as its readers will.
        """
        missing = 0
        with explaining_damage(self.path):
            status = zarr.open_array(
                LocalStore(self.path.absolute(), read_only=True), path="status", mode="r"
            )
            for chunk_index in np.ndindex(status.cdata_shape):
                missing += _count_not_computed(np.asarray(status.blocks[chunk_index]))

        if missing:
            raise McflowError(
                f"{self.path}: it still lacks {missing:,} inversions that were computed. Did another program "
                "change it meanwhile? Run the same command again."
            )

    def read(self, block: Block) -> Chunks:
        """Read the compressed zarr chunks stored so far for one ``block`` of indices, by variable name.

        The dict is empty if the chunk of `status`, which is written last, is absent: any other chunks are
        then from an interrupted write.
        """
        if self._read_chunk(STATUS, block) is None:
            return {}

        chunks = {}
        for variable in self.layout.variables:
            chunk = self._read_chunk(variable, block)
            if chunk is not None:
                chunks[variable.name] = chunk
        return chunks

    def write(self, block: Block, chunks: Chunks) -> None:
        """Store one task's results: ``chunks`` has the bytes of a zarr chunk for each variable, by name.

        ``block`` gives their range of indices on each dimension. Each file is written whole or not at all.
        That of `status` goes last, and marks the block as done.
        """
        variables = self.layout.variables
        contents = {self._chunk_path(variable, block): chunks[variable.name] for variable in variables}
        atomic.write_files(contents)

    def discard_broken_blocks(self) -> None:
        """Clean up after an interrupted run, so that damaged results are computed again.

        Half-written files are deleted. If any variable's zarr chunk is missing or truncated, the matching
        chunk of `status` is deleted, which marks those inversions as not yet computed.
        """
        for partial in self.path.glob(f"*/*{atomic.PARTIAL}"):
            partial.unlink()

        for block in self.layout.blocks():
            paths = [self._chunk_path(variable, block) for variable in self.layout.variables]
            status_path = paths[-1]
            if status_path.exists() and not all(map(is_intact, paths)):
                status_path.unlink()

    def contents(self) -> dict[Hashable, xr.Variable]:
        """Open the store's arrays lazily, and return them by name.

        If another program has rewritten the store, the array `status`, which has each inversion's flags, is
        loaded and corrected: an inversion whose results were in a lost file is flagged "not yet computed".
        """
        arrays = dict(open_unchecked(self.path).variables)
        if self.is_copy:
            arrays[STATUS.name] = self._copied_status()
        return arrays

    def _copied_status(self) -> xr.Variable:
        """Load the `status` flags of all the inversions, from a store that another program has rewritten.

        An inversion whose results were in a lost zarr chunk is marked as "not yet computed".
        """
        with explaining_damage(self.path):
            return surviving_status(Folder(self.path), open_unchecked(self.path), read_attributes(self.path))

    def _chunk_path(self, variable: Variable, block: Block) -> Path:
        """The path of the zarr chunk that holds a variable's values at the index ranges in ``block``."""
        return self.path / chunk_key(self.layout, variable, block)

    def _read_chunk(self, variable: Variable, block: Block) -> bytes | None:
        """Read the compressed zarr chunk of a variable at the index ranges in ``block``; None if absent."""
        try:
            return self._chunk_path(variable, block).read_bytes()
        except FileNotFoundError:
            return None

    def _read_status(self, block: Block) -> np.ndarray:
        """Read the array of flags, one value per inversion, at the index ranges in ``block``.

        The padding that a zarr chunk has past the end of the array is cut off.
        """
        padded = decode(self.layout, STATUS, self._read_chunk(STATUS, block))
        return padded[tuple(slice(len(extent)) for extent in block.values())]


def _count_not_computed(status: np.ndarray) -> int:
    """How many inversions in an array of flags are not yet computed."""
    return int(np.count_nonzero(status == Flag.NOT_YET_COMPUTED.value))


def prepare_cube(store: Path, blueprint: Blueprint, overwrite: bool = False, quiet: bool = False) -> Cube:
    """Make the store at ``store`` ready for a study's results, and return a `Cube` to write them to.

    ``blueprint`` describes the study's axes, variables and attributes. An existing store of that study is
    resumed, or grown to more values or realizations. If there is none, or with ``overwrite``, an empty one is
    created. ``quiet`` leaves it to the caller to tell the user that it grows.
    """
    atomic.recover(store)  # a cube inside another store has no `claim` of its own that would do this
    layout = blueprint.layout
    old = stored_cube(store, blueprint, overwrite)

    # A new study.
    if old is None:
        with atomic.replacing(store) as folder:
            write_empty_cube(folder, blueprint)
        return Cube(store, layout)

    if not old.is_copy:
        with atomic.explaining_write_errors(store):
            old.discard_broken_blocks()

    # The same study again: resume it in the blocks that it has.
    if not _needs_rebuilding(old, layout):
        return replace(old, layout=replace(layout, stored_chunks=old.layout.chunks))

    if not (quiet or old.layout.has_cells_of(layout)):
        log.info(
            "growing %s from %s to %s inversions",
            store,
            f"{old.layout.inversions:,}",
            f"{layout.inversions:,}",
        )
    _rebuild(old, blueprint)
    return Cube(store, layout)


def stored_cube(store: Path, blueprint: Blueprint, overwrite: bool) -> Cube | None:
    """Open the existing store at ``store``, if the study in ``blueprint`` can resume or grow it.

    Returns None if there is no store, or if ``overwrite`` is set. Writes nothing. Raises McflowError if
    ``store`` holds another study, or the disk has no room to grow it.
    """
    attributes = existing_attributes(store, blueprint.frame.attrs["kind"], overwrite)
    if attributes is None:
        return None

    old_layout = stored_layout(store, blueprint.layout)
    differences = blueprint.differences(store, attributes) + shrinking_keys(old_layout, blueprint.layout)
    refuse_different_study(store, differences)
    with explaining_damage(store):
        check_cube(store, old_layout, blueprint.frame)

    old = _open_cube(store, old_layout)
    if _needs_rebuilding(old, blueprint.layout):
        _check_room_to_rebuild(old, blueprint.layout)
    return old


def _open_cube(store: Path, layout: Layout) -> Cube:
    """Make the `Cube` that reads and writes an existing store, whose arrays ``layout`` describes.

    Its ``is_copy`` is set if another program, such as xarray, has rewritten the chunks in its own way.
    """
    with explaining_damage(store):
        return Cube(store, layout, is_copy=not has_native_chunks(Folder(store), layout))


def _needs_rebuilding(old: Cube, layout: Layout) -> bool:
    """Tell whether the existing store ``old`` must be rewritten before a run can fill it in.

    It must if the run's ``layout`` has other axes or realizations, if it was merged from stores that left
    gaps, or if it is unfinished and another program has rewritten its chunks.
    """
    if not old.layout.has_cells_of(layout) or HAS_HOLES in read_attributes(old.path):
        return True
    return old.is_copy and bool(old.pending())


def _rebuild(old: Cube, blueprint: Blueprint) -> None:
    """Rewrite the store ``old`` with the axes that ``blueprint`` asks for, keeping all its results.

    The new store has chunks that suit its size, and replaces the old one only once it is whole.
    """
    store = old.path
    layout = blueprint.layout

    user_files: set[str] = set()
    if old.layout.has_cells_of(layout):
        if old.is_copy:
            log.info("%s is a copy in another program's chunks; writing it in mcflow's, to resume it", store)
        blueprint, user_files = _with_user_additions(blueprint, store)

    with atomic.replacing(store) as folder:
        write_empty_cube(folder, blueprint)
        new = Cube(folder, layout)
        for block, chunks in carried_over_blocks(store, old.contents(), old.layout, layout):
            new.write(block, chunks)
        atomic.carry_over_files(store, folder, user_files)


def _with_user_additions(blueprint: Blueprint, store: Path) -> tuple[Blueprint, set[str]]:
    """Find what a user has added to a store, so that rewriting it loses nothing.

    ``blueprint`` describes what mcflow itself puts in the store. Returns a copy of it with the user's
    variables and attributes, and the names of any other added files.
    """
    stored = open_unchecked(store)
    mcflow_names = [*blueprint.frame.variables, *(variable.name for variable in blueprint.layout.variables)]

    with explaining_damage(store):
        user_variables = stored.drop_vars(mcflow_names, errors="ignore").load()
        frame = blueprint.frame.merge(user_variables)
        user_files = Folder(store).names() - {*stored.variables, *mcflow_names, *METADATA_FILES}

    attributes = {name: value for name, value in stored.attrs.items() if name != HAS_HOLES}
    frame = frame.assign_attrs(attributes | blueprint.frame.attrs)
    return replace(blueprint, frame=frame), user_files


def _check_room_to_rebuild(old: Cube, layout: Layout) -> None:
    """Raise McflowError if the disk cannot hold a second copy of the store ``old`` during a rewrite.

    ``layout`` has the dimensions that the rewritten store will have. It only decides whether the message says
    "growing" or "resuming".
    """
    needed = disk_space.used_bytes(old.path)
    free = disk_space.free_bytes(old.path)
    reclaimable = disk_space.used_bytes(*atomic.swap_folders(old.path))

    if needed > free + reclaimable:
        action = "resuming" if old.layout.has_cells_of(layout) else "growing"
        raise disk_space.no_room_error(old.path, f"{action} it makes a copy first, which needs", needed, free)


def check_room(store: Path, *layouts: Layout) -> None:
    """Raise McflowError if the disk at ``store`` is too small for the results of a run.

    Each of ``layouts`` gives the sizes and variables of one set of arrays that the run will fill. What is at
    ``store`` already needs no new room.
    """
    needed = sum(map(disk_space.expected_bytes, layouts))
    free = disk_space.free_bytes(store)
    if needed <= free:
        return

    # What is at `store` already is either kept or freed, so it needs no new room. Finished values count as
    # they do in `needed`, even if they came out smaller.
    finished = _finished_bytes(store)
    with suppress(McflowError):
        finished += sum(_finished_bytes(store / name) for name in inner_cube_names(store))
    needed -= max(finished, disk_space.used_bytes(store))
    needed -= disk_space.used_bytes(*atomic.swap_folders(store))

    if needed > free:
        inversions = sum(layout.inversions for layout in layouts)
        raise disk_space.no_room_error(store, f"{inversions:,} inversions need", needed, free)


def _finished_bytes(store: Path) -> int:
    """Estimate the bytes on disk of the inversions that the store at ``store`` has finished.

    It is their share of the whole study's expected size. It is 0 if the path holds no readable, resumable
    store.
    """
    with suppress(McflowError), explaining_damage(store):
        cube = _open_cube(store, stored_layout(store))
        total = cube.layout.inversions
        finished = total - sum(pending.missing for pending in cube.pending())
        return disk_space.expected_bytes(cube.layout) * finished // total
    return 0
