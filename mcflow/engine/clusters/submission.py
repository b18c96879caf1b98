"""Put the driver itself in a batch job, and ask after it later."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import commands
from mcflow.engine.clusters.commands import DRIVER_JOB_NAME

log = logging.getLogger("mcflow")

RECORD_NAME = "driver.id"
LOG_NAME = "driver.log"


@dataclass(frozen=True)
class Submission:
    """A driver's batch job.

    Attributes
    ----------
    job_id
        None for a dry run.
    log
        Where the driver's output goes.
    scripts
        The driver's script, then a worker's.
    """

    job_id: str | None
    log: Path
    scripts: str


def submit(arguments: Sequence[str], profile: Path, *, logs: Path, dry_run: bool) -> Submission:
    """Run ``python -m mcflow ARGUMENTS`` in a batch job, from the current directory.

    The job's id is recorded in the folder `logs`. A dry run writes nothing and needs no SLURM.
    """
    # Workers import this package too, and have no use for these.
    from mcflow.common.locking import acquire
    from mcflow.engine.clusters.profile import read_profile
    from mcflow.engine.clusters.scripts import driver_script, worker_script

    settings = read_profile(profile)
    logs = logs.absolute()
    log = logs / LOG_NAME
    driver = driver_script(settings, arguments, log)
    worker = worker_script(
        settings,
        scheduler="tls://DRIVER:PORT",
        folder=logs / "mcflow-JOBID",
        supervisor="mcflow-JOBID-1",
        log=logs / "mcflow-JOBID-1.log",
        preload=None,
    )
    scripts = f"{driver}\n# ---- The driver submits worker jobs like this one. ----\n\n{worker}"
    if dry_run:
        return Submission(None, log, scripts)

    commands.require_slurm(str(profile))
    try:
        logs.mkdir(parents=True, exist_ok=True)
        lock = acquire(logs / "submit.lock", patience=10 * commands.TIMEOUT)
        try:
            _refuse_second_driver(logs)
            return Submission(_submit_and_record(driver, str(profile), logs), log, scripts)
        finally:
            lock.release()
    except OSError as error:
        raise McflowError(f"{logs}: cannot record the job: {error.strerror}") from None


def job_state(logs: Path) -> str | None:
    """A line such as "job 12: RUNNING" on the last job submitted with this folder, if there was one."""
    job_id = _recorded_job(logs)
    if job_id is None:
        return None
    try:
        status = commands.squeue(DRIVER_JOB_NAME).get(job_id) or commands.sacct(job_id, DRIVER_JOB_NAME)
    except McflowError as error:
        return f"job {job_id}: state unknown ({str(error).splitlines()[-1]})"
    return f"job {job_id}: {status or 'ended (no longer known to SLURM)'}"


def _recorded_job(logs: Path) -> str | None:
    try:
        text = (logs / RECORD_NAME).read_bytes().strip()
    except OSError:
        return None
    return text.decode() if text.isdigit() else None


def _refuse_second_driver(logs: Path) -> None:
    job_id = _recorded_job(logs)
    status = commands.squeue(DRIVER_JOB_NAME).get(job_id) if job_id else None
    if status and not status.ended and status.state != "COMPLETING":
        raise McflowError(
            f"{logs}: this study is already submitted as job {job_id}, which is {status}; "
            f"wait for it, or stop it with `scancel {job_id}`"
        )


def _submit_and_record(script: str, source: str, logs: Path) -> str:
    job_id = commands.sbatch(script, source)
    try:
        status = commands.settled(job_id, DRIVER_JOB_NAME)
        if status.advice:
            log.warning("the driver's job waits in the queue: %s%s", status, status.advice)
        if status.hopeless:
            raise McflowError(
                f"{source}: the driver's job could never start: {status}. "
                "Check partition, account, driver_walltime and driver_memory against the cluster's limits."
            )
        (logs / RECORD_NAME).write_text(f"{job_id}\n")
    except BaseException:
        commands.scancel(job_id)  # nobody would know of it
        raise
    return job_id
