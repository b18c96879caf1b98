"""SLURM's commands, and what their answers mean."""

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

#: Seconds that a command has to answer.
TIMEOUT = 120

DRIVER_JOB_NAME = "mcflow-driver"
# A driver's batch script sets this to the name of the workers' jobs, so that it can cancel them.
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
# Reasons for pending that lie in the job's own request, so that no wait will mend them.
HOPELESS_REASONS = (
    r"Partition(TimeLimit|Config)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|(Account|QOS)NotAllowed|(Assoc|QOS)Max\w*Per(Job|Node)\w*|QOSMin\w+"
)
# Those that can lie in the request, and can also pass by themselves, with what to check if they do not.
DOUBTFUL_REASONS = {
    "InvalidAccount": "account",
    "InvalidQOS": "the --qos among the directives",
    "PartitionNodeLimit": "that the partition takes jobs of one node, and that its nodes are up",
}
#: SLURM gives this reason to any new job that does not suit its partition just now. Within so many seconds
#: its scheduler has looked at the job, and has put a more exact reason in its place if it has one.
FIRST_REASON, FIRST_REASON_SECONDS = "PartitionConfig", 15

# Variables that say how to reach SLURM. Inside a job, its other variables describe that job.
CONNECTION_VARIABLES = r"SLURM_(CLUSTERS|CONF|CONF_SERVER|JWT|SACK_\w+)"
# Variables that would override the script, or narrow down which jobs a command sees.
INTERFERING_VARIABLES = (
    r"SBATCH_(JOB_NAME|OUTPUT|ERROR|OPEN_MODE|ARRAY_INX|WAIT|REQUEUE|CLUSTERS|MEM_PER_\w+)"
    r"|SQUEUE_\w+|SCANCEL_\w+"
)
OVERRIDING_VARIABLES = {"SBATCH_PARTITION": "-p", "SBATCH_ACCOUNT": "-A", "SBATCH_TIMELIMIT": "-t"}


@dataclass(frozen=True)
class JobStatus:
    """A job's state, such as PENDING; SLURM's reason for it, if it gives one; and where it is."""

    state: str
    reason: str = ""
    partitions: str = ""
    node: str = ""

    @property
    def ended(self) -> bool:
        return self.state in ENDED_STATES

    @property
    def hopeless(self) -> bool:
        """A job that may run in several partitions gets the reason of any one of them."""
        if "," in self.partitions:
            return False
        return self.state == "PENDING" and re.fullmatch(HOPELESS_REASONS, self.reason) is not None

    @property
    def advice(self) -> str:
        """A sentence to follow a doubtful reason."""
        check = DOUBTFUL_REASONS.get(self.reason)
        return f". That can pass by itself; if it stays, check {check}." if check else ""

    def __str__(self) -> str:
        return f"{self.state} ({self.reason})" if self.reason else self.state


FORGOTTEN = JobStatus("no longer in the queue")


def slurm_environment() -> dict[str, str]:
    """The environment for SLURM's commands, and through sbatch for the jobs."""
    in_job = "SLURM_JOB_ID" in os.environ
    return {
        name: value
        for name, value in inherited_environment().items()
        if (not (in_job and name.startswith(("SLURM_", "SRUN_"))) or re.fullmatch(CONNECTION_VARIABLES, name))
        and not re.fullmatch(INTERFERING_VARIABLES, name)
        and name != RUN_NAME_VARIABLE
    }


def sbatch(script: str, source: str, pass_fds: Sequence[int] = ()) -> str:
    """Submit a script and return the job's id. `source` names the profile in messages."""
    environment = slurm_environment()
    for name, option in OVERRIDING_VARIABLES.items():
        if f"\n#SBATCH {option} " in script:
            environment.pop(name, None)
    try:
        answer = _run(["sbatch", "--parsable"], script, environment, pass_fds)
    except McflowError as error:
        raise McflowError(f"{source}: the job was not accepted. {error}") from None
    if not (ids := re.findall(r"^(\d+)(?:;.*)?$", answer, re.MULTILINE)):
        raise McflowError(f"{source}: sbatch gave no job id, but said: {answer.strip()}")
    return ids[-1]


def squeue(name: str) -> dict[str, JobStatus]:
    """This user's jobs of this name, by id. SLURM forgets a job some minutes after it has ended."""
    ours = [f"--user={os.getuid()}", f"--name={name}"]
    answer = _run(["squeue", "--noheader", "--all", "--states=all", *ours, "--format=%i|%T|%P|%N|%r"])
    rows = re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*?)\|(.*)$", answer, re.MULTILINE)
    return {job: JobStatus(state, "" if why == "None" else why, *place) for job, state, *place, why in rows}


def settled(job_id: str, name: str) -> JobStatus:
    """A new job's status, once its reason is SLURM's considered one."""
    deadline = time.monotonic() + FIRST_REASON_SECONDS
    while (status := squeue(name).get(job_id, FORGOTTEN)).reason == FIRST_REASON:
        if time.monotonic() > deadline:
            break
        time.sleep(1)
    return status


def sacct(job_id: str, name: str) -> JobStatus | None:
    """What became of a job that has left the queue, if the cluster keeps accounts."""
    options = ["--noheader", "--parsable2", "--allocations", "--format=State"]
    try:
        words = _run(["sacct", *options, f"--jobs={job_id}", f"--name={name}"]).split()
    except McflowError:
        return None
    return JobStatus(words[0]) if words else None


def scancel(job_id: str) -> None:
    """Cancel one job."""
    _run(["scancel", "--quiet", job_id])


def cancel_command(name: str) -> list[str]:
    """The command that cancels all this user's jobs of one name."""
    return ["scancel", "--quiet", f"--user={os.getuid()}", f"--name={name}"]


def _run(
    command: list[str],
    text: str = "",
    environment: dict[str, str] | None = None,
    pass_fds: Sequence[int] = (),
) -> str:
    try:
        result = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment or slurm_environment(),
            pass_fds=pass_fds,
            timeout=TIMEOUT,
            process_group=0,  # out of reach of Ctrl-C, which must not leave a submission half made
        )
    except FileNotFoundError:
        raise McflowError(f"there is no {command[0]} on this machine") from None
    except subprocess.TimeoutExpired:
        raise McflowError(f"{command[0]} gave no answer in {TIMEOUT} s") from None
    if result.returncode != 0:
        complaint = result.stderr.decode(errors="replace").strip()
        raise McflowError(complaint or f"{command[0]} failed with exit status {result.returncode}")
    return result.stdout.decode(errors="replace")


def require_slurm(source: str) -> None:
    """Refuse to go on where jobs cannot be submitted, watched and cancelled."""
    for command in ("sbatch", "squeue", "scancel"):
        if shutil.which(command) is None:
            raise McflowError(f"{source}: there is no {command} here; use a login node of a SLURM cluster")
    if "SBATCH_CLUSTERS" in os.environ:
        log.warning(
            "SBATCH_CLUSTERS is ignored, since squeue and scancel would not find the jobs; set SLURM_CLUSTERS"
        )
