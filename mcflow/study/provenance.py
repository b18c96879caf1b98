"""What a store records of how it was made, and whether a new request is the same study.

A study's *identity* is its settings together with the hashes of its inputs' numbers. A store is resumed only
by a request with the same identity, apart from a few keys that make it grow.
"""

import hashlib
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
from mcflow.store.opening import dotted_settings, explaining_damage
from mcflow.study.inputs.origin import Origin, Source
from mcflow.study.inputs.screening import have_distinct_dates
from mcflow.sun.splittings import epoch_of
from mcflow.workflow.loading import PATH_KEYS
from mcflow.workflow.schema import Workflow

#: A store records the versions of these.
LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed", "tomso")

#: These keys may change when a store is resumed, which then grows.
GROWING = ("realizations", "precision", "calibration.widths")

#: These keys say where an input is and how to read it. The identity has the hash of what was read instead.
_READING_KEYS = PATH_KEYS | {
    "observations.format",
    "observations.columns",
    "observations.unit",
    "observations.frame",
    "model.frequency_tolerance",
    "model.gravitational_constant",
}

#: Two entries of the identity that are no keys of the workflow. Messages show these words, and default names
#: of stores hash them.
_COEFFICIENTS_IN_2D = "observations.coefficients for the methods in two dimensions"
_CORRECTIONS = "how the modes are selected"

#: The workflow keys that format 1 had, without their sections.
_FORMAT_1_KEYS = {
    *("seed", "realizations", "file", "kernels", "points", "slope", "window", "widths", "profiles"),
    *("l_min", "l_max", "nu_min", "nu_max", "coefficients", "finite_degree", "latitude", "clip", "average"),
    *("omega0", "omega1", "r_c", "alpha", "width", "scale", "covariance", "decorrelate"),
    *("lambda_strategy", "delta", "penalty", "derivative", "solver"),
}

#: A message names so many files at most. It only counts a longer list.
_MOST_NAMED_FILES = 3

_library_version = cache(metadata.version)  # each answer takes a search of the import path


def provenance(kind: str, workflow: Workflow, origin: Origin) -> Attributes:
    """Build the attributes that record how a store was made: its settings, inputs and versions.

    ``kind`` says what the store holds, such as "inversion", or "cube" for simulations. ``origin`` has the
    inputs' hashes and the notes on reading them. Structured attributes are JSON text, which netCDF can hold
    too.
    """
    attributes = dict(origin.model_record)
    if len(workflow.methods) > 1:
        settings_by_method = {
            name: [setting.name for setting in method.settings] for name, method in workflow.methods.items()
        }
        attributes["method_settings"] = json.dumps(settings_by_method)
    if origin.corrections:
        attributes["corrections"] = "; ".join(sorted(origin.corrections))

    inputs = {key: [source.as_dict() for source in sources] for key, sources in origin.sources.items()}
    versions = {"mcflow": mcflow.__version__, "python": platform.python_version()}
    versions |= {name: _library_version(name) for name in LIBRARIES}
    return attributes | {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "workflow": workflow.model_dump_json(),
        "inputs": json.dumps(inputs),
        "versions": json.dumps(versions),
        "stand_ins": " and ".join(origin.stand_ins),
        "notes": "\n".join(origin.notes),
    }


def study_identity(attributes: Attributes) -> dict[str, Any]:
    """Return a dict of the settings and inputs that decide whether two runs are the same study.

    ``attributes`` are those of one run's results. The keys are like "noise.scale". An input such as
    "model.file" has the hashes of its numbers in place of its path, and keys that only say how to read a file
    are left out.
    """
    # Validating fills in the default of any key that came after the store was written.
    workflow = Workflow.model_validate_json(attributes["workflow"])
    settings = dotted_settings(workflow.model_dump(mode="json"))

    # "auto" coefficients mean a sum of three in one dimension, and all of them in two.
    settings["observations.coefficients"] = workflow.observations.summed
    if workflow.has_2d_method:
        settings[_COEFFICIENTS_IN_2D] = workflow.observations.coefficients
    if "corrections" in attributes:
        settings[_CORRECTIONS] = attributes["corrections"]

    identity = {key: value for key, value in settings.items() if key not in _READING_KEYS}
    for key, sources in json.loads(attributes["inputs"]).items():
        identity[key] = [source["content"] for source in sources]
    return identity


def default_store_name(attributes: Attributes) -> str:
    """Name a store by its first data file and a hash of its settings and inputs, so that none clash.

    ``attributes`` are the store's, which record those. A setting that is newer than the first format of the
    store counts only if it is not at its default, so that old names stay valid.
    """
    defaults = dotted_settings(Workflow().model_dump(mode="json"))
    hashed = {}
    for key, value in study_identity(attributes).items():
        is_new_key = key.rpartition(".")[2] not in _FORMAT_1_KEYS
        is_at_default = key in defaults and value == defaults[key]
        if key not in GROWING and not (is_new_key and is_at_default):
            hashed[key] = value
    short_hash = hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()[:6]

    first_file = json.loads(attributes["inputs"])["observations.file"][0]["name"]
    if attributes["kind"] == "inversion":
        return f"{first_file}-{short_hash}"
    return f"{first_file}-{attributes['kind']}-{short_hash}"


