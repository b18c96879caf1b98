"""Choosing part of a store by its labels, reading a large one in pieces, and refusing an unsuitable one."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.store.names import KINDS
from mcflow.store.opening import is_unfinished, name_of

#: About this many values are read at a time, but never less than all realizations of one cell.
SLAB = 2**18
#: A number matches a label that is within this share of it, so that a label can be typed as it is shown.
TOLERANCE = 1e-9
#: A message lists no more than so many labels.
MOST_LISTED = 30

#: The dimensions that describe the Sun, and those that describe how it is observed.
TRUTHS = ("omega0", "omega1", "r_c", "alpha", "prolateness", "width")
CONDITIONS = ("epoch", "latitude", "scale", "realization", "data_set", "tested_shape")


def is_setting(dim: Hashable) -> bool:
    """Whether a dimension of the results is the inversion method or one of its settings, such as δ.

    The others describe the true Sun, such as width, or the observations, such as epoch.
    """
    return dim not in (*TRUTHS, *CONDITIONS)


def text(value: Any) -> str:
    """Format a coordinate's label as it is shown and can be typed: a date by its day, a float briefly."""
    value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="D"))
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return str(value)


def label(cell: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> str:
    """Describe one selected result by the values of its scalar coordinates ``names``.

    For ``cell`` = results.sel(lambda_strategy="gcv", delta=100), that is "lambda_strategy = gcv, delta =
    100".
    """
    return ", ".join(f"{name} = {text(cell[name].values)}" for name in names)


def select(dataset: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """Keep the part of a store that has the ``wanted`` labels. No dimension is dropped.

    ``wanted`` maps a coordinate's name to a value, a list of them, or for numbers and dates "from:to". A name
    or a value that matches nothing raises an error that lists what there is.
    """
    for name, values in wanted.items():
        selectable = [str(coord) for coord in dataset.coords if dataset[coord].dims in ((), (coord,))]
        if name not in selectable:
            raise McflowError(
                f"{name_of(dataset)}: nothing is called {name}; select by {', '.join(selectable)}"
            )
        keep = _mask_of_labels(dataset, name, values)
        if name in dataset.dims:
            dataset = dataset.isel({name: np.flatnonzero(keep)})
    return dataset


def _mask_of_labels(dataset: xr.Dataset, name: str, values: Any) -> np.ndarray:
    """Which labels of the coordinate ``name`` match any of the ``values``. Each value must match some."""
    labels = np.atleast_1d(dataset[name].values)
    if not isinstance(values, list | tuple | np.ndarray):
        values = [values]

    keep = np.zeros(len(labels), bool)
    for value in values:
        typed = f"{value.start}:{value.stop}" if isinstance(value, slice) else text(value)
        matches = _matches(labels, typed.strip())
        if not matches.any():
            raise McflowError(f"{name_of(dataset)}: no {name} matches {typed}; there are {_listing(labels)}")
        keep |= matches
    return keep


def _matches(labels: np.ndarray, wanted: str) -> np.ndarray:
    """Which ``labels`` match the text ``wanted``: one value, or for numbers and dates a range "from:to"."""
    first, colon, last = wanted.partition(":")
    if not colon:
        last = first
    try:
        if labels.dtype.kind in "iuf":
            slack = TOLERANCE * np.abs(labels)
            return (labels + slack >= float(first)) & (labels - slack <= float(last))
        if labels.dtype.kind == "M":
            past_last = np.datetime64(last) + 1  # by one year, month or day, as it was typed
            return np.asarray((labels >= np.datetime64(first)) & (labels < past_last))
    except ValueError:  # it is no number, or no date
        return np.zeros(len(labels), bool)
    return np.array([_is_same_label(str(each), wanted) for each in labels])


def _is_same_label(stored: str, wanted: str) -> bool:
    """Whether two labels are equal: as numbers if both are numbers, and else as text in any case."""
    try:
        return float(stored) == float(wanted)
    except ValueError:
        return stored.lower() == wanted.lower()


def _listing(labels: np.ndarray) -> str:
    """List a coordinate's ``labels`` for a message. Of very many, give the count, the first and the last."""
    if len(labels) > MOST_LISTED:
        return f"{len(labels):,}, from {text(labels[0])} to {text(labels[-1])}"
    return ", ".join(map(text, labels))


def slabs(sizes: Mapping[Hashable, int], values_per_cell: int) -> Iterator[dict[Hashable, slice]]:
    """Cut an array with dimensions of these ``sizes`` into pieces of about SLAB values, to read.

    Each element counts as ``values_per_cell`` values, such as its number of realizations. Yields a slice for
    each dimension, by name. The last dimensions are kept whole for as long as they fit.
    """
    cells_that_fit = max(1, SLAB // max(values_per_cell, 1))
    extents = {}
    for name, size in reversed(list(sizes.items())):
        extents[name] = max(1, min(size, cells_that_fit))
        cells_that_fit //= max(size, 1)

    pieces = [range(math.ceil(size / extents[name])) for name, size in sizes.items()]
    for position in itertools.product(*pieces):
        yield {
            name: slice(index * extents[name], (index + 1) * extents[name])
            for name, index in zip(sizes, position, strict=True)
        }


def require_cube(dataset: xr.Dataset) -> None:
    """Raise an error unless ``dataset`` is the result of a Monte-Carlo study, as from `mcflow run`.

    It needs the dimension "realization", and the variable ``status``.
    """
    kind = dataset.attrs.get("kind", "cube")
    if kind != "cube" and kind in KINDS:
        raise McflowError(f"{name_of(dataset)}: {KINDS[kind]}, and not a cube from `mcflow run`")
    if "realization" not in dataset.dims or "status" not in dataset:
        raise McflowError(
            f"{name_of(dataset)}: a cube needs its realization dimension and its status variable"
        )


def require_finished(dataset: xr.Dataset) -> None:
    """Raise McflowError if the observed data in the results ``dataset`` are only partly inverted."""
    if is_unfinished(dataset.attrs):
        raise McflowError(
            f"{name_of(dataset)}: its data are not all inverted yet. If nothing is running, the same command "
            "resumes it, and `mcflow status` shows how far it is."
        )


def check_level(level: float) -> None:
    """Refuse a confidence ``level`` that is not one number between 0 and 1."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise McflowError(f"level = {level}: should be one number between 0 and 1, such as 0.683 or 0.95")
