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

# Workers that fail to start this many times in a row will not do better on another try.
MOST_FAILED_STARTS = 3


@dataclass(frozen=True)
class Pool:
    """Workers, present or on their way.

    Attributes
    ----------
    client
        Connected to their scheduler.
    description
        Such as "2 local workers".
    tend
        Call at least once a second. Replaces lost workers, and raises McflowError if none can be had.
    answers
        Whether the worker at an address is known to answer the scheduler's calls, and so can be given work.
    check_workers
        Call before reporting a failed task. Raises McflowError if a worker of the user's own cluster
        lacks this version of mcflow, which `tend` may not have noticed yet.
    """

    client: Client
    description: str
    tend: Callable[[], None]
    answers: Callable[[str], bool]
    check_workers: Callable[[], None] = lambda: None


def make_private_folder(folder: Path) -> None:
    """Make the folder for a run's credentials and scratch files. It is new, and only its owner may enter."""
    try:
        folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise McflowError(f"{folder}: cannot make a folder for the workers: {error.strerror}") from None


@contextmanager
def _silenced() -> Iterator[None]:
    with ExitStack() as stack:
        for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


_silence = SharedContext(_silenced)


def silence_dask(stack: ExitStack) -> None:
    """Dask logs each lost connection as an error. Here that is routine, and `tend` reports what is not."""
    if logging.getLogger("mcflow").getEffectiveLevel() != logging.DEBUG:
        stack.enter_context(_silence.held())


def counted(number: int, noun: str) -> str:
    """Such as "1 job" or "2 jobs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def log_tail(path: Path, lines: int = 8) -> str:
    """The end of a log, indented to stand under a message."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 2000))
            text = file.read().decode(errors="replace").strip()
    except OSError as error:
        text = f"({error.strerror})"
    return indent("\n".join(text.splitlines()[-lines:]) or "(empty)", "    ")
