"""One single-threaded dask worker, as it runs in a process of a supervisor."""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import dask
import distributed
import distributed.versions
from distributed.comm import get_address_host
from distributed.utils import get_ip

from mcflow.engine.clusters.credentials import read_credentials

SETTINGS = {
    # A compiled task may hold the GIL for seconds, and the event loop waits that long.
    "distributed.admin.tick.limit": "1h",
    "distributed.comm.timeouts.connect": "120s",
    "distributed.comm.timeouts.tcp": "300s",
    # Sampling takes the GIL from the task.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # The scratch folder belongs to this run alone, and parallel file systems may have no locks.
    "distributed.worker.use-file-locking": False,
}


class Worker(distributed.Worker):
    """Dask's worker, without the HTTP server that it always opens."""

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        pass


def prepare() -> None:
    """Do once, before forking, what each worker would otherwise do for itself."""
    dask.config.set(SETTINGS)
    logging.getLogger("distributed").setLevel(logging.WARNING)
    # Dask imports pandas only to report its version, which doubles the time to start.
    with suppress(ValueError):
        distributed.versions.optional_packages.remove("pandas")
    distributed.versions.get_versions()


def work(scheduler: str, name: str, folder: Path, interface: str | None) -> NoReturn:
    """Run tasks until the scheduler is gone or dismisses this worker. Raises if it cannot connect."""
    # Left to itself, a TLS worker listens on every interface. Take only the one that leads to the scheduler.
    host = None if interface else get_ip(get_address_host(scheduler))

    async def serve() -> NoReturn:
        worker = await Worker(
            scheduler,
            name=name,
            host=host,
            interface=interface,
            protocol="tls",
            security=read_credentials(folder),
            # Dask puts this folder on the import path, so it must not be one that others can write to.
            local_directory=str(folder),
            nthreads=1,
            memory_limit=0,
            death_timeout=300,
        )
        while worker.status not in (distributed.Status.closing, distributed.Status.closed):
            await asyncio.sleep(0.5)
        os._exit(0)  # a task that is still running has nobody to report to

    asyncio.run(serve())
