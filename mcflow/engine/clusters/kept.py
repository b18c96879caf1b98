"""Keeping a local cluster after a call, so that the next call need not start one.

A call borrows the kept cluster, or starts one, and has it to itself. It hands it back as it ends. So the
process has at most one idle cluster, and that ends with the first of these:

- it has been idle for `IDLE_SECONDS`;
- a call needs another number of workers, or the environment has changed;
- the process forks, since a fork must inherit neither its sockets nor the locks of its threads;
- the program ends.
"""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module

from mcflow.common.errors import McflowError
from mcflow.engine.clusters.local import local_pool
from mcflow.engine.clusters.pool import Pool
from mcflow.engine.resources import local_workers

#: Long enough to read a result and type the next call. Each idle worker holds about 250 MB.
IDLE_SECONDS = 120.0
#: The environment variable that sets another time. With 0, no cluster is kept.
IDLE_VARIABLE = "MCFLOW_IDLE_SECONDS"
#: How often an idle cluster's keeper looks at the clock.
POLL_SECONDS = 0.5


class _LocalCluster:
    """A running local cluster, which may serve several calls in turn.

    Attributes
    ----------
    stack
        Closing it ends the cluster.
    keeper
        The thread that will end it, unless a call borrows it first.
    """

    def __init__(self, worker_count: int, preload: str | None) -> None:
        """Start a dask scheduler and ``worker_count`` workers on this machine.

        ``preload`` has modules for the workers to import, separated by commas.
        """
        self.worker_count = worker_count
        self.stack = ExitStack()
        self.pool = self.stack.enter_context(local_pool(worker_count, preload, dashboard=False))
        self.surroundings = _surroundings()
        self.keeper: threading.Thread | None = None

    def can_serve(self, worker_count: int) -> bool:
        """Whether these local dask workers can be reused by a call that wants ``worker_count`` of them.

        They must be that many, and still running. This process's environment and cores must be unchanged.
        """
        is_alike = worker_count == self.worker_count and _surroundings() == self.surroundings
        return is_alike and self.pool.is_running()


_idle: _LocalCluster | None = None
#: Held to change `_idle`, and for as long as it takes to end an idle cluster.
_lock = threading.RLock()


@contextmanager
def kept_pool(worker_count: int, preload: str | None) -> Iterator[Pool]:
    """Yield a pool of ``worker_count`` local dask workers, reused from an earlier call if possible.

    On exit they stay for a while, for the next call, unless an error other than McflowError was raised.
    ``preload`` has modules for new workers to import, with commas. Reused ones import them when they need
    them.
    """
    idle_seconds = _idle_seconds()
    cluster = _borrow(worker_count) or _LocalCluster(worker_count, preload)
    try:
        yield cluster.pool
    except McflowError:
        _keep(cluster, idle_seconds)  # the user will mend the mistake, and call again
        raise
    except BaseException:
        cluster.stack.close()  # as after Ctrl-C, when the workers may be deep in a long block
        raise
    _keep(cluster, idle_seconds)


def local_worker_count(asked: int | None) -> int:
    """How many workers to run here: those ``asked`` for, or one per core as memory allows.

    The memory that idle workers hold counts as free.
    """
    cluster = _idle
    return local_workers(asked, running=cluster.worker_count if cluster else 0)


def end_idle_cluster() -> None:
    """Stop any local dask workers that an earlier call left running for reuse."""
    global _idle
    with _lock:
        cluster = _idle
        _idle = None
        if cluster is not None:
            cluster.stack.close()


def _borrow(worker_count: int) -> _LocalCluster | None:
    """Take the local dask cluster that an earlier call left idle, if it suits ``worker_count``.

    Returns None if there is none. One that does not suit is stopped, and gives None too.
    """
    global _idle
    with _lock:
        cluster = _idle
        if cluster is not None and cluster.can_serve(worker_count):
            _idle = None
            return cluster
        end_idle_cluster()
        return None


def _keep(cluster: _LocalCluster, idle_seconds: float) -> None:
    """Leave a local dask ``cluster`` running for the next call to reuse, for up to ``idle_seconds``.

    Any other idle cluster is stopped. This one is stopped at once if it is broken, or the time is 0.
    """
    global _idle
    if not idle_seconds or not cluster.pool.is_running():
        cluster.stack.close()
        return

    # Some libraries set environment variables as the call imports them. That is no change by the user.
    cluster.surroundings = _surroundings()
    _end_before_forks()

    # The keeper is no daemon, so Python waits for it. Unlike `atexit`, that holds in `multiprocessing` too.
    cluster.keeper = threading.Thread(
        target=_end_when_due, args=(cluster, idle_seconds), name="mcflow-keeper", daemon=False
    )
    with _lock:
        end_idle_cluster()
        _idle = cluster
        cluster.keeper.start()


def _end_when_due(cluster: _LocalCluster, idle_seconds: float) -> None:
    """Wait, in a background thread, and stop an idle dask ``cluster`` after ``idle_seconds``.

    It is stopped sooner if it breaks or the program ends, and not at all if a call reuses it meanwhile.
    """
    deadline = time.monotonic() + idle_seconds
    program = threading.main_thread()
    while True:
        program.join(POLL_SECONDS)
        with _lock:
            if _idle is not cluster or cluster.keeper is not threading.current_thread():
                return  # a call has borrowed it meanwhile
            if not program.is_alive() or time.monotonic() >= deadline or not cluster.pool.is_running():
                end_idle_cluster()
                return


@cache
def _end_before_forks() -> None:
    """Register hooks, once, that stop any idle local dask workers before this process forks.

    A lock keeps other threads from leaving workers idle during the fork.
    """
    # Hooks run last first. That module's takes a lock which dask needs in closing, so ours comes later.
    import_module("concurrent.futures.thread")

    def lock_and_end() -> None:
        """Just before a fork, take the lock on the idle dask cluster, and stop that cluster."""
        _lock.acquire()
        end_idle_cluster()

    def renew_lock() -> None:
        """In the forked child, replace the lock on the idle dask cluster by a free one."""
        global _lock
        _lock = threading.RLock()

    os.register_at_fork(
        before=lock_and_end, after_in_parent=lambda: _lock.release(), after_in_child=renew_lock
    )


def _surroundings() -> tuple[object, ...]:
    """What new workers would inherit from this process: its environment, and the cores that it may use."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return dict(os.environ), cores


def _idle_seconds() -> float:
    """Return the seconds for which idle local dask workers are kept for reuse.

    An environment variable may set them. Raises McflowError unless it is a number, 0 or more.
    """
    text = os.environ.get(IDLE_VARIABLE, "").strip()
    try:
        seconds = float(text) if text else IDLE_SECONDS
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise McflowError(f"{IDLE_VARIABLE}={text}: should be a number of seconds, or 0 to keep no workers")
    return seconds
