"""The cache of machine code never gives old or foreign code, and never stops a run."""

import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import FileLock

from tests.support import ROOT

CALLER = """
from mcflow.common.compiled import compiled
from mcflow.inversion.constant import ANSWER

@compiled
def answer(x):
    return ANSWER + x
"""
SCRIPT = "from mcflow.inversion.caller import answer; print(answer(0), sum(answer.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """A small mcflow whose compiled function takes a constant from another file."""
    (tmp_path / "mcflow/inversion").mkdir(parents=True)
    (tmp_path / "mcflow/common").mkdir()
    for name in ("compiled", "locking"):
        shutil.copy(ROOT / f"mcflow/common/{name}.py", tmp_path / "mcflow/common")
    for name, text in {
        "__init__": "",
        "inversion/caller": CALLER,
        "inversion/constant": "ANSWER = 1",
    }.items():
        (tmp_path / f"mcflow/{name}.py").write_text(text)
    return tmp_path


def run(package, before=None, script=SCRIPT, **environment):
    """The answer, and how often it came from the cache."""
    command, environment = (
        [sys.executable, "-B", "-c", script],
        os.environ | {"NUMBA_CACHE_DIR": ""} | environment,
    )
    done = subprocess.run(
        command, cwd=package, env=environment, preexec_fn=before, capture_output=True, text=True
    )
    assert not done.stderr
    return tuple(map(int, done.stdout.split()))


def test_a_new_release_gets_new_code_and_clears_the_old(package):
    assert [run(package), run(package)] == [(1, 0), (1, 1)]
    (package / "mcflow/inversion/constant.py").write_text("ANSWER = 2")
    assert run(package) == (2, 0)
    assert len(list(package.rglob("*.nb[ic]"))) == 2


def test_two_kinds_of_cpu_share_no_file(package):
    assert [run(package), run(package, NUMBA_CPU_NAME="generic"), run(package)] == [(1, 0), (1, 0), (1, 1)]
    assert len(list(package.rglob("*.nbi"))) == 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_file_is_a_miss_and_is_mended(package, suffix):
    run(package)
    next(package.rglob(f"*.{suffix}")).write_bytes(b"")
    assert [run(package), run(package)] == [(1, 0), (1, 1)]


def test_processes_that_start_together_compile_once(package):
    """Each has missed the cache before any goes on."""
    together = f"""
import os, pathlib, time
from mcflow.common import compiled
def acquire(*arguments, acquire=compiled.acquire):
    pathlib.Path(f"{{os.getpid()}}.missed").touch()
    while len(list(pathlib.Path().glob("*.missed"))) < 3:
        time.sleep(0.01)
    return acquire(*arguments)
compiled.acquire = acquire
{SCRIPT}"""
    with ThreadPoolExecutor(3) as threads:
        assert sorted(threads.map(lambda _: run(package, script=together), range(3))) == [
            (1, 0),
            (1, 1),
            (1, 1),
        ]


def test_a_process_that_is_stuck_with_the_lock_holds_up_no_other_for_ever(package):
    run(package)
    index = next(package.rglob("*.nbi"))
    index.unlink()
    with FileLock(index.with_suffix(".lock")):
        impatient = "from mcflow.common.compiled import _MachineCodeCache as Cache; Cache.patience = 0.1"
        assert run(package, script=f"{impatient}; {SCRIPT}; print(int(Cache.patience == 0))") == (1, 0, 1)


def test_a_full_disk_is_a_miss(package):
    assert run(package, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))) == (1, 0)
