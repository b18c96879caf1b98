"""A cube on disk: making it, growing it, and writing its blocks."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag
from mcflow.common.variables import STATUS, Units, Variable
from mcflow.common.zarr_files import FLAT_KEYS, METADATA_FILES, Folder
from mcflow.store import atomic, disk_space
from mcflow.store.chunks import CODEC, Chunks, chunk_key, decode, is_whole
from mcflow.store.copies import check_cube, takes_blocks
from mcflow.store.existing import existing, refuse
from mcflow.store.growing import carried_over, losses
from mcflow.store.layout import Axis, Block, Layout
from mcflow.store.migration import Attributes
from mcflow.store.opening import INSIDE, as_it_is, read_attributes, reading

log = logging.getLogger("mcflow")


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to make a cube.

    Attributes
    ----------
    frame
        The coordinates, the attributes, and the variables that no block fills in.
    differences
        From a store and its attributes, how its study differs from this one, but for the axes' labels.
    """

    layout: Layout
    frame: xr.Dataset
    units: Units
    differences: Callable[[Path, Attributes], list[str]]


@dataclass(frozen=True)
class Cube:
    """A store and its layout. Whoever uses it holds the store's lock.

    Attributes
    ----------
    is_copy
        Whether another program has written its chunks in a way of its own. Only zarr can read those.
    """

    path: Path
    layout: Layout
    is_copy: bool = False

    def pending(self) -> list[tuple[Block, int]]:
        """The unfinished blocks, each with the number of inversions that it lacks."""
        found, copied = [], as_it_is(self.path).variables["status"] if self.is_copy else None
        for block in self.layout.blocks():
            with reading(self.path):
                if copied is None:
                    chunk = decode(self.layout, STATUS, self._read(STATUS, block))
                    status = chunk[tuple(slice(len(extent)) for extent in block.values())]
                else:
                    status = copied.isel({dim: slice(at.start, at.stop) for dim, at in block.items()}).values
            if missing := np.count_nonzero(status == Flag.NOT_YET_COMPUTED.value):
                found.append((block, int(missing)))
        return found

    def require_finished(self) -> None:
        """Once every block is written, see the store as its readers will."""
        if missing := sum(count for _, count in replace(self, is_copy=True).pending()):
            raise McflowError(
                f"{self.path}: it still lacks {missing:,} inversions that were computed. Did another program "
                "change it meanwhile? Run the same command again."
            )

    def read(self, block: Block) -> Chunks:
        """What a block has so far. Chunks without a status are from a write that was cut short."""
        if self._read(STATUS, block) is None:
            return {}
        return {v.name: chunk for v in self.layout.variables if (chunk := self._read(v, block)) is not None}

    def write(self, block: Block, chunks: Chunks) -> None:
        """Write whole chunks only, and the status after all that it vouches for."""
        layout = self.layout
        atomic.write_files(
            {self.path / chunk_key(layout, v, block): chunks[v.name] for v in layout.variables}
        )

    def tidy(self) -> None:
        """Drop half-written files, and the status of any block that has a chunk lost or cut off."""
        for partial in self.path.glob(f"*/*{atomic.PARTIAL}"):
            partial.unlink()
        for block in self.layout.blocks():
            paths = [
                self.path / chunk_key(self.layout, variable, block) for variable in self.layout.variables
            ]
            if paths[-1].exists() and not all(map(is_whole, paths)):
                paths[-1].unlink()

    def _read(self, variable: Variable, block: Block) -> bytes | None:
        try:
            return (self.path / chunk_key(self.layout, variable, block)).read_bytes()
        except FileNotFoundError:
            return None


def check_room(store: Path, *layouts: Layout) -> None:
    """Refuse a study that the disk cannot hold. What is at ``store`` counts: it is either kept or freed."""
    needed, free = sum(map(disk_space.expected_bytes, layouts)), disk_space.free_bytes(store)
    if needed > free:
        # Finished values count as they do in `needed`, even if they came out smaller.
        finished = sum(map(_finished_bytes, (store, *(store / name for name in INSIDE))))
        needed -= max(finished, disk_space.used_bytes(store)) + disk_space.used_bytes(
            *atomic.leftovers(store)
        )
    if needed > free:
        raise disk_space.no_room(
            store, f"{sum(each.inversions for each in layouts):,} inversions need", needed, free
        )


def _finished_bytes(store: Path) -> int:
    with suppress(McflowError), reading(store):
        cube = _as_stored(store, stored_layout(store))
        finished = cube.layout.inversions - sum(count for _, count in cube.pending())
        return disk_space.expected_bytes(cube.layout) * finished // cube.layout.inversions
    return 0


def stored_cube(store: Path, blueprint: Blueprint, overwrite: bool) -> Cube | None:
    """The cube at ``store``, if it is this study or a part of it. Any other is refused."""
    found = existing(store, blueprint.frame.attrs["kind"], overwrite)
    if found is None:
        return None
    layout = stored_layout(store, blueprint.layout)
    refuse(store, blueprint.differences(store, found) + losses(layout, blueprint.layout))
    with reading(store):
        check_cube(store, layout, blueprint.frame)
    old = _as_stored(store, layout)
    if _is_built_anew(old, blueprint.layout):
        needed, free_bytes = disk_space.used_bytes(store), disk_space.free_bytes(store)
        if needed > free_bytes + disk_space.used_bytes(*atomic.leftovers(store)):
            step = "resuming" if layout.has_cells_of(blueprint.layout) else "growing"
            raise disk_space.no_room(store, f"{step} it makes a copy first, which needs", needed, free_bytes)
    return old


