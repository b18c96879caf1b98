"""The list of commands. Each imports what it needs when it runs, so that ``--help`` is instant."""

from collections.abc import Callable
from typing import Annotated

import typer

import mcflow
from mcflow.cli import compute, query

COMMANDS: tuple[Callable[..., None], ...] = (
    *(compute.tachocline, compute.invert, compute.run, compute.submit),
    *(compute.fetch, compute.kernels, compute.init),
    *(query.summary, query.interval, query.report, query.status, query.export),
)

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mcflow {mcflow.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How thick is the solar tachocline, and how far can that number be trusted?"""
