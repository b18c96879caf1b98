"""The cluster profile: a TOML file that says what to ask of SLURM for a run's jobs."""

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

#: How many MiB each of SLURM's units of memory holds.
MEBIBYTES = {"K": 1 / 1024, "M": 1, "G": 1024, "T": 1024**2}
#: In place of an amount of memory: leave --mem out of the job's script.
NO_MEMORY = -1
HIGHEST_PORT = 65535

#: Options of sbatch that a profile may not set. Jobs are found by their name and explained by their log, and
#: each must be one job on this cluster.
RESERVED_OPTIONS = ("job-name", "output", "error", "array", "clusters", "wait", "wrap", "test-only", "quiet")
#: The short forms of the reserved options. Letters that take no value may stand before them, as in -HJname.
RESERVED_LETTERS = r"-[HOsv]*[JoeaMWQ]"


def split_directive(directive: str) -> list[str]:
    """Split one #SBATCH option into words as a shell would, or at spaces if a quote is left open."""
    try:
        return shlex.split(directive)
    except ValueError:
        return directive.split()


def abbreviates(word: str, long_options: Sequence[str]) -> bool:
    """Whether sbatch could take a word such as "--job=x" for one of the options, such as "job-name".

    It takes any start of a long option for the whole.
    """
    name = word.partition("=")[0]
    return len(name) > len("--") and any(f"--{option}".startswith(name) for option in long_options)


def _parse_walltime(value: Any) -> str:
    """Return a SLURM time limit, given as "1-12:00:00", minutes or a TOML time, as text for sbatch.

    Raises ValueError for anything else.
    """
    text = str(value) if isinstance(value, str | int | datetime.time) else ""
    if not re.fullmatch(r"(\d+-)?\d+(:\d\d?){0,2}", text):
        raise ValueError('should be a time such as "02:00:00" or "1-12:00:00", or a number of minutes')
    return text


def _parse_memory(value: Any) -> int:
    """Convert an amount such as "4GB" to MiB, rounded up. "none" gives −1, to omit sbatch's --mem."""
    if str(value).lower() == "none":
        return NO_MEMORY

    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(?:I?B)?", str(value).upper())
    if not match:
        raise ValueError('should be an amount with its unit, such as "4GB" or "500MB", or "none"')
    number, unit = match.groups()
    return math.ceil(float(number) * MEBIBYTES[unit])


def _parse_port_range(value: Any) -> tuple[int, int]:
    """Convert one port, or a range such as "9000-9020", to the first port and the last."""
    match = re.fullmatch(r"(\d{1,5})(?:[:-](\d{1,5}))?", str(value))
    if match:
        first = int(match[1])
        last = int(match[2] or match[1])
        if 0 < first <= last <= HIGHEST_PORT:
            return first, last
    raise ValueError(f'should be a port from 1 to {HIGHEST_PORT}, or a range such as "9000-9020"')


def _parse_directive(value: str) -> str:
    """Return a user's sbatch option, such as "--qos=short", without "#SBATCH" and with ~ expanded.

    Raises ValueError if it is not an option on one line, or is one that mcflow must set itself.
    """
    option = value.strip().removeprefix("#SBATCH").strip()
    if not option.startswith("-") or not option.isprintable():
        raise ValueError('should be an option of sbatch on one line, such as "--qos=short"')

    for word in split_directive(option):
        if re.match(RESERVED_LETTERS, word) or abbreviates(word, RESERVED_OPTIONS):
            raise ValueError("mcflow must decide this option itself, to keep track of its jobs")

    # No shell reads an #SBATCH line, so nothing else would expand a value that starts with ~ or ~user.
    home_folder = r"(?<=[= ])~[\w.-]*(?=/|$)"
    return re.sub(home_folder, lambda match: shlex.quote(str(user_path(match[0]))), option)


def _check_one_line(name: str) -> str:
    """Return a name unchanged. Raises ValueError if it is empty, or has a line break or control character."""
    if not name or not name.isprintable():
        raise ValueError("should be a name on one line")
    return name


def _as_list(value: Any) -> list[Any]:
    """Wrap a single value in a list. A list is returned as it is."""
    return value if isinstance(value, list) else [value]


Name = Annotated[str, AfterValidator(_check_one_line)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]
Walltime = Annotated[str, BeforeValidator(_parse_walltime)]
Mebibytes = Annotated[int, BeforeValidator(_parse_memory)]
PortRange = Annotated[tuple[int, int], BeforeValidator(_parse_port_range)]
Directive = Annotated[str, AfterValidator(_parse_directive)]


