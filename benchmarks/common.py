"""What the benchmarks share: the paper-size problem, a stopwatch, and the table of results."""

import os
import platform
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.design import Design
from mcflow.study.simulation.plan import SimulationPlan
from mcflow.workflow.loading import load_workflow
from mcflow.workflow.schema import Workflow

DELTA = 100.0
#: The outside data; docs/development.md lists them.
SHARED = Path(os.environ.get("MCFLOW_SHARED", Path(__file__).parents[2] / "shared"))


def paper_size(**settings: Any) -> Workflow:
    """The paper's eight widths with GCV and one δ, so that no two inversions share any work."""
    return load_workflow("paper", {"inversion.lambda_strategy": "gcv", "inversion.delta": DELTA} | settings)


def realizations(plan: SimulationPlan, design: Design, count: int) -> Floats:
    """The first data sets that a study inverts at each width, as W/σ of shape (widths × count, modes)."""
    simulator = plan.at({})[0]
    y, outside = simulator.noise.draw(plan.seed, range(count))
    y = simulator.signal.reshape(-1, 1, y.shape[1]) + y
    rest = np.linalg.norm(simulator.outside.reshape(-1, 1, 2) + outside, axis=-1, keepdims=True)
    elsewhere = np.linalg.qr(design.basis, mode="complete")[0][:, -1]
    return (y @ design.basis.T + rest * elsewhere).reshape(-1, len(elsewhere))


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least wall time of some runs, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def hardware() -> str:
    name = platform.machine()
    with suppress(OSError, TypeError):
        name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def show(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<58}{figure:<42}{target}".rstrip(), flush=True)
