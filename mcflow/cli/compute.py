"""The commands that compute."""

import logging
import shutil
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcflow.cli import options as o

log = logging.getLogger("mcflow")


def _default_store(workflow: str) -> Path:
    return o.RESULTS / f"{Path(workflow).name.removesuffix('.gz').removesuffix('.toml')}.zarr"


def run(
    workflow: o.WorkflowName,
    out: o.Out = None,
    assignments: o.Set = None,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    overwrite: o.Overwrite = False,
    replacing: Annotated[str | None, Option(hidden=True)] = None,
) -> None:
    """Run a Monte-Carlo study and print what it found.

    The same command again resumes it. With more realizations or more values on an axis, it grows.
    """
    from mcflow import api
    from mcflow.workflow.loading import parse_assignments

    store = out or _default_store(workflow)
    if replacing is not None:  # a submitted driver, which keeps its own work if SLURM starts it again
        from mcflow.store.existing import fingerprint

        overwrite = fingerprint(store) == replacing
    settings = parse_assignments(assignments or [])
    cube = api.run(
        workflow,
        store,
        settings=settings,
        overwrite=overwrite,
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        dashboard=dashboard,
    )
    from mcflow.report.conclusion import conclusion

    print(conclusion(cube, str(store)))


def tachocline(
    files: o.DataFiles = None,
    model: o.Model = None,
    workflow: o.WorkflowOption = None,
    out: o.Out = None,
    assignments: o.Set = None,
    calibrate: o.Calibrate = True,
    skip_bad: o.SkipBad = False,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Fit the tachocline to all the odd a-coefficients: its width, centre and jump, with errors."""
    from mcflow.common.errors import Caution
    from mcflow.engine.clusters import Placement
    from mcflow.report.conclusion import tachocline_conclusion
    from mcflow.study.execution import Execution
    from mcflow.study.tachocline.command import fit_tachocline
    from mcflow.workflow.loading import load_workflow, parse_assignments

    checked = load_workflow(workflow, parse_assignments(assignments or []), model)
    placement = Placement(workers, cluster, scheduler, None, dashboard)
    with Execution(placement, out, overwrite, folder=o.RESULTS) as execution, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=Caution)  # they are printed beside the answer
        results = fit_tachocline(checked, files or [], execution, calibrate, skip_bad)
    print(tachocline_conclusion(results))
    log.info("the fit is in %s", execution.store())


def invert(
    files: o.DataFiles = None,
    model: o.Model = None,
    workflow: o.WorkflowOption = None,
    out: o.Out = None,
    assignments: o.Set = None,
    calibrate: o.Calibrate = True,
    skip_bad: o.SkipBad = False,
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    scheduler: o.Scheduler = None,
    dashboard: o.Dashboard = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Invert observed splittings, and calibrate the tachocline's width."""
    from mcflow.engine.clusters import Placement
    from mcflow.report.tables.inversion import inversion_tables
    from mcflow.report.tables.text import as_text
    from mcflow.study.execution import Execution
    from mcflow.study.invert.command import invert_data
    from mcflow.workflow.loading import load_workflow, parse_assignments

    checked = load_workflow(workflow, parse_assignments(assignments or []), model)
    placement = Placement(workers, cluster, scheduler, None, dashboard)
    with Execution(placement, out, overwrite, folder=o.RESULTS) as execution:
        results = invert_data(checked, files or [], execution, calibrate, skip_bad)
    print(as_text(inversion_tables(results)))
    log.info("the inversion is in %s", execution.store())


def submit(
    workflow: o.WorkflowName,
    cluster: Annotated[Path, Option(metavar="PROFILE", help="The SLURM profile.")],
    out: o.Out = None,
    assignments: o.Set = None,
    workers: o.Workers = None,
    overwrite: o.Overwrite = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")] = False,
) -> None:
    """Run a study on SLURM with the driver in a job too, so that you can log out."""
    from mcflow.engine import clusters
    from mcflow.store.existing import fingerprint
    from mcflow.study.execution import jobs_folder, store_path
    from mcflow.study.run import check_study
    from mcflow.workflow.loading import load_workflow, parse_assignments

    store = store_path(out or _default_store(workflow))
    clusters.Placement(workers, cluster)
    # A mistake is better found now than after hours in the queue.
    check_study(load_workflow(workflow, parse_assignments(assignments or [])), store, overwrite)
    arguments = [
        "run",
        f"--out={store}",
        f"--cluster={cluster}",
        *(f"--set={each}" for each in assignments or []),
    ]
    arguments += [f"--workers={workers}"] * (workers is not None)
    arguments += ["--overwrite", f"--replacing={fingerprint(store)}"] * overwrite + ["--", workflow]
    job = clusters.submit(arguments, cluster, logs=jobs_folder(store), dry_run=dry_run)
    print(job.scripts if dry_run else f"submitted job {job.job_id}\nlog: {job.log}\nstore: {store}")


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
    from mcflow.workflow.loading import load_workflow, parse_assignments

    checked = load_workflow(workflow, parse_assignments(assignments or []), model)
    found = export_kernels(checked, file, store_path(out), overwrite)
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
