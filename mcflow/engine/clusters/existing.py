"""A dask cluster that the user already has. It is checked, used, and left running."""

import json
import logging
import pkgutil
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

import distributed

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path
from mcflow.common.text import read_text
from mcflow.engine.clusters.client import Client
from mcflow.engine.clusters.placement import Placement
from mcflow.engine.clusters.pool import Pool, silence_dask
from mcflow.engine.process_wide import no_collection

log = logging.getLogger("mcflow")

#: The time that a scheduler has to answer.
CONNECT_SECONDS = 10
#: The time between two looks for new workers.
CHECK_SECONDS = 1

# Calls, as (function, argument), that a process without mcflow can still run: they need only the standard
# library.
IMPORT_MCFLOW = (pkgutil.resolve_name, "mcflow:__name__")
MCFLOW_VERSION = (metadata.version, "mcflow")


@contextmanager
def existing_pool(placement: Placement) -> Iterator[Pool]:
    """Yield a pool for the user's running dask cluster, which is left running on exit.

    ``placement`` has its client, or its scheduler's address or file. Raises McflowError if the scheduler or a
    worker lacks this version of mcflow.
    """
    with ExitStack() as stack:
        client = placement.client
        if client is None:
            silence_dask(stack)
            client = _connect(_scheduler_address(str(placement.scheduler)))
            stack.callback(_close_client, client)

        inspector = ClusterInspector(client)
        inspector.check_scheduler()
        inspector.check_workers()
        yield Pool(
            client,
            description=f"the workers of {inspector.address}",
            tend=inspector.check_workers_if_due,
            answers=inspector.is_usable,
            check_workers=inspector.check_workers,
        )


def _scheduler_address(scheduler: str) -> str:
    """The address that --scheduler gives: itself, or what the dask scheduler file of that name holds."""
    is_host_and_port = re.fullmatch(r"[^/]+:\d+", scheduler)
    if "://" in scheduler or is_host_and_port:
        return scheduler

    file = user_path(scheduler)
    if not file.is_file():
        raise McflowError(f"{scheduler}: neither a scheduler file nor an address such as tcp://host:8786")

    text = read_text(file)
    try:
        return str(json.loads(text)["address"])
    except (ValueError, KeyError, TypeError):
        raise McflowError(
            f'{scheduler}: not a dask scheduler file, which is JSON with an "address"'
        ) from None


def _connect(address: str) -> Client:
    """Connect to the dask scheduler at an address. Raises McflowError, with a short cause, if that fails."""
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # dask raises many kinds, for a bad address or missing TLS settings
        # Dask's message starts with its connector, as in "in <TCPConnector ...>: ".
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or f"no answer in {CONNECT_SECONDS} s"
        raise McflowError(f"cannot connect to a dask scheduler at {address}: {cause}") from None


def _close_client(client: distributed.Client) -> None:
    """Close a dask client with the garbage collector paused, which could otherwise hang it."""
    with no_collection.held():
        client.close()


class ClusterInspector:
    """Checks that a user's scheduler, and each worker that joins it, has the driver's version of mcflow."""

    def __init__(self, client: distributed.Client) -> None:
        """Prepare to check the cluster behind ``client``. Raises McflowError if that client is closed."""
        if client.scheduler is None:
            raise McflowError("client is closed; it should be connected to a scheduler")
        self.address = client.scheduler.address
        self._client = client
        self._driver_version = _result_or_error(*MCFLOW_VERSION)

        # The addresses of workers.
        self._checked: set[str] = set()
        self._unreachable: set[str] = set()

        self._had_no_workers = False
        self._next_check = 0.0

    def is_usable(self, worker: str) -> bool:
        """Whether the worker at this address passed its version check, and the scheduler can call it."""
        return worker in self._checked and worker not in self._unreachable

    def check_scheduler(self) -> None:
        """Raise McflowError if the scheduler lacks this version of mcflow, needed to unpickle tasks."""
        imported = _result_or_error(self._client.run_on_scheduler, *IMPORT_MCFLOW)
        version = _result_or_error(self._client.run_on_scheduler, *MCFLOW_VERSION)
        self._require_same_mcflow(f"the scheduler at {self.address}", imported, version)

    def check_workers_if_due(self) -> None:
        """Check any new workers for this version of mcflow, unless that was done in the last second."""
        if time.monotonic() >= self._next_check:
            self.check_workers()

    def check_workers(self) -> None:
        """Raise McflowError if a worker that has joined since the last check lacks this version of mcflow."""
        workers = self._connected_workers()
        if not workers and not self._had_no_workers:
            log.info("the scheduler at %s has no workers; waiting for one", self.address)
        self._had_no_workers = not workers

        new_workers = sorted(workers - self._checked)
        if new_workers:
            silent = self._question_workers(new_workers)
            if silent:
                # A worker that has just left is not at fault, so see which of them are still connected.
                self._set_aside(silent & self._connected_workers(), workers)

        self._checked = workers
        self._next_check = time.monotonic() + CHECK_SECONDS

    def _question_workers(self, workers: list[str]) -> set[str]:
        """Check that these workers have this version of mcflow. Returns the ones that could not be called."""
        imports = self._client.run(*IMPORT_MCFLOW, workers=workers, on_error="return")
        silent = {worker for worker in workers if isinstance(imports.get(worker), OSError)}
        versions = self._client.run(*MCFLOW_VERSION, workers=sorted(set(workers) - silent), on_error="return")

        for worker in workers:
            self._require_same_mcflow(f"the worker at {worker}", imports.get(worker), versions.get(worker))
        return silent

    def _set_aside(self, unreachable: set[str], all_workers: set[str]) -> None:
        """Warn of the ``unreachable`` workers, which the scheduler cannot call, and give them no work.

        Both sets hold addresses. Raises McflowError if none of ``all_workers`` is left.
        """
        self._unreachable |= unreachable
        for worker in sorted(unreachable):
            problem = f"the scheduler at {self.address} cannot call back its worker at {worker}"
            if all_workers <= self._unreachable:
                raise McflowError(f"{problem}; start the workers on an interface that it can reach")
            log.warning("%s; going on without it", problem)

    def _connected_workers(self) -> set[str]:
        """The addresses of the scheduler's workers. Raises McflowError if the scheduler is gone."""
        try:
            if self._client.status == "running":
                return set(self._client.nthreads())
        except OSError:
            pass
        raise McflowError(f"lost the connection to the scheduler at {self.address}")

    def _require_same_mcflow(self, who: str, imported: object, version: object) -> None:
        """Raise McflowError if the process that messages call ``who`` lacks mcflow or has another version.

        ``imported`` and ``version`` are what it returned or raised for `IMPORT_MCFLOW` and `MCFLOW_VERSION`.
        Any other failure is not held against it: a worker may just have left.
        """
        if isinstance(imported, ImportError):
            raise McflowError(f"{who} cannot import mcflow ({imported}); install it in that environment")

        both_known = isinstance(version, str) and isinstance(self._driver_version, str)
        if both_known and version != self._driver_version:
            raise McflowError(
                f"{who} has mcflow {version}, but this is {self._driver_version}; install the same"
            )


def _result_or_error(function: Callable[..., Any], *arguments: Any) -> object:
    """Call a function, and return its result or the exception that it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        return error
