"""Workers in SLURM jobs."""

import os
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import commands
from mcflow.engine.clusters.cleanup import start_cleaner
from mcflow.engine.clusters.jobs import WorkerJobs
from mcflow.engine.clusters.network import allow_connections, driver_address
from mcflow.engine.clusters.pool import Pool, counted, make_private_folder
from mcflow.engine.clusters.profile import ClusterProfile, read_profile
from mcflow.engine.clusters.scheduler import start_scheduler
from mcflow.engine.clusters.scripts import worker_script

#: The time between two looks at the jobs. Most looks do not call SLURM.
TEND_SECONDS = 0.2


@contextmanager
def slurm_pool(
    profile_path: Path, jobs: int | None, logs: Path, preload: str | None, dashboard: bool
) -> Iterator[Pool]:
    """Start a dask scheduler here, keep ``jobs`` SLURM jobs of workers going, and yield their pool.

    ``profile_path`` is the cluster's settings file, which gives the number if ``jobs`` is None. The jobs'
    logs and the run's private folder go in ``logs``. ``preload`` has modules for the workers to import, with
    commas, and ``dashboard`` turns dask's web page on. The jobs are cancelled on exit.
    """
    source = str(profile_path)
    profile = read_profile(profile_path)
    if jobs is not None:
        profile = profile.model_copy(update={"jobs": jobs})
    commands.require_slurm(source)
    allow_connections(profile.jobs * profile.cores)

    # The run's jobs and its private folder share a name, which is all that it takes to clean up. If this
    # driver was itself submitted as a job, its batch script has chosen the name.
    name_from_script = f"mcflow-{os.environ.get('SLURM_JOB_ID')}"
    is_submitted = os.environ.get(commands.RUN_NAME_VARIABLE) == name_from_script
    run_name = name_from_script if is_submitted else f"mcflow-{secrets.token_hex(5)}"
    folder = logs.absolute() / run_name

    host = _listening_address(profile, source, is_submitted)
    first_port, last_port = profile.driver_port
    ports = range(first_port, last_port + 1)

    # On exit: submit no more jobs, then close the scheduler, then cancel the jobs and remove the folder.
    with ExitStack() as stack:
        cleaner = stack.enter_context(
            start_cleaner(folder, commands.cancel_command(run_name), commands.slurm_environment())
        )
        make_private_folder(folder)
        client, address, roster = stack.enter_context(start_scheduler(host, folder, dashboard, ports))
        tending = _TendingThread()
        stack.callback(tending.stop)

        def submit_worker_job(supervisor: str, log: Path, excluded: Sequence[str]) -> str:
            """Submit one SLURM job of dask workers, off the ``excluded`` nodes, and return its id.

            The workers' names start with ``supervisor``, and the job's output goes to ``log``.
            """
            script = worker_script(
                profile,
                scheduler=address,
                folder=folder,
                supervisor=supervisor,
                log=log,
                preload=preload,
                excluded=excluded,
            )
            # sbatch holds the lifeline, so that after a killed driver the cleaner waits for this job too.
            with tending.submitting():
                return commands.sbatch(script, source, pass_fds=[cleaner.lifeline])

        worker_jobs = WorkerJobs(profile, source, folder, address, roster, submit_worker_job)
        worker_jobs.submit_one()  # if the very first is refused, the profile is at fault
        worker_jobs.top_up()
        tending.start(worker_jobs.tend)

        description = f"{counted(profile.jobs, 'SLURM job')} of {counted(profile.cores, 'worker')}"
        yield Pool(client, description, tend=tending.raise_if_failed, answers=roster.answers)


def _listening_address(profile: ClusterProfile, source: str, is_submitted: bool) -> str:
    """Choose the IP address on which mcflow's main process listens for its dask workers.

    ``profile`` has the cluster's settings, and ``source`` is their path, for messages. ``is_submitted`` says
    that this process is itself in a SLURM job. It then ignores a `driver_host` that is not on its compute
    node, since that is meant for a login node.
    """
    if not is_submitted:
        return driver_address(profile.driver_host, profile.interface, source)

    with suppress(McflowError):
        return driver_address(profile.driver_host, profile.interface, source)
    return driver_address(None, profile.interface, source)


class _RunEnded(Exception):
    """A job was about to be submitted for a run that has ended."""


class _TendingThread:
    """Looks after the worker jobs in a thread of its own, so that a slow SLURM never holds up the work."""

    def __init__(self) -> None:
        """Prepare a background thread that will watch and replace SLURM jobs. It begins with `start`."""
        self._stopping = threading.Event()
        self._submission_lock = threading.Lock()
        self._error: Exception | None = None

    def start(self, tend: Callable[[], None]) -> None:
        """Start a thread that calls ``tend`` every `TEND_SECONDS`, until `stop` or until it raises."""
        threading.Thread(target=self._repeat, args=(tend,), name="mcflow-jobs", daemon=True).start()

    def _repeat(self, tend: Callable[[], None]) -> None:
        """The thread's loop: call ``tend`` until told to stop, and keep any error for `raise_if_failed`."""
        try:
            while not self._stopping.wait(TEND_SECONDS):
                tend()
        except Exception as error:
            self._error = error

    def raise_if_failed(self) -> None:
        """Raise here any error that ended the background thread that watches and replaces SLURM jobs."""
        if self._error is not None:
            raise self._error

    @contextmanager
    def submitting(self) -> Iterator[None]:
        """Make `stop` wait while a ``with`` block submits a SLURM job, so that the job can be cancelled.

        Raises `_RunEnded` if `stop` was called before.
        """
        with self._submission_lock:
            if self._stopping.is_set():
                raise _RunEnded
            yield

    def stop(self) -> None:
        """Allow no more submissions, and wait for one that has begun, so that its job can be cancelled."""
        self._stopping.set()
        with self._submission_lock:
            pass
