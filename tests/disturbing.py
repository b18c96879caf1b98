"""Runs that are disturbed at exact moments, and the undisturbed ones that they must equal."""

import json
import os
import signal
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import mcflow
from tests import here
from tests.engine.clusters.helpers import PATIENCE, wait_for
from tests.forking import python
from tests.here import own_cluster as own_cluster
from tests.synthetic import SMALL

#: 8,320 inversions in 16 blocks, on a small part of the built-in inputs.
STUDY = SMALL | {"realizations": 520, "inversion.delta": [50, 100]}
INVERSIONS, BLOCKS = 8320, 16
#: More than a store has of files and folders that are not the chunks of blocks.
OTHER_FILES = 250

#: Moments in a run, for tripwire.py.
WRITING = ("os.rename", r"/status/c\.", 5)  # a block's data are written, and its status is not
CREATING = ("os.mkdir", r"\.new/chi2$", 1)
COPYING = ("os.rename", r"\.new/chi2/c\.", 2)
SWAPPING = ("os.rename", r"\.new$", 1)  # the old store has stepped aside, and the new one is not in place


def options(settings):
    return [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]


def run_arguments(store, *more, settings=STUDY):
    return ["run", "default", "--out", store, *options(settings), *more]


def run_here(store, settings=STUDY, **more):
    """A run without the cost of starting processes."""
    return here.run("default", store, settings=settings, **more)


@cache
def undisturbed():
    """The cube of STUDY from the shared cluster."""
    return run_here(None)


def assert_same(found, expected):
    """Every variable is the same, bit for bit."""
    found = found if isinstance(found, xr.Dataset) else mcflow.open(found)
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert (found[name].dims, found[name].dtype) == (variable.dims, variable.dtype), name
        np.testing.assert_array_equal(found[name].values, variable.values, name)
        assert variable.dtype.kind != "f" or found[name].values.tobytes() == variable.values.tobytes(), name


def finished_chunks(store):
    """The files of the blocks that have a status, each with what a new write would change."""
    return {
        path.relative_to(store): (path.stat().st_ino, path.stat().st_mtime_ns)
        for status in store.glob("**/status/c.*[0-9]")
        if (status.parents[1] / "realization").exists()
        for path in status.parents[1].glob(f"*/{status.name}")
    }


def assert_untouched(before, store):
    assert before
    assert before.items() <= finished_chunks(store).items()


def litter(folder):
    """What a run that has ended well should not have left."""
    return [path for suffix in ("partial", "new", "old") for path in folder.rglob(f"*.{suffix}")]


@contextmanager
def worker_process(client, threads=1, **options):
    """A plain dask worker in a process of its own, once it has joined the client's scheduler."""
    command = [Path(__file__).with_name("plain_worker.py"), client.scheduler.address, threads]
    before = set(client.nthreads())
    with python(command, **options) as process:
        (process.address,) = wait_for(lambda: set(client.nthreads()) - before)
        yield process


class Driver:
    """The command in a session of its own, which holds all the processes that it starts."""

    def __init__(self, process, errors):
        self.process, self._errors = process, errors

    @property
    def stderr(self):
        return self._errors.read_text()

    def family(self):
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def workers(self):
        family = psutil.Process(self.process.pid).children(recursive=True)
        return [process for process in family if "--multiprocessing-fork" in process.cmdline()]

    def wait_until_paused(self):
        def paused():
            assert self.process.poll() is None, self.stderr
            return psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED

        wait_for(paused)

    def go_on(self):
        self.process.send_signal(signal.SIGCONT)

    def ends(self, status=0):
        """Check that it ends so, quietly, and leaves no process and no key behind. Returns what it said."""
        assert self.process.wait(3 * PATIENCE) == status, self.stderr
        wait_for(lambda: not self.family() and not list(self._errors.parent.glob("mcflow-*")))
        assert "Traceback" not in self.stderr and "Exception" not in self.stderr, self.stderr
        return self.stderr


@contextmanager
def driver(arguments, number=None, moment=None, prefix=()):
    """Start the command, to get the signal `number` at `moment`. It computes where `here.placed` says."""
    command = ["-m", "mcflow"]
    if number is not None:
        command = [Path(__file__).with_name("tripwire.py"), number.name, *map(str, moment)]
    command += here.placed(arguments)
    fresh = number is not None and moment[0] == "import"
    with tempfile.TemporaryDirectory() as scratch:
        errors = Path(scratch, "stderr")
        with python(command, stderr=errors, fresh=fresh, prefix=prefix, TMPDIR=scratch) as process:
            yield Driver(process, errors)


@contextmanager
def paused(arguments, moment=WRITING, prefix=()):
    """The command, frozen at `moment` until it is told to go on."""
    with driver(arguments, signal.SIGSTOP, moment, prefix) as started:
        started.wait_until_paused()
        yield started


def interrupt(arguments, number, moment):
    """Run the command until the signal ends it at `moment`."""
    with driver(arguments, number, moment) as started:
        if number == signal.SIGKILL:
            started.ends(-number)
        else:
            assert started.ends(128 + number).endswith("the same command resumes\n")
