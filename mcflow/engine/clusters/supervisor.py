"""The process that runs a group of workers under dask's nannies: all the local ones, or those of one job.

A nanny starts its worker as a new Python, which first imports the parent's main script. So the nannies cannot
run in the driver, whose script may have no main guard. Nor does `dask worker` serve: over TLS it listens on
every interface unless it is given one. This process ends when the scheduler is gone or a worker cannot start.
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
from typing import Any, NoReturn
from urllib.parse import urlsplit

if __name__ in ("__main__", "__mp_main__"):
    # This file is run by its path. Take mcflow from the same place, installed or not, and nothing else.
    sys.path.insert(0, str(Path(__file__).parents[3]))
    import mcflow  # noqa: F401

    del sys.path[0]
    gc.disable()  # imports make many objects and no garbage

#: A worker that has been stopped this many seconds, while its supervisor runs, is replaced.
STOPPED_SECONDS = 10


def main() -> None:
    """Follow dask-jobqueue's command line. For the scheduler "-", wait for its address on standard input."""
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--size", type=int)
    parser.add_argument("--name", required=True)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--interface", action="append", default=[])
    parser.add_argument("--preload", default="")
    options, _ = parser.parse_known_args()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda *_: _leave(0, "told to stop"))
    from mcflow.engine.clusters.worker import nanny_options

    gc.enable()
    logging.getLogger("distributed").setLevel(logging.WARNING)
    if options.scheduler == "-":
        if not (line := sys.stdin.readline()):
            return
        options.scheduler, options.size = json.loads(line)
    _check_scheduler(options.scheduler)
    shared = nanny_options(options.scheduler, options.folder, options.interface, options.preload)

    async def keep_all() -> None:
        await asyncio.gather(*(_keep(f"{options.name}/{i}", shared) for i in range(options.size)))

    asyncio.run(keep_all())


async def _keep(name: str, options: dict[str, Any]) -> NoReturn:
    """The nanny replaces a worker that dies. This replaces the nanny of one that the scheduler dismissed."""
    import psutil
    from distributed import Nanny, Status

    while True:
        try:
            nanny, stopped = await Nanny(name=name, **options), 0
        except Exception as error:
            traceback.print_exception(error)
            while error.__cause__:
                error = error.__cause__  # type: ignore[assignment]
            _leave(1, f"a worker could not start: {error!r}")
        while nanny.status != Status.closed:
            await asyncio.sleep(1)
            with suppress(psutil.Error):
                process = psutil.Process(nanny.pid)
                stopped = stopped + 1 if process.status() == psutil.STATUS_STOPPED else 0
                if stopped >= STOPPED_SECONDS:
                    process.kill()
        _check_scheduler(options["scheduler_ip"])


def _check_scheduler(scheduler: str) -> None:
    """Dask would keep calling one that is gone for minutes."""
    address = urlsplit(scheduler)
    try:
        socket.create_connection((address.hostname, address.port or 0), timeout=60).close()
    except OSError as error:
        _leave(1, f"cannot reach the scheduler at {scheduler}: {error}")


def _leave(status: int, reason: str) -> NoReturn:
    """A task that is still running has nobody to report to."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    workers = multiprocessing.active_children()
    for worker in workers:
        worker.kill()
    for worker in workers:
        worker.join(1)
    with suppress(OSError):
        os.write(2, f"{reason}\n".encode())
    os._exit(status)


if __name__ == "__main__":
    main()
