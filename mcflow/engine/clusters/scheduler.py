"""A dask scheduler in a thread of the driver: it speaks only TLS, and ends when the driver does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import distributed
from distributed.comm import inproc
from distributed.utils import LoopRunner, sync

from mcflow.engine.clusters.client import Client
from mcflow.engine.clusters.credentials import read_credentials, write_credentials
from mcflow.engine.clusters.network import LOOPBACK, free_port
from mcflow.engine.clusters.pool import silence_dask
from mcflow.engine.clusters.roster import Roster
from mcflow.engine.clusters.signals import uninterrupted
from mcflow.engine.process_wide import dask_settings, no_collection

log = logging.getLogger("mcflow")

#: How many workers may die under one task: far more than bad luck explains, yet a task that
#: crashes every worker does end the run.
ALLOWED_FAILURES = 50

DASK_SETTINGS = {
    # The memory manager would drop the copies of the plan that are not in use at that instant.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.http.routes": ["distributed.http.scheduler.info", "distributed.http.statics"],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.use-file-locking": False,
}
#: A client logs its last thousand messages. In memory it keeps them whole, with the data of their tasks.
NO_MESSAGE_LOG = {"distributed.admin.low-level-log-length": 0}


class Scheduler(distributed.Scheduler):
    """Dask's scheduler, without the HTTP server that it opens even when the dashboard is off."""

    def start_http_server(
        self, routes: Any, dashboard_address: str | None, *args: Any, **kwargs: Any
    ) -> None:
        """Start dask's HTTP server only if a dashboard was asked for."""
        if dashboard_address is not None:
            super().start_http_server(routes, dashboard_address, *args, **kwargs)


class RunningScheduler(NamedTuple):
    """A scheduler's client, the address at which workers call it, and its record of those workers."""

    client: distributed.Client
    address: str
    roster: Roster


@contextmanager
def start_scheduler(
    host: str, folder: Path, dashboard: bool, ports: Sequence[int] = (0,)
) -> Iterator[RunningScheduler]:
    """Run a dask scheduler in this process for a ``with`` block, at the address ``host``.

    It listens on the first of ``ports`` that is free, and port 0 stands for any. ``dashboard`` turns dask's
    web page on. A new TLS key for the workers is written to the run's private ``folder``. Yields the
    scheduler's client, its address, and its record of the workers that answer.
    """
    stack = ExitStack()
    # Hold Ctrl-C back: a client that is interrupted while it starts or closes hangs at Python's exit.
    try:
        with uninterrupted(), no_collection.held():
            silence_dask(stack)
            running = _start_in_thread(stack, host, free_port(host, ports), folder, dashboard)
        yield running
    finally:
        with uninterrupted(), no_collection.held():
            stack.close()


def _start_in_thread(
    stack: ExitStack, host: str, port: int, folder: Path, dashboard: bool
) -> RunningScheduler:
    """Start a dask scheduler at ``host`` and ``port``, and its client, in a thread of this process.

    A new TLS key is written to ``folder``, ``dashboard`` turns dask's web page on, and closing ``stack``
    stops everything. Returns the client, the scheduler's address, and its record of the workers that answer.
    """
    roster = Roster()
    write_credentials(folder)
    security = read_credentials(folder)

    async def create_scheduler() -> Scheduler:
        """Make the dask scheduler inside its event loop, and wait until it listens."""
        return await Scheduler(
            host=host,
            port=port,
            protocol="tls",
            security=security,
            allowed_failures=ALLOWED_FAILURES,
            plugins=[roster],
            dashboard=dashboard,
            dashboard_address=f"{LOOPBACK}:0" if dashboard else None,
        )

    thread = LoopRunner()
    thread.start()
    stack.callback(thread.stop)

    # Dask puts its scratch folder on the import path, so that must be private too.
    with dask_settings(DASK_SETTINGS | {"temporary-directory": str(folder)}):
        scheduler = sync(thread.loop, create_scheduler)
        stack.callback(sync, thread.loop, scheduler.close)

    # The client and the scheduler share this process, so they talk in memory: another pass through TLS would
    # halve their rate. That address is only a name, which dask would make from its route to the internet, and
    # has no setting for.
    inproc.global_manager._ip = inproc.global_manager._ip or LOOPBACK
    sync(thread.loop, scheduler.listen, "inproc://", allow_offload=False)
    memory_address = scheduler.listeners[-1].contact_address

    if dashboard:
        _announce_dashboard(scheduler.http_server.port)

    # Results pass through the scheduler, which knows at once when a worker is lost. A client that fetches
    # them itself keeps calling a dead worker until its timeout.
    with dask_settings(NO_MESSAGE_LOG):
        client = Client(
            memory_address, loop=thread.loop, security=security, set_as_default=False, direct_to_workers=False
        )
    stack.callback(client.close)
    return RunningScheduler(client, scheduler.address, roster)


def _announce_dashboard(port: int) -> None:
    """Log the address of dask's dashboard, or of its plain list of workers if bokeh is not installed."""
    site = f"http://{LOOPBACK}:{port}"
    if find_spec("bokeh"):
        log.info("dashboard: %s/status", site)
    else:
        log.info("dashboard: %s/info/main/workers.html (install bokeh for the plots)", site)
