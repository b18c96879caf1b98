"""Workers in SLURM jobs."""

import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from mcflow.engine.clusters import commands
from mcflow.engine.clusters.cleanup import start_cleaner
from mcflow.engine.clusters.jobs import WorkerJobs
from mcflow.engine.clusters.pool import Pool, counted, make_private_folder
from mcflow.engine.clusters.profile import read_profile
from mcflow.engine.clusters.scheduler import own_scheduler
from mcflow.engine.clusters.scripts import worker_script
from mcflow.errors import McflowError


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
    host = _own_address(profile.interface, source)

    # The run's jobs and its private folder share a name, which is all that it takes to clean up.
    name = _run_name()
    folder = logs.absolute() / name
    with ExitStack() as stack:
        cleaner = stack.enter_context(
            start_cleaner(folder, commands.cancel_command(name), commands.slurm_environment())
        )
        make_private_folder(folder)
        client, address, arrivals = stack.enter_context(own_scheduler(host, folder, dashboard))

        def launch(supervisor: str, log: Path) -> str:
            script = worker_script(
                profile, scheduler=address, folder=folder, supervisor=supervisor, log=log, preload=preload
            )
            return commands.sbatch(script, source, pass_fds=[cleaner.lifeline])

        fleet = WorkerJobs(profile, source, folder, address, arrivals, launch)
        fleet.tend()
        description = f"{counted(profile.jobs, 'SLURM job')} of {counted(profile.cores, 'worker')}"
        yield Pool(client, description, fleet.tend)


def _run_name() -> str:
    in_own_job = f"mcflow-{os.environ.get('SLURM_JOB_ID')}"
    if os.environ.get(commands.RUN_NAME_VARIABLE) == in_own_job:
        return in_own_job
    return f"mcflow-{secrets.token_hex(5)}"


def _own_address(interface: str | None, source: str) -> str:
    """Where the scheduler listens: on the interface, or else at the address of this machine's name."""
    addresses = {
        name: address.address
        for name, candidates in psutil.net_if_addrs().items()
        for address in reversed(candidates)
        if address.family == socket.AF_INET
    }
    choices = ", ".join(sorted(addresses))
    if interface is None:
        try:
            return socket.gethostbyname(socket.gethostname())
        except OSError:
            cause = f"this machine's name has no address; set interface to one of {choices}"
            raise McflowError(f"{source}: {cause}") from None
    if interface not in addresses:
        raise McflowError(f'{source}: interface = "{interface}": this machine has only {choices}')
    return addresses[interface]
