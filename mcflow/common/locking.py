"""A lock between processes, also on a file system that has no flock."""

import errno
import fcntl
import logging
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

log = logging.getLogger("mcflow")

NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
#: Without flock, the holder renews a file every few seconds. One that stays unchanged this long is taken
#: over.
LEASE_SECONDS = 20.0


def acquire(path: Path, patience: float = 0) -> BaseFileLock:
    """The lock of this name, held. Raises `filelock.Timeout` if another has it for ``patience`` seconds."""
    if _has_flock(path.parent):
        lock = FileLock(path)
        lock.acquire(timeout=patience)
        return lock
    # FileLock's own fallback takes the empty file of an earlier flock for a holder, and waits for ever.
    lease = SoftFileLease(
        f"{path}.lease", lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 10
    )
    try:
        lease.acquire(timeout=0.1)
    except Timeout:
        log.info("this file system has no flock; watching %s for a sign of life", lease.lock_file)
        lease.acquire(timeout=patience + 1.25 * LEASE_SECONDS)
    return lease


def _has_flock(folder: Path) -> bool:
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in NO_FLOCK
    return True
