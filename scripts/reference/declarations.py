"""Tables of the commands, functions, figures, keys and flags, read from where the code declares them."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, get_args, get_origin

import typer.main
import typer.utils
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import mcflow
from mcflow.cli.app import app
from mcflow.common.flags import FLAG_MEANINGS, flag_name
from mcflow.engine.clusters.profile import ClusterProfile
from mcflow.inversion.methods import METHODS
from mcflow.report.tables.flags import FLAG_LETTERS
from mcflow.study.structure.command import StructureCommand
from mcflow.study.tachocline.command import Tachocline
from mcflow.workflow.schema import Workflow
from scripts.reference.pages import markdown_table

#: Signatures are wrapped to this many characters.
SIGNATURE_WIDTH = 90


def declared_tables() -> dict[str, str]:
    """The Markdown of each table, by the name that marks its place in the manual."""
    return {
        "command names": _command_names(),
        "commands": _commands(),
        "python names": _python_names(),
        "functions": _functions(),
        "figures": _figures(),
        "workflow keys": _workflow_keys(),
        "command defaults": _command_defaults(),
        "profile keys": _profile_keys(),
        "flags": _flags(),
    }


# The commands


def _command_usages() -> Iterator[tuple[str, str, list[Any]]]:
    """For each command: its name with its arguments, its help, and the parameters that users see."""
    for name, command in typer.main.get_command(app).commands.items():
        parameters = [parameter for parameter in command.params if not parameter.hidden]

        # Older releases of typer lose an argument's help, so it is taken from the declaration.
        declared = typer.utils.get_params_from_function(inspect.unwrap(command.callback))
        for parameter in parameters:
            parameter.help = declared[parameter.name].default.help

        arguments = [_argument_usage(parameter) for parameter in parameters if not _is_option(parameter)]
        yield " ".join([name, *arguments]), inspect.cleandoc(command.help), parameters


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _argument_usage(argument: Any) -> str:
    """The name of a positional argument, in brackets if it may be left out."""
    return argument.metavar if argument.required else f"[{argument.metavar}]"


def _command_names() -> str:
    rows = []
    for usage, _, parameters in _command_usages():
        options = [option for option in parameters if _is_option(option)]
        spellings = [f"`{word}`" for option in options for word in (*option.opts, *option.secondary_opts)]
        rows.append((f"`{usage}`", ", ".join(spellings)))
    return markdown_table(("command", "options"), rows)


def _commands() -> str:
    sections = []
    for usage, help_text, parameters in _command_usages():
        table = markdown_table(("argument", "default", "meaning"), map(_parameter_row, parameters))
        sections.append(f"## {usage.split()[0]}\n\n`mcflow {usage}`\n\n{help_text}\n\n{table}")
    return "\n\n".join(sections)


def _parameter_row(parameter: Any) -> tuple[str, str, str]:
    """How an argument or an option is written, its default, and its help."""
    if not _is_option(parameter):
        spelling = parameter.metavar
    elif parameter.is_flag:
        spelling = " / ".join([*parameter.opts, *parameter.secondary_opts])
    else:
        spelling = f"{parameter.opts[0]} {parameter.metavar}"

    if parameter.required:
        default = "required"
    elif parameter.default is None or parameter.default is False:
        default = ""
    elif parameter.default is True:
        default = "on"
    else:
        default = f"`{parameter.default}`"
    return f"`{spelling}`", default, parameter.help


# The Python functions


def _public_functions() -> dict[str, Callable[..., Any]]:
    public = {name: getattr(mcflow, name) for name in mcflow.__all__}
    return {name: function for name, function in public.items() if inspect.isfunction(function)}


def _signature(name: str, function: Callable[..., Any]) -> str:
    """A function's call with its defaults, and without its type annotations."""
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _wrapped_signature(name: str, function: Callable[..., Any]) -> str:
    text = _signature(f"mcflow.{name}", function)
    return textwrap.fill(text, SIGNATURE_WIDTH, subsequent_indent="    ")


