"""Changing a store so that an interruption at any moment loses nothing.

A chunk is written under a temporary name, and renamed once it is on the disk (`write_files`). A whole store
is built in a hidden folder beside the old one, and then swapped in (`replacing`). For a store NAME:

    .NAME.lock   held by the one process that may write
    .NAME.new    the store that is being built
    .NAME.old    the previous store, during the swap
"""

import errno
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
from mcflow.common.zarr_files import FLAT_KEYS, archive_of
from mcflow.store.blanks import with_blank_counts
from mcflow.store.consolidation import consolidate_metadata

#: The suffix of a file that is still being written. Readers never look for such a name.
PARTIAL = ".partial"
#: Larger arrays of floats are compressed by lz4, which is ten times as quick and packs them as well.
LARGE_BYTES = 2**22
#: So many files are flushed at once. Each flush mostly waits for the disk, and they can share that wait.
FLUSHING_THREADS = 8


@contextmanager
def claim(store: Path) -> Iterator[None]:
    """Hold a store's lock against other writers for a ``with`` block, or raise McflowError if taken.

    It first tidies up after an earlier writer that was interrupted. The lock ends with its holder, however
    that dies.
    """
    refuse_archive(store)
    with explaining_write_errors(store):
        store.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = acquire(_hidden_sibling(store, "lock"))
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
    """Raise McflowError if the store to be written is a zip file: that cannot be changed chunk by chunk."""
    with explaining_write_errors(store):
        archive = archive_of(store)
        is_folder = store.is_dir()

    if archive is not None:
        raise McflowError(
            f"{store}: mcflow reads a zipped store, but does not write to one. Unpack it, and give the "
            "folder as --out."
        )
    if store.suffix.lower() == ".zip" and not is_folder:
        raise McflowError(
            f"{store}: mcflow writes a store as a folder, which you can zip when it is finished"
        )


@contextmanager
def explaining_write_errors(store: Path) -> Iterator[None]:
    """In a ``with`` block that writes ``store``, turn an OSError into a McflowError that names it.

    If the disk is full, the message says how to resume.
    """
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise McflowError(
                f"{store}: the disk is full ({error.strerror}). What was finished is safe: "
                "free some space and run the same command again to resume."
            ) from None
        raise McflowError(f"{store}: cannot be written: {error.strerror or error}") from None


def _hidden_sibling(store: Path, suffix: str) -> Path:
    """The path .NAME.SUFFIX, beside the store NAME."""
    return store.with_name(f".{store.name}.{suffix}")


def swap_folders(store: Path) -> tuple[Path, Path]:
    """Return the paths .NAME.new and .NAME.old, which are used while the store NAME is replaced.

    The new store is built in the first, and the old one is moved to the second during the swap.
    """
    return _hidden_sibling(store, "new"), _hidden_sibling(store, "old")


@contextmanager
def replacing(store: Path) -> Iterator[Path]:
    """Yield an empty folder to build a store in. On success it is flushed to disk and replaces ``store``."""
    new, old = swap_folders(store)
    recover(store)
    try:
        with explaining_write_errors(store):
            new.mkdir()
            yield new
            _flush_to_disk(*_unflushed_paths(new))

            if store.exists():
                store.rename(old)
            new.rename(store)
            _flush_to_disk(store.parent)
    finally:
        recover(store)


def recover(store: Path) -> None:
    """Delete the temporary folders left by replacing a store, even if that was interrupted.

    If the old store had been moved aside and the new one was not yet in place, the old one is put back. So
    one whole store stays, or none.
    """
    new, old = swap_folders(store)
    with explaining_write_errors(store):
        if old.exists() and not store.exists():
            # The swap was interrupted between its two renames.
            old.rename(store)

        shutil.rmtree(new, ignore_errors=True)
        if old.exists():
            # Rename it first: left half deleted as .NAME.old, it could be put back in the store's place.
            old.rename(new)
            shutil.rmtree(new, ignore_errors=True)


