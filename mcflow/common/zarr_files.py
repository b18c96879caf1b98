"""The files of a store, in a folder or in a zip file, and what zarr's metadata among them say.

A path leads through a zip file as through a folder, as in ``hmi.zarr.zip/calibration``. Zarr is never given
the path itself, since it takes one with ``::`` in it for a chain of URLs.
"""

import json
import os
import posixpath
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import xarray as xr
from zarr.abc.store import Store
from zarr.storage import LocalStore, ZipStore

#: A file of one of these names makes its folder a zarr group, of format 3 or 2.
GROUP_FILES = {"zarr.json", ".zgroup"}
METADATA_FILES = {*GROUP_FILES, ".zattrs", ".zmetadata"}

#: How mcflow's own stores name their chunks: as files in the variable's folder, with no folders under it.
FLAT_KEYS = {"name": "default", "configuration": {"separator": "."}}

#: The warning that zarr gives for any file in a store that is not its own, such as a README.
STRAY_FILE = "Object at .* is not recognized"

#: The exceptions that zarr, its codecs and a zip file raise on a damaged store.
DAMAGE_ERRORS = (
    OSError,
    ValueError,
    RuntimeError,
    KeyError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)

#: A folder inside a zip file, as the parts of its path. The top of the zip file is ().
ZipPath = tuple[str, ...]


class Folder:
    """Read-only access to the files of a store in the folder ``path``, by their names relative to it."""

    def __init__(self, path: Path) -> None:
        """Set up read-only access to the zarr store in the folder ``path``. Nothing is read yet."""
        self.path = path

    def exists(self) -> bool:
        """Whether there is any file or folder at the store's path."""
        return self.path.exists()

    def names(self, folder: str = "") -> set[str]:
        """The names of the files and folders in the store, or in one folder of it. Empty if it is missing."""
        try:
            return {entry.name for entry in (self.path / folder).iterdir()}
        except (FileNotFoundError, NotADirectoryError):
            return set()

    def files_under(self, folder: str) -> list[str]:
        """The paths, relative to one folder of the store, of all the files at any depth under it."""
        top = self.path / folder
        return [
            Path(parent, name).relative_to(top).as_posix()
            for parent, _, names in os.walk(top)
            for name in names
        ]

    def read(self, name: str) -> bytes:
        """The bytes of one file of the store, such as ``status/zarr.json``."""
        return (self.path / name).read_bytes()

    def dataset(self) -> xr.Dataset:
        """Open the store lazily, with the arrays that are really there, in alphabetical order.

        Any consolidated list of arrays in the group's metadata is ignored.
        """
        store, group = self._zarr_store_and_group()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", STRAY_FILE)
            dataset: xr.Dataset = xr.open_zarr(
                store, group=group or None, chunks=None, consolidated=False, zarr_format=self.zarr_format
            )

        # Zarr gives the arrays in the order in which its threads happened to read them.
        data_variables = _in_alphabetical_order(dataset, dataset.data_vars)
        coordinates = _in_alphabetical_order(dataset, dataset.coords)
        return xr.Dataset(data_variables, coordinates, dataset.attrs)

    def _zarr_store_and_group(self) -> tuple[Store, str]:
        """The object through which zarr reads these files, and the path of the group within it."""
        return LocalStore(self.path.absolute(), read_only=True), ""

    @property
    def is_group(self) -> bool:
        """Whether the folder holds the metadata of a zarr group, in either format."""
        return bool(self.names() & GROUP_FILES)

    @property
    def zarr_format(self) -> Literal[2, 3]:
        """The version of the zarr format that the store is written in."""
        return 3 if "zarr.json" in self.names() else 2

    @property
    def is_copy(self) -> bool:
        """Whether another program, such as xarray or zarr, has written any of the store's arrays."""
        return self.zarr_format == 2 or not all(map(self.has_original, self.arrays))

    def has_original(self, name: str) -> bool:
        """Whether the array ``name`` seems to be as mcflow wrote it, and so to have all its chunk files.

        Two signs tell that another program rewrote it: xarray names the chunk files differently, and zarr
        leaves the array out of the store's consolidated metadata.
        """
        is_listed = name in self.arrays and name in self.listed_arrays
        return is_listed and self.arrays[name]["chunk_key_encoding"] == FLAT_KEYS

    def chunk_shape(self, name: str) -> list[int]:
        """The shape of the part of the array ``name`` that one file holds: a chunk, or a shard of several."""
        if name not in self.arrays:  # zarr format 2
            return list(json.loads(self.read(f"{name}/.zarray"))["chunks"])
        return list(self.arrays[name]["chunk_grid"]["configuration"]["chunk_shape"])

    def chunk_path(self, name: str, index: tuple[int, ...]) -> str:
        """The path, inside the store, of the file with the chunk at ``index`` of the array ``name``."""
        if name not in self.arrays:  # zarr format 2
            separator = json.loads(self.read(f"{name}/.zarray")).get("dimension_separator", ".")
            return f"{name}/{separator.join(map(str, index or [0]))}"

        encoding = self.arrays[name]["chunk_key_encoding"]
        has_prefix = encoding["name"] == "default"
        separator = encoding.get("configuration", {}).get("separator", "/" if has_prefix else ".")
        parts = ("c", *index) if has_prefix else index or (0,)
        return f"{name}/{separator.join(map(str, parts))}"

    @cached_property
    def group(self) -> dict[str, Any]:
        """The zarr metadata of the store as a whole. In either format, it has the key ``attributes``."""
        if self.zarr_format == 3:
            return dict(json.loads(self.read("zarr.json")))
        if ".zattrs" in self.names():
            return {"attributes": json.loads(self.read(".zattrs"))}
        return {"attributes": {}}

    @cached_property
    def arrays(self) -> dict[str, Any]:
        """The zarr metadata of each of the store's arrays, by name. Those in zarr format 2 are left out."""
        arrays = {}
        for name in sorted(self.names()):
            if "zarr.json" in self.names(name):
                metadata = json.loads(self.read(f"{name}/zarr.json"))
                if "shape" in metadata:  # a group has none
                    arrays[name] = metadata
        return arrays

    @cached_property
    def listed_arrays(self) -> dict[str, Any]:
        """The zarr metadata of each array that the store's consolidated metadata list, by name."""
        listed = (self.group.get("consolidated_metadata") or {}).get("metadata", {})
        return {name: entry for name, entry in listed.items() if "shape" in entry and "/" not in name}


