"""The cache of machine code never gives old or foreign code, and never stops a run."""

import ctypes
import os
import resource
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from filelock import FileLock

from tests.support import ROOT

pytestmark = pytest.mark.long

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
    for name in ("compiled", "machine_code", "locking", "notices"):
        shutil.copy(ROOT / f"mcflow/common/{name}.py", tmp_path / "mcflow/common")
    for name, text in {
        "__init__": "",
        "inversion/caller": CALLER,
        "inversion/constant": "ANSWER = 1",
    }.items():
        (tmp_path / f"mcflow/{name}.py").write_text(text)
    return tmp_path


def run(package, before=None, script=SCRIPT, says="", **environment):
    """The answer, and how often it came from the cache. It `says` one thing, or nothing."""
    command, environment = (
        [sys.executable, "-B", "-c", script],
        os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(package / "home")} | environment,
    )
    done = subprocess.run(
        command, cwd=package, env=environment, preexec_fn=before, capture_output=True, text=True
    )
    assert says in done.stderr and done.stderr.count("\n") == bool(says), done.stderr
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
from mcflow.common import machine_code
def acquire(*arguments, acquire=machine_code.acquire):
    pathlib.Path(f"{{os.getpid()}}.missed").touch()
    while len(list(pathlib.Path().glob("*.missed"))) < 3:
        time.sleep(0.01)
    return acquire(*arguments)
machine_code.acquire = acquire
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
        impatient = "from mcflow.common.machine_code import MachineCodeCache as Cache; Cache.patience = 0.1"
        assert run(package, script=f"{impatient}; {SCRIPT}; print(int(Cache.patience == 0))") == (1, 0, 1)


def test_a_full_disk_is_a_miss(package):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    assert run(package, fill_disk, says="cannot be saved") == (1, 0)


def obey_permissions():
    """Even root then cannot write to a read-only folder: prctl(PR_CAPBSET_DROP, CAP_DAC_OVERRIDE)."""
    ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)


@pytest.mark.parametrize("folder", ["", "chosen"])
def test_a_read_only_cache_is_read_and_a_miss_in_it_is_told(package, folder):
    chosen = {"NUMBA_CACHE_DIR": folder and str(package / folder)}
    run(package, **chosen)
    os.utime(package / "mcflow/inversion/caller.py", (0, 0))  # as in an image
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    try:
        if folder:
            # A folder that can be written, but is empty, does not hide the one that is warm.
            (package / "mcflow/inversion").chmod(0o755)
            assert run(package, obey_permissions, **chosen) == (1, 1)
        else:
            assert run(package, obey_permissions) == (1, 1)
            two_more = f"{SCRIPT}; answer(0.5); answer(True)"
            assert run(package, obey_permissions, two_more, says="Set NUMBA_CACHE_DIR") == (1, 1)
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "caching.CacheImpl.__init__ = lambda self, function, more: None",
        "from mcflow.common.machine_code import MachineCodeCache as C; C.load_overload = lambda self: None",
    ],
)
def test_a_change_in_numbas_private_cache_only_costs_the_cache(package, change):
    script = f"from numba.core import caching, ccallback; {change}; {SCRIPT}"
    assert run(package, script=script, says="cannot keep its compiled code with numba") == (1, 0)


def test_code_is_compiled_even_if_the_user_has_turned_that_off_for_their_own(package):
    shutil.copy(ROOT / "mcflow/inversion/simd/lanes.py", package / "mcflow/inversion")
    (package / "mcflow/inversion/summing.py").write_text(
        "from mcflow.common.compiled import compiled, inner\n"
        "from mcflow.inversion.lanes import load, sum_lanes\n"
        "first_row = inner(lambda values: load(values, 0))\n"
        "@compiled\n"
        "def total(values): return int(sum_lanes(first_row(values)) + values.max())\n"
    )
    script = (
        "import numba, numpy; from mcflow.inversion.summing import total; "
        "print(total(numpy.arange(8.0)), int(numba.njit(own := lambda: 0) is own))"
    )
    assert run(package, script=script, NUMBA_DISABLE_JIT="1") == (28 + 7, 1)
