"""The process that runs a group of workers: all the local ones, or those of one SLURM job.

It imports the libraries once and forks the workers, so they start together, share that memory, and
a lost one is replaced in an instant. It ends when the scheduler is gone or a worker cannot start.
"""

import argparse
import gc
import importlib
import json
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

CANNOT_START = 70


def run_locally(preload: str) -> None:
    """Import while the driver starts its scheduler, then read from standard input where that is."""
    _import_libraries(preload)
    if line := sys.stdin.readline():
        scheduler, size, folder = json.loads(line)
        _supervise(scheduler, size, "local", Path(folder), None)


def run_in_job() -> None:
    """Follow the command line that dask-jobqueue writes. Its options for dask's own worker do not apply."""
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--size", type=int, required=True)
    parser.add_argument("--name", required=True)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--interface")
    parser.add_argument("--preload", default="")
    options, _ = parser.parse_known_args()
    _import_libraries(options.preload)
    _supervise(options.scheduler, options.size, options.name, options.folder, options.interface)


def supervisor_of(worker_name: str) -> str:
    """The name of the supervisor that a worker belongs to."""
    return worker_name.rpartition("/")[0]


def _import_libraries(preload: str) -> None:
    gc.disable()
    from mcflow.engine.clusters.worker import prepare

    prepare()
    for module in filter(None, preload.split(",")):
        importlib.import_module(module)
    gc.freeze()
    gc.enable()


def _supervise(scheduler: str, size: int, name: str, folder: Path, interface: str | None) -> NoReturn:
    from mcflow.engine.clusters.worker import work

    lifeline = os.pipe()
    workers: set[int] = set()

    def leave(status: int, reason: str) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for pid in workers:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
        with suppress(OSError):
            print(reason, file=sys.stderr, flush=True)
        os._exit(status)

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda *_: leave(0, "told to stop"))
    address = urlsplit(scheduler)
    while True:
        try:
            socket.create_connection((address.hostname, address.port or 0), timeout=60).close()
        except OSError as error:
            leave(1, f"cannot reach the scheduler at {scheduler}: {error}")
        while len(workers) < size:
            workers.add(_fork(lambda: work(scheduler, f"{name}/{os.getpid()}", folder, interface), lifeline))
        pid, status = os.wait()
        workers.discard(pid)
        if os.waitstatus_to_exitcode(status) == CANNOT_START:
            leave(1, "a worker could not start")
        time.sleep(0.1)


def _fork(work: Callable[[], None], lifeline: tuple[int, int]) -> int:
    """Run `work` in a child that ends when this process does, and return the child's id."""
    # The child must not run this process's handler, which would kill its siblings.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    if pid := os.fork():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        return pid

    def follow_parent() -> None:
        os.read(lifeline[0], 1)
        os._exit(0)

    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        os.close(lifeline[1])
        threading.Thread(target=follow_parent, daemon=True).start()
        work()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(CANNOT_START)


if __name__ == "__main__":
    run_in_job()