def _in_alphabetical_order(dataset: xr.Dataset, names: Iterable[Hashable]) -> dict[str, xr.Variable]:
    """The named variables of a Dataset, sorted by name without regard to case."""
    sorted_names = sorted(map(str, names), key=str.casefold)
    return {name: dataset.variables[name] for name in sorted_names}


class ZippedFolder(Folder):
    """Read-only access to the files of a store in the folder ``inside`` of the zip file ``archive``.

    ``path`` is the two joined. A folder that holds one store and no other stands for that store.
    """

    def __init__(self, path: Path, archive: Path, inside: ZipPath) -> None:
        """Open the zip file ``archive``, list its files, and find the store in its folder ``inside``.

        ``inside`` is a tuple of folder names, and ``path`` is the two joined. A folder that holds one store
        and no other stands for that store.
        """
        super().__init__(path)
        self.archive = archive
        self._zip = _PosixZipFile(archive)

        # A zip file has only a flat list of paths. Sort them into folders.
        self._contents: dict[ZipPath, set[str]] = defaultdict(set)
        for name in self._zip.namelist():
            parts = tuple(name.split("/"))
            for depth, part in enumerate(parts):
                self._contents[parts[:depth]].add(part)

        # A path may give the store's own folder or leave it out.
        if inside not in self._contents:
            inside = (*self._descend_to_only_store(()), *inside)
        self._root = self._descend_to_only_store(inside)

    def _stores_under(self, folder: ZipPath) -> list[ZipPath]:
        """The outermost zarr groups at or under a folder of the zip file."""
        names = self._contents.get(folder, set())
        if names & GROUP_FILES:
            return [folder]

        stores = []
        for name in sorted(names):
            stores += self._stores_under((*folder, name))
        return stores

    def _descend_to_only_store(self, folder: ZipPath) -> ZipPath:
        """The store under a folder of the zip file if there is exactly one, and otherwise that folder."""
        stores = self._stores_under(folder)
        return stores[0] if len(stores) == 1 else folder

    @property
    def stores(self) -> list[Path]:
        """The paths, leading through the zip file, of all the stores in this folder of it."""
        return [self.archive.joinpath(*store) for store in self._stores_under(self._root)]

    def exists(self) -> bool:
        """Whether the zip file has this folder. Its top always exists."""
        return not self._root or self._root in self._contents

    def names(self, folder: str = "") -> set[str]:
        """The names of the files and folders in the store, or in one folder of it. Empty if it is missing."""
        return self._contents.get((*self._root, *Path(folder).parts), set())

    def files_under(self, folder: str) -> list[str]:
        """The paths, relative to one folder of the store, of all the files at any depth under it."""
        paths = []
        for name in self.names(folder):
            inner_paths = self.files_under(f"{folder}/{name}")
            paths += [f"{name}/{path}" for path in inner_paths] or [name]
        return paths

    def read(self, name: str) -> bytes:
        """The bytes of one file of the store, such as ``status/zarr.json``."""
        return self._zip.read("/".join([*self._root, name]))

    def _zarr_store_and_group(self) -> tuple[Store, str]:
        """The object through which zarr reads the zip file, and the path of the group within it."""
        return _ForkSafeZipStore(self.archive.absolute(), mode="r"), "/".join(self._root)


