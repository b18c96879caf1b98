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
from mcflow.engine.clusters.environment import ONE_THREAD, PYTHON, inherited_environment
from mcflow.engine.clusters.network import LOOPBACK, allow_connections
from mcflow.engine.clusters.pool import MOST_FAILED_STARTS, Pool, counted, log_tail, make_private_folder
from mcflow.engine.resources import local_workers

log = logging.getLogger("mcflow")


@contextmanager
def local_pool(workers: int | None, preload: str | None, dashboard: bool) -> Iterator[Pool]:
    """`workers` processes, by default one for each core that this process may use."""
    folder = Path(tempfile.gettempdir()) / f"mcflow-{secrets.token_hex(8)}"
    with ExitStack() as stack:
        group = stack.enter_context(start_cleaner(folder)).group
        make_private_folder(folder)
        supervisor = LocalSupervisor(folder, group, preload)
        stack.callback(supervisor.stop)

        # The supervisor is importing its libraries by now, while this process imports the same.
        from mcflow.engine.clusters.scheduler import own_scheduler

        client, address, roster = stack.enter_context(own_scheduler(LOOPBACK, folder, dashboard))
        stack.callback(supervisor.stop)  # before the scheduler closes, which would wait for busy workers
        size = workers or local_workers(None)
        allow_connections(size)
        supervisor.connect(address, size)
        yield Pool(
            client, counted(size, "local worker"), lambda: supervisor.tend(roster.count), roster.answers
        )


class LocalSupervisor:
    """The driver's hold on the supervisor's process. That replaces workers, and this replaces it."""

    def __init__(self, folder: Path, group: int, preload: str | None) -> None:
        self._folder = folder
        self._group = group
        self._preload = preload or ""
        self._log = folder / "workers.log"
        self._orders = b""
        self._arrivals = 0
        self._failed_starts = 0
        self._process = self._launch()

    def connect(self, scheduler: str, size: int) -> None:
        """Tell the supervisor where the scheduler is, and how many workers to run."""
        self._orders = json.dumps([scheduler, size]).encode() + b"\n"
        self._send_orders()

    def tend(self, arrivals: int) -> None:
        """Start the supervisor again if it has ended. `arrivals` counts the workers that ever connected."""
        status = self._process.poll()
        if status is None:
            return
        self._failed_starts = 0 if arrivals > self._arrivals else self._failed_starts + 1
        self._arrivals = arrivals
        if self._failed_starts >= MOST_FAILED_STARTS:
            ending = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise McflowError(
                f"local workers cannot start ({ending}). Their log ends:\n{log_tail(self._log)}"
            )
        if not self._failed_starts:
            log.info("the local workers were lost; starting new ones")
        self._process = self._launch()
        self._send_orders()

    def stop(self) -> None:
        """End the supervisor, which first kills its workers, and let Python's tracker tidy up."""
        family: list[psutil.Process] = []
        with suppress(psutil.Error):
            family = psutil.Process(self._process.pid).children() if self._process.poll() is None else []
        self._process.terminate()
        try:
            self._process.wait(timeout=2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._process.stdin is not None:
            self._process.stdin.close()
        deadline = time.monotonic() + 2
        for process in family:
            with suppress(psutil.Error):
                while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(0.002)

    def _launch(self) -> subprocess.Popen[bytes]:
        with self._log.open("wb") as output:
            return subprocess.Popen(
                [
                    *PYTHON,
                    Path(__file__).with_name("supervisor.py"),
                    "-",
                    "--name=local",
                    f"--folder={self._folder}",
                    f"--preload={self._preload}",
                ],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=inherited_environment() | ONE_THREAD,
                process_group=self._group,
            )

    def _send_orders(self) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(self._orders)
