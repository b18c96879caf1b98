"""Settings that belong to the whole process, for runs that overlap in threads.

A forked process starts afresh: the threads that held them are not there to let go.
"""

import gc
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

_configuring = threading.RLock()


def _unlock_settings() -> None:
    global _configuring
    _configuring = threading.RLock()


os.register_at_fork(after_in_child=_unlock_settings)


class SharedContext:
    """The first to come enters the context that ``make`` gives, and the last to go leaves it.

    A finaliser may ask for it while its own thread is entering or leaving.
    """

    def __init__(self, make: Callable[[], AbstractContextManager]) -> None:
        self._make, self._lock, self._entered = make, threading.RLock(), ExitStack()
        self._holders: set[object] = set()
        os.register_at_fork(after_in_child=self._start_afresh)

    def _start_afresh(self) -> None:
        self._lock, self._holders = threading.RLock(), set()
        self._entered.close()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._entered.enter_context(self._make())
            self._holders.add(holder := object())
        try:
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._entered.close()


@contextmanager
def dask_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    """`dask.config.set` for a moment. Two that overlapped would each put back what the other had set."""
    import dask

    with _configuring, dask.config.set(dict(settings)):
        yield


@contextmanager
def _paused_collector() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


#: Hold this while dask starts or stops an event loop. A client that the user had dropped, collected just
#: then, would wait for the lock that the starter holds.
no_collection = SharedContext(_paused_collector)
