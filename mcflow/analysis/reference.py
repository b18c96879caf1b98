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
    """The index along ``dim`` of the value to show when a table or figure has room for only one.

    It is the value that the attribute ``reference`` of ``data`` names. Failing that, it is the one nearest to
    δ = 100, latitude 0 or noise scale 1, and on any other dimension the first.
    """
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
    """Copy a dataset, and record which value of some dimensions its figures are to show.

    ``labels`` gives those values, such as {"delta": 100}. They are merged into the attribute ``reference``.
    """
    return data.assign_attrs(reference=json.dumps(_reference_labels(data) | dict(labels)))


def at_reference(inversion: xr.Dataset, but: str | None = None) -> xr.Dataset:
    """Select an observed ``inversion``'s results at the main value of each setting, such as δ = 100.

    The attribute ``reference`` records those values, which are the ones whose errors are simulated, and from
    which the analysis is varied. The dimension named by ``but`` is kept whole. If an earlier selection has
    left the main value out, the dimension's first stands in for it.
    """
    for name, value in json.loads(inversion.attrs["reference"]).items():
        if name in inversion.dims and name != but:
            inversion = inversion.isel({name: np.argmax(inversion[name].values == value)})
    return inversion


def ignored_settings(dataset: xr.Dataset) -> dict[Any, set[str]]:
    """For each inversion method of a store, the settings that it ignores and another method uses.

    Returns a set of names, such as {"delta"}, by method. The results repeat along those dimensions.
    """
    settings_by_method = json.loads(dataset.attrs.get("method_settings", "{}"))
    all_settings = {name for names in settings_by_method.values() for name in names}
    return {method: all_settings - set(names) for method, names in settings_by_method.items()}


def relevant_dimensions(cell: xr.Dataset, names: Iterable[Hashable]) -> list[Hashable]:
    """Drop from the dimensions ``names`` any setting, such as δ, that the inversion method ignores.

    ``cell`` is a selection of a store. Unless it has exactly one method, all the names are returned.
    """
    has_one_method = "method" in cell.coords and cell.method.size == 1
    if not has_one_method:
        return list(names)
    ignored = ignored_settings(cell).get(cell.method.item(), set())
    return [name for name in names if name not in ignored]


def _reference_labels(data: xr.Dataset) -> dict[str, Any]:
    """Read which value of each dimension a store shows by default, such as {"delta": 100}.

    They are kept as JSON in its attribute ``reference``. Without that, the dict is empty.
    """
    return dict(json.loads(data.attrs.get("reference", "{}")))
