"""A dask scheduler in a thread of the driver: it speaks only TLS, and ends when the driver does."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask
import distributed
from distributed.comm import inproc
from distributed.utils import LoopRunner, sync

from mcflow.engine.clusters.credentials import read_credentials, write_credentials
from mcflow.engine.clusters.pool import silence_dask
from mcflow.engine.clusters.signals import uninterrupted
from mcflow.engine.clusters.supervisor import supervisor_of

log = logging.getLogger("mcflow")

LOOPBACK = "127.0.0.1"

# How many workers may die under one task: far more than bad luck explains, yet a task that
# crashes every worker does end the run.
ALLOWED_FAILURES = 50

SETTINGS = {
    # It would drop the copies of the scattered problem that are not in use at that instant.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.http.routes": ["distributed.http.scheduler.info", "distributed.http.statics"],
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.use-file-locking": False,
}


class Scheduler(distributed.Scheduler):
    """Dask's scheduler, without the HTTP server that it opens even when the dashboard is off."""

    def start_http_server(
        self, routes: Any, dashboard_address: str | None, *args: Any, **kwargs: Any
    ) -> None:
        if dashboard_address is not None:
            super().start_http_server(routes, dashboard_address, *args, **kwargs)


class Arrivals(distributed.SchedulerPlugin):
    """Which supervisors have workers. The scheduler's thread writes it, and the driver's reads it."""

    name = "mcflow-arrivals"

    def __init__(self) -> None:
        self.count = 0
        self._workers: dict[str, set[str]] = {}

    def add_worker(self, scheduler: distributed.Scheduler, worker: str) -> None:
        self._workers.setdefault(supervisor_of(str(scheduler.workers[worker].name)), set()).add(worker)
        self.count += 1

    def remove_worker(self, scheduler: distributed.Scheduler, worker: str, **kwargs: Any) -> None:
        for workers in self._workers.values():
            workers.discard(worker)

    def has_seen(self, supervisor: str) -> bool:
        """Whether a worker of the supervisor ever connected."""
        return supervisor in self._workers

    def is_present(self, supervisor: str) -> bool:
        """Whether a worker of the supervisor is connected now."""
        return bool(self._workers.get(supervisor))


@contextmanager
def own_scheduler(
    host: str, folder: Path, dashboard: bool
) -> Iterator[tuple[distributed.Client, str, Arrivals]]:
    """Run a scheduler on the address `host`. Workers dial the address that is yielded.

    They find their credentials in `folder`.
    """
    arrivals = Arrivals()
    stack = ExitStack()
    # A client that is interrupted while it starts or closes hangs when Python exits.
    try:
        with uninterrupted():
            silence_dask(stack)
            client, address = _start(stack, host, folder, dashboard, arrivals)
        yield client, address, arrivals
    finally:
        with uninterrupted():
            stack.close()


def _start(
    stack: ExitStack, host: str, folder: Path, dashboard: bool, arrivals: Arrivals
) -> tuple[distributed.Client, str]:
    write_credentials(folder)
    security = read_credentials(folder)

    async def start_scheduler() -> Scheduler:
        return await Scheduler(
            host=host,
            port=0,
            protocol="tls",
            security=security,
            allowed_failures=ALLOWED_FAILURES,
            plugins=[arrivals],
            dashboard=dashboard,
            dashboard_address=f"{LOOPBACK}:0" if dashboard else None,
        )

    async def listen_inside() -> str:
        # The address is only a name. Left unset, dask looks up its route to the internet to make one.
        inproc.global_manager._ip = getattr(inproc.global_manager, "_ip", None) or LOOPBACK
        await scheduler.listen("inproc://", allow_offload=False)
        return str(scheduler.listeners[-1].contact_address)

    thread = LoopRunner()
    thread.start()
    stack.callback(thread.stop)
    # Dask puts its scratch folder on the import path, so that must be private too.
    with dask.config.set(SETTINGS, temporary_directory=str(folder)):
        scheduler = sync(thread.loop, start_scheduler)
    stack.callback(sync, thread.loop, scheduler.close)
    if dashboard:
        _announce_dashboard(scheduler.http_server.port)
    # Results pass through the scheduler, which knows at once when a worker is lost.
    # A client that fetches them itself keeps calling a dead worker until its timeout.
    # The two share this process, so they talk in memory: another pass through TLS would halve their rate.
    inside = sync(thread.loop, listen_inside)
    client = distributed.Client(
        inside, loop=thread.loop, security=security, set_as_default=False, direct_to_workers=False
    )
    stack.callback(client.close)
    return client, scheduler.address


def _announce_dashboard(port: int) -> None:
    site = f"http://{LOOPBACK}:{port}"
    if find_spec("bokeh"):
        log.info("dashboard: %s/status", site)
    else:
        log.info("dashboard: %s/info/main/workers.html (install bokeh for the plots)", site)