def _as_stored(store: Path, layout: Layout) -> Cube:
    with reading(store):
        return Cube(store, layout, is_copy=not takes_blocks(Folder(store), layout))


def _is_built_anew(old: Cube, layout: Layout) -> bool:
    """One that grows is, and so is a copy that has blocks to take."""
    return not old.layout.has_cells_of(layout) or (old.is_copy and bool(old.pending()))


def prepare_cube(store: Path, blueprint: Blueprint, overwrite: bool = False) -> Cube:
    """The cube of a study: new, or the one at ``store`` as it is, or that one grown."""
    atomic.recover(store)  # a cube inside an inversion has no claim of its own
    old, layout = stored_cube(store, blueprint, overwrite), blueprint.layout
    if old is not None and not old.is_copy:
        with atomic.writing(store):
            old.tidy()
    if old is not None and not _is_built_anew(old, layout):
        return replace(old, layout=replace(layout, stored_chunks=old.layout.chunks))
    others: set[str] = set()
    if old is not None and old.layout.has_cells_of(layout):
        log.info("%s is a copy in another program's chunks; writing it in mcflow's, to resume it", store)
        blueprint, others = _with_additions(blueprint, store)
    elif old is not None:
        log.info(
            "growing %s from %s to %s inversions",
            store,
            f"{old.layout.inversions:,}",
            f"{layout.inversions:,}",
        )
    # The new cube is built beside the old one, with chunks that suit its size.
    with atomic.replacing(store) as folder:
        with atomic.new_files(folder) as files:
            _create(files, blueprint)
        atomic.seal(folder)
        if old is not None:
            for block, chunks in carried_over(store, old.layout, layout):
                Cube(folder, layout).write(block, chunks)
            atomic.keep(store, folder, others)
    return Cube(store, layout)


def _with_additions(blueprint: Blueprint, store: Path) -> tuple[Blueprint, set[str]]:
    """With the variables and attributes that a user has added to a store; and the names of their files."""
    stored, frame = as_it_is(store), blueprint.frame
    own = [*frame.variables, *(each.name for each in blueprint.layout.variables)]
    with reading(store):
        frame = frame.merge(stored.drop_vars(own, errors="ignore").load())
        others = Folder(store).names() - {*stored.variables, *own, *METADATA_FILES}
    return replace(blueprint, frame=frame.assign_attrs(stored.attrs | blueprint.frame.attrs)), others


def _create(files: MemoryStore, blueprint: Blueprint) -> None:
    layout, frame = blueprint.layout, blueprint.frame
    names = [variable.name for variable in layout.variables]
    record = {"axes": layout.labels, "chunks": layout.chunks, "sizes": layout.sizes, "variables": names}
    atomic.write_dataset(frame.assign_attrs(layout=json.dumps(record)), files)
    group = zarr.open_group(files, mode="r+", use_consolidated=False)
    for variable in layout.variables:
        dims = [*layout.dims(variable), *variable.dims]
        labels = [
            str(name) for name, label in frame.coords.items() if {*label.dims} <= {*dims} and name not in dims
        ]
        group.create_array(
            variable.name,
            shape=layout.shape(variable, layout.sizes),
            chunks=layout.shape(variable, layout.chunks),
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=dims,
            attributes=variable.attributes(blueprint.units) | {"coordinates": " ".join(labels)},
            compressors=BloscCodec(**CODEC),  # type: ignore[arg-type]
            chunk_key_encoding=FLAT_KEYS,  # type: ignore[arg-type]
        )


def stored_layout(store: Path, wanted: Layout | None = None) -> Layout:
    """The layout that the cube at ``store`` was made with.

    A copy may have changed the variables' types and their own dimensions, so ``wanted`` has the say on those.
    """
    dataset = as_it_is(store)
    declared = {each.name: each for each in wanted.variables} if wanted else {}
    with reading(store):
        record = json.loads(read_attributes(store)["layout"])
        sizes, variables = record["sizes"], []
        for name in record["variables"]:
            array = dataset.variables.get(name, xr.Variable((), 0))
            own = tuple(str(dim) for dim in array.dims if dim not in sizes)
            variable = declared.get(name, Variable(name, dims=own, dtype=array.dtype.str))
            variables.append(replace(variable, without=tuple(dim for dim in sizes if dim not in array.dims)))
        own_sizes = {str(dim): size for dim, size in dataset.sizes.items() if dim not in sizes}
        own_sizes |= wanted.own_sizes if wanted else {}
        axes = tuple(Axis(name, labels, name in sizes) for name, labels in record["axes"].items())
        return Layout(axes, sizes.get("realization"), tuple(variables), own_sizes, None, record["chunks"])
