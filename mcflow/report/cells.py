"""Going through a dataset cell by cell. A cell is one combination of labels on some of its dimensions."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

#: The values of one cell, by the names of the variables: a dict from `iter_rows`, or a Dataset.
Row = Mapping[Any, Any]


def iter_cells(dataset: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[xr.Dataset]:
    """Yield the dataset at each combination of labels on ``dims``. Its other dimensions are kept whole."""
    shape = [dataset.sizes[dim] for dim in dims]
    for index in np.ndindex(*shape):
        yield dataset.isel(dict(zip(dims, index, strict=True)))


def iter_rows(dataset: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[dict[str, Any]]:
    """Yield a dict of scalars, by variable name, for each combination of labels on ``dims``.

    Variables that have any other dimension are left out. This is many times quicker than `iter_cells`.
    """
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = {
        str(name): variable.set_dims(sizes).values.ravel()
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= set(dims)
    }
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def spaced_indices(labels: np.ndarray, max_count: int, including: int | None = None) -> np.ndarray:
    """Pick at most ``max_count`` of a dimension's labels, evenly spread, and return their indices.

    Numbers and dates come in rising order, and names in their own. If ``including`` is given, the label at
    that index takes the place of the nearest one picked.
    """
    is_sortable = labels.dtype.kind in "iufM"
    order = np.argsort(labels) if is_sortable else np.arange(len(labels))
    ranks = np.linspace(0, len(labels) - 1, min(max_count, len(labels))).round().astype(int)
    if including is not None:
        required_rank = order.tolist().index(including)
        ranks[np.abs(ranks - required_rank).argmin()] = required_rank
    return order[ranks]


def nearest_indices(grid: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The indices of the grid points nearest to some target values, rising and without repeats."""
    return np.unique(np.abs(grid[:, None] - targets).argmin(axis=0))
