"""Putting the driver itself in a SLURM job, and asking after that job later."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import commands
from mcflow.engine.clusters.commands import DRIVER_JOB_NAME

log = logging.getLogger("mcflow")

#: The files, in the folder of the jobs' logs, that hold the id of the driver's job and its output.
RECORD_NAME = "driver.id"
LOG_NAME = "driver.log"
#: How long to wait for another submission of the same study, which runs several of SLURM's commands.
LOCK_SECONDS = 10 * commands.TIMEOUT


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
        The text of the driver's batch script, and then of a worker's as an example.
    """

    job_id: str | None
    log: Path
    scripts: str


def submit(arguments: Sequence[str], profile: Path, *, logs: Path, dry_run: bool) -> Submission:
    """Submit ``python -m mcflow ARGUMENTS`` as a SLURM job that runs in the current directory.

    ``profile`` is the cluster's settings file. The job's id and output go to the folder ``logs``. Returns the
    id, the log's path and the text of the batch scripts. A dry run only composes the scripts: it writes
    nothing, needs no SLURM, and gives the id None.
    """
    # Workers import this package too, and have no use for these.
    from mcflow.common.locking import acquire
    from mcflow.engine.clusters.profile import read_profile
    from mcflow.engine.clusters.scripts import driver_script, worker_script

    settings = read_profile(profile)
    logs = logs.absolute()
    driver_log = logs / LOG_NAME

    driver = driver_script(settings, arguments, driver_log)
    example_worker = worker_script(
        settings,
        scheduler="tls://DRIVER:PORT",
        folder=logs / "mcflow-JOBID",
        supervisor="mcflow-JOBID-1",
        log=logs / "mcflow-JOBID-1.log",
        preload=None,
    )
    scripts = f"{driver}\n# ---- The driver submits worker jobs like this one. ----\n\n{example_worker}"
    if dry_run:
        return Submission(None, driver_log, scripts)

    commands.require_slurm(str(profile))
    try:
        logs.mkdir(parents=True, exist_ok=True)
        lock = acquire(logs / "submit.lock", patience=LOCK_SECONDS)
        try:
            _refuse_second_driver(logs)
            job_id = _submit_and_record(driver, str(profile), logs)
        finally:
            lock.release()
    except OSError as error:
        raise McflowError(f"{logs}: cannot record the job: {error.strerror}") from None
    return Submission(job_id, driver_log, scripts)


def job_state(logs: Path) -> str | None:
    """Describe the last SLURM job that was submitted to run a whole study, as "job 12: RUNNING".

    Its id is read from the folder ``logs``. Returns None if none is recorded there.
    """
    job_id = _recorded_job_id(logs)
    if job_id is None:
        return None

    try:
        status = commands.squeue(DRIVER_JOB_NAME).get(job_id) or commands.sacct(job_id, DRIVER_JOB_NAME)
    except McflowError as error:
        last_line = str(error).splitlines()[-1]
        return f"job {job_id}: state unknown ({last_line})"
    return f"job {job_id}: {status or 'ended (no longer known to SLURM)'}"


def _recorded_job_id(logs: Path) -> str | None:
    """Read from the folder ``logs`` the id of the last SLURM job to run a whole study, or None."""
    try:
        text = (logs / RECORD_NAME).read_bytes().strip()
    except OSError:
        return None
    return text.decode() if text.isdigit() else None


def _refuse_second_driver(logs: Path) -> None:
    """Raise McflowError if a SLURM job to run this study is already pending or running.

    Its id is read from ``logs``, the study's folder of job logs.
    """
    job_id = _recorded_job_id(logs)
    if job_id is None:
        return

    status = commands.squeue(DRIVER_JOB_NAME).get(job_id)
    if status and not status.has_ended and status.state != "COMPLETING":
        raise McflowError(
            f"{logs}: this study is already submitted as job {job_id}, which is {status}; "
            f"wait for it, or stop it with `scancel {job_id}`"
        )


def _submit_and_record(script: str, source: str, logs: Path) -> str:
    """Submit the batch ``script`` of a whole study, save the job's id in ``logs``, and return it.

    If the job can never start, it is cancelled and McflowError is raised. ``source`` is the path of the
    cluster's settings file, for messages.
    """
    job_id = commands.sbatch(script, source)
    try:
        status = commands.settled_status(job_id, DRIVER_JOB_NAME)
        if status.advice:
            log.warning("the driver's job waits in the queue: %s%s", status, status.advice)
        if status.can_never_start:
            raise McflowError(
                f"{source}: the driver's job could never start: {status}. "
                "Check partition, account, driver_walltime and driver_memory against the cluster's limits."
            )
        (logs / RECORD_NAME).write_text(f"{job_id}\n")
    except BaseException:
        commands.scancel(job_id)  # unrecorded, it would run without anyone knowing
        raise
    return job_id
