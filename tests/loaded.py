"""What the parent of the forks imports for them. It starts no thread, and runs no command."""

import gc
from importlib import import_module

gc.disable()
for name in (
    "cli.app",
    "api.studies",
    "study.run",
    "engine.graph",
    "engine.clusters.scheduler",
    "report.conclusion",
):
    import_module(f"mcflow.{name}")
import_module("numba").njit(lambda: 0)()  # numba imports most of itself on first use
gc.freeze()
gc.enable()
