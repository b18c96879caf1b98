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
        A SLURM profile.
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
        given = [name for name in ("cluster", "scheduler", "client") if getattr(self, name) is not None]
        if len(given) > 1:
            raise McflowError(f"{' and '.join(given)} each say where to run; give only one")
        if given and given != ["cluster"] and (self.workers is not None or self.dashboard):
            option = "dashboard" if self.dashboard else "workers"
            raise McflowError(f"{option} cannot go with {given[0]}: a running cluster is used as it is")
        if self.workers is not None:
            most = MOST_JOBS if given else MOST_LOCAL_WORKERS
            whole = isinstance(self.workers, Integral) and not isinstance(self.workers, bool)
            if not whole or not 1 <= self.workers <= most:
                raise McflowError(f"workers = {self.workers!r}: should be a whole number from 1 to {most}")
            object.__setattr__(self, "workers", int(self.workers))
        if self.cluster is not None:
            object.__setattr__(self, "cluster", user_path(_text("cluster", self.cluster, "a SLURM profile")))
        if self.scheduler is not None:
            object.__setattr__(self, "scheduler", _text("scheduler", self.scheduler, "an address or a file"))
        if self.client is not None:
            _check_client(self.client)


def _text(name: str, value: object, meaning: str) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise McflowError(f"{name} = {value!r}: should name {meaning}")
    return os.fspath(value)


def _check_client(client: object) -> None:
    from distributed import Client

    if not isinstance(client, Client):
        raise McflowError(f"client should be a distributed.Client, not a {type(client).__name__}")
    if client.asynchronous:
        raise McflowError("client is asynchronous; make one with asynchronous=False")
    if client.status != "running":
        raise McflowError(f"client is {client.status}; it should be connected to a scheduler")
    refuse_inherited(client)
