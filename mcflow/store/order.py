"""The order of a variable's dimensions, which a copy may have changed, and which figures rely on."""

import json

import xarray as xr

from mcflow.store.migration import Attributes

#: Where a variable has several dimensions of its own, these come first, and in this order.
LEADING_OWN_DIMS = (
    "choice",
    "criterion",
    "step",
    "target_radius",
    "map_latitude",
    "mode",
    "degree_band",
    "component",
    "radius",
)


def restore_dimension_order(dataset: xr.Dataset, attributes: Attributes) -> xr.Dataset:
    """Transpose each variable of a dataset back to the order of dimensions that mcflow writes.

    Those that the study varies, such as epoch and delta, come first, as the store's ``attributes`` record
    them. Those of a single result, such as radius, follow.
    """
    order = dict.fromkeys([*_study_dims(dataset, attributes), *LEADING_OWN_DIMS])
    return dataset.transpose(*order, ..., missing_dims="ignore")


def _study_dims(dataset: xr.Dataset, attributes: Attributes) -> list[str]:
    """List the dimensions along which a store has separate inversions, such as `epoch` or `delta`.

    They are in the order in which mcflow writes them. ``dataset`` is the open store, and ``attributes`` are
    its top-level attributes.
    """
    if "layout" in attributes:
        return list(json.loads(attributes["layout"])["sizes"])

    # Results from observed data record no layout, but `status` has just the study's dimensions.
    workflow = json.loads(attributes.get("workflow", "{}"))
    candidates = ["epoch", "latitude", "scale", "method", *workflow.get("inversion", {})]
    status_dims = dataset.variables["status"].dims if "status" in dataset else ()
    return [dim for dim in candidates if dim in status_dims]
