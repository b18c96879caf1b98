"""How a driver starts its workers' processes: their environment and their command."""

import os
import sys

#: The environment variables that hold every numerical library to one thread.
ONE_THREAD = {
    "BLIS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}

#: The Python command that runs a supervisor. -P keeps the current directory off the import path. A supervisor
#: leaves its queues for Python's resource tracker to remove, which need not warn of them.
SUPERVISOR_PYTHON = (sys.executable, "-P", "-W", "ignore:resource_tracker")


def inherited_environment() -> dict[str, str]:
    """A copy of this process's environment that does not put the current directory on the import path."""
    environment = dict(os.environ)
    entries = environment.pop("PYTHONPATH", "").split(os.pathsep)

    kept = [entry for entry in entries if os.path.normpath(entry) != os.curdir]
    if kept:
        environment["PYTHONPATH"] = os.pathsep.join(kept)
    return environment
