"""Opening the stores that mcflow writes, and the cubes inside them. Start with `open`."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.paths import user_path
from mcflow.common.zarr_files import DAMAGE_ERRORS, GROUP_FILES, Folder, ZippedFolder, files_of
from mcflow.store.blanks import integer_status
from mcflow.store.migration import FORMAT_VERSION, Attributes, migrated
from mcflow.store.missing_files import find_missing_chunks, find_missing_metadata
from mcflow.store.names import IN_1D
from mcflow.store.order import restore_dimension_order

#: The advice that ends a message about a damaged store.
REMEDY = "Copy it again, or repeat the command that made it, with --overwrite if it stays damaged."

#: A larger variable is left on the disk until it is needed.
BULKY_BYTES = 2**23

#: An open store, or the path of one.
Store = xr.Dataset | str | PathLike[str]


def open(store: str | PathLike[str]) -> xr.Dataset:
    """Open any store that mcflow wrote, in a folder or a zip file. Values are read when they are used.

    Raises
    ------
    McflowError
        If there is no such store, or it is damaged, or of a newer format than this release knows.

    Examples
    --------
    >>> import mcflow
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = mcflow.run({"realizations": 4, "grid": {"points": 30}}, f"{folder}/cube.zarr", progress=False)
    ...     print(mcflow.open(f"{folder}/cube.zarr").sizes["realization"])
    4
    """
    path = user_path(store)
    attributes = read_attributes(path)

    with explaining_damage(path):
        files = files_of(path)
        metadata = find_missing_metadata(files)
        _refuse_incomplete(path, metadata.files)

        dataset = open_unchecked(path)
        chunks = find_missing_chunks(files, dataset, attributes)
        _refuse_incomplete(path, [chunk.file for chunk in chunks.lost])

    if metadata.variables:
        names = ", ".join(metadata.variables)
        message = f"{path}: it has lost {names}. Unless you removed that, copy the store again."
        warnings.warn(message, McflowWarning, stacklevel=3)
    if chunks.doubtful:
        message = (
            f"{path}: it may be incomplete: {len(chunks.doubtful):,} of its files are missing, such as "
            f"{chunks.doubtful[0].file}, and are read as NaN or 0. That is right only if zarr or xarray "
            "copied the store, and left them out as blank."
        )
        warnings.warn(message, McflowWarning, stacklevel=3)

    with explaining_damage(path):
        if files.is_copy:
            dataset = _normalise_copy(dataset, attributes)
        return with_method_name(dataset)


def _refuse_incomplete(path: Path, lost_files: list[str]) -> None:
    """Raise a McflowError that names one of the files that a store has lost, if it has lost any."""
    if lost_files:
        raise McflowError(
            f"{path}: incomplete: {len(lost_files):,} of its files are missing, "
            f"such as {lost_files[0]}. {REMEDY}"
        )


def open_unchecked(path: Path) -> xr.Dataset:
    """Open a store lazily just as it lies on disk, without checking its format or looking for lost files."""
    with explaining_damage(path):
        dataset = files_of(path).dataset()
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def as_dataset(store: Store) -> xr.Dataset:
    """Open the store at a path. A Dataset is returned as it is."""
    if isinstance(store, xr.Dataset):
        return store
    if isinstance(store, str | PathLike):
        return open(store)
    raise McflowError(f"expected a whole Dataset or the path of a store, not a {type(store).__name__}")


def _normalise_copy(copy: xr.Dataset, attributes: Attributes) -> xr.Dataset:
    """Undo what xarray may have changed in saving a store again, and return the mended dataset.

    ``copy`` is that store, opened. Its `status` flags become integers again, and its dimensions get the order
    that its ``attributes`` record.
    """
    if "status" in copy and copy.status.dtype.kind == "f":
        copy["status"] = integer_status(copy.status.variable)
    return restore_dimension_order(copy, attributes)


def with_method_name(dataset: xr.Dataset) -> xr.Dataset:
    """Repeat the labels of the dimension `method`, if there is one, in a coordinate `method_name`.

    Users select by that, since xarray's ``sel`` keeps the keyword ``method`` for itself.
    """
    if "method" not in dataset.dims:
        return dataset
    return dataset.assign_coords(method_name=("method", dataset.method.values, dataset.method.attrs))


def read_attributes(path: Path) -> Attributes:
    """Read a store's attributes, converted to the present format.

    Raises McflowError if the path holds no store that this release can read.
    """
    with explaining_damage(path):
        files = files_of(path)
        _require_zarr_group(files)
        attributes = dict(files.group.get("attributes", {}))
    return checked_attributes(path, attributes)


def checked_attributes(path: Path | str, attributes: Attributes) -> Attributes:
    """Return a store's ``attributes``, converted to the present version of mcflow's format.

    Raises McflowError if their format_version is missing or too new. ``path`` only names the store in
    messages.
    """
    version = attributes.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise McflowError(f"{path}: not a store written by mcflow (it has no format_version)")
    if version > FORMAT_VERSION:
        raise McflowError(
            f"{path}: its format_version is {version}, newer than the {FORMAT_VERSION} that this mcflow "
            "knows; upgrade mcflow"
        )

    with explaining_damage(path):
        return migrated(attributes)


def _require_zarr_group(files: Folder) -> None:
    """Raise McflowError, with the reason, unless a folder or a zip file is a single zarr store."""
    path = files.path
    if not files.exists():
        raise McflowError(f"{path}: no such store")
    if files.is_group:
        return

    stores = files.stores if isinstance(files, ZippedFolder) else []
    if stores:
        raise McflowError(f"{path}: it holds {len(stores)} stores; name one, as in {stores[0]}")
    raise McflowError(f"{path}: not a store written by mcflow, which is a zarr folder or a zip file of one")


def inner_cube_names(path: Path) -> list[str]:
    """List, sorted, the stores of simulations or fits that are nested in the store at ``path``.

    They are its subfolders such as "band" and "calibration".
    """
    with explaining_damage(path):
        files = files_of(path)
        return [name for name in sorted(files.names()) if _is_inner_cube(files, name)]


def _is_inner_cube(files: Folder, name: str) -> bool:
    """Tell whether ``name``, among a store's ``files``, is a nested store of simulations or fits.

    A variable, a backup or a user's addition is not. A nested store that has lost its metadata still is.
    """
    # A cube has a plain name, unlike one that is being replaced (.band.new) or a backup (band.bak).
    if not name.isidentifier() or name in files.arrays:
        return False

    # A cube that has lost its metadata still counts, so that opening it reports the damage.
    contents = files.names(name)
    if not contents & GROUP_FILES:
        return "status" in contents
    return "layout" in files_of(files.path / name).group.get("attributes", {})


def open_inner_cubes(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Open the stores of simulations or fits nested in the store that ``results`` was opened from.

    Returns them by their folders' names, such as "calibration". The dict is empty if ``results`` is not from
    a disk.
    """
    source = results.encoding.get("source")
    if not source:
        return {}
    return {name: open(Path(source, name)) for name in inner_cube_names(Path(source))}


