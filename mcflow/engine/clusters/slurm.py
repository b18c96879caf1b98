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
from mcflow.engine.clusters.scheduler import own_scheduler
from mcflow.engine.clusters.scripts import worker_script

TEND_SECONDS = 0.2


@contextmanager
def slurm_pool(
    profile_path: Path, jobs: int | None, logs: Path, preload: str | None, dashboard: bool
) -> Iterator[Pool]:
    """Keep `jobs` worker jobs in the queue, by default as many as the profile says."""
    source = str(profile_path)
    profile = read_profile(profile_path)
    if jobs is not None:
        profile = profile.model_copy(update={"jobs": jobs})
    commands.require_slurm(source)
    allow_connections(profile.jobs * profile.cores)
    own_job = f"mcflow-{os.environ.get('SLURM_JOB_ID')}"
    is_submitted = os.environ.get(commands.RUN_NAME_VARIABLE) == own_job
    host = _host(profile, source, is_submitted)
    ports = range(profile.driver_port[0], profile.driver_port[1] + 1)

    # The run's jobs and its private folder share a name, which is all that it takes to clean up.
    name = own_job if is_submitted else f"mcflow-{secrets.token_hex(5)}"
    folder = logs.absolute() / name
    with ExitStack() as stack:
        cleaner = stack.enter_context(
            start_cleaner(folder, commands.cancel_command(name), commands.slurm_environment())
        )
        make_private_folder(folder)
        client, address, roster = stack.enter_context(own_scheduler(host, folder, dashboard, ports))
        keeper = _Keeper()
        stack.callback(keeper.stop)

        def launch(supervisor: str, log: Path, excluded: Sequence[str]) -> str:
            script = worker_script(
                profile,
                scheduler=address,
                folder=folder,
                supervisor=supervisor,
                log=log,
                preload=preload,
                excluded=excluded,
            )
            with keeper.submitting():
                return commands.sbatch(script, source, pass_fds=[cleaner.lifeline])

        fleet = WorkerJobs(profile, source, folder, address, roster, launch)
        fleet.submit()  # if the very first is refused, the profile is at fault
        fleet.top_up()
        keeper.start(fleet.tend)
        description = f"{counted(profile.jobs, 'SLURM job')} of {counted(profile.cores, 'worker')}"
        yield Pool(client, description, keeper.check, roster.answers)


def _host(profile: ClusterProfile, source: str, is_submitted: bool) -> str:
    """A submitted driver is on some compute node, where a login node's `driver_host` does not apply."""
    if is_submitted:
        with suppress(McflowError):
            return driver_address(profile.driver_host, profile.interface, source)
    return driver_address(None if is_submitted else profile.driver_host, profile.interface, source)


class _Stopped(Exception):
    """The run has ended."""


class _Keeper:
    """Tends the jobs in a thread of its own, so that a slow SLURM never holds up the work."""

    def __init__(self) -> None:
        self._ended, self._submission = threading.Event(), threading.Lock()
        self._error: Exception | None = None

    def start(self, tend: Callable[[], None]) -> None:
        def keep() -> None:
            try:
                while not self._ended.wait(TEND_SECONDS):
                    tend()
            except Exception as error:
                self._error = error

        threading.Thread(target=keep, name="mcflow-jobs", daemon=True).start()

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    @contextmanager
    def submitting(self) -> Iterator[None]:
        with self._submission:
            if self._ended.is_set():
                raise _Stopped
            yield

    def stop(self) -> None:
        """Wait for a submission that has begun, so that the cancelling that follows finds its job."""
        self._ended.set()
        with self._submission:
            pass
