"""Keep a run's worker jobs at full strength, and find out why when that fails.

Dask-jobqueue's SLURMCluster submits a job and never asks after it. It cannot tell a job that waits from one
that died or can never start, and one refused `sbatch` leaves it broken. So mcflow keeps its jobs itself.
"""

import itertools
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.commands import FORGOTTEN, JobStatus, scancel, settled, squeue
from mcflow.engine.clusters.pool import MOST_FAILED_STARTS, log_tail
from mcflow.engine.clusters.profile import ClusterProfile
from mcflow.engine.clusters.roster import Roster

log = logging.getLogger("mcflow")

# SLURM is asked only while some job has no workers, and the less often the longer that lasts.
SHORTEST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
#: After a failure, the wait for the next submission doubles from the first of these to the second.
SHORTEST_BACKOFF, LONGEST_BACKOFF = 1.0, 120.0
#: The same message is not given again for so many seconds.
REPEAT_SECONDS = 600
SUBMISSIONS_AT_ONCE = 16


@dataclass
class Job:
    """`round` counts the failures before its submission.

    `silent_since` is when it was seen to run unheard.
    """

    id: str
    supervisor: str
    log: Path
    round: int
    silent_since: float | None = None


class WorkerJobs:
    """The worker jobs of one run, all named after its private `folder`.

    `launch` submits a job, given its supervisor's name, its log and the nodes to avoid, and returns its id.
    `source` and `scheduler` are the profile's path and the scheduler's address, for messages.
    """

    def __init__(
        self,
        profile: ClusterProfile,
        source: str,
        folder: Path,
        scheduler: str,
        roster: Roster,
        launch: Callable[[str, Path, Sequence[str]], str],
    ) -> None:
        self._profile, self._source, self._folder = profile, source, folder
        self._scheduler, self._roster, self._launch = scheduler, roster, launch
        self._jobs: list[Job] = []
        self._numbers = itertools.count(1)
        self._round = self._failed_starts = self._arrived = 0
        self._missing: set[str] = set()
        self._bad_nodes: set[str] = set()
        self._changed = self._next_look = self._next_submission = time.monotonic()
        self._backoff = SHORTEST_BACKOFF
        self._told: dict[str, float] = {}

    def submit(self) -> None:
        """One more job. Raises McflowError if it is refused."""
        supervisor = f"{self._folder.name}-{next(self._numbers)}"
        path = self._folder.parent / f"{supervisor}.log"
        self._jobs.append(
            Job(self._launch(supervisor, path, sorted(self._bad_nodes)), supervisor, path, self._round)
        )

    def tend(self) -> None:
        """Replace the jobs that have ended. Raises McflowError if no worker is left and none will come."""
        now = time.monotonic()
        if self._roster.count > self._arrived:
            self._arrived, self._failed_starts, self._backoff = self._roster.count, 0, SHORTEST_BACKOFF
        missing = []
        for job in self._jobs:
            if self._roster.is_present(job.supervisor):
                job.silent_since = None
            else:
                missing.append(job)
        ids = {job.id for job in missing}
        if ids - self._missing:
            self._changed = now
            self._next_look = min(self._next_look, now + SHORTEST_PAUSE)
        self._missing = ids
        if missing and now >= self._next_look:
            self._look_into(missing)
            pause = min(max((now - self._changed) / 5, SHORTEST_PAUSE), LONGEST_PAUSE)
            self._next_look = time.monotonic() + pause
        if time.monotonic() >= self._next_submission:
            self.top_up()

    def top_up(self) -> None:
        """Submit those that are lacking. A refusal is told, and tried again later."""
        try:
            for _ in range(min(self._profile.jobs - len(self._jobs), SUBMISSIONS_AT_ONCE)):
                self.submit()
        except McflowError as error:
            if self._bad_nodes:  # they may be all that there are
                self._bad_nodes.clear()
                return
            state = "The study goes on" if self._jobs else "The study has no jobs and waits"
            self._tell(f"{error}\n{state}, and tries again at growing intervals.", logging.WARNING)
            self._back_off()

    def _back_off(self) -> None:
        self._next_submission = time.monotonic() + self._backoff
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)

    def _look_into(self, missing: list[Job]) -> None:
        try:
            queue = squeue(self._folder.name)
        except McflowError as error:  # a controller that restarts does not stop the workers
            self._tell(f"SLURM does not answer; asking again later. {error}")
            return
        for job in missing:
            status, seen = queue.get(job.id, FORGOTTEN), self._roster.has_seen(job.supervisor)
            if self._roster.is_present(job.supervisor):
                continue
            if not seen and (address := self._roster.unreachable.get(job.supervisor)):
                self._on_failed(
                    job,
                    status,
                    f"the worker of job {job.id} connected, but the driver cannot call it back at {address}. "
                    "Set interface to a network that the driver can reach, and check for a firewall.",
                )
            elif status.ended or status is FORGOTTEN or (seen and status.state == "COMPLETING"):
                self._on_ended(job, status, seen)
            elif status.state == "RUNNING":
                self._on_silent(job, status, seen)
            else:
                self._on_waiting(job, status)

    def _on_ended(self, job: Job, status: JobStatus, seen: bool) -> None:
        if seen or status.state in ("CANCELLED", "PREEMPTED"):
            log.info("worker job %s: %s; submitting another", job.id, status)
            self._jobs.remove(job)
        else:
            cause = f"a worker job ended before its workers connected. It was job {job.id}: {status}."
            self._on_failed(job, status, f"{cause} {_quote_log(job)}")

    def _on_silent(self, job: Job, status: JobStatus, seen: bool) -> None:
        now, timeout = time.monotonic(), self._profile.connect_timeout
        if job.silent_since is None:
            job.silent_since = now
        if now - job.silent_since < timeout:
            return
        if seen:
            self._drop(job, status)
            log.info("worker job %s has had no workers for %g s; submitting another", job.id, timeout)
        else:
            self._on_failed(
                job,
                status,
                f"job {job.id} is RUNNING, but no worker of it has connected to {self._scheduler} in "
                f"{timeout:g} s. Check setup and interface, or raise connect_timeout. {_quote_log(job)}",
            )

    def _on_failed(self, job: Job, status: JobStatus, cause: str) -> None:
        """Jobs that were submitted together count as one failure, since one node may have taken them all."""
        self._drop(job, status)
        if job.round < self._round:
            return
        self._round, self._failed_starts = self._round + 1, self._failed_starts + 1
        may_yet_start = any(other.round < job.round for other in self._jobs)
        if self._failed_starts >= MOST_FAILED_STARTS and not (self._roster.has_workers() or may_yet_start):
            raise McflowError(f"{self._source}: worker jobs keep ending without work done: {cause}")
        if self._failed_starts <= MOST_FAILED_STARTS:
            log.warning(
                "%s\nTrying again, on another node than %s if there is one.", cause, status.node or "that"
            )
        self._back_off()

    def _drop(self, job: Job, status: JobStatus) -> None:
        self._jobs.remove(job)
        if status.node:
            self._bad_nodes.add(status.node)
        if not status.ended:
            with suppress(McflowError):  # the end of the run cancels it in any case
                scancel(job.id)

    def _on_waiting(self, job: Job, status: JobStatus) -> None:
        job.silent_since = None
        lacks_nodes = status.reason.startswith(("ReqNodeNotAvail", "PartitionNodeLimit"))
        if self._bad_nodes and (status.hopeless or lacks_nodes):
            self._drop(job, status)  # the nodes that are avoided may be the only ones that would do
            self._bad_nodes.clear()
        elif status.hopeless and not self._roster.count:
            self._on_hopeless(job)
        elif status.state == "PENDING" and status.reason:
            self._tell(f"worker jobs are waiting in the queue: {status}{status.advice}")
        elif status.state in ("SUSPENDED", "STOPPED"):
            self._tell(f"worker job {job.id} is {status}; it gets work again when it resumes")

    def _on_hopeless(self, job: Job) -> None:
        try:
            status = settled(job.id, self._folder.name)
        except McflowError:  # SLURM is asked again later
            return
        if status.hopeless and not self._roster.count:
            raise McflowError(
                f"{self._source}: job {job.id} can never start: {status}. "
                "Check partition, account, walltime, cores and memory against the cluster's limits."
            )

    def _tell(self, message: str, level: int = logging.INFO) -> None:
        if time.monotonic() >= self._told.get(message, 0):
            self._told[message] = time.monotonic() + REPEAT_SECONDS
            log.log(level, "%s", message)


def _quote_log(job: Job) -> str:
    if not job.log.exists():
        return f"It wrote no log to {job.log}; can the compute nodes write to that folder?"
    return f"Its log {job.log} ends:\n{log_tail(job.log)}"
