"""Running SLURM's commands, and what their answers mean."""

import logging
import os
import re
import shutil
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.environment import inherited_environment

log = logging.getLogger("mcflow")

#: The seconds that a command has to answer.
TIMEOUT = 120

DRIVER_JOB_NAME = "mcflow-driver"
#: A driver's batch script sets this variable to the name of the workers' jobs, so that it can cancel them.
RUN_NAME_VARIABLE = "MCFLOW_RUN_NAME"

ENDED_STATES = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
#: Reasons for pending that lie in the job's own request, so that no wait will mend them.
HOPELESS_REASONS = (
    r"Partition(TimeLimit|Config)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|(Account|QOS)NotAllowed|(Assoc|QOS)Max\w*Per(Job|Node)\w*|QOSMin\w+"
)
#: Reasons for pending that may lie in the request or may pass by themselves, and what to check if they stay.
DOUBTFUL_REASONS = {
    "InvalidAccount": "account",
    "InvalidQOS": "the --qos among the directives",
    "PartitionNodeLimit": "that the partition takes jobs of one node, and that its nodes are up",
}
#: SLURM gives this reason to any new job that does not suit its partition just now.
PROVISIONAL_REASON = "PartitionConfig"
#: By then SLURM's scheduler has looked at the job, and has given a more exact reason if it has one.
PROVISIONAL_SECONDS = 15

#: Environment variables that say how to reach SLURM. Inside a job, its other variables describe that job.
CONNECTION_VARIABLES = r"SLURM_(CLUSTERS|CONF|CONF_SERVER|JWT|SACK_\w+)"
#: Environment variables that would override the script, or narrow down which jobs a command sees.
INTERFERING_VARIABLES = (
    r"SBATCH_(JOB_NAME|OUTPUT|ERROR|OPEN_MODE|ARRAY_INX|WAIT|REQUEUE|CLUSTERS|MEM_PER_\w+)"
    r"|SQUEUE_\w+|SCANCEL_\w+"
)
#: Environment variables that count only if the script lacks the option that they would override.
OVERRIDING_VARIABLES = {"SBATCH_PARTITION": "-p", "SBATCH_ACCOUNT": "-A", "SBATCH_TIMELIMIT": "-t"}


@dataclass(frozen=True)
class JobStatus:
    """What SLURM says of a job.

    Attributes
    ----------
    state
        Such as PENDING.
    reason
        SLURM's reason for the state, such as Priority, if it gives one.
    partitions
        The partitions that the job may run in, with commas.
    node
        The node that it runs on, once it has one.
    """

    state: str
    reason: str = ""
    partitions: str = ""
    node: str = ""

    @property
    def has_ended(self) -> bool:
        """Whether the job is over, in success or in failure."""
        return self.state in ENDED_STATES

    @property
    def can_never_start(self) -> bool:
        """Whether the job is pending for a reason in its own request, such as too long a time limit."""
        # A job that may run in several partitions gets the reason of any one of them.
        if "," in self.partitions:
            return False
        return self.state == "PENDING" and re.fullmatch(HOPELESS_REASONS, self.reason) is not None

    @property
    def advice(self) -> str:
        """Text to append to the status, on what to check if the job keeps waiting; "" for most reasons."""
        what_to_check = DOUBTFUL_REASONS.get(self.reason)
        return f". That can pass by itself; if it stays, check {what_to_check}." if what_to_check else ""

    def __str__(self) -> str:
        """The state and its reason for a message, such as "PENDING (Priority)"."""
        return f"{self.state} ({self.reason})" if self.reason else self.state


#: The status of a job that squeue no longer lists.
FORGOTTEN = JobStatus("no longer in the queue")


def require_slurm(source: str) -> None:
    """Raise McflowError unless sbatch, squeue and scancel are installed.

    ``source`` is the path of the cluster's settings file, for the message.
    """
    for command in ("sbatch", "squeue", "scancel"):
        if shutil.which(command) is None:
            raise McflowError(f"{source}: there is no {command} here; use a login node of a SLURM cluster")

    if "SBATCH_CLUSTERS" in os.environ:
        log.warning(
            "SBATCH_CLUSTERS is ignored, since squeue and scancel would not find the jobs; set SLURM_CLUSTERS"
        )


