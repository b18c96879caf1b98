"""From a file, a shipped name or a dict, and ``--set`` assignments, to a checked workflow."""

import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.common.validation import read_toml, validate
from mcflow.workflow.schema import Workflow

Source = str | PathLike[str] | Mapping[str, Any] | None

PATH_KEYS = {
    "observations.file",
    "model.file",
    "model.kernels",
    "grid.file",
    "truth.file",
    "noise.covariance",
}

_PACKAGE = Path(__file__).parents[1]
#: A wheel has the workflows inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "workflows" if (_PACKAGE / "workflows").is_dir() else _PACKAGE.parent / "workflows"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def locate(name: str | PathLike[str]) -> Path:
    """A workflow's file. A file of the user's comes before a shipped workflow of the same name."""
    path = user_path(name)
    if not path.is_file() and str(name).replace("_", "-") in shipped_names():
        return SHIPPED / f"{str(name).replace('_', '-')}.toml"
    if not path.exists():
        raise McflowError(f"{name}: no such file, nor a shipped workflow ({', '.join(shipped_names())})")
    return path


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """``section.key=value`` strings as a dict. A value is TOML if it can be, else a bare string."""
    settings = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise McflowError(f"--set {assignment}: should be section.key=value, such as inversion.delta=50")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if key.lower() not in PATH_KEYS and (text.startswith("[") or "," in text):
                raise McflowError(
                    f"--set {assignment}: a list goes in brackets with any names in quotes, "
                    """as in --set 'inversion.lambda_strategy=["gcv", 0.03]'"""
                ) from None
            value = text
        settings[key] = text if key.lower() in PATH_KEYS and not isinstance(value, str | list) else value
    return settings


def load_workflow(
    source: Source, settings: Mapping[str, Any] | None = None, model: str | PathLike[str] | None = None
) -> Workflow:
    """Paths in a file are relative to it; those in a dict or in ``settings``, to the current folder.

    A ``model`` is one more of the settings.
    """
    settings = {**(settings or {}), **({} if model is None else {"model.file": model})}
    if source is None or isinstance(source, Mapping):
        name, keys = "workflow", _flatten(source or {}, Path(), "workflow")
    else:
        path = locate(source)
        name, keys = str(source), _flatten(read_toml(path), path.parent, str(source))
    if settings:
        validate(Workflow, _nest(keys, name), name)
        name, keys = "--set", keys | _flatten(settings, Path(), "--set")
    return validate(Workflow, _nest(keys, name), name)


def with_defaults(workflow: Workflow, defaults: Mapping[str, Any]) -> Workflow:
    """A command's own defaults, by dotted key, for whatever the user has not set."""
    for key, value in defaults.items():
        name, _, field = key.partition(".")
        if field not in (section := getattr(workflow, name)).model_fields_set:
            workflow = workflow.model_copy(update={name: section.model_copy(update={field: value})})
    return workflow


def _flatten(tables: Mapping[str, Any], folder: Path, source: str, prefix: str = "") -> dict[str, Any]:
    """Dotted keys in lower case, with plain Python values and absolute paths."""
    keys: dict[str, Any] = {}
    for name, value in tables.items():
        key = prefix + str(name).lower()
        if isinstance(value, Mapping):
            found = _flatten(value, folder, source, f"{key}.")
        else:
            found = {key: _absolute(value, folder) if key in PATH_KEYS else _plain(value)}
        if repeated := found.keys() & keys.keys():
            raise McflowError(f"{source}: {min(repeated)} is given twice")
        keys |= found
    return keys


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _absolute(value: Any, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        return [_absolute(item, folder) for item in value]
    return (folder / user_path(value)).absolute() if isinstance(value, str | PathLike) else value


def _nest(keys: Mapping[str, Any], source: str) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for key, value in keys.items():
        *sections, name = key.split(".")
        table = tables
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise McflowError(f"{source}: {key}: {section} is a value, not a section")
        table[name] = value
    return tables
