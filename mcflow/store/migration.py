"""The format's version, and what a store of an earlier one means in today's terms.

Nothing on disk is changed: each migration fills in what the older attributes left unsaid.
"""

import json
from collections.abc import Callable
from typing import Any

#: Raise this only together with a migration from the version before.
FORMAT_VERSION = 3

Attributes = dict[str, Any]


def _from_format_1(attributes: Attributes) -> Attributes:
    """Format 1 had one method, and so no need to name it or its variables."""
    if "layout" not in attributes:
        return attributes
    record = json.loads(attributes["layout"])
    fitted = [f"{name}_fit" for name in ("width", "r_c", "omega0", "omega1", "alpha", "tikhonov_width")]
    others = ["fit_chi2", "lambda_value", "chi2", "iterations", "tikhonov_width_deconvolved"]
    profiles = ["omega", "tikhonov_omega"] if record.pop("points") else []
    record["axes"]["method"] = ["artur"]
    record["axes"] = {name: labels for name, labels in record["axes"].items() if labels != [None]}
    return attributes | {
        "layout": json.dumps(record | {"variables": [*fitted, *others, *profiles, "status"]})
    }


#: Format 3 only added variables and cubes.
_MIGRATIONS: dict[int, Callable[[Attributes], Attributes]] = {1: _from_format_1, 2: dict}


def migrated(attributes: Attributes) -> Attributes:
    """A store's attributes as this release would have written them. ``format_version`` stays."""
    for version in range(attributes["format_version"], FORMAT_VERSION):
        attributes = _MIGRATIONS[version](attributes)
    return attributes
