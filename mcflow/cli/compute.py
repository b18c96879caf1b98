"""The commands that compute."""

import logging
import shutil
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcflow.cli import options
from mcflow.cli.driver_job import input_paths, may_overwrite, refuse_pipes, submit_driver
from mcflow.common.errors import Caution, McflowError
from mcflow.common.output_file import new_file

if TYPE_CHECKING:
    from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")


def _default_store(workflow: str) -> Path:
    """Where a study goes without ``--out``: results/NAME.zarr, named after its workflow."""
    name = Path(workflow).name.removesuffix(".gz").removesuffix(".toml")
    return options.RESULTS / f"{name}.zarr"


def _read_workflow(
    source: str | None, assignments: list[str] | None, model: Path | None = None
) -> "Workflow":
    """Load and check the settings that a command line gives.

    ``source`` is a workflow's file or shipped name, or None for the defaults. ``assignments`` are the
    "key=value" strings of ``--set``, and ``model`` is the solar model's file from ``--model``.
    """
    from mcflow.workflow.loading import load_workflow, parse_assignments

    return load_workflow(source, parse_assignments(assignments or []), model)


def run(
    workflow: options.WorkflowName,
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    scheduler: options.Scheduler = None,
    dashboard: options.Dashboard = False,
    overwrite: options.Overwrite = False,
    replacing: options.Replacing = None,
) -> None:
    """Run a Monte-Carlo study and print what it found.

    The same command again resumes it. With more realizations or more values on an axis, it grows.
    With --set precision=0.0002, it grows until the width's bias is that well known in every cell.
    """
    from mcflow.api import studies
    from mcflow.workflow.loading import parse_assignments

    store = out or _default_store(workflow)
    settings = parse_assignments(assignments or [])
    cube = studies.run(
        workflow,
        store,
        settings=settings,
        overwrite=may_overwrite(store, overwrite, replacing),
        workers=workers,
        cluster=cluster,
        scheduler=scheduler,
        dashboard=dashboard,
    )

    # Imported this late so as not to delay the start of the workers.
    from mcflow.report.conclusion import cube_conclusion

    print(cube_conclusion(cube, str(store)))


def _observed_data_command(
    name: str, class_path: str, help_text: str, preload: Sequence[str] = ()
) -> Callable[..., None]:
    """Make the function behind ``mcflow NAME``: invert, tachocline or structure, with this help text.

    They share all their options. ``class_path`` is "module:Class" of the study that does the work. If
    ``preload`` names modules, the dask workers are started early, and import those while this process imports
    its own. That suits a study whose workers do nearly all the work.
    """

    def command(
        files: options.DataFiles = None,
        model: options.ModelFile = None,
        workflow: options.WorkflowOption = None,
        out: options.Out = None,
        assignments: options.Assignments = None,
        calibrate: options.Calibrate = True,
        skip_bad: options.SkipBad = False,
        workers: options.Workers = None,
        cluster: options.Cluster = None,
        submit: options.Submit = False,
        dry_run: options.DryRun = False,
        scheduler: options.Scheduler = None,
        dashboard: options.Dashboard = False,
        overwrite: options.Overwrite = False,
        replacing: options.Replacing = None,
    ) -> None:
        """Analyse the data files and print the answer, or submit a SLURM job that will."""
        from mcflow.engine.clusters import Placement
        from mcflow.study.execution import Execution

        if (submit or dry_run) and not (submit and cluster):
            raise McflowError("a driver's job needs both --submit and --cluster PROFILE")

        files = files or []
        if submit:
            refuse_pipes([*files, workflow, cluster])
        checked_workflow = _read_workflow(workflow, assignments, model)
        placement = Placement(workers, cluster, scheduler, None, dashboard)
        replace_store = may_overwrite(out, overwrite, replacing)

        with Execution(placement, out, replace_store, folder=options.RESULTS, submits=submit) as execution:
            if preload and calibrate:
                execution.expect_workers(*preload)
            from mcflow.report.conclusion import conclusion
            from mcflow.study.observed import Request

            study_class = resolve_name(class_path).for_workflow(checked_workflow)
            request = Request(study_class, checked_workflow, files, calibrate, skip_bad)
            if submit and cluster:
                job_options = {
                    "no-calibrate": not calibrate,
                    "skip-bad": skip_bad,
                    "dashboard": dashboard,
                    "model": model,
                    "workflow": workflow,
                    "workers": workers,
                    "set": assignments,
                }
                refuse_pipes(input_paths(checked_workflow))
                store = request.check(execution)
                submit_driver(name, files, job_options, store, cluster, overwrite, dry_run)
                return

            # The cautions are printed beside the answer, so they need no warning of their own.
            with warnings.catch_warnings(action="ignore", category=Caution):
                results = request.complete(execution)

        print(conclusion(results))
        log.info("the results are in %s", execution.store())

    command.__name__ = name
    command.__doc__ = help_text
    return command


