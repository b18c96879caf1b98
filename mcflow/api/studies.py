"""The public functions that compute: `run`, `invert`, `tachocline` and `structure`.

Each imports its study only when it is called, so that the workers can start while the imports load.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mcflow.common.in_memory import FileOrData
from mcflow.engine.clusters import Placement
from mcflow.study.execution import Execution, File
from mcflow.workflow.loading import WorkflowSource, load_workflow

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

#: A linear problem of the user's own, as a dict or a Dataset of arrays.
Arrays = Mapping[Any, Any]


def run(
    workflow: WorkflowSource,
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
    """Run a Monte-Carlo study, and return its cube: the results for each setting, truth and realization.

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
        Changes to the workflow by dotted key, such as ``{"inversion.delta": [50, 100]}``. The keys
        ``observations.file``, ``model.file`` and ``model.kernels`` also take data in memory.
    problem
        A linear problem in place of modes and a model: a dict or Dataset with ``x`` (points,), ``kernel``
        (data, points), and ``sigma`` (data,) or ``covariance`` (data, data).
    overwrite
        Replace the store at ``out``.
    workers
        The number of local workers, or of SLURM jobs with ``cluster``. By default, one worker to a core.
    cluster
        A SLURM profile. The workers then run in SLURM jobs.
    scheduler
        The address or the scheduler file of a running dask cluster.
    dashboard
        Serve dask's dashboard, on loopback.
    progress
        Show progress on standard error.

    Examples
    --------
    >>> import mcflow
    >>> study = {"realizations": 20, "truth": {"width": [0.02, 0.06]}, "grid": {"points": 30}}
    >>> cube = mcflow.run(study, progress=False)
    >>> cube.width_fit.squeeze().shape
    (2, 20)
    """
    checked_workflow = load_workflow(workflow, settings)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        execution.store()  # a bad path is refused before any worker starts
        execution.expect_workers("mcflow.study.simulation.plan", *checked_workflow.preload)
        from mcflow.study.run import run_study

        return run_study(checked_workflow, problem, execution)


def invert(
    data: FileOrData | Sequence[FileOrData] | Arrays,
    model: FileOrData | None = None,
    workflow: WorkflowSource = None,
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
    """Invert observed splittings for the rotation, and find the errors by Monte Carlo.

    A doubtful result is flagged in the variable ``status``, with a `McflowWarning`. The workflow "surface"
    gives the ``shear`` under the surface, with ``shear_error``, in place of the tachocline.

    Parameters
    ----------
    data
        Splittings as a file, a Dataset or a table; a list of those (one per epoch); or a linear problem: the
        arrays that `run` takes as ``problem``, with ``data`` (data,) among them.
    model
        A solar model, as a file, a Dataset or a table. Without one here or in the workflow, the built-in Sun.
    calibrate
        Simulate the data's modes and errors around the fitted profile, for intervals, errors and a band.
    workflow
        A workflow file, the name of a shipped one, or a dict of the same shape. Without it, the defaults.
    out
        The store to write. One that holds the same study is resumed. Without it the result is returned in
        memory and nothing is kept.
    settings
        Changes to the workflow by dotted key, such as ``{"realizations": 4000}``.
    skip_bad
        Go on without the files that cannot be used.
    client, overwrite, workers, cluster, scheduler, dashboard, progress
        Where and how to compute, as in `mcflow.run`.

    Examples
    --------
    >>> import mcflow
    >>> data = mcflow.predict_splittings(lambda r, latitude: 430 + 30 * (r > 0.7), like=None, seed=1)
    >>> result = mcflow.invert(data, calibrate=False)
    >>> round(result.r_c_fit.item(), 1)
    0.7
    """
    from mcflow.study.invert.command import Invert
    from mcflow.study.observed import Request

    checked_workflow = load_workflow(workflow, settings, model)
    request = Request(Invert.for_workflow(checked_workflow), checked_workflow, data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)


def tachocline(
    data: FileOrData | Sequence[FileOrData],
    model: FileOrData | None = None,
    workflow: WorkflowSource = None,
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
    tests of constancy, and one joint answer, whose variables start with ``joint_``. Each reason to doubt the
    answer is a `McflowWarning`, and a line of the attribute ``cautions``.

    Parameters
    ----------
    data
        The a-coefficients as a file, a Dataset or a table, or a list of those (one per epoch).
    model
        A solar model, as a file, a Dataset or a table. Without one here or in the workflow, the built-in Sun.
    calibrate
        Fit simulated data with the same modes and errors, for the intervals, the errors and the tests.
    workflow
        A workflow file, the name of a shipped one, or a dict of the same shape. Without it, the defaults.
    out
        The store to write. One that holds the same study is resumed. Without it the result is returned in
        memory and nothing is kept.
    settings
        Changes to the workflow by dotted key, such as ``{"realizations": 4000}``.
    skip_bad
        Go on without the files that cannot be used.
    client, overwrite, workers, cluster, scheduler, dashboard, progress
        Where and how to compute, as in `mcflow.run`.

    Examples
    --------
    >>> import mcflow
    >>> def rotation(r, latitude):
    ...     return 430 + (r > 0.7) * (30 - latitude**2 / 60)
    >>> data = mcflow.predict_splittings(rotation, like=None, seed=1)
    >>> result = mcflow.tachocline(data, calibrate=False)
    >>> round(result.r_c_fit.sel(latitude=60).item(), 1)
    0.7
    """
    from mcflow.study.observed import Request
    from mcflow.study.tachocline.command import Tachocline

    request = Request(Tachocline, load_workflow(workflow, settings, model), data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)


def structure(
    data: FileOrData | Sequence[FileOrData],
    model: FileOrData | None = None,
    workflow: WorkflowSource = None,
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
    convection zone and the depth of mixing. Several files give an ``epoch`` each. Each reason to doubt the
    answer is a `McflowWarning`, and a line of the attribute ``cautions``.

    Parameters
    ----------
    data
        Mean frequencies as a file, a Dataset or a table, or a list of those (one per epoch).
    model
        The solar model that the Sun is compared with, as a file, a Dataset or a table.
    calibrate
        Invert simulated data with the same modes and errors, for the intervals and the errors.
    workflow
        A workflow file, the name of a shipped one, or a dict of the same shape. Without it, the defaults.
    out
        The store to write. One that holds the same study is resumed. Without it the result is returned in
        memory and nothing is kept.
    settings
        Changes to the workflow by dotted key, such as ``{"realizations": 4000}``.
    skip_bad
        Go on without the files that cannot be used.
    client, overwrite, workers, cluster, scheduler, dashboard, progress
        Where and how to compute, as in `mcflow.run`.

    Examples
    --------
    >>> import mcflow
    >>> data = mcflow.predict_splittings(lambda r, latitude: 440, like=None)  # the built-in Sun's frequencies
    >>> result = mcflow.structure(data, settings={"grid.points": 50}, calibrate=False)
    >>> abs(result.sound_speed_difference).max().item() < 1e-6
    True
    """
    from mcflow.study.observed import Request
    from mcflow.study.structure.command import StructureCommand

    request = Request(StructureCommand, load_workflow(workflow, settings, model), data, calibrate, skip_bad)
    placement = Placement(workers, cluster, scheduler, client, dashboard)
    with Execution(placement, out, overwrite, progress) as execution:
        return request.complete(execution)
