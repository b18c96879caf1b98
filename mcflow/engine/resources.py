"""The memory and the cores that this process may use, which in a container or a job are not the machine's.

Linux limits a process through its control group (cgroup), a folder of small text files. Dask's own answers
read one group each. The kernel holds a process to the limits of all that group's ancestors too, and SLURM,
systemd and Kubernetes put their limits there.
"""

import ctypes
import logging
import math
import os
import re
import resource
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import psutil

log = logging.getLogger("mcflow")

PROC = Path("/proc/self")
MEBIBYTE = 2**20
#: What a worker takes before it has a block: Python, the libraries and the machine code.
PROCESS_BYTES = 250 * 10**6
#: The time that SLURM has to describe a job. A study does not wait long for a mere check.
SCONTROL_SECONDS = 5


class _MemoryFiles(NamedTuple):
    """Where one version of control groups states a group's memory.

    Above any of the ``limits``, the kernel kills a process or slows it to a crawl. ``cache_lines`` matches
    the lines of memory.stat that count cached files and folders. The kernel gives those back when needed.
    """

    limits: tuple[str, ...]
    usage: str
    cache_lines: str


_MEMORY_FILES = (
    # Version 2.
    _MemoryFiles(("memory.max", "memory.high"), "memory.current", "(?:(?:in)?active_file|slab_reclaimable)"),
    # Version 1.
    _MemoryFiles(("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_(?:in)?active_file"),
)

#: The limits that hold for each process by itself: the shell's name, Python's, and psutil's for what counts.
_PROCESS_LIMITS = (("ulimit -v", resource.RLIMIT_AS, "vms"), ("ulimit -d", resource.RLIMIT_DATA, "data"))


class FreeMemory(NamedTuple):
    """A number of free bytes, and words for a message that say under which limit: "on this machine"."""

    size: int
    where: str


def free_memory() -> FreeMemory:
    """Return the bytes that this one process may still use, and a phrase that names the limit.

    It is the least that the machine, cgroups, SLURM and any ``ulimit`` leave.
    """
    return min([free_shared_memory(), *_free_under_ulimits()])


def free_shared_memory() -> FreeMemory:
    """Return the bytes free for this process and its workers together, and a phrase for the limit.

    It is the least that the machine, cgroups and SLURM leave. The phrase is such as "on this machine".
    """
    on_machine = FreeMemory(psutil.virtual_memory().available, "on this machine")
    least = min([on_machine, *_free_in_cgroups(), *_free_in_slurm_job()])
    return FreeMemory(max(0, least.size), least.where)


def usable_cores() -> int:
    """The cores that this process may use: the fewest that its CPU affinity, cgroups and SLURM allow."""
    affinity_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [affinity_cores or 1, *_cores_in_cgroups()]

    job_cores = _slurm_job_value("SLURM_CPUS_ON_NODE")
    if job_cores:
        limits.append(job_cores)
    return min(limits)


def local_workers(asked: int | None, running: int = 0) -> int:
    """Return the number of local workers: ``asked``, or if None one per core as memory allows.

    ``running`` counts the workers that exist already, whose memory counts as free. Warns if ``asked`` may not
    fit.
    """
    free = free_shared_memory()
    room_for = max(1, free.size // PROCESS_BYTES + running)
    if asked is not None and asked > room_for:
        log.warning("%s workers may run out of memory: there is room for %s %s", asked, room_for, free.where)
    return asked or min(usable_cores(), room_for)


def _cores_in_cgroups() -> Iterator[int]:
    """Yield the CPU quota, rounded up to whole cores, of each cgroup of this process that has one."""
    for group in _cgroup_folders("cpu"):
        # Version 2 has "QUOTA PERIOD" in one file, and version 1 has a file for each.
        text = _read_or_empty(group / "cpu.max")
        if not text:
            text = " ".join(_read_or_empty(group / f"cpu.cfs_{part}_us") for part in ("quota", "period"))

        # Without a limit, the quota is "max" or -1.
        match = re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", text)
        if match:
            quota, period = map(int, match.groups())
            yield math.ceil(quota / period)


def _free_in_cgroups() -> Iterator[FreeMemory]:
    """Yield the bytes left under each cgroup memory limit of this process, and a phrase naming it."""
    for group in _cgroup_folders("memory"):
        for files in _MEMORY_FILES:
            statistics = _read_or_empty(group / "memory.stat")
            cached = sum(map(int, re.findall(rf"^{files.cache_lines} (\d+)$", statistics, re.MULTILINE)))
            usage = int(_read_or_empty(group / files.usage) or 0)
            used = max(0, usage - cached)

            for name in files.limits:
                limit = _read_or_empty(group / name)
                if limit.isdigit():
                    yield FreeMemory(int(limit) - used, f"under the limit in {group / name}")


def _free_under_ulimits() -> Iterator[FreeMemory]:
    """Yield the bytes left under each ``ulimit`` on this process's memory, and that limit's name.

    These limits are per process, so each worker has as much again.
    """
    for shell_name, kind, field in _PROCESS_LIMITS:
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            used = getattr(psutil.Process().memory_info(), field, 0)
            yield FreeMemory(max(0, limit - used), f"for each process under {shell_name} {limit // 1024}")


def _free_in_slurm_job() -> Iterator[FreeMemory]:
    """Yield what this process has left of its SLURM job's memory, if it is in a job that has a limit.

    Not every site keeps a job's limit in a cgroup.
    """
    mebibytes = _slurm_job_mebibytes()

    # To SLURM, 0 means all that the node has.
    if mebibytes:
        left = mebibytes * MEBIBYTE - psutil.Process().memory_info().rss
        yield FreeMemory(left, f"of the {mebibytes} MB of SLURM job {os.environ['SLURM_JOB_ID']}")


def _slurm_job_mebibytes() -> int:
    """The memory that this process's SLURM job has on this node; 0 if it has no limit, or there is no job."""
    per_node = _slurm_job_value("SLURM_MEM_PER_NODE")
    per_cpu = _slurm_job_value("SLURM_MEM_PER_CPU")

    # SLURM sets one of the two. A job that another job submitted may have inherited the other.
    has_both = per_cpu and "SLURM_MEM_PER_NODE" in os.environ
    if not per_cpu or (has_both and _asked_per_node(os.environ["SLURM_JOB_ID"])):
        return per_node
    return per_cpu * _slurm_job_value("SLURM_CPUS_ON_NODE")


@cache
def _asked_per_node(job: str) -> bool:
    """Whether SLURM says that a job's memory is given per node, and not per CPU. False if it does not say."""
    command = ["scontrol", "show", "job", job]
    try:
        answer = subprocess.run(command, capture_output=True, timeout=SCONTROL_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"MinMemoryNode=" in answer.stdout


def _slurm_job_value(variable: str) -> int:
    """The whole number in one of SLURM's environment variables; 0 if it is unset, or outside a job."""
    # The shell of `salloc` has a job's id, but is not on the job's node.
    is_on_job_node = "SLURM_JOB_ID" in os.environ and "SLURMD_NODENAME" in os.environ
    value = os.environ.get(variable, "")
    return int(value) if is_on_job_node and value.isdigit() else 0


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and its ancestors, for the controller "cpu" or "memory"."""
    own_groups = _own_cgroups(controller)

    # A line of mountinfo reads: ID PARENT DEVICE ROOT MOUNT_POINT ... - TYPE SOURCE OPTIONS
    for line in _read_or_empty(PROC / "mountinfo").splitlines():
        mount_part, _, file_system_part = line.partition(" - ")
        file_system_fields = file_system_part.split(" ")
        file_system = file_system_fields[0]
        options = file_system_fields[-1].split(",")
        has_controller = file_system == "cgroup2" or controller in options
        if file_system not in own_groups or not has_controller:
            continue

        # A container may have only its own part of the tree mounted, from `root` down.
        root, mount_point = map(_unescape_mount_path, mount_part.split(" ")[3:5])
        if own_groups[file_system].is_relative_to(root):
            group = own_groups[file_system].relative_to(root)
            for folder in (group, *group.parents):
                yield mount_point / folder


def _own_cgroups(controller: str) -> dict[str, Path]:
    """Find the paths of this process's Linux cgroups for the ``controller`` "cpu" or "memory".

    Returns them by type of file system: "cgroup" (version 1) or "cgroup2".
    """
    groups = {}
    for line in _read_or_empty(PROC / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = Path(path)
        elif controller in controllers.split(","):
            groups["cgroup"] = Path(path)
    return groups


def _unescape_mount_path(text: str) -> Path:
    """Decode a path from /proc's mountinfo, which writes spaces and the like as octal escapes."""
    return Path(re.sub(r"\\(\d{3})", lambda escape: chr(int(escape[1], 8)), text))


def _read_or_empty(path: Path) -> str:
    """The text of a small file, stripped; "" if it cannot be read."""
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""


def return_freed_memory() -> None:
    """Give back to the system the memory of small arrays that this process has freed, if its libc can.

    Glibc keeps that memory for other small arrays. Large ones cannot use it, and would come on top of it.
    """
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(ctypes.c_size_t(0))
