"""How a driver starts its workers' processes: their environment and their command."""

import os
import sys
from pathlib import Path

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


def inherited_environment() -> dict[str, str]:
    """A copy of this process's environment that does not put the current directory on the import path."""
    environment = dict(os.environ)
    entries = environment.pop("PYTHONPATH", "").split(os.pathsep)
    if kept := [entry for entry in entries if os.path.normpath(entry) != os.curdir]:
        environment["PYTHONPATH"] = os.pathsep.join(kept)
    return environment


def supervisor_command() -> list[str]:
    """It ends without tidying up, which leaves its queues to Python's tracker. That need not warn of them."""
    script = Path(__file__).with_name("supervisor.py")
    return [sys.executable, "-P", "-W", "ignore:resource_tracker", str(script)]
