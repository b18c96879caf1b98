"""From a file, a shipped name or a dict, and from ``--set`` assignments, to a checked workflow.

Settings from several sources are merged as flat dicts with dotted keys, such as ``{"inversion.delta": 50}``.
"""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import FileOrData, is_dataset_or_table, path_or_memory
from mcflow.common.paths import user_path
from mcflow.common.validation import read_toml, validate
from mcflow.workflow.schema import Workflow, listed

#: A workflow as the user gives it: a file, a shipped name, a dict of sections, or None for the defaults.
WorkflowSource = str | PathLike[str] | Mapping[str, Any] | None

#: The keys that take a Dataset or a table in place of a file.
MEMORY_KEYS = {"observations.file", "model.file", "model.kernels"}
#: The keys whose values name files.
PATH_KEYS = MEMORY_KEYS | {"grid.file", "truth.file", "noise.covariance"}

_PACKAGE = Path(__file__).parents[1]
#: A wheel has the workflows inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "workflows" if (_PACKAGE / "workflows").is_dir() else _PACKAGE.parent / "workflows"

#: A shipped workflow serves several commands. It sets these sections and keys for those that simulate.
_FOR_SIMULATIONS = ("truth", "output", "realizations")


class Assignments(dict[str, Any]):
    """Values by dotted key that come from ``--set``. An error in one names that flag, not ``settings``."""


def shipped_names() -> list[str]:
    """The names of the workflows that come with mcflow, such as "paper"."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def locate_workflow(name: str | PathLike[str]) -> Path:
    """Return the path of a workflow's TOML file, given that path or a shipped name such as "paper".

    A file of the user's comes before a shipped workflow of the same name. Raises McflowError if there is
    neither.
    """
    path = user_path(name)
    shipped_name = str(name).replace("_", "-")
    if not path.is_file() and shipped_name in shipped_names():
        return SHIPPED / f"{shipped_name}.toml"
    if not path.exists():
        raise McflowError(f"{name}: no such file, nor a shipped workflow ({', '.join(shipped_names())})")
    return path


def parse_assignments(assignments: Sequence[str]) -> Assignments:
    """Turn the ``section.key=value`` strings of ``--set`` into a dict of values by dotted key."""
    settings = Assignments()
    for assignment in assignments:
        key, equals_sign, text = (part.strip() for part in assignment.partition("="))
        if not equals_sign or not key:
            raise McflowError(f"--set {assignment}: should be section.key=value, such as inversion.delta=50")
        settings[key] = _parse_value(text, assignment, is_path=key.lower() in PATH_KEYS)
    return settings


def _parse_value(text: str, assignment: str, is_path: bool) -> Any:
    """Read the ``text`` after the = of one ``--set`` as a TOML value, or else keep it as a string.

    ``assignment`` is the whole "key=value", for the error about a badly written list. ``is_path`` says that
    the key names a file, so that a name such as 1216 stays a string.
    """
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        looks_like_list = text.startswith("[") or "," in text
        if looks_like_list and not is_path:
            raise McflowError(
                f"--set {assignment}: a list goes in brackets with any names in quotes, "
                """as in --set 'inversion.lambda_strategy=["gcv", 0.03]'"""
            ) from None
        return text

    # A file may have a name such as 1216, which TOML reads as a number.
    if is_path and not isinstance(value, str | list):
        return text
    return value


def load_workflow(
    source: WorkflowSource,
    settings: Mapping[str, Any] | None = None,
    model: FileOrData | None = None,
) -> Workflow:
    """Read a workflow, change it by ``settings`` (values by dotted key), and return it checked.

    ``source`` is a TOML file, the name of a shipped workflow, a dict, or None for the defaults. ``model`` is
    a short way to set ``model.file``. Paths in a workflow file are relative to that file. Paths in a dict or
    in ``settings`` are relative to the current folder.
    """
    is_shipped = False
    if source is None or isinstance(source, Mapping):
        source_name = "workflow"
        values = _flatten(source or {}, Path(), source_name)
    else:
        source_name = str(source)
        path = locate_workflow(source)
        is_shipped = path.parent == SHIPPED
        values = _flatten(read_toml(path), path.parent, source_name)

    # The source is checked by itself first, so that an error names the place where the mistake is.
    workflow = validate(Workflow, _nest(values, source_name), source_name)
    chosen_keys = _keys_off_their_defaults(workflow, _workflow_keys(values))
    if is_shipped:
        chosen_keys = [key for key in chosen_keys if key.partition(".")[0] not in _FOR_SIMULATIONS]

    changes = dict(settings or {})
    if model is not None:
        changes["model.file"] = path_or_memory(model, "model")
    if changes:
        changes_name = "--set" if isinstance(settings, Assignments) else "settings"
        changes = _flatten(changes, Path(), changes_name)
        workflow = validate(Workflow, _nest(values | changes, changes_name), changes_name)
    return workflow.with_chosen_keys([*chosen_keys, *_workflow_keys(changes)])


def _workflow_keys(flat_keys: Iterable[str]) -> list[str]:
    """Cut dotted keys to "section.key": "observations.columns.l" becomes "observations.columns"."""
    return [".".join(key.split(".")[:2]) for key in flat_keys]


def _keys_off_their_defaults(workflow: Workflow, keys: Iterable[str]) -> list[str]:
    """List the ``keys``, such as "grid.points", whose value in ``workflow`` is not the default.

    A file may list defaults just to show them, so those do not count as the user's choice.
    """
    defaults = Workflow()
    return [key for key in keys if listed(workflow.value_of(key)) != listed(defaults.value_of(key))]


def with_defaults(workflow: Workflow, defaults: Mapping[str, Any]) -> Workflow:
    """A copy of the workflow with a command's own defaults, by dotted key, wherever the user set nothing."""
    for dotted_key, value in defaults.items():
        section_name, _, key = dotted_key.partition(".")
        section = getattr(workflow, section_name)
        if key not in section.model_fields_set:
            changed_section = section.model_copy(update={key: value})
            workflow = workflow.model_copy(update={section_name: changed_section})
    return workflow