class _PosixZipFile(zipfile.ZipFile):
    """A zip file for reading, which lists only its files, under plain names such as ``status/c.0``.

    Some programs start each name with "./" or "/", and PowerShell parts folders by backslashes.
    """

    def __init__(self, archive: Path) -> None:
        """Open the zip file ``archive`` to read, and give its files plain names like ``status/c.0``.

        Backslashes become slashes, a leading "./" or "/" is removed, and the entries of folders are dropped.
        """
        super().__init__(archive)
        files = {}
        for entry in self.infolist():
            name = entry.filename.replace("\\", "/")
            if not name.endswith("/"):
                entry.filename = posixpath.normpath(name).lstrip("/")
                files[entry.filename] = entry
        self.NameToInfo = files
        self.filelist = list(files.values())


class _ForkSafeZipStore(ZipStore):
    """Zarr's reader of zip files, made to use plain names, and to open its file anew in each process.

    A forked process would otherwise share its position in the file with its parent.
    """

    _process_id: int | None = None

    def _sync_open(self) -> None:
        """Open the zip file as zarr does, but with no backslash or leading "./" in its files' names."""
        super()._sync_open()
        self._zf.close()
        self._zf = _PosixZipFile(self.path)

    async def get(self, *args: Any, **kwargs: Any) -> Any:
        """Read one file of the archive, after reopening the archive if this process has not yet done so."""
        if self._process_id != os.getpid():
            self.__setstate__(self.__getstate__() | {"_process_id": os.getpid()})
        return await super().get(*args, **kwargs)


def archive_of(path: Path) -> Path | None:
    """The zip file that ``path`` is, or leads into as if it were a folder. None if there is no such file."""
    for candidate in (path, *path.parents):
        if candidate.is_file():
            is_zip = candidate.suffix.lower() == ".zip" or zipfile.is_zipfile(candidate)
            return candidate if is_zip else None
    return None


def files_of(path: Path) -> Folder:
    """Read-only access to the files of the store at ``path``, whether it is in a folder or in a zip file."""
    archive = archive_of(path)
    if archive is None:
        return Folder(path)
    return ZippedFolder(path, archive, path.relative_to(archive).parts)
