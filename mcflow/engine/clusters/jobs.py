"""Keep a run's worker jobs at full strength, and find out why when that fails."""

import itertools
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mcflow.engine.clusters.commands import JobStatus, scancel, squeue
from mcflow.engine.clusters.pool import MOST_FAILED_STARTS, log_tail
from mcflow.engine.clusters.profile import Profile
from mcflow.engine.clusters.scheduler import Arrivals
from mcflow.errors import McflowError

log = logging.getLogger("mcflow")

# SLURM is asked only while some job has no workers, and the less often the longer that lasts.
SHORTEST_PAUSE = 0.5
LONGEST_PAUSE = 30.0
SUBMISSIONS_AT_ONCE = 16

FORGOTTEN = JobStatus("no longer in the queue")


@dataclass
class Job:
    """A worker job. `silent_since` is when it was first seen running with no worker connected."""

    id: str
    supervisor: str
    log: Path
    silent_since: float | None = None


class WorkerJobs:
    """The worker jobs of one run, all named after its private `folder`.

    `launch` submits a job, given the name of its supervisor and the path of its log, and returns its id.
    `source` and `scheduler` are the profile's path and the scheduler's address, for messages.
    """

    def __init__(
        self,
        profile: Profile,
        source: str,
        folder: Path,
        scheduler: str,
        arrivals: Arrivals,
        launch: Callable[[str, Path], str],
    ) -> None:
        self._profile = profile
        self._source = source
        self._folder = folder
        self._scheduler = scheduler
        self._arrivals = arrivals
        self._launch = launch
        self._jobs: list[Job] = []
        self._numbers = itertools.count(1)
        self._failed_starts = 0
        self._arrived = 0
        self._missing: set[str] = set()
        self._changed = self._next_look = time.monotonic()
        self._told: set[str] = set()

    def tend(self) -> None:
        """Replace the jobs that have ended. Raises McflowError if waiting or trying again is no use."""
        now = time.monotonic()
        missing = []
        for job in self._jobs:
            if self._arrivals.is_present(job.supervisor):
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
        for _ in range(min(self._profile.jobs - len(self._jobs), SUBMISSIONS_AT_ONCE)):
            self._submit()

    def _submit(self) -> None:
        supervisor = f"{self._folder.name}-{next(self._numbers)}"
        path = self._folder.parent / f"{supervisor}.log"
        self._jobs.append(Job(self._launch(supervisor, path), supervisor, path))

    def _look_into(self, missing: list[Job]) -> None:
        try:
            queue = squeue(self._folder.name)
        except McflowError as error:  # a controller that restarts does not stop the workers
            self._tell_once(f"SLURM does not answer; asking again later. {error}")
            return
        if self._arrivals.count > self._arrived:
            self._arrived, self._failed_starts = self._arrivals.count, 0
        for job in missing:
            status = queue.get(job.id, FORGOTTEN)
            if status.ended or status is FORGOTTEN:
                self._on_ended(job, status)
            elif status.state == "RUNNING":
                self._on_silent(job)
            elif status.state == "COMPLETING" and self._arrivals.has_seen(job.supervisor):
                self._on_ended(job, JobStatus("ending", status.reason))
            else:
                self._on_waiting(job, status)

    def _on_ended(self, job: Job, status: JobStatus) -> None:
        if not self._arrivals.has_seen(job.supervisor) and status.state not in ("CANCELLED", "PREEMPTED"):
            self._failed_starts += 1
            if self._failed_starts >= MOST_FAILED_STARTS:
                raise McflowError(
                    f"{self._source}: worker jobs keep ending before their workers connect. "
                    f"The last was job {job.id}: {status}. {self._quote_log(job)}"
                )
        log.info("worker job %s: %s; submitting another", job.id, status)
        self._jobs.remove(job)

    def _on_silent(self, job: Job) -> None:
        now = time.monotonic()
        if job.silent_since is None:
            job.silent_since = now
        timeout = self._profile.connect_timeout
        if now - job.silent_since < timeout or self._arrivals.is_present(job.supervisor):
            return
        if not self._arrivals.has_seen(job.supervisor):
            raise McflowError(
                f"{self._source}: job {job.id} is RUNNING, but no worker of it has connected to "
                f"{self._scheduler} in {timeout:g} s. Check setup and interface, or raise connect_timeout. "
                f"{self._quote_log(job)}"
            )
        with suppress(McflowError):  # the next look tries again
            scancel(job.id)

    def _on_waiting(self, job: Job, status: JobStatus) -> None:
        job.silent_since = None
        if status.hopeless:
            raise McflowError(
                f"{self._source}: job {job.id} can never start: {status}. "
                "Check partition, account, walltime, cores and memory against the cluster's limits."
            )
        if status.state == "PENDING" and status.reason:
            self._tell_once(f"worker jobs are waiting in the queue: {status}")

    def _tell_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            log.info("%s", message)

    def _quote_log(self, job: Job) -> str:
        if not job.log.exists():
            return f"It wrote no log to {job.log}; can the compute nodes write to that folder?"
        return f"Its log {job.log} ends:\n{log_tail(job.log)}"