def _flatten(tables: Mapping[str, Any], folder: Path, source_name: str, prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into one dict with dotted keys in lower case, each starting with ``prefix``.

    Values become plain Python, and paths become absolute, starting from ``folder``.
    ``source_name`` is for the error about a key that is given twice.
    """
    values: dict[str, Any] = {}
    for name, value in tables.items():
        key = prefix + str(name).lower()
        if is_dataset_or_table(value) and key not in MEMORY_KEYS:
            raise McflowError(f"{key}: only {', '.join(sorted(MEMORY_KEYS))} take a Dataset or a table")
        if isinstance(value, Mapping) and not is_dataset_or_table(value):
            new_values = _flatten(value, folder, source_name, f"{key}.")
        elif key in PATH_KEYS:
            new_values = {key: _absolute_paths(value, folder, key)}
        else:
            new_values = {key: _plain_python(value)}

        repeated_keys = new_values.keys() & values.keys()
        if repeated_keys:
            raise McflowError(f"{source_name}: {min(repeated_keys)} is given twice")
        values |= new_values
    return values


def _plain_python(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, and arrays, tuples and ranges into lists."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain_python(item) for item in value]
    return value


def _absolute_paths(value: Any, folder: Path, key: str) -> Any:
    """Return the ``value`` of the setting ``key``, a path or several, made absolute from ``folder``.

    A Dataset or a table becomes an `InMemory`, if that key accepts one in place of a file. Other values are
    returned as they are.
    """
    if isinstance(value, list | tuple):
        return [_absolute_paths(item, folder, key) for item in value]
    if is_dataset_or_table(value) and key in MEMORY_KEYS:
        return path_or_memory(value, key)
    if isinstance(value, str | PathLike):
        return (folder / user_path(value)).absolute()
    return value


def _nest(values: Mapping[str, Any], source_name: str) -> dict[str, Any]:
    """Turn a dict with dotted keys into nested dicts: {"grid.points": 30} into {"grid": {"points": 30}}.

    Raises McflowError if a name is both a value and a section. ``source_name`` says where the keys came from,
    for that message.
    """
    tables: dict[str, Any] = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        table = tables
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise McflowError(f"{source_name}: {key}: {section} is a value, not a section")
        table[name] = value
    return tables
