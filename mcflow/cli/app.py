"""The list of commands. Each imports what it needs when it runs, so that ``--help`` is instant."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated

import typer

import mcflow
from mcflow.cli import compute, query
from mcflow.common.paths import user_path

COMMANDS: tuple[Callable[..., None], ...] = (
    compute.tachocline,
    compute.invert,
    compute.structure,
    compute.run,
    compute.submit,
    compute.merge,
    compute.fetch,
    compute.kernels,
    compute.init,
    query.summary,
    query.interval,
    query.report,
    query.status,
    query.export,
)


def _expand_home(argument: object) -> object:
    """Replace ``~`` by the home folder in a path, or in a list of paths. Other arguments stay as they are."""
    if isinstance(argument, list):
        return [_expand_home(item) for item in argument]
    if isinstance(argument, Path):
        return user_path(argument)
    return argument


def _expanding_home(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that its paths may start with ``~``, which a shell leaves alone in ``--out=~/x``."""

    @wraps(command)
    def call_with_expanded_paths(**arguments: object) -> None:
        """Call the wrapped command with these ``arguments``, after expanding ``~`` in any that are paths."""
        command(**{name: _expand_home(value) for name, value in arguments.items()})

    return call_with_expanded_paths


app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in COMMANDS:
    # The list of commands would cut a long first sentence short. This way it is wrapped.
    first_line = str(command.__doc__).partition("\n")[0]
    register = app.command(short_help=first_line)
    register(_expanding_home(command))


def _show_version(is_requested: bool) -> None:
    """Print the version and exit, if ``--version`` was given."""
    if is_requested:
        print(f"mcflow {mcflow.__version__}")
        raise typer.Exit


@app.callback(subcommand_metavar="COMMAND [ARGUMENTS]")
def _top_level_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How thick is the solar tachocline, and how far can that number be trusted?"""
