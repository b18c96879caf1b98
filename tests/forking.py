"""Python processes that start at once, as forks of one that has imported the libraries already."""

import atexit
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.forking", "tests.loaded"])
_FIRST_PATH = os.environ.get("PYTHONPATH", "")


@contextmanager
def python(arguments, stdout=os.devnull, stderr=os.devnull, *, fresh=False, prefix=(), **variables):
    """`python ARGUMENTS` in a session of its own, with more `variables` in its environment.

    The arguments begin with a script, or with -m and a module. The process is a fork, unless it must be
    `fresh` or runs under a `prefix`, and ends with the block. A PYTHONPATH may hold another mcflow.
    """
    arguments, environment = list(map(str, arguments)), os.environ | variables
    with Path(stdout).open("a") as output, Path(stderr).open("a") as errors:
        if fresh or prefix:
            command = [*prefix, sys.executable, "-P", *arguments]
            process = subprocess.Popen(
                command, stdout=output, stderr=errors, env=environment, start_new_session=True
            )
        else:
            process = _Fork(arguments, stdout, stderr, environment)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class _Fork:
    """What the tests need of `subprocess.Popen`."""

    def __init__(self, arguments, stdout, stderr, environment):
        self.args = arguments
        self._process = _forks.Process(target=_become, args=(arguments, stdout, stderr, environment))
        # The first fork starts the server, which must not import the mcflow on that test's own path.
        with mock.patch.dict(os.environ, PYTHONPATH=_FIRST_PATH):
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _become(arguments, stdout, stderr, environment):
    os.setsid()
    for descriptor, path in enumerate((stdout, stderr), 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_NOCTTY), descriptor)
    if os.isatty(2):  # the inherited stream may remember that it could seek
        sys.stderr = os.fdopen(2, "w", 1, closefd=False)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    if path := environment.get("PYTHONPATH"):
        sys.path[:0] = path.split(os.pathsep)
        for name in [name for name in sys.modules if name.partition(".")[0] == "mcflow"]:
            del sys.modules[name]
    is_module = arguments[0] == "-m"
    sys.argv = arguments[is_module:]
    try:
        (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], run_name="__main__")
    finally:
        atexit._run_exitfuncs()  # multiprocessing would leave them out