tachocline = _observed_data_command(
    "tachocline",
    "mcflow.study.tachocline.command:Tachocline",
    "Fit the tachocline to all the odd a-coefficients: its width, centre and jump, with errors.",
    preload=("mcflow.study.tachocline.simulations", "mcflow.inversion.tachocline.warm_up"),
)
invert = _observed_data_command(
    "invert",
    "mcflow.study.invert.command:Invert",
    "Invert observed splittings for a profile or a map of the rotation, with errors.",
)
structure = _observed_data_command(
    "structure",
    "mcflow.study.structure.command:StructureCommand",
    "Invert frequencies for the sound speed, its peak under the convection zone, and the mixing there.",
)


def submit(
    workflow: options.WorkflowName,
    cluster: Annotated[Path, Option(metavar="PROFILE", help="The SLURM profile.")],
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
    dry_run: options.DryRun = False,
) -> None:
    """Run a study on SLURM with the driver in a job too, so that you can log out."""
    from mcflow.engine.clusters import Placement
    from mcflow.study.execution import Execution
    from mcflow.study.run import check_study

    placement = Placement(workers, cluster)
    execution = Execution(placement, out or _default_store(workflow), overwrite, submits=True)

    # A mistake is better found now than after hours in the queue.
    refuse_pipes([workflow, cluster])
    checked_workflow = _read_workflow(workflow, assignments)
    refuse_pipes(input_paths(checked_workflow))
    store = check_study(checked_workflow, execution)

    job_options = {"workers": workers, "set": assignments}
    submit_driver("run", [workflow], job_options, store, cluster, overwrite, dry_run)


def merge(
    stores: Annotated[list[Path], Argument(metavar="STORE...", help="Cubes on parts of one grid.")],
    out: Annotated[Path, Option(metavar="STORE", help="The store to write.")],
    overwrite: options.Overwrite = False,
) -> None:
    """Join cubes that were computed on parts of one grid."""
    from mcflow.api import merging

    cube = merging.merge(stores, out, overwrite=overwrite)
    grid = " × ".join(f"{size:,} {dim}" for dim, size in cube.status.sizes.items())
    print(f"The cube is in {out}: {grid}.")


def fetch(
    instrument: Annotated[str, Argument(metavar="hmi|mdi", help="The instrument.")],
    first: Annotated[
        str, Option("--from", metavar="DATE", help="Take data sets that begin on this day or later.")
    ],
    last: Annotated[
        str, Option("--to", metavar="DATE", help="Take data sets that begin on this day or earlier.")
    ],
    days: Annotated[int, Option(metavar="72|360", help="The length of each data set, in days.")] = 72,
    coefficients: Annotated[int, Option(metavar="6|18|36", help="How many a-coefficients were fitted.")] = 36,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the files go.")] = Path("data"),
    server: Annotated[str | None, Option(metavar="URL", help="A mirror to use in place of JSOC.")] = None,
) -> None:
    """Download HMI's or MDI's tables of splittings from JSOC, and print their paths."""
    from mcflow.study.fetch import fetch_tables

    for path in fetch_tables(instrument, first, last, days, coefficients, out, server):
        print(path, flush=True)


def kernels(
    file: Annotated[Path, Argument(metavar="DATAFILE", help="A file of splittings, whose modes are used.")],
    out: Annotated[Path, Option(metavar="STORE", help="The store to write.")],
    model: options.ModelFile = None,
    workflow: options.WorkflowOption = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Export the rotational kernels of a file's modes."""
    from mcflow.report.cautions import input_notes
    from mcflow.study.execution import store_path
    from mcflow.study.kernels import export_kernels

    checked_workflow = _read_workflow(workflow, assignments, model)
    exported = export_kernels(checked_workflow, file, store_path(out), overwrite)

    print(f"{exported.sizes['mode']:,} kernels on {exported.sizes['x']:,} radii are in {out}")
    for note in input_notes(exported):
        print(note)


def init(
    file: Annotated[Path, Argument(metavar="FILE", help="The file to write.")] = Path("workflow.toml"),
    source: Annotated[
        str, Option("--from", metavar="NAME", help="Start from a shipped workflow.")
    ] = "default",
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented workflow file."""
    from mcflow.workflow.loading import locate_workflow

    with new_file(file, overwrite) as partial:
        shutil.copyfile(locate_workflow(source), partial)
    print(f"wrote {file}; run it with: mcflow run {file}")
