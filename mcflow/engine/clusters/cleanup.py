"""Clean up after a driver, even one that was killed.

The cleaner is a small process that reads a pipe from the driver. The kernel closes the pipe however the
driver ends. The cleaner then ends the processes of its own process group, cancels the run's jobs and removes
the run's private folder. It runs this file as a script, with the standard library alone.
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

RETRY_PAUSES = (1, 5, 15, 60, 120)

_lifelines: set[IO[bytes]] = set()


@dataclass(frozen=True)
class Cleaner:
    """A running cleaner.

    Attributes
    ----------
    group
        Processes started in this process group end with the driver, and do not get the terminal's Ctrl-C.
    lifeline
        The cleaner waits for a process that inherits this file descriptor, as it does for the driver.
    """

    group: int
    lifeline: int


@contextmanager
def start_cleaner(
    folder: Path, cancel: Sequence[str] = (), environment: Mapping[str, str] | None = None
) -> Iterator[Cleaner]:
    """Remove `folder` and run the command `cancel`, on exit or on the driver's death."""
    process = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, folder, *cancel],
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
        # Closing the pipe leaves the cleaner to try again, if this fails or is interrupted.
        with process.stdin:
            _lifelines.discard(process.stdin)
            if _sweep(folder, cancel, environment):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _sweep(folder: Path, cancel: Sequence[str], environment: Mapping[str, str] | None = None) -> bool:
    """Whether all is clean. The folder goes first: a job that starts now finds no key, and quits."""
    shutil.rmtree(folder, ignore_errors=True)
    if cancel and subprocess.run(cancel, env=environment, capture_output=True).returncode != 0:
        return False
    shutil.rmtree(folder, ignore_errors=True)
    return not folder.exists()


def _drop_lifelines() -> None:
    """A fork of the driver must not keep the pipes open."""
    while _lifelines:
        _lifelines.pop().close()


def _watch(folder: Path, cancel: Sequence[str]) -> None:
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    sys.stdin.buffer.read()
    os.killpg(os.getpid(), signal.SIGTERM)
    for pause in RETRY_PAUSES:
        if _sweep(folder, cancel):
            break
        time.sleep(pause)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    _watch(Path(sys.argv[1]), sys.argv[2:])
else:
    os.register_at_fork(after_in_child=_drop_lifelines)
