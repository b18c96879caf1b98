"""Changing a store so that an interruption at any moment loses nothing."""

import errno
import os
import shutil
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from filelock import Timeout
from zarr.codecs import BloscCodec
from zarr.storage import LocalStore, MemoryStore

from mcflow.common.errors import McflowError
from mcflow.common.locking import acquire
from mcflow.common.zarr_files import FLAT_KEYS, STRAY_FILE, archive_of

#: A file that is still being written. Readers never look for this name.
PARTIAL = ".partial"
#: Numbers that fill more than this get a compression that is ten times as quick, and packs them as well.
LARGE_BYTES = 2**22


def _beside(store: Path, suffix: str) -> Path:
    return store.with_name(f".{store.name}.{suffix}")


@contextmanager
def claim(store: Path) -> Iterator[None]:
    """Be the only writer of a store, and tidy up after an earlier one that was cut short.

    The lock ends with its holder, however that dies.
    """
    refuse_archive(store)
    with writing(store):
        store.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = acquire(_beside(store, "lock"))
        except Timeout:
            raise McflowError(
                f"{store}: locked by another mcflow that is still running; "
                "wait for it, or choose another --out"
            ) from None
    try:
        recover(store)
        yield
    finally:
        lock.release()


def refuse_archive(store: Path) -> None:
    """A zip file cannot be changed a chunk at a time."""
    with writing(store):
        archive, is_folder = archive_of(store), store.is_dir()
    if archive is not None:
        raise McflowError(
            f"{store}: mcflow reads a zipped store, but does not write to one. Unpack it, and give the "
            "folder as --out."
        )
    if store.suffix.lower() == ".zip" and not is_folder:
        raise McflowError(
            f"{store}: mcflow writes a store as a folder, which you can zip when it is finished"
        )


def leftovers(store: Path) -> tuple[Path, Path]:
    """Where `replacing` builds the new store, and where the old one steps aside to."""
    return _beside(store, "new"), _beside(store, "old")


def recover(store: Path) -> None:
    """Leave one whole store, or none, whatever moment `replacing` had reached."""
    new, old = leftovers(store)
    with writing(store):
        if old.exists() and not store.exists():  # cut short between the two renames
            old.rename(store)
        shutil.rmtree(new, ignore_errors=True)
        if old.exists():
            old.rename(new)  # half deleted, it must not have the name that is put back
            shutil.rmtree(new, ignore_errors=True)


@contextmanager
def replacing(store: Path) -> Iterator[Path]:
    """A folder to build a store in. Once it is whole, and on the disk, it takes the place of ``store``."""
    new, old = leftovers(store)
    recover(store)
    try:
        with writing(store):
            new.mkdir()
            yield new
            _flush(*new.rglob("*"), new)
            if store.exists():
                store.rename(old)
            new.rename(store)
            _flush(store.parent)
    finally:
        recover(store)


def _flush(*paths: Path) -> None:
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError:
            if not path.is_dir():  # not every file system flushes a folder
                raise


@contextmanager
def writing(store: Path) -> Iterator[None]:
    """Turn a failure to write into a message that says what became of the work."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise McflowError(
                f"{store}: the disk is full ({error.strerror}). What was finished is safe: "
                "free some space and run the same command again to resume."
            ) from None
        raise McflowError(f"{store}: cannot be written: {error.strerror or error}") from None


def write_files(contents: dict[Path, bytes]) -> None:
    """Put all the contents on the disk, and only then give the files their names, in order."""
    partials = {path: path.with_name(path.name + PARTIAL) for path in contents}
    try:
        with ExitStack() as stack:
            opened = [stack.enter_context(partial.open("wb")) for partial in partials.values()]
            for file, content in zip(opened, contents.values(), strict=True):
                file.write(content)
                file.flush()
            for file in opened:  # together, they share one commit of the file system's journal
                os.fsync(file.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        raise


@contextmanager
def new_files(folder: Path) -> Iterator[MemoryStore]:
    """A zarr store whose files go into an empty folder at the end. Zarr itself takes three times as long."""
    files: dict[str, Any] = {}
    yield MemoryStore(files)
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content.as_numpy_array())


def write_dataset(dataset: xr.Dataset, files: MemoryStore) -> None:
    """Write each variable as one file. The store opens once `seal` has listed them."""
    encoding: dict[Hashable, dict[str, Any]] = {
        name: {"chunks": tuple(max(1, size) for size in variable.shape), "chunk_key_encoding": FLAT_KEYS}
        for name, variable in dataset.variables.items()
    }
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "f" and variable.nbytes > LARGE_BYTES:
            encoding[name]["compressors"] = [BloscCodec(cname="lz4", shuffle="shuffle")]
    dataset.drop_encoding().to_zarr(
        files, mode="w", zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
    )


def seal(folder: Path) -> None:
    """Gather the metadata in one file, as xarray expects."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", STRAY_FILE)
        zarr.consolidate_metadata(LocalStore(folder))


def save(dataset: xr.Dataset, store: Path, keeping: Iterable[str] = ()) -> None:
    """Write a dataset in the place of ``store``, ``keeping`` these stores or variables inside it."""
    with replacing(store) as folder:
        with new_files(folder) as files:
            write_dataset(dataset, files)
        keep(store, folder, keeping)
        seal(folder)


def keep(store: Path, folder: Path, names: Iterable[str]) -> None:
    """Carry these files or folders of a store over to the folder that will take its place."""
    for name in names:
        if (store / name).is_dir():
            shutil.copytree(store / name, folder / name, copy_function=_link_or_copy)
        else:
            _link_or_copy(store / name, folder / name)


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copy2(source, target)
