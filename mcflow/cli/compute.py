"""The commands that compute."""

import logging
import shutil
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mcflow.cli import options as o
from mcflow.common.errors import Caution, McflowError

if TYPE_CHECKING:
    from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")


def _default_store(workflow: str) -> Path:
    return o.RESULTS / f"{Path(workflow).name.removesuffix('.gz').removesuffix('.toml')}.zarr"


def _workflow(source: str | None, assignments: list[str] | None, model: Path | None = None) -> "Workflow":
    from mcflow.workflow.loading import load_workflow, parse_assignments

    return load_workflow(source, parse_assignments(assignments or []), model)


def _replaces(store: Path | None, overwrite: bool, replacing: str | None) -> bool:
    """A submitted driver replaces only what was there before, so it keeps its work if SLURM requeues it."""
    if store is None or replacing is None:
        return overwrite
    from mcflow.store.existing import fingerprint

    return fingerprint(store) == replacing


def _submit(
    command: str,
    arguments: Sequence[object],
    options: dict[str, Any],
    store: Path,
    cluster: Path,
    overwrite: bool,
    dry_run: bool,
) -> None:
    """Run a command with its driver in a job. An option is a value, a list of them, or a flag's state."""
    from mcflow.engine import clusters
    from mcflow.store.existing import fingerprint
    from mcflow.study.execution import jobs_folder

    options = {
        "out": store,
        "cluster": cluster,
        **options,
        "overwrite": overwrite,
        "replacing": overwrite and fingerprint(store),
    }
    words = [
        f"--{name}" if value is True else f"--{name}={value}"
        for name, values in options.items()
        for value in (values if isinstance(values, list) else [values])
        if value
    ]
    job = clusters.submit(
        [command, *words, "--", *map(str, arguments)], cluster, logs=jobs_folder(store), dry_run=dry_run
    )
    print(job.scripts if dry_run else f"submitted job {job.job_id}\nlog: {job.log}\nstore: {store}")


def run(
    workflow: o.WorkflowName,
    out: o.Out = None,
    assignments: o.Set = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    overwrite: o.Overwrite = False,
    replacing: o.Replacing = None,
) -> None:
    """Run a Monte-Carlo study and print what it found.

    The same command again resumes it. With more realizations or more values on an axis, it grows.
    """
    from mcflow import api
    from mcflow.workflow.loading import parse_assignments

    store = out or _default_store(workflow)
    settings = parse_assignments(assignments or [])
    cube = api.run(
        workflow,
        store,
        settings=settings,
        overwrite=_replaces(store, overwrite, replacing),
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        dashboard=dashboard,
    )
    from mcflow.report.conclusion import cube_conclusion

    print(cube_conclusion(cube, str(store)))


def _for_observed_data(name: str, declaration: str, text: str) -> Callable[..., None]:
    """The command ``name``. ``declaration`` is its class, in the folder of that name under `study`."""

    def command(
        files: o.DataFiles = None,
        model: o.Model = None,
        workflow: o.WorkflowOption = None,
        out: o.Out = None,
        assignments: o.Set = None,
        calibrate: o.Calibrate = True,
        skip_bad: o.SkipBad = False,
        workers: o.Workers = None,
        cluster: o.Cluster = None,
        submit: o.Submit = False,
        dry_run: o.DryRun = False,
        scheduler: o.Scheduler = None,
        dashboard: o.Dashboard = False,
        overwrite: o.Overwrite = False,
        replacing: o.Replacing = None,
    ) -> None:
        from mcflow.engine.clusters import Placement
        from mcflow.report.conclusion import conclusion
        from mcflow.study.execution import Execution
        from mcflow.study.observed import Request

        if (submit or dry_run) and not (submit and cluster):
            raise McflowError("a driver's job needs both --submit and --cluster PROFILE")
        declared = resolve_name(f"mcflow.study.{name}.command:{declaration}")
        request = Request(declared, _workflow(workflow, assignments, model), files or [], calibrate, skip_bad)
        placement = Placement(workers, cluster, scheduler, None, dashboard)
        replaces = _replaces(out, overwrite, replacing)
        with Execution(placement, out, replaces, folder=o.RESULTS, submits=submit) as execution:
            if submit and cluster:
                flags = {"no-calibrate": not calibrate, "skip-bad": skip_bad, "dashboard": dashboard}
                options = flags | {
                    "model": model,
                    "workflow": workflow,
                    "workers": workers,
                    "set": assignments,
                }
                return _submit(
                    name, files or [], options, request.check(execution), cluster, overwrite, dry_run
                )
            with warnings.catch_warnings(action="ignore", category=Caution):  # they stand beside the answer
                results = request.complete(execution)
        print(conclusion(results))
        log.info("the results are in %s", execution.store())

    command.__name__, command.__doc__ = name, text
    return command