def _python_names() -> str:
    functions = _public_functions()
    lines = [_wrapped_signature(name, function) for name, function in functions.items()]
    lines += [f"mcflow.{name}" for name in (*mcflow.__all__, "__version__") if name not in functions]
    return "\n".join(["```text", *lines, "```"])


def _functions() -> str:
    sections = []
    for name, function in _public_functions().items():
        signature = _wrapped_signature(name, function)
        sections.append(f"## {name}\n\n```text\n{signature}\n```\n\n{_docstring_as_markdown(function)}")
    return "\n\n".join(sections)


def _docstring_as_markdown(function: Callable[..., Any]) -> str:
    """Turn a docstring in NumPy's style into Markdown, with its parameters as a table."""
    docstring = inspect.getdoc(function).replace("``", "`")
    introduction, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring)

    parts = [introduction]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{body}\n```")
        else:
            # Each entry is a line with its name, and then indented lines with its description.
            entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, re.MULTILINE)
            rows = [(f"`{name}`", " ".join(text.split())) for name, text in entries]
            parts.append(markdown_table((title.lower(), "meaning"), rows))
    return "\n\n".join(parts)


def _figures() -> str:
    sections = []
    for name in mcflow.figures.__all__:
        function = getattr(mcflow.figures, name)
        sections.append(f"### {name}\n\n`{_signature(name, function)}`\n\n{_docstring_as_markdown(function)}")
    return "\n\n".join(sections)


# Keys and flags


def _as_toml(value: Any) -> str:
    """A default as a workflow would write it, in a code span. No value gives an empty cell."""
    if value is None or value == []:
        return ""
    return f"`{json.dumps(value)}`"


def _is_axis(field: FieldInfo) -> bool:
    """Whether a key takes one value or a list of them, which is then a dimension of the store."""
    members = get_args(field.annotation)
    if type(None) in members:
        return False
    return any(get_origin(inner) is list for member in members for inner in get_args(member))


def _key_row(dotted_key: str, field: FieldInfo) -> tuple[str, str, str]:
    mark = " †" if _is_axis(field) else ""
    meaning = field.description[0].upper() + field.description[1:].removesuffix(".") + "."

    section, _, key = dotted_key.partition(".")
    if section == "inversion":
        users = [name for name, method in METHODS.items() if key in {one.name for one in method.settings}]
        names = ", ".join(f"`{name}`" for name in users or METHODS)
        meaning += f" For {names}." if users else f" One of {names}."
    return f"`{dotted_key}`{mark}", _as_toml(field.default), meaning


def _workflow_keys() -> str:
    header = ("key", "default", "meaning")
    top_level_rows = []
    sections = []
    for name, field in Workflow.model_fields.items():
        if isinstance(field.default, BaseModel):
            section = type(field.default)
            rows = [_key_row(f"{name}.{key}", inner) for key, inner in section.model_fields.items()]
            sections.append(f"### {name}\n\n{inspect.getdoc(section)}\n\n{markdown_table(header, rows)}")
        else:
            top_level_rows.append(_key_row(name, field))
    return "\n\n".join([markdown_table(header, top_level_rows), *sections])


def _command_defaults() -> str:
    rows = [
        (f"`{name}`", f"`{key}`", _as_toml(value))
        for name, command in {"tachocline": Tachocline, "structure": StructureCommand}.items()
        for key, value in command.defaults.items()
    ]
    return markdown_table(("command", "key", "default"), rows)


def _profile_keys() -> str:
    rows = []
    for key, field in ClusterProfile.model_fields.items():
        # Ports and memory are held in another form than the user writes, so their defaults are in words.
        is_in_words = "by default" in field.description.lower()
        rows.append((f"`{key}`", "" if is_in_words else _as_toml(field.default), field.description))
    return markdown_table(("key", "default", "meaning"), rows)


def _flags() -> str:
    rows = []
    for flag, meaning in FLAG_MEANINGS.items():
        rows.append((str(flag.value), FLAG_LETTERS[flag], f"`{flag_name(flag)}`", meaning))
    return markdown_table(("bit", "letter", "name", "meaning"), rows)
