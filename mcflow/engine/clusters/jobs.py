"""Keeping a run's SLURM worker jobs at full strength, and finding out why when that fails.

Dask-jobqueue's SLURMCluster submits a job and never asks after it. It cannot tell a job that waits from one
that died or can never start, and one refused `sbatch` leaves it broken. So mcflow keeps its jobs itself.

A job is *absent* while none of its workers is connected. SLURM is asked only about absent jobs:

    SLURM says   if its workers never connected              if they once did
    ended        a failed start, unless it was cancelled     it is replaced
    running      a failed start, after connect_timeout       it is replaced, after connect_timeout
    pending      the user is told why, and the run ends if the job can never start

After a failed start the job is submitted again, later and on another node. Too many in a row end the run.
"""

import itertools
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.commands import FORGOTTEN, JobStatus, scancel, settled_status, squeue
from mcflow.engine.clusters.pool import MOST_FAILED_STARTS, log_tail
from mcflow.engine.clusters.profile import ClusterProfile
from mcflow.engine.clusters.roster import Roster

log = logging.getLogger("mcflow")

#: The seconds between two calls of squeue are the time since a job last went absent, over this divisor,
#: within these bounds. So SLURM is asked the less often, the longer nothing changes.
PAUSE_DIVISOR = 5
SHORTEST_PAUSE = 0.5
LONGEST_PAUSE = 30.0
#: After each failure the seconds until the next submission double, within these bounds.
SHORTEST_BACKOFF = 1.0
LONGEST_BACKOFF = 120.0
#: The same message is not given again for so many seconds.
REPEAT_SECONDS = 600
#: No more jobs than this are submitted before the others are looked after again.
SUBMISSIONS_AT_ONCE = 16


@dataclass
class WorkerJob:
    """One SLURM job of workers.

    Attributes
    ----------
    supervisor
        The name of the process that runs its workers, by which the roster knows them.
    generation
        How many failed starts the run had had when it was submitted.
    silent_since
        The time, by `time.monotonic`, since which it is known to run without a connected worker.
    """

    id: str
    supervisor: str
    log: Path
    generation: int
    silent_since: float | None = None


