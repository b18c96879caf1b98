"""Reading TOML settings, checking them with pydantic, and saying in one line what is wrong with them."""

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

#: Pydantic's errors for a value of the wrong kind, and the right kind in TOML's words.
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

#: The openings of pydantic's messages that are cut off, since mcflow's name the key and its value instead.
_PYDANTIC_OPENING = re.compile(r"^(Value error, |Assertion failed, |(Input|String|List|Tuple|Value) )")

#: A known key is suggested for an unknown one if their names are this alike, on difflib's scale of 0 to 1.
LEAST_SIMILARITY = 0.7
#: What is added to the similarity of two keys that are in the same section.
SAME_SECTION_BONUS = 0.1


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file into a dictionary. A syntax error raises a McflowError with the file and the line."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = str(error).partition(" (at ")[0]

        # Tomllib names no line for an error at the end of the document.
        place = re.search(r"\(at line (\d+)", str(error))
        last_line_number = text.rstrip().count("\n") + 1
        line_number = int(place[1]) if place else last_line_number

        line = _shorten(text.split("\n")[line_number - 1].strip())
        raise McflowError(f"{path}, line {line_number}: not valid TOML ({cause}): {line}") from None
    except RecursionError:
        raise McflowError(f"{path}: not valid TOML (nested too deeply)") from None


def validate(model_class: type[Model], data: Any, source: str) -> Model:
    """Build a pydantic model from the settings ``data``, which came from the file or option ``source``.

    Raises a McflowError that names the source, the first wrong key, its value and what is wrong with it.
    """
    try:
        return model_class.model_validate(data)
    except ValidationError as failure:
        raise McflowError(f"{source}: {_explain_errors(model_class, data, failure.errors())}") from None


def _explain_errors(model_class: type[BaseModel], data: Any, errors: list[ErrorDetails]) -> str:
    """Put pydantic's ``errors`` about the settings ``data`` into one line for the user.

    It tells of an unknown key if there is one, with a hint from the keys of ``model_class``. Otherwise it
    tells of the first key that is missing or has a wrong value.
    """
    for error in errors:
        if error["type"] == "extra_forbidden":
            return _explain_unknown_key(model_class, _dotted_key(error, data))

    key = _dotted_key(errors[0], data)
    if errors[0]["type"] == "missing":
        return f"{key} is missing"

    errors_of_key = [error for error in errors if _dotted_key(error, data) == key]
    return _explain_wrong_value(key, errors_of_key)


def _explain_wrong_value(key: str, errors: list[ErrorDetails]) -> str:
    """A line such as ``grid.points = "many": should be a whole number``, from pydantic's errors for a key.

    A key that accepts several kinds of value has an error for each kind. An empty key is the whole model.
    """
    # The most telling error comes from the value's own kind, and from deepest inside the value.
    best = max(errors, key=lambda error: (error["type"] not in EXPECTED, len(error["loc"])))
    cause = _cause(best)
    if not key:
        return cause

    # If the value is of none of the accepted kinds, list them all, each once.
    value = best["input"]
    if best["type"] in EXPECTED or best["type"] == "literal_error":
        causes = dict.fromkeys(_cause(error) for error in errors if error["input"] is value)
        accepted = [each.removeprefix("should be ") for each in causes]
        cause = "should be " + " or ".join(accepted)

    if isinstance(value, dict):
        return f"{key}: {cause}"
    shown_value = _shorten(json.dumps(value, default=str, ensure_ascii=False))
    return f"{key} = {shown_value}: {cause}"


def _dotted_key(error: ErrorDetails, data: Any) -> str:
    """The key in the settings ``data`` that a pydantic error is about, such as ``inversion.delta``.

    The list indices and the names of union members in pydantic's own location are left out.
    """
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
    """What a pydantic error says is wrong with a value, as a phrase such as "should be a number"."""
    if error["type"] in EXPECTED:
        return f"should be {EXPECTED[error['type']]}"
    if error["type"] in ("too_short", "string_too_short") and not error["input"]:
        return "should not be empty"
    return _PYDANTIC_OPENING.sub("", error["msg"])


def _explain_unknown_key(model_class: type[BaseModel], key: str) -> str:
    """The message for a dotted key that a model lacks. It suggests a similar key, or lists the section's."""
    known_keys = list(_all_keys(model_class))
    nearest = max(known_keys, key=lambda known_key: _similarity(key, known_key))
    if _similarity(key, nearest) >= LEAST_SIMILARITY:
        return f"unknown key {key}; did you mean {nearest}?"

    section, _, _ = key.rpartition(".")
    names_in_section = []
    for known_key in known_keys:
        known_section, _, known_name = known_key.rpartition(".")
        if known_section == section:
            names_in_section.append(known_name)
    return f"unknown key {key}; the keys are {', '.join(names_in_section)}"


def _similarity(key: str, other_key: str) -> float:
    """Score how alike two dotted keys such as "inversion.delta" are, to correct a misspelt key.

    The score is difflib's ratio (0 to 1) of the names after the last dot, whatever their case.
    `SAME_SECTION_BONUS` is added if the parts before that dot are equal.
    """
    section, _, name = key.rpartition(".")
    other_section, _, other_name = other_key.rpartition(".")
    similarity = difflib.SequenceMatcher(None, name.lower(), other_name.lower()).ratio()
    if section == other_section:
        similarity += SAME_SECTION_BONUS
    return similarity


def _all_keys(model_class: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Every dotted key that a pydantic model accepts, also in its nested models, with ``prefix`` in front."""
    for name, field in model_class.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _all_keys(kind, f"{key}.")


def _shorten(text: str, length: int = 80) -> str:
    """Cut a text to at most ``length`` characters, with an ellipsis if any is lost."""
    return text if len(text) <= length else text[: length - 1] + "…"
