"""The memory and the cores that this process may use, which in a container or a job are not the machine's.

Dask's own answers read one control group each. The kernel holds a process to those of all its ancestors too,
and SLURM, systemd and Kubernetes put their limits there.
"""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

log = logging.getLogger("mcflow")

PROC = Path("/proc/self")
MEBIBYTE = 2**20
#: What a worker takes before it has a block: Python, the libraries and the machine code.
PROCESS_BYTES = 250 * 10**6

#: For each version of control groups: the limit's file, the use's, and the lines of memory.stat that count
#: cached files, which the kernel gives back when they are needed.
_MEMORY_FILES = (
    ("memory.max", "memory.current", r"(?:in)?active_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", r"total_(?:in)?active_file"),
)


class Room(NamedTuple):
    """So many bytes are free ``where``, as in "on this machine"."""

    size: int
    where: str


def free_memory() -> Room:
    """The least that the machine, the control groups and SLURM leave."""
    rooms = [Room(psutil.virtual_memory().available, "on this machine"), *_left_by_groups(), *_left_by_job()]
    size, where = min(rooms)
    return Room(max(0, size), where)


def usable_cores() -> int:
    """The least that the CPU affinity, the control groups' quotas and SLURM allow. A part counts as one."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        words = _text(group / "cpu.max") or " ".join(
            _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        )
        if quota := re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", words):
            counts.append(math.ceil(int(quota[1]) / int(quota[2])))
    return min([*counts, *filter(None, [_of_job("SLURM_CPUS_ON_NODE")])])


def local_workers(asked: int | None) -> int:
    """As many as were ``asked`` for; or else one for each core, as far as the memory holds them."""
    free = free_memory()
    most = max(1, free.size // PROCESS_BYTES)
    if asked is not None and asked > most:
        log.warning("%s workers may run out of memory: there is room for %s %s", asked, most, free.where)
    return asked or min(usable_cores(), most)


def _left_by_groups() -> Iterator[Room]:
    for group in _groups("memory"):
        for limit_file, use_file, cached in _MEMORY_FILES:
            if (limit := _text(group / limit_file)).isdigit():
                files = re.findall(rf"^{cached} (\d+)$", _text(group / "memory.stat"), re.MULTILINE)
                used = max(0, int(_text(group / use_file) or 0) - sum(map(int, files)))
                yield Room(int(limit) - used, f"under the limit in {group / limit_file}")


def _left_by_job() -> Iterator[Room]:
    """Not every site keeps a job's limit in a control group. SLURM's 0 means all that the node has."""
    per_cpu = _of_job("SLURM_MEM_PER_CPU") * _of_job("SLURM_CPUS_ON_NODE")
    if mebibytes := _of_job("SLURM_MEM_PER_NODE") or per_cpu:
        left = mebibytes * MEBIBYTE - psutil.Process().memory_info().rss
        yield Room(left, f"of the {mebibytes} MB of SLURM job {os.environ['SLURM_JOB_ID']}")


def _of_job(name: str) -> int:
    """A number of the job that this process runs in, or 0. The shell of `salloc` is not on its node."""
    value = os.environ.get(name, "")
    return int(value) if {"SLURM_JOB_ID", "SLURMD_NODENAME"} <= os.environ.keys() and value.isdigit() else 0


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, as far as they are mounted."""
    places = {}
    for line in _text(PROC / "cgroup").splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            places["cgroup" if controllers else "cgroup2"] = Path(place)
    for line in _text(PROC / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in places and (kind == "cgroup2" or controller in options):
            # A container may have only its own part of the tree mounted.
            root, top = (Path(re.sub(r"\\(\d{3})", lambda m: chr(int(m[1], 8)), each)) for each in mount[3:5])
            with suppress(ValueError):
                inside = places[kind].relative_to(root)
                yield from (top / each for each in (inside, *inside.parents))


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
