"""Holding back Ctrl-C for a moment."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Python's handlers of SIGINT and SIGTERM until the ``with`` block has ended."""
    received: list[int] = []
    try:
        with ExitStack() as stack:
            # Only the main thread runs signal handlers, and only it may change them.
            if threading.current_thread() is threading.main_thread():
                for signal_number in (signal.SIGINT, signal.SIGTERM):
                    handler = signal.getsignal(signal_number)
                    if callable(handler):  # and so not the system's default, nor ignored
                        stack.callback(signal.signal, signal_number, handler)
                        signal.signal(signal_number, lambda number, frame: received.append(number))
            yield
    finally:
        # The handlers are back. Give them each signal once, in the order of arrival.
        for number in dict.fromkeys(received):
            signal.raise_signal(number)
