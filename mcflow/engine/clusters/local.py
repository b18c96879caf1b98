"""Workers on this machine."""

import json
import logging
import secrets
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.cleanup import start_cleaner
from mcflow.engine.clusters.environment import ONE_THREAD, SUPERVISOR_PYTHON, inherited_environment
from mcflow.engine.clusters.network import LOOPBACK, allow_connections
from mcflow.engine.clusters.pool import MOST_FAILED_STARTS, Pool, counted, log_tail, make_private_folder
from mcflow.engine.resources import local_workers

log = logging.getLogger("mcflow")

#: The time that the supervisor has to end when it is asked to, and then the time that its children have.
STOP_SECONDS = 2
#: The time between two looks at a process that is ending.
STOP_POLL_SECONDS = 0.002


@contextmanager
def local_pool(workers: int | None, preload: str | None, dashboard: bool) -> Iterator[Pool]:
    """Start a dask scheduler and ``workers`` processes on this machine, and yield their pool.

    None gives one worker per usable core, as memory allows. ``preload`` has modules for them to import, with
    commas, and ``dashboard`` turns dask's web page on. All are stopped on exit.
    """
    folder = Path(tempfile.gettempdir()) / f"mcflow-{secrets.token_hex(8)}"
    with ExitStack() as stack:
        cleaner = stack.enter_context(start_cleaner(folder))
        make_private_folder(folder)
        supervisor = LocalSupervisor(folder, cleaner.group, preload)
        stack.callback(supervisor.stop)

        # Imported only now, so that the supervisor and this process import their libraries at the same time.
        from mcflow.engine.clusters.scheduler import start_scheduler

        client, address, roster = stack.enter_context(start_scheduler(LOOPBACK, folder, dashboard))
        # On exit, stop the supervisor before the scheduler too, which would wait for busy workers.
        stack.callback(supervisor.stop)

        worker_count = workers or local_workers(None)
        allow_connections(worker_count)
        supervisor.start_workers(address, worker_count)
        yield Pool(
            client,
            description=counted(worker_count, "local worker"),
            tend=lambda: supervisor.restart_if_ended(roster.arrivals),
            answers=roster.answers,
            is_running=lambda: client.status == "running" and supervisor.is_running(),
        )


class LocalSupervisor:
    """The driver's handle on the process that runs the local workers.

    That process replaces a worker that dies, and this class replaces that process.
    """

    def __init__(self, folder: Path, process_group: int, preload: str | None) -> None:
        """Start the process that will run the local workers. It imports, and waits for `start_workers`.

        ``folder`` is the run's private folder, for its TLS key and log. The process joins ``process_group``,
        so that it ends with the run. ``preload`` has modules for workers to import, with commas.
        """
        self._folder = folder
        self._process_group = process_group
        self._preload = preload or ""
        self._log = folder / "workers.log"
        self._instructions = b""
        self._known_arrivals = 0
        self._failed_starts = 0
        self._process = self._start_process()

    def start_workers(self, scheduler: str, worker_count: int) -> None:
        """Have the local dask workers' parent process start so many, for the scheduler at this address."""
        self._instructions = json.dumps([scheduler, worker_count]).encode() + b"\n"
        self._send_instructions()

    def is_running(self) -> bool:
        """Whether the local dask workers' parent process is alive, and their TLS key is still on disk."""
        from mcflow.engine.clusters.credentials import FILE_NAME

        return self._process.poll() is None and (self._folder / FILE_NAME).exists()

    def restart_if_ended(self, arrivals: int) -> None:
        """Restart the process that runs the local dask workers, if it has ended.

        ``arrivals`` counts the workers that have ever connected. Raises McflowError if the process keeps
        ending before any new one does.
        """
        exit_status = self._process.poll()
        if exit_status is None:
            return

        had_workers = arrivals > self._known_arrivals
        self._known_arrivals = arrivals
        if had_workers:
            self._failed_starts = 0
            log.info("the local workers were lost; starting new ones")
        else:
            self._failed_starts += 1

        if self._failed_starts >= MOST_FAILED_STARTS:
            ending = f"signal {-exit_status}" if exit_status < 0 else f"exit status {exit_status}"
            raise McflowError(
                f"local workers cannot start ({ending}). Their log ends:\n{log_tail(self._log)}"
            )

        self._process = self._start_process()
        self._send_instructions()

    def stop(self) -> None:
        """End the process that runs the local dask workers, which first kills them. Safe to call twice."""
        children: list[psutil.Process] = []
        if self._process.poll() is None:
            with suppress(psutil.Error):
                children = psutil.Process(self._process.pid).children()

        self._process.terminate()
        try:
            self._process.wait(timeout=STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._process.stdin is not None:
            self._process.stdin.close()

        # One of the children is Python's resource tracker. Give it time to tidy up.
        deadline = time.monotonic() + STOP_SECONDS
        for child in children:
            with suppress(psutil.Error):
                while child.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(STOP_POLL_SECONDS)

    def _start_process(self) -> subprocess.Popen[bytes]:
        """Start and return the process that will run the local dask workers, with output to their log."""
        command = [
            *SUPERVISOR_PYTHON,
            str(Path(__file__).with_name("supervisor.py")),
            "-",  # the scheduler's address follows on standard input
            "--name=local",
            f"--folder={self._folder}",
            f"--preload={self._preload}",
        ]
        with self._log.open("wb") as output:
            return subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=inherited_environment() | ONE_THREAD,
                process_group=self._process_group,
            )

    def _send_instructions(self) -> None:
        """Send the scheduler's address and the worker count to the workers' parent, and close its input."""
        assert self._process.stdin is not None
        with suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(self._instructions)
