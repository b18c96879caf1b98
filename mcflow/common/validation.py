"""Read TOML settings, and say in one line what is wrong with them."""

import difflib
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mcflow.common.errors import McflowError
from mcflow.common.text import read_text

Model = TypeVar("Model", bound=BaseModel)

# Pydantic's errors for a value of the wrong kind, and the right kind in TOML's words.
EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a table",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "path_type": "a path in quotes",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file. A syntax error names the file and the line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = str(error).partition(" (at ")[0]
        place = re.search(r"\(at line (\d+)", str(error))
        number = int(place[1]) if place else text.rstrip().count("\n") + 1
        line = _shorten(text.split("\n")[number - 1].strip())
        raise McflowError(f"{path}, line {number}: not valid TOML ({cause}): {line}") from None
    except RecursionError:
        raise McflowError(f"{path}: not valid TOML (nested too deeply)") from None


def validate(model_class: type[Model], data: Any, source: str) -> Model:
    """Build a model from `data`, or raise a McflowError that names `source`, the key, its value and why."""
    try:
        return model_class.model_validate(data)
    except ValidationError as failure:
        raise McflowError(f"{source}: {_explain(model_class, data, failure.errors())}") from None


def _explain(model_class: type[BaseModel], data: Any, errors: list[ErrorDetails]) -> str:
    for error in errors:
        if error["type"] == "extra_forbidden":
            return _unknown_key(model_class, _key(error, data))
    key = _key(errors[0], data)
    if errors[0]["type"] == "missing":
        return f"{key} is missing"

    # Each member of a union reports on the value. The one of the value's own kind knows best.
    members = [error for error in errors if _key(error, data) == key]
    best = max(members, key=lambda error: (error["type"] not in EXPECTED, len(error["loc"])))
    if not key:
        return _cause(best)
    causes = dict.fromkeys(_cause(error) for error in members if error["input"] is best["input"])
    if best["type"] in EXPECTED or best["type"] == "literal_error":
        cause = "should be " + " or ".join(cause.removeprefix("should be ") for cause in causes)
    else:
        cause = _cause(best)
    value = _shorten(json.dumps(best["input"], default=str, ensure_ascii=False))
    return f"{key}: {cause}" if isinstance(best["input"], dict) else f"{key} = {value}: {cause}"


def _key(error: ErrorDetails, data: Any) -> str:
    """The dotted key of an error, without list indices and the names of union members."""
    parts = []
    for part in error["loc"]:
        if isinstance(data, dict) and part in data:
            parts.append(str(part))
            data = data[part]
        elif isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
    if error["type"] == "missing":
        parts.append(str(error["loc"][-1]))
    return ".".join(parts)


def _cause(error: ErrorDetails) -> str:
    if error["type"] in EXPECTED:
        return f"should be {EXPECTED[error['type']]}"
    if error["type"] in ("too_short", "string_too_short") and not error["input"]:
        return "should not be empty"
    return re.sub(r"^(Value error, |Assertion failed, |(Input|String|List|Tuple|Value) )", "", error["msg"])


def _unknown_key(model_class: type[BaseModel], key: str) -> str:
    section, _, name = key.rpartition(".")
    known = list(_keys(model_class))

    def likeness(candidate: str) -> float:
        its_section, _, its_name = candidate.rpartition(".")
        ratio = difflib.SequenceMatcher(None, name.lower(), its_name.lower()).ratio()
        return ratio + 0.1 * (its_section == section)

    nearest = max(known, key=likeness)
    if likeness(nearest) >= 0.7:
        return f"unknown key {key}; did you mean {nearest}?"
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == section]
    return f"unknown key {key}; the keys are {', '.join(siblings)}"


def _keys(model_class: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model_class.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, f"{key}.")


def _shorten(text: str, length: int = 80) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
