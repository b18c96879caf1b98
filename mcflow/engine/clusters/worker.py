"""How mcflow sets up dask's worker: one thread, TLS alone, and one address."""

import gc
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import distributed
import distributed.versions
from distributed.comm import get_address_host
from distributed.utils import get_ip

from mcflow.engine.clusters.credentials import read_credentials
from mcflow.engine.clusters.network import first_interface_address

DASK_SETTINGS = {
    # A compiled task may hold the GIL for seconds, and the event loop waits that long.
    "distributed.admin.tick.limit": "1h",
    "distributed.comm.timeouts.connect": "120s",
    "distributed.comm.timeouts.tcp": "300s",
    # Sampling takes the GIL from the task.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.worker.multiprocessing-method": "spawn",
    # The scratch folder belongs to this run alone, and parallel file systems may have no locks.
    "distributed.worker.use-file-locking": False,
    # Dask has malloc return memory at once, so each batch would wait for the kernel to clear it again.
    "distributed.nanny.pre-spawn-environ": {"MALLOC_TRIM_THRESHOLD_": 2**27, "MALLOC_MMAP_THRESHOLD_": 2**25},
}


class Worker(distributed.Worker):
    """Dask's worker, without the HTTP server that it always opens."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        """Set up dask's worker with its usual arguments, but with less logging and a quicker start."""
        logging.getLogger("distributed").setLevel(logging.WARNING)

        # Dask imports pandas only to report its version, which takes as long as all the rest.
        with suppress(ValueError):
            distributed.versions.optional_packages.remove("pandas")
        super().__init__(*args, **kwargs)

        # supervisor.py turned the garbage collector off for the imports. It need never scan what they made.
        gc.freeze()
        gc.enable()

    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Do nothing, so that the worker opens no HTTP port."""


def nanny_options(scheduler: str, folder: Path, interfaces: Sequence[str], preload: str) -> dict[str, Any]:
    """Configure dask in this process, and return the keyword arguments for a `distributed.Nanny`.

    ``scheduler`` is an address, ``folder`` holds the run's TLS key, and ``preload`` has modules to import,
    with commas. The worker listens on the first of the ``interfaces`` that this machine has, or else on the
    one that leads to the scheduler.
    """
    dask.config.set(DASK_SETTINGS)
    host = first_interface_address(interfaces) or get_ip(get_address_host(scheduler))
    return {
        "scheduler_ip": scheduler,
        "host": host,
        "protocol": "tls",
        "security": read_credentials(folder),
        # Dask puts this folder on the import path, so it must not be one that others can write to.
        "local_directory": str(folder),
        "worker_class": Worker,
        "preload": [module for module in preload.split(",") if module],
        "nthreads": 1,
        "memory_limit": 0,  # no limit
        "death_timeout": 600,  # the seconds that it may take to reach the scheduler
    }