def differences(store: Path, old: Attributes, new: Attributes, free: Collection[str] = GROWING) -> list[str]:
    """Describe each setting or input that differs between a ``store``'s ``old`` attributes and ``new`` ones.

    The keys in ``free`` may differ, and are not reported. An empty list means the same study.
    """
    with explaining_damage(store):
        before = study_identity(old)
    now = study_identity(new)

    ignored = {*free, *_settings_of_other_methods(new)}
    if _COEFFICIENTS_IN_2D not in before:  # a cube may gain its first method in two dimensions
        ignored.add(_COEFFICIENTS_IN_2D)
    models = zip(recorded_sources(old, "model.file"), recorded_sources(new, "model.file"), strict=False)
    if any(former.has_numbers_of(model) for former, model in models):
        ignored.add("model.file")

    messages = []
    for key in before | now:
        if key in ignored or before.get(key) == now.get(key):
            continue
        if key in PATH_KEYS:
            messages.append(f"{key} was {_describe_files(old, key)}, and is now {_describe_files(new, key)}")
        else:
            messages.append(f"{key} was {json.dumps(before.get(key))}, and is now {json.dumps(now.get(key))}")
    return messages + _changed_details(old, new) + _changed_dates(old, new)


def recorded_sources(attributes: Attributes, key: str) -> list[Source]:
    """Read from a store's ``attributes`` the name and hashes of each input that it was made from.

    ``key`` is the workflow key that named those inputs, such as "model.file". The list is empty if it named
    none.
    """
    return [Source(**record) for record in json.loads(attributes["inputs"]).get(key, [])]


def _changed_details(old: Attributes, new: Attributes) -> list[str]:
    """List, as messages, what changed in the inputs beyond their main numbers, such as a model's G.

    ``old`` and ``new`` are the attributes of a store and of a new request. Only what both record is compared.
    An input is skipped if its numbers and its file both differ, since that is reported elsewhere.
    """
    messages = []
    for key in json.loads(new["inputs"]):
        for before, now in zip(recorded_sources(old, key), recorded_sources(new, key), strict=False):
            # Other numbers are reported already, and so most of their details need not be.
            is_same_file = before.sha256 is not None and before.sha256 == now.sha256
            if not before.has_numbers_of(now) and not is_same_file:
                continue
            for name, value in (now.details or {}).items():
                former = (before.details or {}).get(name, value)
                if former != value:
                    messages.append(f"{key}: the {name} of {now.name} was {former}, and is now {value}")
    return messages


def _changed_dates(old: Attributes, new: Attributes) -> list[str]:
    """Report a file of a series that was renamed to another date, though its numbers are the same.

    ``old`` and ``new`` are the attributes of a store and of a new request. The list has a message on the
    first such file, or is empty. The dates label the epochs, and the tachocline's trends are fitted against
    them.
    """
    before = recorded_sources(old, "observations.file")
    now = recorded_sources(new, "observations.file")
    is_same_data = [source.content for source in before] == [source.content for source in now]
    is_series = len(now) > 1 and not json.loads(new["workflow"])["observations"]["average"]
    if not (is_same_data and is_series and have_distinct_dates([Path(source.name) for source in now])):
        return []

    for former, source in zip(before, now, strict=True):
        former_date = epoch_of(former.name)
        date = epoch_of(source.name)
        if former_date != date and (former_date is not None or new["kind"] == "tachocline"):
            return [f"observations.file: {source.name} is of {date}, and was of {former_date or 'no date'}"]
    return []


def _settings_of_other_methods(attributes: Attributes) -> set[str]:
    """The dotted keys under [inversion] that none of a store's methods uses.

    They do not affect its results, and their defaults may differ between releases.
    """
    workflow = Workflow.model_validate_json(attributes["workflow"])
    used = {"method", *(setting.name for setting in settings_of(workflow.methods.values()))}
    return {f"inversion.{name}" for name, _ in workflow.inversion if name not in used}


def _describe_files(attributes: Attributes, key: str) -> str:
    """Word for a message the input files that a store's ``attributes`` record under ``key``.

    ``key`` is a setting such as "model.file". The text has each file's name and short hash, or only their
    count if they are many, or "not set".
    """
    sources = json.loads(attributes["inputs"]).get(key, [])
    if not sources:
        return "not set"
    if len(sources) > _MOST_NAMED_FILES:
        return f"{len(sources)} files"
    return ", ".join(f"{source['name']} (content {source['content'][:8]})" for source in sources)
