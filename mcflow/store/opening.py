"""Opening the stores that mcflow writes."""

import json
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.store.migration import FORMAT_VERSION, Attributes, migrated

#: An inversion's store holds two cubes of its own, in these folders.
CALIBRATION, BAND = "calibration", "band"
#: That of a tachocline holds its fits and its calibration, and two cubes for its tests.
FITS, SHAPE_TESTS, CONSTANCY = "fits", "shape_tests", "constancy"
INSIDE = (FITS, CALIBRATION, BAND, SHAPE_TESTS, CONSTANCY)
#: There, this is the data set of all the epochs together.
JOINT = "joint"

#: A calibration simulates one profile at a time, or a Sun that varies with latitude.
IN_1D, IN_2D = "1D", "2D"

#: What a store can hold, and what a message calls that.
KINDS = {
    "cube": "a cube",
    "inversion": "an inversion",
    "tachocline": "a fit of the tachocline",
    "kernels": "a set of kernels",
    "fits": "the fits inside another store",
}

REMEDY = "Copy it again, or repeat the command that made it, with --overwrite if it stays damaged."

BULKY_BYTES = 2**24

Store = xr.Dataset | str | PathLike[str]


def open(store: str | PathLike[str]) -> xr.Dataset:
    """Open a cube, an inversion or a set of kernels. Values are read when they are used.

    Raises
    ------
    McflowError
        If there is no such store, or it is damaged, or of a newer format than this release knows.
    """
    path = Path(store)
    attributes = read_attributes(path)
    with reading(path):
        if lost := _lost_chunks(path, attributes):
            raise McflowError(
                f"{path}: incomplete: {len(lost):,} of its files are missing, such as {lost[0]}. {REMEDY}"
            )
        dataset = with_method_name(xr.open_zarr(path.absolute(), chunks=None, consolidated=True))
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def array_metadata(path: Path) -> dict[str, Any]:
    """Zarr's description of each array of a store, by name."""
    listing = json.loads((path / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
    return {name: array for name, array in listing.items() if "/" not in name and "shape" in array}


def _lost_chunks(path: Path, attributes: Attributes) -> list[str]:
    """Zarr reads a missing chunk as NaN, so a store that was half copied would pass for a whole one.

    Only variables that are cut as mcflow cuts them are checked: in one piece, or in the blocks of `status`.
    """
    listing = array_metadata(path)
    cuts = {
        name: dict(
            zip(
                array.get("dimension_names") or [],
                array["chunk_grid"]["configuration"]["chunk_shape"],
                strict=True,
            )
        )
        for name, array in listing.items()
        if array.get("chunk_key_encoding", {}).get("configuration") == {"separator": "."}
    }
    in_blocks = json.loads(attributes["layout"])["variables"] if "layout" in attributes else []
    blocks = cuts.get("status", {})
    done = [chunk.name.split(".")[1:] for chunk in path.glob("status/c.*[0-9]")] if in_blocks else []
    lost = []
    for name, cut in cuts.items():
        if name in in_blocks:
            alike = all(blocks.get(dim, size) == size for dim, size in cut.items())
            places = [dict(zip(blocks, index, strict=True)) for index in done if alike]
        else:
            places = [{}] if list(cut.values()) == listing[name]["shape"] else []
        expected = {".".join(["c", *(place.get(dim, "0") for dim in cut)]) for place in places}
        lost += [
            f"{name}/{key}" for key in sorted(expected - {chunk.name for chunk in path.glob(f"{name}/c*")})
        ]
    return lost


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
    return open(Path(source, name)) if source and Path(source, name).is_dir() else None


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
    if not path.exists():
        raise McflowError(f"{path}: no such store")
    if not (path / "zarr.json").is_file():
        raise McflowError(f"{path}: not a store written by mcflow")
    with reading(path):
        attributes = dict(json.loads((path / "zarr.json").read_bytes()).get("attributes", {}))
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
def reading(store: str | Path) -> Iterator[None]:
    """Turn what zarr and its codecs raise on a damaged store into a message."""
    try:
        yield
    except McflowError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError, TypeError, AttributeError) as error:
        raise McflowError(f"{store}: damaged or unreadable ({error}). {REMEDY}") from None
