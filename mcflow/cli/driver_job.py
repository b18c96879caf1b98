"""Running a command again inside a SLURM job, for `mcflow submit` and ``--submit``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


def submit_driver(
    command: str,
    arguments: Sequence[object],
    options: Mapping[str, Any],
    store: Path,
    profile: Path,
    overwrite: bool,
    dry_run: bool,
) -> None:
    """Submit ``mcflow COMMAND`` as a SLURM job that writes ``store``, and print the job's id.

    ``arguments`` and ``options`` are the rest of its command line. ``profile`` is the cluster's profile.
    With ``dry_run`` the job scripts are printed instead, and nothing is submitted.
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
    """Whether this run may replace the store that exists.

    ``replacing`` is given only in a submitted job: it is the fingerprint of the store that was there at
    submission. The job replaces no other, so it keeps its own work if SLURM requeues it.
    """
    if store is None or replacing is None:
        return overwrite
    from mcflow.store.existing import fingerprint

    return fingerprint(store) == replacing
