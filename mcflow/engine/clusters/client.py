"""Dask's client, made so that the garbage collector never has one to close.

A client's finaliser stops its event loop, under a lock that all of dask's loops share. If the collector runs
it while that lock is held, the process hangs.
"""

from typing import Any

import distributed

from mcflow.engine.process_wide import no_collection


class Client(distributed.Client):
    """A dask client that closes itself if it cannot start. Hold `no_collection` when you close it."""

    def start(self, **options: Any) -> None:
        """Connect to the scheduler with the garbage collector paused, and close the client if that fails."""
        with no_collection.held():
            try:
                super().start(**options)
            except BaseException:
                self.close()
                raise
