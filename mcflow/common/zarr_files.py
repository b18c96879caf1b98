"""The files of a store, in a folder or in a zip file, and what zarr's metadata among them say.

A path leads through a zip file as through a folder, as in ``hmi.zarr.zip/calibration``. Zarr is never given
the path itself, since it takes one with ``::`` in it for a chain of URLs.
"""

import json
import os
import warnings
import zipfile
import zlib
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import xarray as xr
from zarr.abc.store import Store
from zarr.storage import LocalStore, ZipStore

#: One of these makes a folder a zarr group, of format 3 or 2.
GROUP_FILES = {"zarr.json", ".zgroup"}
METADATA_FILES = {*GROUP_FILES, ".zattrs", ".zmetadata"}
#: In mcflow's own stores, chunks are files in their variable's folder, with no folder for each dimension.
FLAT_KEYS = {"name": "default", "configuration": {"separator": "."}}
#: Zarr warns of any file in a store that is not its own, such as a README.
STRAY_FILE = "Object at .* is not recognized"
#: What zarr, its codecs and a zip file raise on a damaged store.
DAMAGE = (
    *(OSError, ValueError, RuntimeError, KeyError, TypeError, AttributeError),
    *(EOFError, zipfile.BadZipFile, zlib.error),
)


class Folder:
    """The files under ``path``, by their names relative to it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def exists(self) -> bool:
        return self.path.exists()

    def names(self, folder: str = "") -> set[str]:
        """What is in a folder; nothing, if there is none."""
        try:
            return {each.name for each in (self.path / folder).iterdir()}
        except (FileNotFoundError, NotADirectoryError):
            return set()

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def dataset(self) -> xr.Dataset:
        """The arrays that are there, whatever the group's consolidated list says."""
        store, group = self._for_zarr()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", STRAY_FILE)
            dataset: xr.Dataset = xr.open_zarr(
                store, group=group or None, chunks=None, consolidated=False, zarr_format=self.zarr_format
            )
        # Zarr gives them in the order in which its threads happened to read them.
        data, labels = (
            {name: dataset.variables[name] for name in sorted(map(str, names), key=str.casefold)}
            for names in (dataset.data_vars, dataset.coords)
        )
        return xr.Dataset(data, labels, dataset.attrs)

    def _for_zarr(self) -> tuple[Store, str]:
        """Zarr's store, and the group in it."""
        return LocalStore(self.path.absolute(), read_only=True), ""

    @property
    def is_group(self) -> bool:
        return bool(self.names() & GROUP_FILES)

    @property
    def zarr_format(self) -> Literal[2, 3]:
        return 3 if "zarr.json" in self.names() else 2

    @property
    def is_copy(self) -> bool:
        """Whether another program has written any of its arrays. Xarray does not keep mcflow's keys."""
        return self.zarr_format == 2 or any(
            array["chunk_key_encoding"] != FLAT_KEYS for array in self.arrays.values()
        )

    @cached_property
    def group(self) -> dict[str, Any]:
        """The group's metadata, with its ``attributes`` in either format."""
        if self.zarr_format == 3:
            return dict(json.loads(self.read("zarr.json")))
        return {"attributes": json.loads(self.read(".zattrs")) if ".zattrs" in self.names() else {}}

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The metadata of those in zarr format 3."""
        described = (name for name in sorted(self.names()) if "zarr.json" in self.names(name))
        found = {name: json.loads(self.read(f"{name}/zarr.json")) for name in described}
        return {name: metadata for name, metadata in found.items() if "shape" in metadata}


class Zipped(Folder):
    """The files ``inside`` an archive. A folder that holds one store and no other stands for that store."""

    def __init__(self, path: Path, archive: Path, inside: tuple[str, ...]) -> None:
        super().__init__(path)
        self.archive, self._zip = archive, zipfile.ZipFile(archive)
        self._tree: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for name in self._zip.namelist():
            parts = tuple(name.rstrip("/").split("/"))
            for depth, part in enumerate(parts):
                self._tree[parts[:depth]].add(part)
        # A path may give the store's own folder or leave it out.
        self._root = self._store_in(inside if inside in self._tree else (*self._store_in(()), *inside))

    def _stores(self, folder: tuple[str, ...]) -> list[tuple[str, ...]]:
        if (names := self._tree.get(folder, set())) & GROUP_FILES:
            return [folder]
        return [store for name in sorted(names) for store in self._stores((*folder, name))]

    def _store_in(self, folder: tuple[str, ...]) -> tuple[str, ...]:
        stores = self._stores(folder)
        return stores[0] if len(stores) == 1 else folder

    @property
    def stores(self) -> list[Path]:
        """The paths of the stores that it holds."""
        return [self.archive.joinpath(*store) for store in self._stores(self._root)]

    def exists(self) -> bool:
        return not self._root or self._root in self._tree

    def names(self, folder: str = "") -> set[str]:
        return self._tree.get((*self._root, *Path(folder).parts), set())

    def read(self, name: str) -> bytes:
        return self._zip.read("/".join([*self._root, name]))

    def _for_zarr(self) -> tuple[Store, str]:
        return _ZipStore(self.archive.absolute(), mode="r"), "/".join(self._root)


class _ZipStore(ZipStore):
    """It opens its file anew in a forked process, which would share its place in the file with its parent."""

    _process: int | None = None

    async def get(self, *args: Any, **kwargs: Any) -> Any:
        if self._process != os.getpid():
            self.__setstate__(self.__getstate__() | {"_process": os.getpid()})
        return await super().get(*args, **kwargs)


def archive_of(path: Path) -> Path | None:
    """The zip file that ``path`` is, or leads into."""
    file = next((each for each in (path, *path.parents) if each.is_file()), None)
    return file if file and (file.suffix.lower() == ".zip" or zipfile.is_zipfile(file)) else None


def files_of(path: Path) -> Folder:
    archive = archive_of(path)
    return Folder(path) if archive is None else Zipped(path, archive, path.relative_to(archive).parts)
