"""Checks on stores that xarray or zarr have written again: cut otherwise, reordered, or only in part.

Such a copy can always be read. It can be resumed or grown only if it still has all that mcflow wrote.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.variables import Variable
from mcflow.common.zarr_files import Folder
from mcflow.store.blanks import TEXT_KINDS
from mcflow.store.chunks import CODEC
from mcflow.store.existing import ELSEWHERE
from mcflow.store.layout import Layout
from mcflow.store.opening import open_unchecked

#: A message lists no more changes than this.
MOST_LISTED = 5
#: NumPy's kinds of dtype that hold real numbers.
NUMBER_KINDS = "iuf"


def has_native_chunks(files: Folder, layout: Layout) -> bool:
    """Whether a store's arrays are still chunked, named and compressed as mcflow writes them.

    ``files`` reads the store, and ``layout`` has the expected variables and chunk lengths. Only then can
    mcflow add chunk files to it directly. A store that xarray has rewritten may fail this.
    """
    return all(
        files.has_original(variable.name) and _is_native_array(files.arrays[variable.name], variable, layout)
        for variable in layout.variables
    )


def _is_native_array(metadata: dict[str, Any], variable: Variable, layout: Layout) -> bool:
    """Tell whether a zarr array is still chunked and compressed as mcflow writes ``variable``.

    ``metadata`` is the array's zarr.json, and ``layout`` gives the expected dimensions and chunk lengths. The
    fill value must match too.
    """
    serializer, *compressors = metadata["codecs"]
    return (
        metadata.get("dimension_names", []) == [*layout.dims(variable), *variable.dims]
        and tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        == layout.shape(variable, layout.chunks)
        and serializer["name"] == "bytes"
        and serializer.get("configuration", {}).get("endian") != "big"
        and [compressor["name"] for compressor in compressors] == ["blosc"]
        and CODEC.items() <= compressors[0]["configuration"].items()
        and np.array_equal(float(metadata["fill_value"]), variable.fill, equal_nan=True)
    )


def check_cube(store: Path, layout: Layout, frame: xr.Dataset) -> None:
    """Raise McflowError if the coordinates or arrays of ``store`` have changed since mcflow made it.

    That happens if a user saves a subset with xarray. ``layout`` has the axes and variables that it was made
    with, and the Dataset ``frame`` has the expected values of the other coordinates, such as the radii.
    """
    _refuse_changed_copy(store, changes_to_cube(open_unchecked(store), layout, frame))


def changes_to_cube(dataset: xr.Dataset, layout: Layout, frame: xr.Dataset) -> list[str]:
    """List how an open store, ``dataset``, differs from what mcflow wrote, as phrases for a message.

    ``layout`` has the axes and variables that it was made with, and the Dataset ``frame`` has the expected
    values of the other coordinates, such as the radii. Changed variables are listed only if no coordinate has
    changed. The list is empty if all is as written.
    """
    # The labels of the study's dimensions. Realizations are numbered from 0.
    expected: dict[str, Any] = {}
    for dim, size in layout.sizes.items():
        expected[dim] = layout.labels.get(dim, range(size))

    # The labels of the variables' own dimensions.
    for variable in layout.variables:
        if variable.name not in dataset:
            continue
        for dim in variable.dims:
            expected[dim] = frame[dim].values if dim in frame.coords else [None] * layout.own_sizes[dim]

    return list(_label_changes(dataset, expected)) or list(_variable_changes(dataset, layout))


def check_results(store: Path, frame: xr.Dataset, fits: Layout | None) -> None:
    """Raise McflowError if a store of results from observed data was cut or reordered after writing.

    The Dataset ``frame`` has the coordinates that it should have, such as epoch and radius. ``fits`` has the
    axes and variables of its fitted arrays, which are checked too. It is None if those are not at the top
    level of the store.
    """
    dataset = open_unchecked(store)
    fit_dims = list(fits.sizes) if fits else []
    dims = [*fit_dims, "epoch", "latitude", "radius", "mode"]
    expected = {dim: frame[dim].values for dim in dims if dim in frame.dims}

    _refuse_changed_copy(store, list(_label_changes(dataset, expected)))
    if fits:
        _refuse_changed_copy(store, list(_variable_changes(dataset, fits)))


def _label_changes(dataset: xr.Dataset, expected: Mapping[str, Any]) -> Iterator[str]:
    """Yield a phrase, for an error message, for each dimension whose coordinate is not as expected.

    ``expected`` has the values that ``dataset`` should have, by dimension. Where they are a list of None,
    only their number is compared.
    """
    for dim, labels in expected.items():
        has_values = len(labels) > 0 and labels[0] is not None
        if dim not in dataset.dims:
            yield f"it has lost the dimension {dim}"
        elif dataset.sizes[dim] != len(labels):
            yield f"it has {dataset.sizes[dim]:,} along {dim}, and was made with {len(labels):,}"
        elif has_values and not _labels_match(dataset[dim].values, labels):
            yield f"{dim} has other values than it had, or another order"


def _variable_changes(dataset: xr.Dataset, layout: Layout) -> Iterator[str]:
    """Yield a phrase, for an error message, for each expected variable that ``dataset`` has spoilt.

    ``layout`` declares the variables. One is spoilt if it is absent, has other dimensions, or has a dtype
    that is narrower or of another kind.
    """
    for variable in layout.variables:
        array = dataset.variables.get(variable.name)
        if array is None:
            yield f"it lacks {variable.name}"
            continue
        if set(array.dims) != {*layout.dims(variable), *variable.dims}:
            yield f"{variable.name} has other dimensions than it had"
            continue

        # A wider type will do, but not floats in place of integers.
        original_type = np.dtype(variable.dtype)
        stored_type = np.dtype(array.encoding.get("dtype", array.dtype))
        is_same_kind = (stored_type.kind == "f") == (original_type.kind == "f")
        if not (np.can_cast(original_type, stored_type) and is_same_kind):
            yield f"{variable.name} is kept as {stored_type}, and was {original_type}"


def _labels_match(stored: np.ndarray, expected: Any) -> bool:
    """Whether a stored coordinate has the expected labels, in order. Floats may differ by rounding."""
    if stored.dtype.kind in TEXT_KINDS:
        return [str(label) for label in stored] == [str(label) for label in np.asarray(expected)]

    try:
        expected = np.asarray(expected, float if stored.dtype.kind in NUMBER_KINDS else stored.dtype)
    except ValueError:
        return False
    if stored.dtype.kind == "f":
        return bool(np.allclose(stored, expected, atol=0))
    return bool(np.array_equal(stored, expected))


def _refuse_changed_copy(store: Path, changes: list[str]) -> None:
    """Raise a McflowError that says that ``store`` cannot be resumed, unless ``changes`` is empty.

    ``changes`` are phrases on how it differs from what mcflow wrote, such as "it lacks chi2".
    """
    if changes:
        listing = "".join(f"  {change}\n" for change in changes[:MOST_LISTED])
        raise McflowError(
            f"{store}: it is a subset or a changed copy of what mcflow wrote, and cannot be resumed or "
            f"grown:\n{listing}Go on with the original. {ELSEWHERE}"
        )