class ClusterProfile(BaseModel):
    """The keys of a cluster profile, all optional. Amounts of memory are held in MiB."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    partition: Name | None = Field(
        default=None,
        description="The partition of all jobs, or several with commas. By default SLURM chooses.",
    )
    account: Name | None = Field(
        default=None,
        description="The account that all jobs are charged to. By default SLURM chooses.",
    )
    walltime: Walltime = Field(
        default="00:30:00",
        description="The time limit of a worker job, in SLURM's notation or as a number of minutes. "
        "A job that reaches it is replaced.",
    )
    cores: int = Field(
        default=1,
        ge=1,
        le=MOST_LOCAL_WORKERS,
        description="The number of cores of a worker job. Each core runs one worker.",
    )
    memory: Mebibytes | None = Field(
        default=None,
        description='The memory of a worker job, such as `"8GB"` or `"500MB"`; by default 1 GB per core. '
        'As in SLURM, 1 GB is 1024 MB. `"none"` leaves out `--mem`.',
    )
    jobs: int = Field(
        default=2,
        ge=1,
        le=MOST_JOBS,
        description="The number of worker jobs that are kept running or queued. `--workers` overrides it.",
    )
    interface: Names = Field(
        default=[],
        description='The network interface on which the driver and the workers listen, such as `"ib0"`. '
        "If machines name it differently, list the names: each takes the first that it has. By default the "
        "driver uses the address of its host name, and a worker the interface that leads to the driver.",
    )
    setup: list[str] = Field(
        default=[],
        description='Shell lines that each job runs first, such as `"module load python"`. '
        "A line that fails ends the job.",
    )
    directives: list[Directive] = Field(
        default=[],
        description='More `#SBATCH` options for all jobs, such as `"--qos=short"`. A `--mem` or '
        "`--mem-per-cpu` here replaces `memory` and `driver_memory`. These options are refused, even "
        f"abbreviated: {', '.join(f'`--{option}`' for option in RESERVED_OPTIONS)}.",
    )
    connect_timeout: float = Field(
        default=300,
        gt=0,
        allow_inf_nan=False,
        description="The seconds that a running job may go without a connected worker before it is "
        "replaced. Time in the queue does not count.",
    )
    driver_host: Name | None = Field(
        default=None,
        description="The address, host name or interface on which the driver listens. For the driver it "
        "overrides `interface`. A submitted driver ignores one that is not on its node.",
    )
    driver_port: PortRange = Field(
        default=(0, 0),
        description='The port on which the driver listens, or a range such as `"9000-9020"`, of which it '
        "takes the first that is free. By default it takes any free port.",
    )
    driver_cores: int = Field(
        default=1,
        ge=1,
        le=64,
        description="The number of cores of a submitted driver's job. Give it 2 for over 500 workers.",
    )
    driver_walltime: Walltime | None = Field(
        default=None,
        description="The time limit of a submitted driver's job, in SLURM's notation or as a number of "
        "minutes. By default it is the partition's.",
    )
    driver_memory: Mebibytes = Field(
        default=4 * 1024,
        description='The memory of a submitted driver\'s job, such as `"8GB"`; by default 4 GB. '
        '`"none"` leaves out `--mem`.',
    )

    @property
    def worker_memory(self) -> int:
        """The memory to ask of SLURM for one worker job, in MiB: by default, 1024 for each core.

        `NO_MEMORY`, which is −1, means that the job's script is to have no --mem.
        """
        if self.memory is None:
            return self.cores * 1024
        return self.memory

    @property
    def directive_words(self) -> list[str]:
        """The words of all the profile's extra sbatch options, in one list."""
        return [word for directive in self.directives for word in split_directive(directive)]

    def granted_memory(self, asked: int, cores: int) -> int | None:
        """The memory in MiB that SLURM will give a job of ``cores`` cores, or None if that is not known.

        It is the ``asked`` MiB, unless a --mem option among the profile's directives replaces them.
        """
        directives = " ".join(self.directive_words)
        requests = re.findall(r"--mem(-per-c\w*|-per-g\w*|)[= ](\d+)([KMGT]?)", directives, re.IGNORECASE)
        if not requests:
            return asked if asked > 0 else None

        # The last request counts. Its suffix is "", "-per-cpu" or "-per-gpu", perhaps abbreviated.
        suffix, number, unit = requests[-1]
        mebibytes = int(number) * MEBIBYTES[unit.upper() or "M"]
        if suffix.startswith("-per-g"):
            return None
        if suffix:
            directives_set_cores = re.search(r"--exclusive|--cpus|(^| )-c", directives)
            if directives_set_cores:
                return None
            mebibytes *= cores

        # To SLURM, 0 means all that the node has.
        return int(mebibytes) or None


def read_profile(path: Path) -> ClusterProfile:
    """Read and check a SLURM cluster's settings in a TOML file, at its top or in a ``[slurm]`` table."""
    top_keys = read_toml(path)
    table_keys = top_keys.pop("slurm") if isinstance(top_keys.get("slurm"), dict) else {}

    repeated = sorted(top_keys.keys() & table_keys.keys())
    if repeated:
        raise McflowError(f"{path}: {repeated[0]} is set both at the top and under [slurm]")
    return validate(ClusterProfile, top_keys | table_keys, str(path))
