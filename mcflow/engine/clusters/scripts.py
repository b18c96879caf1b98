"""The batch scripts of a worker job and of a driver job.

Dask-jobqueue lays them out. It quotes nothing, so every path and name is quoted here first.
"""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.commands import DRIVER_JOB_NAME, RUN_NAME_VARIABLE
from mcflow.engine.clusters.environment import ONE_THREAD, PYTHON
from mcflow.engine.clusters.profile import NO_MEMORY, ClusterProfile, abbreviates, split_directive
from mcflow.engine.process_wide import dask_settings

# On import it writes a file of commented settings to dask's folder in the user's home, unless that is a file.
_folder, dask.config.PATH = dask.config.PATH, __file__
try:
    from dask_jobqueue.slurm import SLURMJob
finally:
    dask.config.PATH = _folder

# The profile alone describes the jobs, whatever the user's jobqueue.yaml says.
JOBQUEUE_SETTINGS = {
    "interface": None,
    "local-directory": None,
    "log-directory": None,
    "death-timeout": None,
    "queue": None,
    "account": None,
    "walltime": None,
    "job-cpu": None,
    "extra": None,
    "env-extra": None,
    "job-extra": None,
}
SHEBANG = "#!/usr/bin/env bash"


def worker_script(
    profile: ClusterProfile,
    *,
    scheduler: str,
    folder: Path,
    supervisor: str,
    log: Path,
    preload: str | None,
    excluded: Sequence[str] = (),
) -> str:
    """A job of `profile.cores` workers. It is named after `folder`, where it finds the run's credentials."""
    arguments = ["--size", str(profile.cores), "--folder", str(folder)]
    arguments += [f"--interface={name}" for name in profile.interface]
    if preload:
        arguments += ["--preload", preload]
    one_thread = "export " + " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
    job = _job(
        _excluding(profile, excluded),
        job_name=folder.name,
        cores=profile.cores,
        mebibytes=profile.worker_memory,
        walltime=profile.walltime,
        directives=[_output(log), "--no-requeue"],
        job_script_prologue=[*_setup(profile), one_thread],
        python=shlex.join(["exec", *PYTHON]),
        worker_command="mcflow.engine.clusters.supervisor",
        scheduler=shlex.quote(scheduler),
        name=shlex.quote(supervisor),
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
    )
    return job.job_script()


def driver_script(profile: ClusterProfile, arguments: Sequence[str], log: Path) -> str:
    """A job that runs ``python -m mcflow ARGUMENTS`` from the current directory."""
    job = _job(
        profile,
        job_name=DRIVER_JOB_NAME,
        cores=profile.driver_cores,
        mebibytes=profile.driver_memory,
        walltime=profile.driver_walltime,
        directives=[_output(log), "--open-mode=append"],
    )
    lines = [
        SHEBANG,
        "",
        job.job_header,
        *_setup(profile),
        f"cd {shlex.quote(str(Path.cwd()))} || exit",
        "",
        "# Outlive the driver, so that its workers' jobs and credentials go even if it is killed.",
        f'export {RUN_NAME_VARIABLE}="mcflow-$SLURM_JOB_ID"',
        "sweep() {",
        f'    rm -rf {shlex.quote(str(log.parent))}/"${RUN_NAME_VARIABLE}"',
        f'    scancel --user="$UID" --name="${RUN_NAME_VARIABLE}"',
        "}",
        "trap sweep EXIT",
        "trap : TERM",
        "sweep  # after an earlier start of this job, if SLURM requeued it",
        "",
        shlex.join([sys.executable, "-P", "-m", "mcflow", *arguments]),
    ]
    return "\n".join(lines) + "\n"


def _setup(profile: ClusterProfile) -> list[str]:
    """A line that fails ends the job.

    `set -e` would also end it for a harmless failure inside a sourced file.
    """
    fail = '{ echo "setup failed with status $status: $BASH_COMMAND" >&2; exit 1; }'
    trap = f"trap 'status=$?; ((${{#BASH_SOURCE[@]}} > 1)) || {fail}' ERR"
    return [trap, *profile.setup, "trap - ERR"] if profile.setup else []


def _excluding(profile: ClusterProfile, nodes: Sequence[str]) -> ClusterProfile:
    """The last --exclude counts, so it repeats the profile's own."""
    if not nodes:
        return profile
    own = re.findall(r"(?:^|\s)(?:--exclude?[= ]|-x ?)\W?([\w.,\[\]-]+)", " ".join(profile.directives))
    return profile.model_copy(
        update={"directives": [*profile.directives, "--exclude=" + ",".join([*own[-1:], *nodes])]}
    )


def _job(
    profile: ClusterProfile, *, cores: int, mebibytes: int, directives: list[str], **options: Any
) -> SLURMJob:
    words = [word for option in profile.directives for word in split_directive(option)]
    sets_memory = any(
        word.startswith("--mem") and abbreviates(word, ["mem-per-cpu", "mem-per-gpu"]) for word in words
    )
    with dask_settings({f"jobqueue.slurm.{key}": value for key, value in JOBQUEUE_SETTINGS.items()}):
        return SLURMJob(
            shebang=SHEBANG,
            queue=profile.partition and _word(profile.partition),
            account=profile.account and _word(profile.account),
            cores=cores,
            processes=cores,
            memory=f"{max(mebibytes, 0)}MiB",
            job_mem=f"{mebibytes}M",
            job_directives_skip=["#SBATCH --mem="] if sets_memory or mebibytes == NO_MEMORY else [],
            job_extra_directives=[*directives, *profile.directives],
            **options,
        )


def _output(log: Path) -> str:
    """SLURM expands % in this path, unless it holds a backslash: then it takes those as escapes."""
    path = str(log)
    if "\n" in path or "\r" in path:
        raise McflowError(f"{path!r}: SLURM cannot write a log to a path with a line break in it")
    return "--output=" + _word(path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%"))


def _word(text: str) -> str:
    """Quote for an #SBATCH line, which sbatch splits by rules of its own and never gives to a shell."""
    if re.fullmatch(r"[\w./,+-]+", text):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
