"""What the driver holds while it has workers, and what all kinds of workers have in common."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING

from mcflow.common.errors import McflowError
from mcflow.engine.process_wide import SharedContext

if TYPE_CHECKING:
    from distributed import Client

#: Workers that fail to start this many times in a row will not do better on another try.
MOST_FAILED_STARTS = 3
#: A message quotes a log from no further than this before its end.
LOG_TAIL_BYTES = 2000


@dataclass(frozen=True)
class Pool:
    """The workers of a run, whether they have connected yet or not, and the means to look after them.

    Attributes
    ----------
    client
        A dask client that is connected to their scheduler.
    description
        What messages call them, such as "2 local workers".
    tend
        Call at least once a second. Replaces lost workers, and raises McflowError if none can be had.
    answers
        Whether the worker at an address is known to answer the scheduler's calls, and so can be given work.
    check_workers
        Call before reporting a failed task. Raises McflowError if a worker of the user's own cluster
        lacks this version of mcflow, which `tend` may not have noticed yet.
    is_running
        Whether local workers could still serve another run.
    """

    client: Client
    description: str
    tend: Callable[[], None]
    answers: Callable[[str], bool]
    check_workers: Callable[[], None] = lambda: None
    is_running: Callable[[], bool] = lambda: False


def make_private_folder(folder: Path) -> None:
    """Make the folder for a run's credentials and scratch files. It is new, and only its owner may enter."""
    try:
        folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise McflowError(f"{folder}: cannot make a folder for the workers: {error.strerror}") from None


@contextmanager
def _dask_loggers_silenced() -> Iterator[None]:
    """Let dask's loggers pass only critical messages, and restore their levels on exit."""
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


_dask_silence = SharedContext(_dask_loggers_silenced)


def silence_dask(stack: ExitStack) -> None:
    """Silence dask's logging until ``stack`` is closed, unless mcflow's own log is set to DEBUG.

    Dask logs each lost connection as an error. Here that is routine, and `Pool.tend` reports what is not.
    """
    if logging.getLogger("mcflow").getEffectiveLevel() != logging.DEBUG:
        stack.enter_context(_dask_silence.held())


def counted(number: int, noun: str) -> str:
    """A number with its noun in the singular or the plural, such as "1 job" or "2,000 jobs"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def log_tail(path: Path, lines: int = 8) -> str:
    """The last lines of a log file, indented to stand under a message."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - LOG_TAIL_BYTES))
            text = file.read().decode(errors="replace").strip()
    except OSError as error:
        text = f"({error.strerror})"

    tail = "\n".join(text.splitlines()[-lines:])
    return indent(tail or "(empty)", "    ")
