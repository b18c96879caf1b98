"""Stores on a file system that has no flock."""

import errno
import fcntl
import subprocess
import sys

import pytest

from mcflow import McflowError
from mcflow.common import locking
from mcflow.store.atomic import claim
from tests.disturbing import assert_same, run_here, undisturbed

HOLDER = """
import errno, fcntl, pathlib, sys
def refuse(*_): raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = refuse
from mcflow.common import locking
from mcflow.store import atomic
locking.LEASE_SECONDS = 2.0
with atomic.claim(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def store(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 2.0)
    (tmp_path / ".cube.zarr.lock").touch()  # as a run with flock leaves it
    return tmp_path / "cube.zarr"


@pytest.mark.long
def test_a_second_writer_is_refused_until_the_first_is_killed(store):
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, store], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as first:
        assert first.stdout.readline()
        with pytest.raises(McflowError, match="locked by another mcflow"), claim(store):
            pass
        first.kill()
    assert_same(run_here(store), undisturbed())
    assert not list(store.parent.glob("*.lease"))
