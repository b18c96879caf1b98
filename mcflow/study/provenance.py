"""What a store records of how it was made, and whether a new request is the same study."""

import json
import platform
from collections.abc import Collection
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import mcflow
from mcflow.inversion.methods.interface import settings_of
from mcflow.store.migration import FORMAT_VERSION, Attributes
from mcflow.store.opening import dotted, reading
from mcflow.study.inputs.origin import Origin
from mcflow.workflow.loading import PATH_KEYS
from mcflow.workflow.schema import Workflow

LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed", "tomso")

#: These say where an input is and how to read it. What counts is the hash of what was read.
_READING_KEYS = PATH_KEYS | {f"observations.{key}" for key in ("format", "columns", "unit", "frame")}
_READING_KEYS |= {"model.frequency_tolerance"}


_IN_2D = "observations.coefficients for the methods in two dimensions"

#: These may change when a store is taken up again: it then grows.
GROWING = ("realizations", "calibration.widths")
#: The keys of format 1, without their sections.
_FIRST_KEYS = {
    *("seed", "realizations", "file", "kernels", "points", "slope", "window", "widths", "profiles"),
    *("l_min", "l_max", "nu_min", "nu_max", "coefficients", "finite_degree", "latitude", "clip", "average"),
    *("omega0", "omega1", "r_c", "alpha", "width", "scale", "covariance", "decorrelate"),
    *("lambda_strategy", "delta", "penalty", "derivative", "solver"),
}


_version = cache(metadata.version)  # each answer takes a search of the import path


def provenance(kind: str, workflow: Workflow, origin: Origin) -> Attributes:
    """A store's attributes. Structured ones are JSON text, which netCDF can hold too."""
    versions = {"mcflow": mcflow.__version__, "python": platform.python_version()}
    used = {name: [each.name for each in method.settings] for name, method in workflow.methods.items()}
    optional = {"method_settings": json.dumps(used)} if len(used) > 1 else {}
    if origin.corrections:
        optional["corrections"] = "; ".join(sorted(origin.corrections))
    return optional | {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "workflow": workflow.model_dump_json(),
        "inputs": json.dumps(
            {key: [each.as_dict() for each in sources] for key, sources in origin.sources.items()}
        ),
        "versions": json.dumps(versions | {name: _version(name) for name in LIBRARIES}),
        "stand_ins": " and ".join(origin.stand_ins),
        "notes": "\n".join(origin.notes),
    }


def identity(attributes: Attributes) -> dict[str, Any]:
    """The settings by dotted key, with the inputs' content in place of their paths."""
    # Validating fills in the default of any key that came after the store was written.
    workflow = Workflow.model_validate_json(attributes["workflow"])
    settings = dotted(workflow.model_dump(mode="json")) | {
        "observations.coefficients": workflow.observations.summed
    }
    if workflow.has_2d_method:
        settings[_IN_2D] = workflow.observations.coefficients
    if "corrections" in attributes:
        settings["how the modes are selected"] = attributes["corrections"]
    inputs = json.loads(attributes["inputs"])
    return {key: value for key, value in settings.items() if key not in _READING_KEYS} | {
        key: [record["content"] for record in records] for key, records in inputs.items()
    }


def naming_identity(attributes: Attributes) -> dict[str, Any]:
    """The same, less the keys that are newer than format 1 and at their default, so that names stay."""
    defaults = dotted(Workflow().model_dump(mode="json"))
    return {
        key: value
        for key, value in identity(attributes).items()
        if key.rpartition(".")[2] in _FIRST_KEYS or key not in defaults or value != defaults[key]
    }


def differences(store: Path, old: Attributes, new: Attributes, free: Collection[str] = GROWING) -> list[str]:
    """How two stores' settings and inputs differ, but for the keys that are ``free`` to."""
    with reading(store):
        before = identity(old)
    now, found = identity(new), []
    free = {*free, *_unused_settings(new)}
    for key in {**before, **now}:
        gains_2d = key == _IN_2D and key not in before
        if key not in free and not gains_2d and before.get(key) != now.get(key):
            if key in PATH_KEYS:
                found.append(f"{key} was {_names(old, key)}, and is now {_names(new, key)}")
            else:
                found.append(
                    f"{key} was {json.dumps(before.get(key))}, and is now {json.dumps(now.get(key))}"
                )
    return found


def _unused_settings(attributes: Attributes) -> set[str]:
    """The keys of other methods. They change nothing, and their defaults may have changed."""
    workflow = Workflow.model_validate_json(attributes["workflow"])
    used = {"method", *(each.name for each in settings_of(workflow.methods.values()))}
    return {f"inversion.{name}" for name, _ in workflow.inversion if name not in used}


def _names(attributes: Attributes, key: str) -> str:
    records = json.loads(attributes["inputs"]).get(key, [])
    if len(records) > 3:
        return f"{len(records)} files"
    return ", ".join(f"{record['name']} (content {record['content'][:8]})" for record in records) or "not set"
