"""Ctrl-C and SIGTERM: tidy up if that can be done, and end the process in any case.

An exception from a signal handler can land anywhere. A library may swallow it, turn it into another, or be
left holding a lock. Stores and workers are safe against SIGKILL, so ending on the spot is always a way out.
"""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import NoReturn

SIGNALS = (signal.SIGINT, signal.SIGTERM)
#: How long tidying up may take.
GRACE_SECONDS = 10
SHOW_CURSOR = "\x1b[?25h"


class _Stopped(BaseException):
    """It unwinds like KeyboardInterrupt, which typer would swallow."""


@contextmanager
def stoppable() -> Iterator[None]:
    """A signal unwinds this block and ends the process. A second signal ends it at once."""
    received: list[int] = []

    def leave(*_: object) -> NoReturn:
        _leave(received[0])

    def stop(number: int, frame: FrameType | None) -> NoReturn:
        received.append(number)
        for each in (*SIGNALS, signal.SIGALRM):
            signal.signal(each, leave)
        signal.alarm(GRACE_SECONDS)
        sys.unraisablehook = leave  # it landed in a finaliser, from where it cannot unwind
        sys.excepthook = lambda *_: None  # an extension module prints the cause of its failed import
        raise _Stopped

    try:
        try:
            for number in SIGNALS:
                signal.signal(number, stop)
            yield
        finally:
            if not received:
                for number in SIGNALS:
                    signal.signal(number, signal.SIG_DFL)
    finally:
        if received:
            leave()


def _leave(number: int) -> NoReturn:
    """Python's own exit would wait for threads, and report on those that were cut short."""
    message = "stopped"
    if sys.argv[1:2] in (["run"], ["invert"], ["tachocline"], ["structure"]):
        command = "the same command without --overwrite" if "--overwrite" in sys.argv else "the same command"
        message += f"; what was finished is kept, and {command} resumes"
    with suppress(OSError):
        os.write(2, f"{SHOW_CURSOR * os.isatty(2)}{message}\n".encode())
    os._exit(128 + number)
