"""Helpers for the whole suite."""

import gc
import io
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path

import pytest

from mcflow import cli
from tests import here
from tests.forking import python

ROOT = Path(__file__).parents[1]


def unavailable(reason):
    """Skip on a user's machine; fail in CI, where everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def run_examples(name):
    namespace = {}
    for example in re.findall(r"```python\n(.*?)```", page(name), re.DOTALL):
        exec(example, namespace)
    return namespace


def mcflow_command(*arguments):
    return [sys.executable, "-m", "mcflow", *map(str, arguments)]


def copy_machine_code(folder_for):
    """Spare another mcflow the compiling. `folder_for` says where it keeps that of a folder of this one."""
    for path in (ROOT / "mcflow").rglob("*.nb[ic]"):
        folder = folder_for(path.parents[1].relative_to(ROOT))
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            shutil.copy(path, folder)


def run_mcflow(*arguments, cwd=None, status=0):
    """Run the command in this process, and check how it ended. It computes where `here.placed` says."""
    command, ended = ["mcflow", *here.placed(arguments)], 0
    with chdir(cwd or os.curdir), _as_a_new_process(command) as streams:
        try:
            cli.main()
        except SystemExit as exit:
            ended = exit.code or 0
    return _checked(subprocess.CompletedProcess(command, ended, *map(_text, streams)), status)


def run_process(*arguments, cwd=None, status=0):
    """The same in a process of its own, which takes its environment from this one."""
    with tempfile.TemporaryDirectory() as folder, chdir(cwd or os.curdir):
        streams = [Path(folder, name) for name in ("stdout", "stderr")]
        with python(["-m", "mcflow", *here.placed(arguments)], *streams) as process:
            done = subprocess.CompletedProcess(process.args, process.wait(), *map(Path.read_text, streams))
    return _checked(done, status)


def _checked(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def _as_a_new_process(command):
    """Give the command its own streams, logger and warnings. The signals stay pytest's."""
    streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
    log = logging.getLogger("mcflow")
    level = log.level
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        for name, value in zip(("argv", "stdout", "stderr"), (command, *streams), strict=True):
            patch.setattr(sys, name, value)
        patch.setattr(cli, "stoppable", nullcontext)
        patch.setattr(gc, "freeze", lambda: None)
        patch.setattr(log, "handlers", [])
        patch.setattr(log, "propagate", True)
        warnings.resetwarnings()
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        try:
            yield streams
        finally:
            log.setLevel(level)


def _text(stream):
    return stream.buffer.getvalue().decode()