class WorkerJobs:
    """The SLURM worker jobs of one run. Call `tend` often, to keep as many as the profile asks for."""

    def __init__(
        self,
        profile: ClusterProfile,
        source: str,
        folder: Path,
        scheduler: str,
        roster: Roster,
        launch: Callable[[str, Path, Sequence[str]], str],
    ) -> None:
        """Set up the keeping of a run's SLURM jobs of dask workers. No job is submitted yet.

        ``profile`` has the cluster's settings, such as the number of jobs. ``source``, its path, and
        ``scheduler``, an address, are for messages. The jobs are named after the run's private ``folder``,
        and their logs lie beside it. ``roster`` tells which jobs have connected workers. ``launch`` submits a
        job and returns its id, given a prefix for its workers' names, its log, and the nodes to avoid.
        """
        self._profile = profile
        self._source = source
        self._folder = folder
        self._scheduler = scheduler
        self._roster = roster
        self._launch = launch

        self._jobs: list[WorkerJob] = []
        self._job_numbers = itertools.count(1)
        self._absent_ids: set[str] = set()
        self._bad_nodes: set[str] = set()

        # Failed starts: all so far, and those since a worker last arrived.
        self._generation = 0
        self._failed_starts = 0
        self._known_arrivals = 0
        self._backoff = SHORTEST_BACKOFF

        # Times, by `time.monotonic`.
        now = time.monotonic()
        self._last_new_absence = now
        self._next_query = now
        self._next_submission = now
        self._quiet_until: dict[str, float] = {}  # by message

    def submit_one(self) -> None:
        """Submit one more worker job. Raises McflowError if SLURM refuses it."""
        supervisor = f"{self._folder.name}-{next(self._job_numbers)}"
        log_path = self._folder.parent / f"{supervisor}.log"
        job_id = self._launch(supervisor, log_path, sorted(self._bad_nodes))
        self._jobs.append(WorkerJob(job_id, supervisor, log_path, self._generation))

    def top_up(self) -> None:
        """Submit SLURM jobs of workers, a few per call, until there are as many as the settings ask for.

        If SLURM refuses one, the nodes that were being avoided are allowed again. If there are none, it warns
        and puts off the next try.
        """
        lacking = self._profile.jobs - len(self._jobs)
        try:
            for _ in range(min(lacking, SUBMISSIONS_AT_ONCE)):
                self.submit_one()
        except McflowError as error:
            if self._bad_nodes:
                # The nodes that are avoided may be all that there are.
                self._bad_nodes.clear()
                return

            outlook = "The study goes on" if self._jobs else "The study has no jobs and waits"
            self._log_rarely(f"{error}\n{outlook}, and tries again at growing intervals.", logging.WARNING)
            self._delay_next_submission()

    def tend(self) -> None:
        """Replace the jobs that have ended. Raises McflowError if no worker is left and none will come."""
        now = time.monotonic()

        # A new worker shows that jobs can start.
        if self._roster.arrivals > self._known_arrivals:
            self._known_arrivals = self._roster.arrivals
            self._failed_starts = 0
            self._backoff = SHORTEST_BACKOFF

        # Ask SLURM about the absent jobs, and soon if one is newly absent.
        absent = self._find_absent_jobs()
        absent_ids = {job.id for job in absent}
        if absent_ids - self._absent_ids:
            self._last_new_absence = now
            self._next_query = min(self._next_query, now + SHORTEST_PAUSE)
        self._absent_ids = absent_ids

        if absent and now >= self._next_query:
            self._investigate(absent)
            pause = (now - self._last_new_absence) / PAUSE_DIVISOR
            self._next_query = time.monotonic() + min(max(pause, SHORTEST_PAUSE), LONGEST_PAUSE)

        if time.monotonic() >= self._next_submission:
            self.top_up()

    def _find_absent_jobs(self) -> list[WorkerJob]:
        """Return the jobs that have no connected worker, and stop the connection timeout of the others."""
        absent = []
        for job in self._jobs:
            if self._roster.is_present(job.supervisor):
                job.silent_since = None
            else:
                absent.append(job)
        return absent

    def _investigate(self, absent: list[WorkerJob]) -> None:
        """Ask SLURM about the ``absent`` jobs, which have no connected worker, and act on their states.

        A job is dropped, to be replaced, if it has ended, cannot be reached, or has run too long without a
        worker. One that is waiting is reported to the user.
        """
        try:
            statuses = squeue(self._folder.name)
        except McflowError as error:  # a controller that restarts does not stop the workers
            self._log_rarely(f"SLURM does not answer; asking again later. {error}")
            return

        for job in absent:
            status = statuses.get(job.id, FORGOTTEN)
            had_workers = self._roster.has_seen(job.supervisor)
            if self._roster.is_present(job.supervisor):
                continue  # it connected while SLURM was being asked

            unreachable_address = self._roster.unreachable.get(job.supervisor)
            if unreachable_address and not had_workers:
                cause = (
                    f"the worker of job {job.id} connected, but the driver cannot call it back at "
                    f"{unreachable_address}. Set interface to a network that the driver can reach, and check "
                    "for a firewall."
                )
                self._handle_failed_start(job, status, cause)
            elif status.has_ended or status is FORGOTTEN or (had_workers and status.state == "COMPLETING"):
                self._handle_ended(job, status, had_workers)
            elif status.state == "RUNNING":
                self._handle_silent(job, status, had_workers)
            else:
                self._handle_waiting(job, status)

    def _handle_ended(self, job: WorkerJob, status: JobStatus, had_workers: bool) -> None:
        """Forget a SLURM job that has ended with this ``status``, so that another is submitted.

        ``had_workers`` says whether any of its workers ever connected. If none did, and it was not cancelled
        or preempted, it counts as a failed start.
        """
        if had_workers or status.state in ("CANCELLED", "PREEMPTED"):
            log.info("worker job %s: %s; submitting another", job.id, status)
            self._jobs.remove(job)
        else:
            cause = f"a worker job ended before its workers connected. It was job {job.id}: {status}."
            self._handle_failed_start(job, status, f"{cause} {_quote_log(job)}")

    def _handle_silent(self, job: WorkerJob, status: JobStatus, had_workers: bool) -> None:
        """Give up a running SLURM job once it has had no connected worker for connect_timeout seconds.

        ``status`` is what SLURM says of it. ``had_workers`` says whether any of its workers ever connected.
        If none did, it counts as a failed start.
        """
        now = time.monotonic()
        timeout = self._profile.connect_timeout
        if job.silent_since is None:
            job.silent_since = now
        if now - job.silent_since < timeout:
            return

        if had_workers:
            self._give_up(job, status)
            log.info("worker job %s has had no workers for %g s; submitting another", job.id, timeout)
        else:
            cause = (
                f"job {job.id} is RUNNING, but no worker of it has connected to {self._scheduler} in "
                f"{timeout:g} s. Check setup and interface, or raise connect_timeout. {_quote_log(job)}"
            )
            self._handle_failed_start(job, status, cause)

    def _handle_waiting(self, job: WorkerJob, status: JobStatus) -> None:
        """Tell the user why a SLURM ``job`` with this ``status`` is pending or suspended.

        If it may be held up by the nodes that mcflow avoids, it is cancelled and those are allowed again.
        Otherwise, if it can never start and no worker has ever connected, McflowError is raised.
        """
        job.silent_since = None
        lacks_nodes = status.reason.startswith(("ReqNodeNotAvail", "PartitionNodeLimit"))

        if self._bad_nodes and (status.can_never_start or lacks_nodes):
            # The nodes that are avoided may be the only ones that would do.
            self._give_up(job, status)
            self._bad_nodes.clear()
        elif status.can_never_start and not self._roster.arrivals:
            self._raise_if_never_starting(job)
        elif status.state == "PENDING" and status.reason:
            self._log_rarely(f"worker jobs are waiting in the queue: {status}{status.advice}")
        elif status.state in ("SUSPENDED", "STOPPED"):
            self._log_rarely(f"worker job {job.id} is {status}; it gets work again when it resumes")

    def _raise_if_never_starting(self, job: WorkerJob) -> None:
        """Raise McflowError if SLURM confirms that a job can never start, and no worker ever connected."""
        try:
            status = settled_status(job.id, self._folder.name)
        except McflowError:  # SLURM is asked again later
            return

        if status.can_never_start and not self._roster.arrivals:
            raise McflowError(
                f"{self._source}: job {job.id} can never start: {status}. "
                "Check partition, account, walltime, cores and memory against the cluster's limits."
            )

    def _handle_failed_start(self, job: WorkerJob, status: JobStatus, cause: str) -> None:
        """Give up a job that never gave a usable worker, and warn the user with ``cause``.

        Raises McflowError if that has happened too often in a row, and no other job has or may get workers.
        """
        self._give_up(job, status)

        # Jobs that were submitted together count as one failure, since one node may have taken them all.
        if job.generation < self._generation:
            return
        self._generation += 1
        self._failed_starts += 1

        older_job_may_start = any(other.generation < job.generation for other in self._jobs)
        is_hopeless = not (self._roster.has_workers() or older_job_may_start)
        if self._failed_starts >= MOST_FAILED_STARTS and is_hopeless:
            raise McflowError(f"{self._source}: worker jobs keep ending without work done: {cause}")

        if self._failed_starts <= MOST_FAILED_STARTS:
            node = status.node or "that"
            log.warning("%s\nTrying again, on another node than %s if there is one.", cause, node)
        self._delay_next_submission()

    def _give_up(self, job: WorkerJob, status: JobStatus) -> None:
        """Forget a SLURM ``job``, cancel it unless it has ended, and keep later jobs off its node.

        ``status`` is what SLURM says of it, and names that node.
        """
        self._jobs.remove(job)
        if status.node:
            self._bad_nodes.add(status.node)
        if not status.has_ended:
            with suppress(McflowError):  # the end of the run cancels it in any case
                scancel(job.id)

    def _delay_next_submission(self) -> None:
        """Put off the next submission after a failure, and double that delay for the next failure."""
        self._next_submission = time.monotonic() + self._backoff
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)

    def _log_rarely(self, message: str, level: int = logging.INFO) -> None:
        """Log a message, unless the same one was logged within the last `REPEAT_SECONDS`."""
        if time.monotonic() >= self._quiet_until.get(message, 0):
            self._quiet_until[message] = time.monotonic() + REPEAT_SECONDS
            log.log(level, "%s", message)


def _quote_log(job: WorkerJob) -> str:
    """Text for an error message, with the last lines of a job's log or the remark that it wrote none."""
    if not job.log.exists():
        return f"It wrote no log to {job.log}; can the compute nodes write to that folder?"
    return f"Its log {job.log} ends:\n{log_tail(job.log)}"
