"""`mcflow.run`, `mcflow.invert`, `mcflow.tachocline` and `mcflow.structure`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mcflow.engine.clusters import Placement
from mcflow.study.execution import Execution, File
from mcflow.workflow.loading import Source, load_workflow

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


# The functions import what they need once the workers are on their way, so that both load at once.

Arrays = Mapping[Any, Any]


def run(
    workflow: Source,
    out: File | None = None,
    client: Client | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    problem: Arrays | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: File | None = None,
    scheduler: File | None = None,
    dashboard: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Run a Monte-Carlo study, and return its cube.

    Parameters
    ----------
    workflow
        A workflow file, the name of a shipped one such as "paper", or a dict of the same shape.
    out
        The store. One that holds the same study is resumed, or grown. Without it the cube is returned in
        memory and nothing is kept.
    client
        A client of a dask cluster of your own, which is left running.
    settings
        Changes to the workflow by dotted key, such as ``{"inversion.delta": [50, 100]}``.
    problem
        A linear problem in place of modes and a model: a dict or Dataset with ``x`` (points,), ``kernel``
        (data, points), and ``sigma`` (data,) or ``covariance`` (data, data).
    overwrite
        Replace the store at ``out``.
    workers, cluster, scheduler, dashboard
        The number of local workers; a SLURM profile; a scheduler's address or file; dask's dashboard.
    progress
        Show progress on standard error.
    """
    checked = load_workflow(workflow, settings)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        execution.store()
        execution.expect_workers("mcflow.study.simulation.plan", *checked.preload)
        from mcflow.study.run import run_study

        return run_study(checked, problem, execution)


def invert(
    data: File | Sequence[File] | Arrays,
    model: File | None = None,
    workflow: Source = None,
    out: File | None = None,
    client: Client | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    calibrate: bool = True,
    skip_bad: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: File | None = None,
    scheduler: File | None = None,
    dashboard: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Invert observed splittings, and calibrate the tachocline's parameters by Monte Carlo.

    Parameters
    ----------
    data
        A file of splittings, a list of them (one per epoch), or a linear problem: the arrays that `run`
        takes as ``problem``, with ``data`` (data,) among them.
    model
        A solar model. Without one here or in the workflow, the built-in Sun.
    calibrate
        Simulate the data's modes and errors around the fitted profile, for intervals, errors and a band.
    skip_bad
        Go on without the files that cannot be used.

    The others are as for `run`. A doubtful result is flagged in ``status``, with a `McflowWarning`.
    """
    from mcflow.study.invert.command import Invert
    from mcflow.study.observed import Request

    request = Request(Invert, load_workflow(workflow, settings, model), data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)


def tachocline(
    data: File | Sequence[File],
    model: File | None = None,
    workflow: Source = None,
    out: File | None = None,
    client: Client | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    calibrate: bool = True,
    skip_bad: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: File | None = None,
    scheduler: File | None = None,
    dashboard: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Fit the tachocline to all the odd a-coefficients, and calibrate its errors by Monte Carlo.

    The result has the width, and the centre and the jump at each latitude. Several files give each epoch,
    tests of constancy, and one joint answer, whose variables start with ``joint_``. The arguments are those
    of `invert`. Each reason to doubt the answer is a `McflowWarning`, and a line of the attribute
    ``cautions``.
    """
    from mcflow.study.observed import Request
    from mcflow.study.tachocline.command import Tachocline

    request = Request(Tachocline, load_workflow(workflow, settings, model), data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)


def structure(
    data: File | Sequence[File],
    model: File | None = None,
    workflow: Source = None,
    out: File | None = None,
    client: Client | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    calibrate: bool = True,
    skip_bad: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    cluster: File | None = None,
    scheduler: File | None = None,
    dashboard: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Invert frequencies for the sound speed and the density, and calibrate the errors by Monte Carlo.

    The result also has the peak in the sound speed and, if the model has its composition, the base of the
    convection zone and the depth of mixing. Several files give an ``epoch`` each. The arguments are those of
    `invert`. Each reason to doubt the answer is a `McflowWarning`, and a line of the attribute ``cautions``.
    """
    from mcflow.study.observed import Request
    from mcflow.study.structure.command import Structure

    request = Request(Structure, load_workflow(workflow, settings, model), data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)