def _unflushed_paths(folder: Path) -> list[Path]:
    """List a new store's ``folder`` and all in it, but the files that are hard links to the old store's.

    Those are on the disk already, and to flush the folder that they lie in keeps their new names.
    """
    paths = [path for path in folder.rglob("*") if path.is_dir() or path.stat().st_nlink == 1]
    return [*paths, folder]


def _flush_to_disk(*paths: Path) -> None:
    """Wait until these files and folders are physically written, by fsync."""
    with ThreadPoolExecutor(FLUSHING_THREADS, thread_name_prefix="mcflow-flush") as threads:
        list(threads.map(_flush_one, paths))


def _flush_one(path: Path) -> None:
    """Wait until one file or folder is physically written, by fsync."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        if not path.is_dir():  # not every file system flushes a folder
            raise


def write_files(contents: dict[Path, bytes]) -> None:
    """Write files so that none is ever seen half written. ``contents`` has the bytes for each path.

    They are written under temporary names, and renamed in order once all are on the disk.
    """
    partial_paths = {path: path.with_name(path.name + PARTIAL) for path in contents}
    try:
        with ExitStack() as stack:
            files = [stack.enter_context(partial.open("wb")) for partial in partial_paths.values()]
            for file, content in zip(files, contents.values(), strict=True):
                file.write(content)
                file.flush()

            # Synced together, they share one commit of the file system's journal.
            for file in files:
                os.fsync(file.fileno())

        for path, partial in partial_paths.items():
            partial.replace(path)
    except BaseException:
        for partial in partial_paths.values():
            with suppress(OSError):
                partial.unlink()
        raise


def save(dataset: xr.Dataset, store: Path, keeping: Iterable[str] = ()) -> None:
    """Write ``dataset`` as a zarr store at ``store``, replacing any old one only once it is whole.

    ``keeping`` names folders of the old store to carry over: variables, or nested stores of simulations such
    as "calibration".
    """
    with replacing(store) as folder:
        with staged_in_memory(folder) as staging:
            write_dataset(dataset, staging)
        carry_over_files(store, folder, keeping)
        consolidate_metadata(folder)


@contextmanager
def staged_in_memory(folder: Path) -> Iterator[MemoryStore]:
    """Yield a zarr store in memory, and on success write its files into the empty ``folder``.

    Zarr takes three times as long to write them there itself.
    """
    contents: dict[str, Any] = {}
    yield MemoryStore(contents)

    for name, content in contents.items():
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.as_numpy_array())


def write_dataset(dataset: xr.Dataset, staging: MemoryStore) -> None:
    """Write a dataset to the in-memory zarr store ``staging``, with each variable as one chunk.

    Each variable's numbers of NaNs and zeros are recorded, so that lost files can be noticed later. The
    metadata are not yet consolidated.
    """
    encoding: dict[Hashable, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        one_chunk = tuple(max(1, size) for size in variable.shape)
        encoding[name] = {"chunks": one_chunk, "chunk_key_encoding": FLAT_KEYS}
        if variable.dtype.kind == "f" and variable.nbytes > LARGE_BYTES:
            encoding[name]["compressors"] = [BloscCodec(cname="lz4", shuffle="shuffle")]

    with_blank_counts(dataset.drop_encoding()).to_zarr(
        staging, mode="w", zarr_format=3, consolidated=False, encoding=encoding, write_empty_chunks=True
    )


def add_attributes(folder: Path, attributes: dict[str, Any]) -> None:
    """Give more attributes to a store that is still being built in ``folder``."""
    zarr.open_group(LocalStore(folder), mode="r+", use_consolidated=False).update_attributes(attributes)
    consolidate_metadata(folder)


def carry_over_files(store: Path, folder: Path, names: Iterable[str]) -> None:
    """Link or copy the named files and folders of ``store`` into the ``folder`` that will replace it."""
    for name in names:
        if (store / name).is_dir():
            shutil.copytree(store / name, folder / name, copy_function=_link_or_copy)
        else:
            _link_or_copy(store / name, folder / name)


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    """Make a hard link to a file, or a copy on a file system that has no hard links."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
