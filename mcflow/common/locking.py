"""A lock between processes, also on a file system that has no flock."""

import errno
import fcntl
import logging
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

log = logging.getLogger("mcflow")

#: The error numbers with which a file system says that it has no flock.
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

#: Without flock, the lock is a lease: a file that its holder renews. A lease that stays unchanged for this
#: long has lost its holder, and is taken over.
LEASE_SECONDS = 20.0
RENEWALS_PER_LEASE = 10
#: To be sure that its holder is alive, a lease is watched for this many times its duration.
WATCH_FACTOR = 1.25
#: A lease that is free is taken within this time, and nothing is logged.
FIRST_TRY_SECONDS = 0.1


def acquire(path: Path, patience: float = 0) -> BaseFileLock:
    """Take the lock whose file is ``path``, and return it for the caller to release.

    Raises `filelock.Timeout` if another process still holds it after ``patience`` seconds.
    """
    if _has_flock(path.parent):
        lock = FileLock(path)
        lock.acquire(timeout=patience)
        return lock

    # FileLock's own fallback takes the empty file of an earlier flock for a holder, and waits for ever.
    renewal_seconds = LEASE_SECONDS / RENEWALS_PER_LEASE
    lease = SoftFileLease(f"{path}.lease", lease_duration=LEASE_SECONDS, heartbeat_interval=renewal_seconds)
    try:
        lease.acquire(timeout=FIRST_TRY_SECONDS)
    except Timeout:
        log.info("this file system has no flock; watching %s for a sign of life", lease.lock_file)
        lease.acquire(timeout=patience + WATCH_FACTOR * LEASE_SECONDS)
    return lease


def _has_flock(folder: Path) -> bool:
    """Whether the file system of a folder supports flock, as tried on a temporary file there."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in NO_FLOCK
    return True
