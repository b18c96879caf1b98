"""The SLURM profile: what a cluster wants to be told about our jobs."""

import datetime
import math
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.common.validation import read_toml, validate
from mcflow.engine.clusters.placement import MOST_JOBS, MOST_LOCAL_WORKERS

MEBIBYTES = {"M": 1, "G": 1024, "T": 1024**2}
#: In place of an amount: ask for none.
NO_MEMORY = -1

# Jobs are found by their name and explained by their log, and each must be one job on this cluster.
RESERVED = ("job-name", "output", "error", "array", "clusters", "wait", "wrap", "test-only", "quiet")
# Letters that take no value may stand before them, as in -HJname.
RESERVED_LETTERS = r"-[HOsv]*[JoeaMWQ]"


def _walltime(value: Any) -> str:
    text = str(value) if isinstance(value, str | int | datetime.time) else ""
    if not re.fullmatch(r"(\d+-)?\d+(:\d\d?){0,2}", text):
        raise ValueError('should be a time such as "02:00:00" or "1-12:00:00", or a number of minutes')
    return text


def _memory(value: Any) -> int:
    if str(value).lower() == "none":
        return NO_MEMORY
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(?:I?B)?", str(value).upper())
    if not match:
        raise ValueError('should be an amount with its unit, such as "4GB" or "500MB", or "none"')
    return math.ceil(float(match[1]) * MEBIBYTES[match[2]])


def _name(value: str) -> str:
    if not value or not value.isprintable():
        raise ValueError("should be a name on one line")
    return value


def words_of(option: str) -> list[str]:
    try:
        return shlex.split(option)
    except ValueError:
        return option.split()


def abbreviates(word: str, options: Sequence[str]) -> bool:
    """sbatch takes any start of a long option for the whole."""
    name = word.partition("=")[0]
    return len(name) > 2 and any(f"--{option}".startswith(name) for option in options)


def _ports(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,5})(?:[:-](\d{1,5}))?", str(value))
    if not match or not 0 < int(match[1]) <= int(match[2] or match[1]) < 2**16:
        raise ValueError('should be a port from 1 to 65535, or a range such as "9000-9020"')
    return int(match[1]), int(match[2] or match[1])


def _directive(value: str) -> str:
    option = value.strip().removeprefix("#SBATCH").strip()
    if not option.startswith("-") or not option.isprintable():
        raise ValueError('should be an option of sbatch on one line, such as "--qos=short"')
    if any(re.match(RESERVED_LETTERS, word) or abbreviates(word, RESERVED) for word in words_of(option)):
        raise ValueError("mcflow must decide this option itself, to keep track of its jobs")
    # No shell reads these lines.
    return re.sub(r"(?<=[= ])~[\w.-]*(?=/|$)", lambda home: shlex.quote(str(user_path(home[0]))), option)


Name = Annotated[str, AfterValidator(_name)]
Walltime = Annotated[str, BeforeValidator(_walltime)]
Mebibytes = Annotated[int, BeforeValidator(_memory)]


class Profile(BaseModel):
    """The keys of a profile, which docs/clusters.md explains. None leaves the choice to SLURM."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    partition: Name | None = None
    account: Name | None = None
    walltime: Walltime = "00:30:00"
    cores: int = Field(default=1, ge=1, le=MOST_LOCAL_WORKERS)
    memory: Mebibytes | None = None
    jobs: int = Field(default=2, ge=1, le=MOST_JOBS)
    interface: Annotated[list[Name], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = []
    setup: list[str] = []
    directives: list[Annotated[str, AfterValidator(_directive)]] = []
    connect_timeout: float = Field(default=300, gt=0, allow_inf_nan=False)
    driver_host: Name | None = None
    driver_port: Annotated[tuple[int, int], BeforeValidator(_ports)] = (0, 0)
    driver_cores: int = Field(default=1, ge=1, le=64)
    driver_walltime: Walltime | None = None
    driver_memory: Mebibytes = 4 * MEBIBYTES["G"]

    @property
    def worker_memory(self) -> int:
        """The memory of one worker job, in MiB."""
        return self.cores * MEBIBYTES["G"] if self.memory is None else self.memory

    def granted(self, asked: int, cores: int) -> int | None:
        """The MiB that a job has, if that is known. A directive counts in place of what was ``asked``."""
        directives = " ".join(word for option in self.directives for word in words_of(option))
        if found := re.findall(r"--mem(-per-c\w*|-per-g\w*|)[= ](\d+)([KMGT]?)", directives, re.IGNORECASE):
            per, number, unit = found[-1]
            if per.startswith("-per-g") or (per and re.search(r"--exclusive|--cpus|(^| )-c", directives)):
                return None
            asked = int(int(number) * MEBIBYTES.get(unit.upper() or "M", 1 / 1024) * (cores if per else 1))
        return asked if asked > 0 else None


def read_profile(path: Path) -> Profile:
    """Read a profile. Its keys stand at the top of the file or in a ``[slurm]`` table."""
    keys = read_toml(path)
    table = keys.pop("slurm") if isinstance(keys.get("slurm"), dict) else {}
    if twice := sorted(keys.keys() & table.keys()):
        raise McflowError(f"{path}: {twice[0]} is set both at the top and under [slurm]")
    return validate(Profile, keys | table, str(path))