tachocline = _for_observed_data(
    "tachocline",
    "Tachocline",
    "Fit the tachocline to all the odd a-coefficients: its width, centre and jump, with errors.",
)
invert = _for_observed_data(
    "invert", "Invert", "Invert observed splittings, and calibrate the tachocline's width."
)

structure = _for_observed_data(
    "structure",
    "Structure",
    "Invert frequencies for the sound speed, its peak under the convection zone, and the mixing there.",
)


def submit(
    workflow: o.WorkflowName,
    cluster: Annotated[Path, Option(metavar="PROFILE", help="The SLURM profile.")],
    out: o.Out = None,
    assignments: o.Set = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    dry_run: o.DryRun = False,
) -> None:
    """Run a study on SLURM with the driver in a job too, so that you can log out."""
    from mcflow.engine.clusters import Placement
    from mcflow.study.execution import Execution
    from mcflow.study.run import check_study

    execution = Execution(
        Placement(workers, cluster), out or _default_store(workflow), overwrite, submits=True
    )
    # A mistake is better found now than after hours in the queue.
    store = check_study(_workflow(workflow, assignments), execution)
    _submit("run", [workflow], {"workers": workers, "set": assignments}, store, cluster, overwrite, dry_run)


def fetch(
    instrument: Annotated[str, Argument(metavar="hmi|mdi", help="Whose tables.")],
    first: Annotated[
        str, Option("--from", metavar="DATE", help="The earliest first day, such as 2010-04-30.")
    ],
    last: Annotated[str, Option("--to", metavar="DATE", help="The latest first day.")],
    days: Annotated[int, Option(metavar="72|360", help="The length of each data set.")] = 72,
    coefficients: Annotated[int, Option(metavar="6|18|36", help="How many a-coefficients.")] = 36,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the files go.")] = Path("data"),
    server: Annotated[str | None, Option(metavar="URL", help="A mirror to use in place of JSOC.")] = None,
) -> None:
    """Download HMI's or MDI's tables of splittings from JSOC, and print their paths."""
    from mcflow.study.fetch import fetch_tables

    for path in fetch_tables(instrument, first, last, days, coefficients, out, server):
        print(path, flush=True)


def kernels(
    file: Annotated[Path, Argument(metavar="DATAFILE", help="Splittings, for their modes.")],
    out: Annotated[Path, Option(metavar="STORE", help="The store to write.")],
    model: o.Model = None,
    workflow: o.WorkflowOption = None,
    assignments: o.Set = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Export the rotational kernels of a file's modes."""
    from mcflow.report.tables.text import input_notes
    from mcflow.study.execution import store_path
    from mcflow.study.kernels import export_kernels

    found = export_kernels(_workflow(workflow, assignments, model), file, store_path(out), overwrite)
    print(
        f"{found.sizes['mode']:,} kernels on {found.sizes['x']:,} radii are in {out}",
        *input_notes(found),
        sep="\n",
    )


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("workflow.toml"),
    source: Annotated[
        str, Option("--from", metavar="NAME", help="Start from a shipped workflow.")
    ] = "default",
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented workflow file."""
    from mcflow.workflow.loading import locate

    with o.new_file(file, overwrite) as partial:
        shutil.copyfile(locate(source), partial)
    print(f"wrote {file}; run it with: mcflow run {file}")
