"""The reference setting: the one label of each dimension that stands for a store when only one can be shown.

A store may name its own, as JSON in its attribute ``reference``.
"""

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

#: Where a store names no reference setting, the labels nearest to these are shown, and else the first.
USUAL_LABELS = {"delta": 100.0, "latitude": 0.0, "scale": 1.0}


def reference_index(data: xr.Dataset, dim: str) -> int:
    """The index along ``dim`` of the label to show when only one can be: the store's, or the usual one."""
    labels = data[dim].values
    reference = _reference_labels(data)
    if dim in reference:
        is_reference = labels == reference[dim]
        if is_reference.any():
            return int(is_reference.argmax())
    if dim in USUAL_LABELS:
        return int(np.abs(labels - USUAL_LABELS[dim]).argmin())
    return 0


def with_reference(data: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """A copy of a store whose reference setting, which figures show, has these ``labels`` by dimension."""
    return data.assign_attrs(reference=json.dumps(_reference_labels(data) | dict(labels)))


def at_reference(inversion: xr.Dataset, but: str | None = None) -> xr.Dataset:
    """Select an inversion at its reference setting, from which its choices and simulations start.

    The dimension named by ``but`` is kept whole. If a selection has left the reference label of a dimension
    out, the first label stands in for it.
    """
    for name, value in json.loads(inversion.attrs["reference"]).items():
        if name in inversion.dims and name != but:
            inversion = inversion.isel({name: np.argmax(inversion[name].values == value)})
    return inversion


def ignored_settings(dataset: xr.Dataset) -> dict[Any, set[str]]:
    """The names of the settings that each method ignores, in a store of several methods. Others use them."""
    settings_by_method = json.loads(dataset.attrs.get("method_settings", "{}"))
    all_settings = {name for names in settings_by_method.values() for name in names}
    return {method: all_settings - set(names) for method, names in settings_by_method.items()}


def relevant_dimensions(cell: xr.Dataset, names: Iterable[Hashable]) -> list[Hashable]:
    """The dimensions among ``names``, less any settings that the ``cell``'s one inversion method ignores."""
    has_one_method = "method" in cell.coords and cell.method.size == 1
    if not has_one_method:
        return list(names)
    ignored = ignored_settings(cell).get(cell.method.item(), set())
    return [name for name in names if name not in ignored]


def _reference_labels(data: xr.Dataset) -> dict[str, Any]:
    """The labels, by dimension, that a store names as its reference setting. There may be none."""
    return dict(json.loads(data.attrs.get("reference", "{}")))