def slurm_environment() -> dict[str, str]:
    """Copy this process's environment for SLURM's commands, less the variables that would mislead them.

    Those are the SBATCH_* that would override a script's job name, log, memory and so on; SQUEUE_* and
    SCANCEL_*, which could hide jobs; and MCFLOW_RUN_NAME. Inside a job, the SLURM_* and SRUN_* that describe
    it go too. The current directory is taken off PYTHONPATH.
    """
    is_in_job = "SLURM_JOB_ID" in os.environ

    environment = {}
    for name, value in inherited_environment().items():
        if name == RUN_NAME_VARIABLE or re.fullmatch(INTERFERING_VARIABLES, name):
            continue

        # What describes the job that this process runs in must not pass on to new jobs.
        is_from_job = is_in_job and name.startswith(("SLURM_", "SRUN_"))
        if is_from_job and not re.fullmatch(CONNECTION_VARIABLES, name):
            continue
        environment[name] = value
    return environment


def sbatch(script: str, source: str, pass_fds: Sequence[int] = ()) -> str:
    """Submit the text of a batch script to SLURM, and return the job's id.

    ``source`` is the path of the cluster's settings file, for messages. The sbatch process inherits the file
    descriptors ``pass_fds``.
    """
    environment = slurm_environment()
    for name, option in OVERRIDING_VARIABLES.items():
        if f"\n#SBATCH {option} " in script:
            environment.pop(name, None)

    try:
        output = _run_command(["sbatch", "--parsable"], script, environment, pass_fds)
    except McflowError as error:
        raise McflowError(f"{source}: the job was not accepted. {error}") from None

    # The answer is a line "ID" or "ID;CLUSTER", which may stand among other lines.
    job_ids = re.findall(r"^(\d+)(?:;.*)?$", output, re.MULTILINE)
    if not job_ids:
        raise McflowError(f"{source}: sbatch gave no job id, but said: {output.strip()}")
    return job_ids[-1]


def squeue(job_name: str) -> dict[str, JobStatus]:
    """The status of this user's jobs of one name, by id. SLURM forgets a job some minutes after its end."""
    selection = [f"--user={os.getuid()}", f"--name={job_name}"]
    output = _run_command(
        ["squeue", "--noheader", "--all", "--states=all", *selection, "--format=%i|%T|%P|%N|%r"]
    )
    rows = re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*?)\|(.*)$", output, re.MULTILINE)

    statuses = {}
    for job_id, state, partitions, node, reason in rows:
        statuses[job_id] = JobStatus(state, "" if reason == "None" else reason, partitions, node)
    return statuses


def settled_status(job_id: str, job_name: str) -> JobStatus:
    """Return a new SLURM job's state, and the reason for it, from ``squeue``.

    While that reason is "PartitionConfig", which SLURM may soon revise, it asks again for some seconds.
    """
    deadline = time.monotonic() + PROVISIONAL_SECONDS
    while True:
        status = squeue(job_name).get(job_id, FORGOTTEN)
        if status.reason != PROVISIONAL_REASON or time.monotonic() > deadline:
            return status
        time.sleep(1)


def sacct(job_id: str, job_name: str) -> JobStatus | None:
    """The final status of a job that has left the queue, or None if the cluster keeps no account of it."""
    options = ["--noheader", "--parsable2", "--allocations", "--format=State"]
    try:
        words = _run_command(["sacct", *options, f"--jobs={job_id}", f"--name={job_name}"]).split()
    except McflowError:
        return None
    return JobStatus(words[0]) if words else None


def scancel(job_id: str) -> None:
    """Cancel one SLURM job."""
    _run_command(["scancel", "--quiet", job_id])


def cancel_command(job_name: str) -> list[str]:
    """The command line that cancels all this user's jobs of one name."""
    return ["scancel", "--quiet", f"--user={os.getuid()}", f"--name={job_name}"]


def _run_command(
    command: list[str],
    stdin: str = "",
    environment: dict[str, str] | None = None,
    pass_fds: Sequence[int] = (),
) -> str:
    """Run one of SLURM's commands, and return its output. Raises McflowError if it fails or times out.

    It reads the text ``stdin``, and inherits the file descriptors ``pass_fds``. The default ``environment``
    is that of `slurm_environment`.
    """
    program = command[0]
    try:
        result = subprocess.run(
            command,
            input=os.fsencode(stdin),
            capture_output=True,
            env=environment or slurm_environment(),
            pass_fds=pass_fds,
            timeout=TIMEOUT,
            process_group=0,  # out of reach of Ctrl-C, which must not leave a submission half made
        )
    except FileNotFoundError:
        raise McflowError(f"there is no {program} on this machine") from None
    except subprocess.TimeoutExpired:
        raise McflowError(f"{program} gave no answer in {TIMEOUT} s") from None

    if result.returncode != 0:
        complaint = result.stderr.decode(errors="replace").strip()
        raise McflowError(complaint or f"{program} failed with exit status {result.returncode}")
    return result.stdout.decode(errors="replace")
