"""Changing settings that belong to the whole process, safely for runs that overlap in threads.

A forked process starts afresh: the threads that held the settings are not there to release them.
"""

import gc
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedContext:
    """A context manager that threads share: the first to come enters it, and the last to go leaves it."""

    def __init__(self, make_context: Callable[[], AbstractContextManager]) -> None:
        """Set up a context manager for threads to share: the first in enters it, the last out leaves it.

        ``make_context`` is called for a new context whenever one is wanted and nobody holds it.
        """
        self._make_context = make_context
        # The lock is re-entrant, since a finaliser may ask for the context while its own thread is entering
        # or leaving it.
        self._lock = threading.RLock()
        self._open_context = ExitStack()
        self._holders: set[object] = set()
        os.register_at_fork(after_in_child=self._reset_after_fork)

    def _reset_after_fork(self) -> None:
        """Leave the context in a forked process, where none of the threads that held it exists."""
        self._lock = threading.RLock()
        self._holders = set()
        self._open_context.close()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep the shared context entered for the length of a ``with`` block, entering it if need be."""
        holder = object()
        with self._lock:
            if not self._holders:
                self._open_context.enter_context(self._make_context())
            self._holders.add(holder)

        try:
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._open_context.close()


_dask_settings_lock = threading.RLock()


def _renew_dask_settings_lock() -> None:
    """Give a forked process a free lock on dask's settings. A thread of its parent may have held the old."""
    global _dask_settings_lock
    _dask_settings_lock = threading.RLock()


os.register_at_fork(after_in_child=_renew_dask_settings_lock)


@contextmanager
def dask_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    """Change dask's configuration for a short ``with`` block, in one thread at a time.

    Two plain `dask.config.set` that overlapped would each put back what the other had set.
    """
    import dask

    with _dask_settings_lock, dask.config.set(dict(settings)):
        yield


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Turn Python's garbage collector off for a ``with`` block, and then on again if it was on."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


#: Holding this pauses the garbage collector. Hold it while dask starts or stops an event loop: a client that
#: the user had dropped, collected just then, would wait for a lock that its own thread holds.
no_collection = SharedContext(_garbage_collector_paused)
