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

CONNECT_SECONDS = 10
CHECK_SECONDS = 1

# Questions that a process without mcflow can still answer, since they need only the standard library.
IMPORT_MCFLOW = (pkgutil.resolve_name, "mcflow:__name__")
MCFLOW_VERSION = (metadata.version, "mcflow")


@contextmanager
def existing_pool(placement: Placement) -> Iterator[Pool]:
    """The workers behind the placement's client or scheduler."""
    with ExitStack() as stack:
        client = placement.client
        if client is None:
            silence_dask(stack)
            client = _connect(_address(str(placement.scheduler)))
            stack.callback(no_collection.held()(client.close))
        inspector = Inspector(client)
        inspector.check_scheduler()
        inspector.check_workers()
        yield Pool(
            client,
            f"the workers of {inspector.address}",
            inspector.tend,
            inspector.answers,
            inspector.check_workers,
        )


def _address(scheduler: str) -> str:
    if "://" in scheduler or re.fullmatch(r"[^/]+:\d+", scheduler):
        return scheduler
    if not (file := user_path(scheduler)).is_file():
        raise McflowError(f"{scheduler}: neither a scheduler file nor an address such as tcp://host:8786")
    text = read_text(file)
    try:
        return str(json.loads(text)["address"])
    except (ValueError, KeyError, TypeError):
        raise McflowError(
            f'{scheduler}: not a dask scheduler file, which is JSON with an "address"'
        ) from None


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # dask raises many kinds, for a bad address or missing TLS settings
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or f"no answer in {CONNECT_SECONDS} s"
        raise McflowError(f"cannot connect to a dask scheduler at {address}: {cause}") from None


class Inspector:
    """Makes sure that the scheduler, and each worker that joins, has the driver's version of mcflow."""

    def __init__(self, client: distributed.Client) -> None:
        if client.scheduler is None:
            raise McflowError("client is closed; it should be connected to a scheduler")
        self.address = client.scheduler.address
        self._client = client
        self._version = _answer(*MCFLOW_VERSION)
        self._checked: set[str] = set()
        self._unreachable: set[str] = set()
        self._waiting = False
        self._next_check = 0.0

    def tend(self) -> None:
        if time.monotonic() >= self._next_check:
            self.check_workers()

    def answers(self, worker: str) -> bool:
        return worker in self._checked and worker not in self._unreachable

    def check_scheduler(self) -> None:
        """The scheduler unpickles the tasks, so it too needs mcflow."""
        answers = (_answer(self._client.run_on_scheduler, *ask) for ask in (IMPORT_MCFLOW, MCFLOW_VERSION))
        self._judge(f"the scheduler at {self.address}", *answers)

    def check_workers(self) -> None:
        workers = self._workers()
        if not workers and not self._waiting:
            log.info("the scheduler at %s has no workers; waiting for one", self.address)
        self._waiting = not workers
        if new := sorted(workers - self._checked):
            imports = self._client.run(*IMPORT_MCFLOW, workers=new, on_error="return")
            mute = {worker for worker in new if isinstance(imports.get(worker), OSError)}
            versions = self._client.run(*MCFLOW_VERSION, workers=sorted(set(new) - mute), on_error="return")
            for worker in new:
                self._judge(f"the worker at {worker}", imports.get(worker), versions.get(worker))
            self._set_aside(mute & self._workers() if mute else mute, workers)
        self._checked = workers
        self._next_check = time.monotonic() + CHECK_SECONDS

    def _set_aside(self, mute: set[str], workers: set[str]) -> None:
        """These are still connected, so they have not just left."""
        self._unreachable |= mute
        for worker in sorted(mute):
            said = f"the scheduler at {self.address} cannot call back its worker at {worker}"
            if workers <= self._unreachable:
                raise McflowError(f"{said}; start the workers on an interface that it can reach")
            log.warning("%s; going on without it", said)

    def _workers(self) -> set[str]:
        try:
            if self._client.status == "running":
                return set(self._client.nthreads())
        except OSError:
            pass
        raise McflowError(f"lost the connection to the scheduler at {self.address}")

    def _judge(self, who: str, imported: object, version: object) -> None:
        """Any other failure to answer is not held against it: a worker may just have left."""
        if isinstance(imported, ImportError):
            raise McflowError(f"{who} cannot import mcflow ({imported}); install it in that environment")
        if isinstance(version, str) and isinstance(self._version, str) and version != self._version:
            raise McflowError(f"{who} has mcflow {version}, but this is {self._version}; install the same")


def _answer(function: Callable[..., Any], *arguments: Any) -> object:
    """What a call returns, or the exception that it raises."""
    try:
        return function(*arguments)
    except Exception as error:
        return error
