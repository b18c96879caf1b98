"""The process that runs a group of workers under dask's nannies: all the local ones, or those of one job.

A nanny is dask's keeper of one worker. It starts the worker as a new Python, which first imports the parent's
main script. So the nannies cannot run in the driver, whose script may have no main guard. Nor does
`dask worker` serve: over TLS it listens on every interface unless it is given one.

This process ends when the scheduler is gone or a worker cannot start.
"""

import argparse
import asyncio
import gc
import json
import logging
import multiprocessing
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn
from urllib.parse import urlsplit

if TYPE_CHECKING:
    from distributed import Nanny

# The second name is this file's in each worker, which imports it as its parent's main script.
if __name__ in ("__main__", "__mp_main__"):
    # This file is run by its path. Take mcflow from the same place, installed or not, and nothing else.
    sys.path.insert(0, str(Path(__file__).parents[3]))
    import mcflow  # noqa: F401

    del sys.path[0]
    gc.disable()  # imports make many objects and no garbage

#: A worker that has been suspended this many seconds, while its supervisor runs, is replaced.
SUSPENDED_SECONDS = 10
#: The time that the scheduler has to accept a connection.
CONNECT_SECONDS = 60


def main() -> None:
    """Run the workers that the command line asks for, until the scheduler is gone or SIGTERM comes."""
    arguments = _parse_arguments()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda *_: _kill_workers_and_exit(0, "told to stop"))

    # This imports dask, which is slow. A local driver starts its scheduler meanwhile.
    from mcflow.engine.clusters.worker import nanny_options

    gc.enable()
    logging.getLogger("distributed").setLevel(logging.WARNING)

    if arguments.scheduler == "-":
        line = sys.stdin.readline()
        if not line:  # the driver needed no workers after all
            return
        arguments.scheduler, arguments.size = json.loads(line)

    _exit_if_unreachable(arguments.scheduler)
    options = nanny_options(arguments.scheduler, arguments.folder, arguments.interface, arguments.preload)
    names = [f"{arguments.name}/{number}" for number in range(arguments.size)]
    asyncio.run(_keep_workers_running(names, options))


def _parse_arguments() -> argparse.Namespace:
    """Parse the command line of the process that runs one machine's or one SLURM job's dask workers.

    Returns scheduler, size, name, folder, interface and preload. Options that dask-jobqueue adds are ignored.
    """
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("scheduler", help="its address, or - to read [address, size] as JSON from the input")
    parser.add_argument("--size", type=int, help="the number of workers")
    parser.add_argument("--name", required=True, help="the workers are named NAME/0, NAME/1 and so on")
    parser.add_argument("--folder", type=Path, required=True, help="the run's private folder, with its key")
    parser.add_argument("--interface", action="append", default=[], help="a network interface to listen on")
    parser.add_argument("--preload", default="", help="modules for the workers to import, with commas")
    arguments, _ = parser.parse_known_args()
    return arguments


async def _keep_workers_running(names: list[str], options: dict[str, Any]) -> None:
    """Run a worker under each of these names for ever. ``options`` are the arguments for their nannies."""
    await asyncio.gather(*(_keep_worker_running(name, options) for name in names))


async def _keep_worker_running(name: str, options: dict[str, Any]) -> NoReturn:
    """Run one worker for ever, under a dask nanny that is made with the keyword arguments ``options``.

    The nanny replaces a worker that dies. This replaces the nanny of one that the scheduler has dismissed.
    """
    from distributed import Nanny

    while True:
        try:
            nanny = await Nanny(name=name, **options)
        except Exception as error:
            traceback.print_exception(error)
            _kill_workers_and_exit(1, f"a worker could not start: {_root_cause(error)!r}")

        await _watch_until_closed(nanny)
        _exit_if_unreachable(options["scheduler_ip"])


async def _watch_until_closed(nanny: "Nanny") -> None:
    """Wait for a nanny to close. Meanwhile kill its worker if that stays suspended, to get a new one."""
    import psutil
    from distributed import Status

    seconds_suspended = 0
    while nanny.status != Status.closed:
        await asyncio.sleep(1)
        with suppress(psutil.Error):
            worker = psutil.Process(nanny.pid)
            is_suspended = worker.status() == psutil.STATUS_STOPPED
            seconds_suspended = seconds_suspended + 1 if is_suspended else 0
            if seconds_suspended >= SUSPENDED_SECONDS:
                worker.kill()


def _root_cause(error: BaseException) -> BaseException:
    """The first exception in a chain of ``raise ... from ...``."""
    while error.__cause__:
        error = error.__cause__
    return error


def _exit_if_unreachable(scheduler: str) -> None:
    """End this process if nothing listens at the scheduler's address. Dask would keep calling for minutes."""
    address = urlsplit(scheduler)
    try:
        socket.create_connection((address.hostname, address.port or 0), timeout=CONNECT_SECONDS).close()
    except OSError as error:
        _kill_workers_and_exit(1, f"cannot reach the scheduler at {scheduler}: {error}")


def _kill_workers_and_exit(exit_status: int, reason: str) -> NoReturn:
    """Kill all the workers, write ``reason`` to standard error, and end this process at once.

    There is no point in waiting for a running task: it has nobody to report to.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)

    workers = multiprocessing.active_children()
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join(timeout=1)

    standard_error = 2
    with suppress(OSError):
        os.write(standard_error, f"{reason}\n".encode())
    os._exit(exit_status)


if __name__ == "__main__":
    main()
