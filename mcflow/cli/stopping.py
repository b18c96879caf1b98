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
RESUMABLE_COMMANDS = ("run", "invert", "tachocline", "structure")
#: How long tidying up may take.
GRACE_SECONDS = 10
#: A shell reports a process that a signal ended by this plus the signal's number.
SIGNAL_STATUS_BASE = 128
STANDARD_ERROR = 2
#: The terminal's code to show the cursor, which a progress bar hides.
SHOW_CURSOR = "\x1b[?25h"


class _Stopped(BaseException):
    """Raised by a signal to unwind the stack. KeyboardInterrupt would not do, since typer swallows it."""


@contextmanager
def stoppable() -> Iterator[None]:
    """Let Ctrl-C or SIGTERM unwind this block and end the process. A second signal ends it at once."""
    received: list[int] = []

    def exit_now(*_: object) -> NoReturn:
        """End the process, with the exit status of the first signal that came."""
        _exit_without_cleanup(received[0])

    def handle_first_signal(number: int, frame: FrameType | None) -> NoReturn:
        """Start to unwind the stack, and arrange to exit at once if that stalls or another signal comes."""
        received.append(number)
        for later_signal in (*SIGNALS, signal.SIGALRM):
            signal.signal(later_signal, exit_now)
        signal.alarm(GRACE_SECONDS)

        # The exception may land in a finaliser, from where it cannot unwind.
        sys.unraisablehook = exit_now
        # It may land in an extension module's import, which would print it as the cause of its failure.
        sys.excepthook = lambda *_: None
        raise _Stopped

    try:
        try:
            for number in SIGNALS:
                signal.signal(number, handle_first_signal)
            yield
        finally:
            if not received:
                for number in SIGNALS:
                    signal.signal(number, signal.SIG_DFL)
    finally:
        if received:
            exit_now()


def _exit_without_cleanup(signal_number: int) -> NoReturn:
    """Say that the command was stopped, and end the process at once.

    Python's own exit would wait for threads, and report on those that were cut short.
    """
    message = "stopped"
    if len(sys.argv) > 1 and sys.argv[1] in RESUMABLE_COMMANDS:
        command = "the same command without --overwrite" if "--overwrite" in sys.argv else "the same command"
        message += f"; what was finished is kept, and {command} resumes"
    if os.isatty(STANDARD_ERROR):
        message = SHOW_CURSOR + message

    with suppress(OSError):
        os.write(STANDARD_ERROR, f"{message}\n".encode())
    os._exit(SIGNAL_STATUS_BASE + signal_number)
