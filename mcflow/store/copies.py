"""Stores that xarray or zarr have written again: cut otherwise, in another order, or only in part."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.zarr_files import FLAT_KEYS, Folder
from mcflow.store.chunks import CODEC
from mcflow.store.existing import ELSEWHERE
from mcflow.store.layout import Layout
from mcflow.store.opening import as_it_is


def takes_blocks(files: Folder, layout: Layout) -> bool:
    """Whether zarr would read the chunks that mcflow's workers make, under the names that they get."""

    def is_as_made(array: dict[str, Any], dims: list[str], chunks: tuple[int, ...], fill: Any) -> bool:
        plain, *compressors = array["codecs"]
        return (
            array.get("dimension_names", []) == dims
            and tuple(array["chunk_grid"]["configuration"]["chunk_shape"]) == chunks
            and array["chunk_key_encoding"] == FLAT_KEYS
            and plain["name"] == "bytes"
            and plain.get("configuration", {}).get("endian") != "big"
            and [each["name"] for each in compressors] == ["blosc"]
            and CODEC.items() <= compressors[0]["configuration"].items()
            and np.array_equal(float(array["fill_value"]), fill, equal_nan=True)
        )

    return all(
        each.name in files.arrays
        and is_as_made(
            files.arrays[each.name],
            [*layout.dims(each), *each.dims],
            layout.shape(each, layout.chunks),
            each.fill,
        )
        for each in layout.variables
    )


def check_cube(store: Path, layout: Layout, frame: xr.Dataset) -> None:
    """Refuse a cube whose arrays are no longer those of the ``layout`` that it was made with.

    ``frame`` has the labels of the variables' own dimensions, such as the radii.
    """
    dataset = as_it_is(store)
    labels: dict[str, Any] = {dim: layout.labels.get(dim, range(size)) for dim, size in layout.sizes.items()}
    for dim in (dim for each in layout.variables if each.name in dataset for dim in each.dims):
        labels[dim] = frame[dim].values if dim in frame.coords else [None] * layout.own_sizes[dim]
    _refuse(store, [*_changed_labels(dataset, labels)] or [*_changed_variables(dataset, layout)])


def check_results(store: Path, frame: xr.Dataset, fits: Layout | None) -> None:
    """The same for the results from observed data, with their layout if they are the ``fits`` themselves."""
    dataset = as_it_is(store)
    dims = [*(fits.sizes if fits else ()), "epoch", "latitude", "radius", "mode"]
    found = [*_changed_labels(dataset, {dim: frame[dim].values for dim in dims if dim in frame.dims})]
    _refuse(store, found or [*(_changed_variables(dataset, fits) if fits else ())])


def _changed_labels(dataset: xr.Dataset, labels: Mapping[str, Any]) -> Iterator[str]:
    """Labels that are None are only counted."""
    for dim, had in labels.items():
        if dim not in dataset.dims:
            yield f"it has lost the dimension {dim}"
        elif dataset.sizes[dim] != len(had):
            yield f"it has {dataset.sizes[dim]:,} along {dim}, and was made with {len(had):,}"
        elif len(had) and had[0] is not None and not _are_same(dataset[dim].values, had):
            yield f"{dim} has other values than it had, or another order"


def _changed_variables(dataset: xr.Dataset, layout: Layout) -> Iterator[str]:
    for each in layout.variables:
        if (array := dataset.variables.get(each.name)) is None:
            yield f"it lacks {each.name}"
        elif {*array.dims} != {*layout.dims(each), *each.dims}:
            yield f"{each.name} has other dimensions than it had"
        elif not np.can_cast(each.dtype, stored := array.encoding.get("dtype", array.dtype)) or (
            (stored.kind == "f") != (np.dtype(each.dtype).kind == "f")
        ):
            yield f"{each.name} is kept as {stored}, and was {np.dtype(each.dtype)}"


def _are_same(stored: np.ndarray, labels: Any) -> bool:
    if stored.dtype.kind in "OTUS":
        return [str(each) for each in stored] == [str(each) for each in np.asarray(labels)]
    try:
        labels = np.asarray(labels, float if stored.dtype.kind in "iuf" else stored.dtype)
    except ValueError:
        return False
    same = np.allclose(stored, labels, atol=0) if stored.dtype.kind == "f" else np.array_equal(stored, labels)
    return bool(same)


def _refuse(store: Path, found: list[str]) -> None:
    if found:
        listing = "".join(f"  {change}\n" for change in found[:5])
        raise McflowError(
            f"{store}: it is a subset or a changed copy of what mcflow wrote, and cannot be resumed or "
            f"grown:\n{listing}Go on with the original. {ELSEWHERE}"
        )
