"""Opening the stores that mcflow writes."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.flags import Flag
from mcflow.common.paths import user_path
from mcflow.common.variables import STATUS
from mcflow.common.zarr_files import DAMAGE, Zipped, files_of
from mcflow.store.losses import lost_files
from mcflow.store.migration import FORMAT_VERSION, Attributes, migrated
from mcflow.store.order import in_order

#: An inversion's store holds two cubes of its own, in these folders.
CALIBRATION, BAND = "calibration", "band"
#: That of a tachocline holds its fits and its calibration, and three cubes for its tests.
FITS, SHAPE_TESTS, CHOICES, CONSTANCY = "fits", "shape_tests", "choices", "constancy"
#: That of the structure holds its fits, a calibration and a band, and a cube for the depth of mixing.
MIXING = "mixing"
INSIDE = (FITS, CALIBRATION, BAND, SHAPE_TESTS, CHOICES, CONSTANCY, MIXING)
#: There, this is the data set of all the epochs together.
JOINT = "joint"

#: A calibration simulates one profile at a time, or a Sun that varies with latitude.
IN_1D, IN_2D = "1D", "2D"

#: The attribute `subject` of a cube that is about the peak in the sound speed.
PEAK = "peak"

#: What a store can hold, and what a message calls that.
KINDS = {
    "cube": "a cube",
    "inversion": "an inversion",
    "tachocline": "a fit of the tachocline",
    "structure": "an inversion for the structure",
    "kernels": "a set of kernels",
    "fits": "the fits inside another store",
}

REMEDY = "Copy it again, or repeat the command that made it, with --overwrite if it stays damaged."

BULKY_BYTES = 2**24

Store = xr.Dataset | str | PathLike[str]


def open(store: str | PathLike[str]) -> xr.Dataset:
    """Open a cube, an inversion or a set of kernels, in a folder or a zip file. Values are read when used.

    Raises
    ------
    McflowError
        If there is no such store, or it is damaged, or of a newer format than this release knows.
    """
    path = user_path(store)
    attributes = read_attributes(path)
    with reading(path):
        files = files_of(path)
        lost, removed = lost_files(files, attributes)
    if lost:
        raise McflowError(
            f"{path}: incomplete: {len(lost):,} of its files are missing, such as {lost[0]}. {REMEDY}"
        )
    if removed:
        said = f"{path}: it has lost {', '.join(removed)}. Unless you removed that, copy the store again."
        warnings.warn(said, McflowWarning, stacklevel=2)
    dataset = as_it_is(path)
    with reading(path):
        return with_method_name(_restored(dataset, attributes) if files.is_copy else dataset)


def _restored(copy: xr.Dataset, attributes: Attributes) -> xr.Dataset:
    """Xarray's `where` turns the flags into floats. What it has masked counts as not computed."""
    if "status" in copy and copy.status.dtype.kind == "f":
        copy["status"] = copy.status.fillna(Flag.NOT_YET_COMPUTED.value).astype(STATUS.dtype)
    return in_order(copy, attributes)


def as_it_is(path: Path) -> xr.Dataset:
    """A store, whole or not."""
    with reading(path):
        dataset = files_of(path).dataset()
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def opened(store: Store) -> xr.Dataset:
    """A dataset as it is, or the store at a path."""
    if not isinstance(store, xr.Dataset | str | PathLike):
        raise McflowError(f"expected a whole Dataset or the path of a store, not a {type(store).__name__}")
    return store if isinstance(store, xr.Dataset) else open(store)


def bulky(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that are worth not reading, such as the averaging kernels of a long series."""
    return [name for name in dataset.data_vars if dataset.variables[name].nbytes > BULKY_BYTES]


def lightly_loaded(dataset: xr.Dataset) -> xr.Dataset:
    """With all the others in memory."""
    return dataset.assign(dataset.drop_vars(bulky(dataset)).compute().data_vars)


def with_method_name(dataset: xr.Dataset) -> xr.Dataset:
    """With a second coordinate on `method`, since xarray's ``sel`` keeps that keyword for itself."""
    if "method" not in dataset.dims:
        return dataset
    return dataset.assign_coords(method_name=("method", dataset.method.values, dataset.method.attrs))


def is_unfinished(attributes: Attributes) -> bool:
    """Whether observed data are still being solved. An inversion is in blocks only until they all are."""
    return "unfinished" in attributes or (attributes.get("kind") == "inversion" and "layout" in attributes)


def calibration_kind(attributes: Attributes) -> str:
    """That of a calibrated inversion, or of its calibration. Format 1 had only the first kind."""
    return str(attributes.get("calibration", IN_1D))


def name_of(dataset: xr.Dataset) -> str:
    """What a message calls a dataset."""
    return str(dataset.encoding.get("source", "the dataset"))


def nested(inversion: xr.Dataset, name: str) -> xr.Dataset | None:
    """One of an inversion's own cubes, if the inversion is on disk and has it."""
    source = inversion.encoding.get("source")
    if not source:
        return None
    with reading(source):
        return open(Path(source, name)) if files_of(Path(source)).names(name) else None


def dotted(workflow: dict[str, Any]) -> dict[str, Any]:
    """A stored workflow's settings by their dotted keys."""
    settings: dict[str, Any] = {}
    for section, keys in workflow.items():
        settings |= (
            {f"{section}.{key}": keys[key] for key in keys} if isinstance(keys, dict) else {section: keys}
        )
    return settings


def read_attributes(path: Path) -> Attributes:
    """A store's attributes in today's terms, once it is known to be one that this release can read."""
    with reading(path):
        files = files_of(path)
        if not files.exists():
            raise McflowError(f"{path}: no such store")
        if not files.is_group:
            several = files.stores if isinstance(files, Zipped) else []
            raise McflowError(
                f"{path}: it holds {len(several)} stores; name one, as in {several[0]}"
                if several
                else f"{path}: not a store written by mcflow, which is a zarr folder or a zip file of one"
            )
        attributes = dict(files.group.get("attributes", {}))
    version = attributes.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise McflowError(f"{path}: not a store written by mcflow (it has no format_version)")
    if version > FORMAT_VERSION:
        raise McflowError(
            f"{path}: its format_version is {version}, newer than the {FORMAT_VERSION} that this mcflow "
            "knows; upgrade mcflow"
        )
    with reading(path):
        return migrated(attributes)


@contextmanager
def needing_all_of(store: Path) -> Iterator[None]:
    """Tables and figures count on all that mcflow writes. Where a copy has less, say so."""
    try:
        yield
    except McflowError:
        raise
    except (LookupError, AttributeError, ValueError) as error:
        files = files_of(store)
        if not files.is_copy and not lost_files(files, read_attributes(store))[1]:
            raise
        cause = str(error).strip('"').partition(". ")[0]
        raise McflowError(
            f"{store}: this copy lacks a variable or a dimension that is needed here ({cause}). "
            "Use the original, and choose a part of it with --sel."
        ) from None


@contextmanager
def reading(store: str | Path) -> Iterator[None]:
    """Turn what zarr and its codecs raise on a damaged store into a message."""
    try:
        yield
    except McflowError:
        raise
    except DAMAGE as error:
        raise McflowError(f"{store}: damaged or unreadable ({error}). {REMEDY}") from None
