"""The order of a variable's dimensions, which a copy may have changed, and which figures rely on."""

import json

import xarray as xr

from mcflow.store.migration import Attributes

#: Where a variable has several dimensions of its own, these come first, and in this order.
LEADING = (
    *("choice", "criterion", "step", "target_radius", "map_latitude"),
    *("mode", "degree_band", "component", "radius"),
)


def in_order(dataset: xr.Dataset, attributes: Attributes) -> xr.Dataset:
    """With each variable as mcflow writes it: the study's dimensions, and then its own."""
    if "layout" in attributes:
        study = list(json.loads(attributes["layout"])["sizes"])
    else:
        keys = json.loads(attributes.get("workflow", "{}")).get("inversion", {})
        dims = dataset.variables["status"].dims if "status" in dataset else ()
        study = [dim for dim in ("epoch", "latitude", "scale", "method", *keys) if dim in dims]
    return dataset.transpose(*dict.fromkeys([*study, *LEADING]), ..., missing_dims="ignore")
