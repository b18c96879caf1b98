"""The format's version, and what a store of an earlier version means in terms of the present one.

Nothing on disk is changed: each migration fills in what the older attributes left unsaid.
"""

import json
from collections.abc import Callable
from typing import Any

#: Raise this only together with a migration from the version before.
FORMAT_VERSION = 4

#: The attributes at the top of a store, such as `kind` and `workflow`.
Attributes = dict[str, Any]


def _from_format_1(attributes: Attributes) -> Attributes:
    """Convert a store's attributes from version 1 of mcflow's format to version 2.

    Version 1 had ARTUR as its only inversion method. So the method and the names of its variables are added
    to the attribute `layout`, which describes the store's arrays.
    """
    if "layout" not in attributes:
        return attributes
    record = json.loads(attributes["layout"])

    fitted = [f"{name}_fit" for name in ("width", "r_c", "omega0", "omega1", "alpha", "tikhonov_width")]
    diagnostics = ["fit_chi2", "lambda_value", "chi2", "iterations", "tikhonov_width_deconvolved"]
    profile_points = record.pop("points")
    profiles = ["omega", "tikhonov_omega"] if profile_points else []
    record["variables"] = [*fitted, *diagnostics, *profiles, "status"]

    # An axis that did not apply had the one label None.
    record["axes"]["method"] = ["artur"]
    record["axes"] = {name: labels for name, labels in record["axes"].items() if labels != [None]}
    return attributes | {"layout": json.dumps(record)}


def _from_format_2(attributes: Attributes) -> Attributes:
    """Convert a store's attributes from version 2 of mcflow's format to version 3: a plain copy.

    Version 3 only added variables and nested stores.
    """
    return dict(attributes)


def _from_format_3(attributes: Attributes) -> Attributes:
    """Convert a store's attributes from version 3 of mcflow's format to version 4: a plain copy.

    Version 4 added variables, and let each nested store of simulations have its own number of realizations.
    Where those numbers are not recorded, all equal the setting ``realizations``.
    """
    return dict(attributes)


#: For each earlier version, the step to the next.
_MIGRATIONS: dict[int, Callable[[Attributes], Attributes]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}


def migrated(attributes: Attributes) -> Attributes:
    """Convert a store's attributes from an older version of mcflow's format, and return them.

    Their ``format_version`` still gives the version that the store was written in.
    """
    for version in range(attributes["format_version"], FORMAT_VERSION):
        attributes = _MIGRATIONS[version](attributes)
    return attributes
