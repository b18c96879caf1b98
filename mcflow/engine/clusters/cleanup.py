"""Cleaning up after a driver, even one that was killed.

The cleaner is a small process that reads a pipe from the driver, its *lifeline*. The kernel closes the pipe
however the driver ends. The cleaner then ends the processes of its own process group, cancels the run's jobs
and removes the run's private folder. It runs this file as a script, with the standard library alone.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

#: The seconds that the cleaner waits after each failed attempt.
RETRY_PAUSES = (1, 5, 15, 60, 120)

#: The driver's ends of the pipes to all its cleaners.
_lifelines: set[IO[bytes]] = set()


@dataclass(frozen=True)
class Cleaner:
    """A running cleaner process.

    Attributes
    ----------
    group
        Its process group. Processes started in it end with the driver, and do not get the terminal's Ctrl-C.
    lifeline
        The file descriptor of the pipe to it. It also waits for any process that inherits this descriptor.
    """

    group: int
    lifeline: int


@contextmanager
def start_cleaner(
    folder: Path, cancel_command: Sequence[str] = (), environment: Mapping[str, str] | None = None
) -> Iterator[Cleaner]:
    """See to it that ``folder`` is removed and ``cancel_command`` is run, even if this process dies.

    Both are done on leaving the ``with`` block, or else by a watchdog process that is started here. Yields
    the watchdog's process group and the pipe to it. The command runs in ``environment``, by default this
    process's.
    """
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, folder, *cancel_command],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        process_group=0,
    )
    assert process.stdin is not None
    _lifelines.add(process.stdin)

    try:
        yield Cleaner(process.pid, process.stdin.fileno())
    finally:
        # Clean up here, and dismiss the cleaner. If that fails or is interrupted, closing the pipe leaves
        # the cleaner to try again.
        with process.stdin:
            _lifelines.discard(process.stdin)
            if _try_to_clean_up(folder, cancel_command, environment):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _try_to_clean_up(
    folder: Path, cancel_command: Sequence[str], environment: Mapping[str, str] | None = None
) -> bool:
    """Remove a run's private ``folder``, and cancel its SLURM jobs. Returns whether both worked.

    ``cancel_command``, unless it is empty, is run in ``environment``, by default this process's.
    """
    # The folder goes first: a job that starts now finds no key, and quits.
    shutil.rmtree(folder, ignore_errors=True)

    if cancel_command:
        result = subprocess.run(cancel_command, env=environment, capture_output=True)
        if result.returncode != 0:
            return False

    shutil.rmtree(folder, ignore_errors=True)
    return not folder.exists()


def _close_lifelines() -> None:
    """In a forked child, close the inherited pipes to the watchdog processes that clean up a run.

    A watchdog acts when its pipe closes, and would otherwise wait for the fork to end too.
    """
    while _lifelines:
        _lifelines.pop().close()


def _run_cleaner(folder: Path, cancel_command: Sequence[str]) -> None:
    """Run the watchdog process: wait for mcflow's main process to end, and then clean up after it.

    It ends the local workers, removes the run's private ``folder``, and runs ``cancel_command`` to cancel any
    SLURM jobs.
    """
    for signal_number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, signal.SIG_IGN)

    # Nothing is ever sent, so this returns when the pipe is closed.
    sys.stdin.buffer.read()

    os.killpg(os.getpid(), signal.SIGTERM)
    for pause in RETRY_PAUSES:
        if _try_to_clean_up(folder, cancel_command):
            break
        time.sleep(pause)

    # This ends whatever is left of the group, and the cleaner with it.
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _run_cleaner(Path(sys.argv[1]), sys.argv[2:])
else:
    os.register_at_fork(after_in_child=_close_lifelines)
