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
    *(compute.tachocline, compute.invert, compute.structure, compute.run, compute.submit),
    *(compute.fetch, compute.kernels, compute.init),
    *(query.summary, query.interval, query.report, query.status, query.export),
)


def _with_user_paths(command: Callable[..., None]) -> Callable[..., None]:
    """A shell leaves the ``~`` of ``--out=~/x`` as it is."""

    def expanded(value: object) -> object:
        if isinstance(value, list):
            return [expanded(each) for each in value]
        return user_path(value) if isinstance(value, Path) else value

    @wraps(command)
    def call(**arguments: object) -> None:
        command(**{name: expanded(value) for name, value in arguments.items()})

    return call


app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in COMMANDS:
    # The list of commands would cut a long first sentence short. This way it is wrapped.
    app.command(short_help=str(command.__doc__).partition("\n")[0])(_with_user_paths(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mcflow {mcflow.__version__}")
        raise typer.Exit


@app.callback(
    subcommand_metavar="COMMAND [ARGUMENTS]",
)
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How thick is the solar tachocline, and how far can that number be trusted?"""
