"""How a driver starts its workers' processes: their environment and their command."""

import os
import sys

ONE_THREAD = dict.fromkeys(
    (
        "BLIS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


#: What runs a supervisor. That leaves its queues to Python's tracker, which need not warn of them.
PYTHON = (sys.executable, "-P", "-W", "ignore:resource_tracker")


def inherited_environment() -> dict[str, str]:
    """A copy of this process's environment that does not put the current directory on the import path."""
    environment = dict(os.environ)
    entries = environment.pop("PYTHONPATH", "").split(os.pathsep)
    if kept := [entry for entry in entries if os.path.normpath(entry) != os.curdir]:
        environment["PYTHONPATH"] = os.pathsep.join(kept)
    return environment
