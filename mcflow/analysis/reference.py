"""The one setting that stands for a store when only one can be shown."""

import json
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

#: Where a store names no reference setting, the labels nearest to these are shown, and else the first.
USUAL = {"delta": 100.0, "latitude": 0.0, "scale": 1.0}


def reference_index(data: xr.Dataset, dim: str) -> int:
    """Which label of a dimension is shown when only one can be."""
    labels, reference = data[dim].values, json.loads(data.attrs.get("reference", "{}"))
    if dim in reference and (hits := labels == reference[dim]).any():
        return int(hits.argmax())
    return int(np.abs(labels - USUAL[dim]).argmin()) if dim in USUAL else 0


def with_reference(data: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """The same store, whose figures show these labels."""
    return data.assign_attrs(reference=json.dumps(json.loads(data.attrs.get("reference", "{}")) | {**labels}))


def at_reference(inversion: xr.Dataset, but: str | None = None) -> xr.Dataset:
    """The inversion at the setting that its choices and simulations start from, ``but`` for one dimension.

    If a selection has left that setting out, the first one stands in for it.
    """
    for name, value in json.loads(inversion.attrs["reference"]).items():
        if name in inversion.dims and name != but:
            inversion = inversion.isel({name: np.argmax(inversion[name].values == value)})
    return inversion


def ignored_settings(dataset: xr.Dataset) -> dict[Any, set[str]]:
    """For each method of a store with several, the settings that only the others use."""
    used = json.loads(dataset.attrs.get("method_settings", "{}"))
    return {
        method: {name for each in used.values() for name in each} - set(own) for method, own in used.items()
    }


def used_by(cell: xr.Dataset, names: Iterable[Hashable]) -> list[Hashable]:
    """Those of some dimensions that the method of one cell does not ignore."""
    ignored = (
        ignored_settings(cell).get(cell.method.item(), ())
        if "method" in cell.coords and cell.method.size == 1
        else ()
    )
    return [name for name in names if name not in ignored]
