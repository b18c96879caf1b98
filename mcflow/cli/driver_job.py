"""Running a command again inside a SLURM job, for `mcflow submit` and ``--submit``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcflow.common.errors import McflowError

if TYPE_CHECKING:
    from mcflow.workflow.schema import Workflow

#: These paths name an open file of the process that asks, and so mean something else to a job.
OF_THIS_PROCESS = re.compile(r"/dev/(stdin$|fd/)|/proc/(self|thread-self|\d+)/fd/")


def refuse_pipes(paths: Iterable[Path | str | None]) -> None:
    """Refuse any of the ``paths`` that only this process can read, such as ``<(zcat file)``.

    A job starts later, on another machine, and reads every input anew. Call this before reading them.
    """
    for path in map(Path, filter(None, paths)):
        is_stream = path.is_fifo() or path.is_char_device() or path.is_socket()
        if is_stream or OF_THIS_PROCESS.match(str(path)):
            raise McflowError(
                f"{path}: a submitted job cannot read a pipe or this command's own input. Save it as a file "
                "that the nodes can reach; one compressed with gzip can be named as it is."
            )


def input_paths(workflow: "Workflow") -> list[Path | None]:
    """The files that a workflow's keys name, with None for a key that is not set."""
    from mcflow.workflow.loading import PATH_KEYS
    from mcflow.workflow.schema import listed

    return [path for key in sorted(PATH_KEYS) for path in listed(workflow.value_of(key))]


def submit_driver(
    command: str,
    arguments: Sequence[object],
    options: Mapping[str, Any],
    store: Path,
    profile: Path,
    overwrite: bool,
    dry_run: bool,
) -> None:
    """Submit ``mcflow COMMAND`` as a SLURM job with its results at ``store``, and print the job's id.

    ``arguments`` and ``options`` are the rest of its command line. ``profile`` is the cluster's settings
    file. ``overwrite`` lets the job replace the results that are there now. With ``dry_run`` the job scripts
    are printed instead, and nothing is submitted.
    """
    from mcflow.engine import clusters
    from mcflow.store.existing import fingerprint
    from mcflow.study.execution import jobs_folder

    all_options = {"out": store, "cluster": profile, **options}
    if overwrite:
        all_options["overwrite"] = True
        all_options["replacing"] = fingerprint(store)

    command_line = [command, *_option_words(all_options), "--", *map(str, arguments)]
    job = clusters.submit(command_line, profile, logs=jobs_folder(store), dry_run=dry_run)
    if dry_run:
        print(job.scripts)
    else:
        print(f"submitted job {job.job_id}\nlog: {job.log}\nstore: {store}")


def _option_words(options: Mapping[str, Any]) -> list[str]:
    """Write options for a command line. True is a flag, a list repeats, and False or None is left out."""
    words = []
    for name, given in options.items():
        values = given if isinstance(given, list) else [given]
        for value in values:
            if value is True:
                words.append(f"--{name}")
            elif value:
                words.append(f"--{name}={value}")
    return words


def may_overwrite(store: Path | None, overwrite: bool, replacing: str | None) -> bool:
    """Whether this run may replace the existing results at ``store``: normally, just ``overwrite``.

    ``replacing`` is given only in a submitted SLURM job: it is the fingerprint of the store that was there at
    submission. The job replaces no other, so it keeps its own work if SLURM requeues it.
    """
    if store is None or replacing is None:
        return overwrite
    from mcflow.store.existing import fingerprint

    return fingerprint(store) == replacing
