"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from mcflow.common.errors import McflowError

#: Where stores go unless ``--out`` says otherwise.
RESULTS = Path("results")

WorkflowName = Annotated[
    str, Argument(metavar="WORKFLOW", help="A workflow file, or a shipped one such as paper.")
]
StorePath = Annotated[Path, Argument(metavar="STORE", help="A store that mcflow wrote.")]
Out = Annotated[
    Path | None, Option(metavar="STORE", help="The store to write. By default, one under results/.")
]
DataFiles = Annotated[
    list[Path] | None, Argument(metavar="DATAFILE...", help="Tables of modes, one file per epoch.")
]
Calibrate = Annotated[bool, Option(help="Simulate the data, for intervals and errors.")]
SkipBad = Annotated[bool, Option("--skip-bad", help="Go on without the files that cannot be used.")]
ModelFile = Annotated[
    Path | None, Option(metavar="FILE", help="A solar model. By default, the built-in Sun.")
]
WorkflowOption = Annotated[
    str | None, Option("--workflow", metavar="FILE", help="Take settings from a workflow, such as map.")
]
Assignments = Annotated[
    list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Workers = Annotated[
    int | None,
    Option(metavar="N", help="The number of local workers, or of SLURM jobs. By default, one worker a core."),
]
Cluster = Annotated[Path | None, Option(metavar="PROFILE", help="Start the workers as SLURM jobs.")]
Submit = Annotated[bool, Option("--submit", help="With --cluster: run the driver in a job too.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")]
#: How `--submit` tells its job which store it may overwrite: by that store's fingerprint.
Replacing = Annotated[str | None, Option(hidden=True)]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Use a running dask cluster, by its address or its scheduler file."),
]
Dashboard = Annotated[bool, Option("--dashboard", help="Serve dask's dashboard, on loopback.")]
Selections = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Keep one label, a list a,b,c or a range from:to. Repeatable."),
]
Format = Annotated[
    Literal["table", "csv", "json", "latex"],
    Option(metavar="table|csv|json|latex", help="How to print the result."),
]
Level = Annotated[float, Option(metavar="P", help="The confidence level of ranges and intervals.")]


def parse_selection(selections: list[str] | None) -> dict[str, list[str]]:
    """Turn the ``NAME=a,b`` strings of ``--sel`` into the labels to keep, as text, for each dimension."""
    labels: dict[str, list[str]] = {}
    for selection in selections or []:
        name, equals_sign, text = selection.partition("=")
        if not equals_sign:
            raise McflowError(f"--sel {selection}: should be NAME=VALUE, such as delta=100")
        values = [value.strip(" '\"") for value in text.strip("[]").split(",")]
        labels.setdefault(name.strip(), []).extend(values)
    return labels
