"""What the tests share, so that it is paid for once: workers, machine code and the cache of kernels."""

import compileall
import gc
import os
from contextlib import suppress
from importlib import import_module

import pytest
from filelock import FileLock, Timeout

from tests import here
from tests.support import ROOT

#: One process runs a whole file. Two long ones keep two cores busy while other processes go through the
#: engine's, which mostly wait for SLURM or for a lost worker. The short ones fill the end.
ORDER = (
    "test_tutorial",
    "study/test_tachocline",
    "engine/clusters",
    "engine",
    "test_real",
    "test_wheel",
    "test_docs",
    "study",
    "report",
)

#: For the processes that run tests, and theirs. Other tests have the other cores, and memory that malloc has
#: given back would have to be cleared again for the next run.
ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**29)}

#: Each imports or computes what compiles one part of mcflow.
COMPILING = {
    "artur": lambda: import_module("mcflow.inversion.methods.artur.warm_up"),
    "tachocline": lambda: import_module("mcflow.inversion.tachocline.warm_up"),
    "kernels": lambda: import_module("tests.synthetic").kernels_2d(),
    "artur2d": lambda: import_module("mcflow.inversion.methods.artur2d.warm_up"),
}


def pytest_configure(config):
    os.environ.update(ENVIRONMENT | os.environ)
    gc.set_threshold(100_000)  # as the command does
    if not hasattr(config, "workerinput"):
        # Under PYTHONDONTWRITEBYTECODE, each process that a test starts would parse the package again.
        compileall.compile_dir(ROOT / "mcflow", quiet=2)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(f"tests/{each}") for each in ORDER])
    gc.freeze()


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory, worker_id):
    """One folder for all the processes that run tests."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


@pytest.fixture(scope="session", autouse=True)
def private_cache(common_folder):
    """Keep the tests out of the user's kernel cache. Runs that name one in MCFLOW_TEST_CACHE share that."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MCFLOW_CACHE_DIR", os.environ.get("MCFLOW_TEST_CACHE", str(common_folder / "cache")))
        yield


@pytest.fixture(scope="session")
def machine_code(private_cache, common_folder):
    """The processes divide the compiling among them, and each waits until all of it is done."""
    for patience in (0, -1):
        for name, compile in COMPILING.items():
            done = common_folder / f"{name}.compiled"
            with suppress(Timeout), FileLock(f"{done}.lock", timeout=patience):
                if not done.exists():
                    compile()
                    done.touch()


@pytest.fixture(scope="module", autouse=True)
def compiled_once(request, worker_id):
    """A single process compiles only what it meets."""
    if worker_id != "master" and not request.node.nodeid.startswith("tests/engine/clusters"):
        request.getfixturevalue("machine_code")


@pytest.fixture(scope="session", autouse=True)
def closed_at_the_end():
    with here.session:
        yield


@pytest.fixture(scope="session")
def client():
    """A client of the shared cluster."""
    return here.client()
