"""Choosing part of a store by its labels, and reading a large one in pieces."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.store.opening import KINDS, is_unfinished, name_of

#: About this many values are read at a time, but never less than all realizations of one cell.
SLAB = 2**18

#: The dimensions that describe the Sun, and those that describe how it is observed.
TRUTHS = ("omega0", "omega1", "r_c", "alpha", "prolateness", "width")
CONDITIONS = ("epoch", "latitude", "scale", "realization", "data_set", "tested_shape")


def is_setting(dim: Hashable) -> bool:
    """Whether a dimension of `status` is the analyst's to choose: the method, or one of its settings."""
    return dim not in (*TRUTHS, *CONDITIONS)


def text(value: Any) -> str:
    """A label as it is shown, and as it can be typed."""
    value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="D"))
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


def label(cell: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> str:
    """Such as "lambda_strategy = gcv, delta = 100"."""
    return ", ".join(f"{name} = {text(cell[name].values)}" for name in names)


def select(dataset: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """Keep the labels that match: a value, a list of them, or for numbers and dates "from:to"."""
    for name, values in wanted.items():
        known = [str(each) for each in dataset.coords if dataset[each].dims in ((), (each,))]
        if name not in known:
            raise McflowError(f"{name_of(dataset)}: nothing is called {name}; select by {', '.join(known)}")
        labels = np.atleast_1d(dataset[name].values)
        keep = np.zeros(len(labels), bool)
        for value in values if isinstance(values, list | tuple | np.ndarray) else [values]:
            value = f"{value.start}:{value.stop}" if isinstance(value, slice) else value
            hits = _matches(labels, text(value).strip())
            if not hits.any():
                raise McflowError(
                    f"{name_of(dataset)}: no {name} matches {text(value)}; there are {_listing(labels)}"
                )
            keep |= hits
        if name in dataset.dims:
            dataset = dataset.isel({name: np.flatnonzero(keep)})
    return dataset


def _matches(labels: np.ndarray, wanted: str) -> np.ndarray:
    low, colon, high = wanted.partition(":")
    try:
        if labels.dtype.kind in "iuf":
            slack = 1e-9 * np.abs(labels)
            return (labels + slack >= float(low)) & (labels - slack <= float(high if colon else low))
        if labels.dtype.kind == "M":
            last = np.datetime64(high if colon else low)
            return np.asarray((labels >= np.datetime64(low)) & (labels < last + 1))
    except ValueError:
        return np.zeros(len(labels), bool)
    return np.array([_same(str(each), wanted) for each in labels])


def _same(label: str, wanted: str) -> bool:
    try:
        return float(label) == float(wanted)
    except ValueError:
        return label.lower() == wanted.lower()


def _listing(labels: np.ndarray) -> str:
    if len(labels) > 30:
        return f"{len(labels):,}, from {text(labels[0])} to {text(labels[-1])}"
    return ", ".join(map(text, labels))


def slabs(sizes: Mapping[Hashable, int], depth: int) -> Iterator[dict[Hashable, slice]]:
    """Cut cells of ``depth`` values each into pieces of about SLAB values, along the first dimensions."""
    room, steps = max(1, SLAB // max(depth, 1)), {}
    for name, size in reversed(list(sizes.items())):
        steps[name] = max(1, min(size, room))
        room //= max(size, 1)
    for corner in itertools.product(*(range(math.ceil(size / steps[name])) for name, size in sizes.items())):
        yield {
            name: slice(i * steps[name], (i + 1) * steps[name]) for name, i in zip(sizes, corner, strict=True)
        }


def require_cube(dataset: xr.Dataset) -> None:
    if (kind := dataset.attrs.get("kind", "cube")) != "cube" and kind in KINDS:
        raise McflowError(f"{name_of(dataset)}: {KINDS[kind]}, and not a cube from `mcflow run`")
    if "realization" not in dataset.dims or "status" not in dataset:
        raise McflowError(
            f"{name_of(dataset)}: a cube needs its realization dimension and its status variable"
        )


def require_finished(dataset: xr.Dataset) -> None:
    """Observed data that are partly solved have no answer to give."""
    if is_unfinished(dataset.attrs):
        raise McflowError(
            f"{name_of(dataset)}: its data are not all inverted yet. If nothing is running, the same command "
            "resumes it, and `mcflow status` shows how far it is."
        )


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise McflowError(f"level = {level}: should be one number between 0 and 1, such as 0.683 or 0.95")
