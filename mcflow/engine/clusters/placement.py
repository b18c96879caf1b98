"""The user's choice of where a study runs."""

from __future__ import annotations

import os
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.engine.forks import refuse_inherited

if TYPE_CHECKING:
    from distributed import Client

#: The most workers that may be asked for on one machine, and the most SLURM jobs.
MOST_LOCAL_WORKERS = 1024
MOST_JOBS = 10_000


@dataclass(frozen=True)
class Placement:
    """Where the workers run: on this machine, unless `cluster`, `scheduler` or `client` is given.

    Attributes
    ----------
    workers
        The number of local processes or, with `cluster`, of SLURM jobs.
    cluster
        The path of a SLURM profile.
    scheduler
        The address, or the scheduler file, of a running dask cluster.
    client
        A client of a running dask cluster.
    dashboard
        Whether to serve dask's dashboard, on loopback.
    """

    workers: int | None = None
    cluster: str | os.PathLike[str] | None = None
    scheduler: str | os.PathLike[str] | None = None
    client: Client | None = None
    dashboard: bool = False

    def __post_init__(self) -> None:
        """Check the user's options for where the workers run, and convert them to an int, a path or text.

        The options are workers, cluster, scheduler and client. Raises McflowError for a bad one, or for two
        that conflict.
        """
        self._refuse_conflicts()

        # The class is frozen, so its fields are set through `object`.
        if self.workers is not None:
            most = MOST_LOCAL_WORKERS if self.cluster is None else MOST_JOBS
            object.__setattr__(self, "workers", _as_worker_count(self.workers, most))
        if self.cluster is not None:
            profile = _as_text("cluster", self.cluster, "a SLURM profile")
            object.__setattr__(self, "cluster", user_path(profile))
        if self.scheduler is not None:
            scheduler = _as_text("scheduler", self.scheduler, "an address or a file")
            object.__setattr__(self, "scheduler", scheduler)
        if self.client is not None:
            _check_client(self.client)

    def _refuse_conflicts(self) -> None:
        """Raise McflowError if more than one of the options cluster, scheduler and client is given.

        The last two name a dask cluster that is already running, so workers or dashboard beside them is
        refused too.
        """
        places = [name for name in ("cluster", "scheduler", "client") if getattr(self, name) is not None]
        if len(places) > 1:
            raise McflowError(f"{' and '.join(places)} each say where to run; give only one")

        is_running_cluster = self.scheduler is not None or self.client is not None
        if is_running_cluster and (self.workers is not None or self.dashboard):
            option = "dashboard" if self.dashboard else "workers"
            raise McflowError(f"{option} cannot go with {places[0]}: a running cluster is used as it is")


def _as_worker_count(workers: int, most: int) -> int:
    """The user's ``workers`` as a plain int. Raises McflowError unless it is whole, from 1 to ``most``."""
    is_whole = isinstance(workers, Integral) and not isinstance(workers, bool)
    if not is_whole or not 1 <= workers <= most:
        raise McflowError(f"workers = {workers!r}: should be a whole number from 1 to {most}")
    return int(workers)


def _as_text(argument: str, value: object, meaning: str) -> str:
    """The value of a user's ``argument``, a string or a path, as a string.

    Raises McflowError if it is neither, or is blank. The message says that it should name ``meaning``.
    """
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise McflowError(f"{argument} = {value!r}: should name {meaning}")
    return os.fspath(value)


def _check_client(client: object) -> None:
    """Raise McflowError unless this is a connected, synchronous dask client that this process can use."""
    from distributed import Client

    if not isinstance(client, Client):
        raise McflowError(f"client should be a distributed.Client, not a {type(client).__name__}")
    if client.asynchronous:
        raise McflowError("client is asynchronous; make one with asynchronous=False")
    if client.status != "running":
        raise McflowError(f"client is {client.status}; it should be connected to a scheduler")
    refuse_inherited(client)