def open_inner_cube(results: xr.Dataset, name: str) -> xr.Dataset | None:
    """Open one store of simulations or fits, nested in the store that ``results`` was opened from.

    ``name`` is its folder, such as "calibration". Returns None if the results are not on disk, or there is no
    such folder.
    """
    source = results.encoding.get("source")
    if not source:
        return None

    with explaining_damage(source):
        if not files_of(Path(source)).names(name):
            return None
        return open(Path(source, name))


def bulky_variables(dataset: xr.Dataset) -> list[Hashable]:
    """List the names of the data variables over `BULKY_BYTES` in size, to be read only when needed.

    The averaging kernels of a long series of epochs are an example.
    """
    return [name for name in dataset.data_vars if dataset.variables[name].nbytes > BULKY_BYTES]


def load_small_variables(dataset: xr.Dataset) -> xr.Dataset:
    """A copy of a lazy dataset with its variables in memory, except those larger than `BULKY_BYTES`."""
    small = dataset.drop_vars(bulky_variables(dataset)).compute()
    return dataset.assign(small.data_vars)


def is_unfinished(attributes: Attributes) -> bool:
    """Whether a store's attributes show that some of its observed data are not yet fitted."""
    # An inversion is in blocks, and so has a layout, only until all its data sets are solved.
    is_inversion_in_blocks = attributes.get("kind") == "inversion" and "layout" in attributes
    return "unfinished" in attributes or is_inversion_in_blocks


def calibration_kind(attributes: Attributes) -> str:
    """Return "1D" or "2D": the kind of simulations from which an inversion's errors come.

    "1D" simulates one radial profile at a time, and "2D" a rotation that varies with latitude too.
    ``attributes`` are those of the inversion's store, or of the simulations inside it.
    """
    return str(attributes.get("calibration", IN_1D))  # format 1 had only this kind, and did not record it


def name_of(dataset: xr.Dataset) -> str:
    """What a message calls a dataset: the path of its store, or "the dataset" if it has none."""
    return str(dataset.encoding.get("source", "the dataset"))


def dotted_settings(workflow: dict[str, Any]) -> dict[str, Any]:
    """Flatten a stored workflow by one level: {"grid": {"points": 50}} becomes {"grid.points": 50}."""
    settings: dict[str, Any] = {}
    for name, entry in workflow.items():
        if isinstance(entry, dict):
            settings |= {f"{name}.{key}": value for key, value in entry.items()}
        else:
            settings[name] = entry
    return settings


@contextmanager
def explaining_damage(store: str | Path) -> Iterator[None]:
    """Turn what zarr and its codecs raise on reading a damaged store into a McflowError that names it."""
    try:
        yield
    except McflowError:
        raise
    except DAMAGE_ERRORS as error:
        raise McflowError(f"{store}: damaged or unreadable ({error}). {REMEDY}") from None


@contextmanager
def explaining_incomplete_copy(store: Path | xr.Dataset) -> Iterator[None]:
    """In a ``with`` block that reads ``store``, explain a missing variable or dimension to the user.

    A LookupError, AttributeError or ValueError becomes a McflowError in three cases: the store has lost
    variables, another program has rewritten it, or it is given as a Dataset, which may be only a selection.
    Otherwise the error is left alone.
    """
    try:
        yield
    except McflowError:
        raise
    except (LookupError, AttributeError, ValueError) as error:
        first_sentence = str(error).strip('"').partition(". ")[0]
        if isinstance(store, xr.Dataset):
            raise McflowError(
                f"{name_of(store)}: it lacks a variable, a dimension or an attribute that is needed here "
                f"({first_sentence}). Give the whole of what mcflow returned, and choose a part with sel=."
            ) from error

        files = files_of(store)
        if not files.is_copy and not find_missing_metadata(files).variables:
            raise
        raise McflowError(
            f"{store}: this copy lacks a variable or a dimension that is needed here ({first_sentence}). "
            "Use the original, and choose a part of it with --sel."
        ) from None
