"""Options that several commands share, and the files that commands write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from mcflow.common.errors import McflowError

RESULTS = Path("results")

WorkflowName = Annotated[
    str, Argument(metavar="WORKFLOW", help="A workflow file, or a shipped one such as paper.")
]
StorePath = Annotated[Path, Argument(metavar="STORE", help="A store that mcflow wrote.")]
Out = Annotated[Path | None, Option(metavar="STORE", help="The store. By default, one under results/.")]
DataFiles = Annotated[
    list[Path] | None, Argument(metavar="DATAFILE...", help="Tables of modes, one file per epoch.")
]
Calibrate = Annotated[bool, Option(help="Simulate the data, for intervals and errors.")]
SkipBad = Annotated[bool, Option("--skip-bad", help="Go on without the files that cannot be used.")]
Model = Annotated[Path | None, Option(metavar="FILE", help="A solar model. By default, the built-in Sun.")]
WorkflowOption = Annotated[
    str | None, Option("--workflow", metavar="FILE", help="Take settings from a workflow, such as map.")
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local workers, or SLURM jobs. By default, one a core.")
]
Cluster = Annotated[Path | None, Option(metavar="PROFILE", help="Start the workers as SLURM jobs.")]
Submit = Annotated[bool, Option("--submit", help="With --cluster: run the driver in a job too.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")]
Replacing = Annotated[str | None, Option(hidden=True)]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Use a running dask cluster, or a scheduler file.")
]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve dask's dashboard, on loopback.")]
Sel = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Keep a label, a,b,c or from:to. Repeatable.")
]
Format = Annotated[Literal["table", "csv", "json"], Option(help="How to print the result.")]
Level = Annotated[float, Option(help="The probability inside the range.")]


def parse_selection(selections: list[str] | None) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for selection in selections or []:
        name, equals, values = selection.partition("=")
        if not equals:
            raise McflowError(f"--sel {selection}: should be NAME=VALUE, such as delta=100")
        wanted.setdefault(name.strip(), []).extend(
            value.strip(" '\"") for value in values.strip("[]").split(",")
        )
    return wanted


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """A place to write a file, which takes its name only once it is whole."""
    if path.is_dir() or (path.exists() and not overwrite):
        raise McflowError(
            f"{path}: it exists. Choose another name{'' if path.is_dir() else ', or add --overwrite'}."
        )
    partial = path if path.exists() and not path.is_file() else path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            if partial != path:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise McflowError(f"{path}: cannot be written: {error.strerror or error}") from None
