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
from mcflow.engine.clusters.environment import ONE_THREAD, SUPERVISOR_PYTHON
from mcflow.engine.clusters.profile import NO_MEMORY, ClusterProfile, abbreviates
from mcflow.engine.process_wide import dask_settings

# On import, dask-jobqueue writes a file of commented settings to dask's folder in the user's home. It cannot
# while the path of that folder is the path of a file.
_dask_folder = dask.config.PATH
dask.config.PATH = __file__
try:
    from dask_jobqueue.slurm import SLURMJob
finally:
    dask.config.PATH = _dask_folder

#: These settings of the user's jobqueue.yaml are cleared, so that the profile alone describes the jobs.
IGNORED_JOBQUEUE_SETTINGS = (
    "interface",
    "local-directory",
    "log-directory",
    "death-timeout",
    "queue",
    "account",
    "walltime",
    "job-cpu",
    "extra",
    "env-extra",
    "job-extra",
)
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
    """Return the SLURM batch script for one job, which runs ``profile.cores`` dask workers.

    ``profile`` has the cluster's settings, and ``scheduler`` is the address that the workers call. ``folder``
    is the run's private folder, which holds its TLS key and names the job. The workers' names start with
    ``supervisor``, and they import the modules ``preload``, separated by commas. The job's output goes to
    ``log``, and it must not run on the ``excluded`` nodes.
    """
    arguments = ["--size", str(profile.cores), "--folder", str(folder)]
    arguments += [f"--interface={name}" for name in profile.interface]
    if preload:
        arguments += ["--preload", preload]

    one_thread = "export " + " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
    job = _jobqueue_job(
        _with_nodes_excluded(profile, excluded),
        job_name=folder.name,
        cores=profile.cores,
        mebibytes=profile.worker_memory,
        walltime=profile.walltime,
        directives=[_output_directive(log), "--no-requeue"],
        job_script_prologue=[*_setup_lines(profile), one_thread],
        python=shlex.join(["exec", *SUPERVISOR_PYTHON]),
        worker_command="mcflow.engine.clusters.supervisor",
        scheduler=shlex.quote(scheduler),
        name=shlex.quote(supervisor),
        worker_extra_args=[shlex.quote(argument) for argument in arguments],
    )
    return job.job_script()


def driver_script(profile: ClusterProfile, arguments: Sequence[str], log: Path) -> str:
    """Return the SLURM batch script that runs ``python -m mcflow ARGUMENTS`` in the current folder.

    ``profile`` has the cluster's settings, and the job's output is appended to ``log``.
    """
    job = _jobqueue_job(
        profile,
        job_name=DRIVER_JOB_NAME,
        cores=profile.driver_cores,
        mebibytes=profile.driver_memory,
        walltime=profile.driver_walltime,
        directives=[_output_directive(log), "--open-mode=append"],
    )
    lines = [
        SHEBANG,
        "",
        job.job_header,
        *_setup_lines(profile),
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


def _setup_lines(profile: ClusterProfile) -> list[str]:
    """Return the user's shell lines ``profile.setup``, wrapped so that a failure ends the SLURM job."""
    if not profile.setup:
        return []

    # The trap ignores a failure inside a sourced file, where BASH_SOURCE has more than one entry. Such a
    # failure may be harmless, and `set -e` would end the job for it.
    is_in_sourced_file = "((${#BASH_SOURCE[@]} > 1))"
    end_job = '{ echo "setup failed with status $status: $BASH_COMMAND" >&2; exit 1; }'
    return [f"trap 'status=$?; {is_in_sourced_file} || {end_job}' ERR", *profile.setup, "trap - ERR"]


def _with_nodes_excluded(profile: ClusterProfile, nodes: Sequence[str]) -> ClusterProfile:
    """Copy the cluster's settings, ``profile``, with an sbatch --exclude added for these ``nodes``.

    The nodes that the user excluded stay so.
    """
    if not nodes:
        return profile

    # Only the last --exclude counts, so the new one repeats the nodes of the profile's last.
    exclude_option = r"(?:^|\s)(?:--exclude?[= ]|-x ?)\W?([\w.,\[\]-]+)"
    profile_exclusions = re.findall(exclude_option, " ".join(profile.directives))
    directive = "--exclude=" + ",".join([*profile_exclusions[-1:], *nodes])
    return profile.model_copy(update={"directives": [*profile.directives, directive]})


def _jobqueue_job(
    profile: ClusterProfile, *, cores: int, mebibytes: int, directives: list[str], **options: Any
) -> SLURMJob:
    """Make a dask-jobqueue `SLURMJob` with these cores and memory, which can write a batch script.

    ``profile`` has the cluster's settings. ``directives`` are sbatch options, which come before the profile's
    own. ``options`` go to `SLURMJob`.
    """
    # sbatch does not take --mem together with --mem-per-cpu or --mem-per-gpu.
    has_memory_per_device = any(
        word.startswith("--mem") and abbreviates(word, ["mem-per-cpu", "mem-per-gpu"])
        for word in profile.directive_words
    )
    omits_mem = has_memory_per_device or mebibytes == NO_MEMORY

    with dask_settings({f"jobqueue.slurm.{key}": None for key in IGNORED_JOBQUEUE_SETTINGS}):
        return SLURMJob(
            shebang=SHEBANG,
            queue=_quote_for_sbatch(profile.partition) if profile.partition else None,
            account=_quote_for_sbatch(profile.account) if profile.account else None,
            cores=cores,
            processes=cores,
            memory=f"{max(mebibytes, 0)}MiB",
            job_mem=f"{mebibytes}M",
            job_directives_skip=["#SBATCH --mem="] if omits_mem else [],
            job_extra_directives=[*directives, *profile.directives],
            **options,
        )


def _output_directive(log: Path) -> str:
    """The sbatch option --output that sends a job's output to exactly this path."""
    path = str(log)
    if "\n" in path or "\r" in path:
        raise McflowError(f"{path!r}: SLURM cannot write a log to a path with a line break in it")

    # SLURM expands % in this path, unless it holds a backslash: then it takes those as escapes.
    escaped = path.replace("\\", "\\\\") if "\\" in path else path.replace("%", "%%")
    return "--output=" + _quote_for_sbatch(escaped)


def _quote_for_sbatch(text: str) -> str:
    """Quote text as one word of an #SBATCH line, which sbatch splits by its own rules, without a shell."""
    if re.fullmatch(r"[\w./,+-]+", text):
        return text
    escaped = re.sub(r'(["\\])', r"\\\1", text)
    return f'"{escaped}"'
