"""Whole processes: how they start, how they grow with the work, and how they compare with another mcflow.

python -m benchmarks.scaling [paper] [other] [million] [ten-million] [files] [commands] [saturation]

OTHER_PYTHON names the Python of another installation of mcflow, for `other` and `files` to compare with.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil
from distributed.utils import sync
from threadpoolctl import threadpool_limits

from benchmarks.common import DELTA, SHARED, hardware, paper_size, realizations, show, timed
from benchmarks.rivals import Baseline
from mcflow.engine import graph
from mcflow.engine.block import compute_block
from mcflow.engine.clusters import Placement, start_workers
from mcflow.engine.task import BlockOutcome
from mcflow.engine.task_queue import Job
from mcflow.store.layout import CUTS
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.run import design_study

LARGEST_BLOCK = CUTS[-1][1]
ONE_SETTING = ("--set=inversion.lambda_strategy=gcv", f"--set=inversion.delta={DELTA}")
SERIES = [*sorted(SHARED.glob("data/splittings/hmi-72d/*")), *sorted(SHARED.glob("data/hmi-72d-between/*"))]
MODEL_FILE = SHARED / "data/models/modelS.fgong"
MODEL = f"--model={MODEL_FILE}"
#: The commands for a series of files.
OBSERVED = {
    "tachocline": ("tachocline", MODEL),
    "maps": ("invert", "--workflow=map", "--no-calibrate", MODEL),
    "invert at 3 latitudes": ("invert", "--set=observations.latitude=[0, 45, 60]", "--no-calibrate", MODEL),
}


class Usage(NamedTuple):
    """The wall time of a command, and the peak memory in MB of all its processes and of the driver."""

    seconds: float
    memory: float
    driver: float
    cpu: float  #: the seconds of all its processes, when each was last looked at
    worker: float  #: the peak memory in MB of its largest worker


def high_water_mark(pid: int) -> int:
    """The most memory, in bytes, that a process has had so far. Linux keeps that itself."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def command(*arguments: Any, python: str = sys.executable, every: float = 1, **environment: str) -> Usage:
    """Run mcflow, and look at it ``every`` so many seconds."""
    start, peak, marks, cpu = time.perf_counter(), 0, {}, {}
    process = psutil.Popen(
        [python, "-P", "-m", "mcflow", *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while True:  # looking more often would take time from the workers
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            with suppress(OSError, TypeError):  # a process has just ended
                marks |= {each.pid: high_water_mark(each.pid) for each in family}
        with suppress(psutil.TimeoutExpired):
            if process.wait(every):
                raise SystemExit(f"mcflow {arguments} failed")
            driver = marks.pop(process.pid, 0) / 1e6
            worker = max(marks.values(), default=0) / 1e6
            return Usage(time.perf_counter() - start, peak / 1e6, driver, sum(cpu.values()), worker)


def study(*arguments: Any, workers: int = 2, **options: Any) -> Usage:
    """A command that computes, into a new store."""
    with tempfile.TemporaryDirectory() as folder:
        return command(*arguments, f"--workers={workers}", f"--out={folder}/store.zarr", **options)


def baseline_time() -> float:
    design = load_inputs(paper_size()).design()
    w = realizations(design_study(paper_size(), Path("unused.zarr")).plan, design, 16)
    baseline = Baseline(design.whiten(design.forward.response), design.forward.radius)
    return timed(lambda: [baseline.invert(row, DELTA) for row in w], 1)[0] / len(w)


def paper(folder: Path) -> None:
    plain = 24_000 * baseline_time()
    for workers in (1, 2):
        caches = {name: f"{folder}/{name}{workers}" for name in ("MCFLOW_CACHE_DIR", "NUMBA_CACHE_DIR")}
        cold = study("run", "paper", workers=workers, every=0.2, **caches)
        show(
            f"mcflow run paper, empty caches, {workers} worker(s)",
            f"{cold.seconds:.1f} s, CPU {cold.cpu:.1f} s",
        )
    warm = min(study("run", "paper", **caches).seconds for _ in range(3))
    show("mcflow run paper, warm caches", f"{warm:.1f} s, {plain / warm:.0f}× the baseline", "50×")


def other(folder: Path) -> None:
    """A shared machine's speed drifts, so the two take turns, and the fastest of each counts."""
    if not (python := os.environ.get("OTHER_PYTHON")):
        return
    caches = {name: f"{folder}/other-{name}" for name in ("MCFLOW_CACHE_DIR", "NUMBA_CACHE_DIR")}
    cold = study("run", "paper", python=python, every=0.2, **caches)
    show("the other: run paper, empty caches, 2 workers", f"{cold.seconds:.1f} s, CPU {cold.cpu:.1f} s")
    for name, (little, whole, workers, aim) in {
        "tachocline": (
            OBSERVED["tachocline"] + tuple(SERIES[:1]),
            (*OBSERVED["tachocline"], *SERIES),
            2,
            2.5,
        ),
        "maps": (OBSERVED["maps"] + tuple(SERIES[:1]), (*OBSERVED["maps"], *SERIES), 2, 2.5),
        "paper": (("run", "paper"), ("run", "paper", "--set=realizations=14000"), 1, 1.7),
    }.items():
        times = [
            [study(*arguments, workers=workers, python=each).seconds for each in (python, sys.executable)]
            for arguments in (little, whole, whole)  # the first fills the caches
        ]
        theirs, ours = np.min(times[1:], axis=0)
        show(f"{name}: the other; this", f"{theirs:.1f} s; {ours:.1f} s, {theirs / ours:.2f}×", f"{aim}×")


def _cube(count: int, rounds: int) -> None:
    options = ("run", "paper", *ONE_SETTING, f"--set=realizations={count // 8}")
    runs = [[study(*options, workers=workers) for workers in (1, 2)] for _ in range(rounds)]
    one, two = map(min, zip(*runs, strict=True))
    times = f"{one.seconds:.1f} s; {two.seconds:.1f} s, {one.seconds / two.seconds:.2f}×"
    show(f"{count:,} inversions: 1 worker; 2 workers", times, "1.9×")
    show("the peak memory of the driver; of all, with 2 workers", f"{two.driver:.0f} MB; {two.memory:.0f} MB")


def million(folder: Path) -> None:
    _cube(1_000_000, 3)


def ten_million(folder: Path) -> None:
    _cube(10_000_000, 1)
    store = folder / "large.zarr"  # Tikhonov's penalty fills a cube fastest, and the summary cannot tell
    settings = ("inversion.penalty=tikhonov", f"inversion.delta={list(range(1, 26))}", "realizations=25000")
    command("run", "paper", f"--out={store}", *(f"--set={each}" for each in settings))
    seconds, memory, *_ = command("summary", store)
    show("10 million inversions: files and folders", f"{len(list(store.rglob('*'))):,}", "5,000")
    show("10 million inversions: mcflow summary", f"{seconds:.1f} s, {memory:.0f} MB", "1,000 MB")


def noisy_copies(folder: Path) -> list[Path]:
    """Write ten noisy copies of each HMI epoch into ``folder``."""
    random, copies = np.random.default_rng(0), []
    for path in SERIES:
        for table in np.tile(np.loadtxt(path), (10, 1, 1)):
            table[:, 12:48] += 0.3 * table[:, 48:] * random.normal(size=(len(table), 36))
            table[:, 48:] *= random.uniform(0.99, 1.01, (len(table), 1))  # or they would share one design
            copies.append(folder / f"set{len(copies):03d}.36")
            np.savetxt(copies[-1], table, ["%d"] * 2 + ["%.7g"] * 82)
    return copies


def files(folder: Path) -> None:
    """Ten noisy copies of each HMI epoch, against one copy of each."""
    copies = noisy_copies(folder)
    for name, arguments in OBSERVED.items():
        few, many = (study(*arguments, *each) for each in (copies[::10], copies))
        _show_series(f"{name}, {len(SERIES)} files", few)
        _show_series(f"{name}, {len(copies)} files", many)
        if python := os.environ.get("OTHER_PYTHON"):
            _show_series(f"the other: {name}, {len(copies)} files", study(*arguments, *copies, python=python))
        show("10× the files: time; memory", f"{many[0] / few[0]:.1f}×; {many[1] / few[1]:.1f}×", "10×")


def _show_series(title: str, usage: Usage) -> None:
    show(title, f"{usage.seconds:.1f} s, CPU {usage.cpu:.0f} s, {usage.memory:.0f} MB")
    show(
        "  the driver; the largest worker",
        f"{usage.driver:.0f} MB; {usage.worker:.0f} MB",
        "1,200 MB; 900 MB",
    )


def commands(folder: Path) -> None:
    """The 360 days of HMI, and 21 of its epochs."""
    year = SHARED / "data/splittings/hmi.360d.6328.36"
    for name, arguments in {
        "invert, without calibration": ("invert", year, "--no-calibrate"),
        "invert": ("invert", year),
        "tachocline": ("tachocline", year),
        "structure": ("structure", year),
    }.items():
        best = min(study(*arguments, MODEL, every=0.2) for _ in range(2))
        show(f"one file: {name}", f"{best.seconds:.1f} s, {best.memory:.0f} MB")
    three = study("invert", *SERIES[:21], MODEL, "--set=observations.latitude=[0, 45, 60]")
    show("invert on 21 epochs at 3 latitudes, calibrated", f"{three.seconds:.1f} s")


def saturation(folder: Path, blocks: int = 256) -> None:
    """Workers hand back a finished block at once, so all that is timed is the scheduler and the writer."""
    large = design_study(paper_size(realizations=LARGEST_BLOCK * blocks // 8), folder / "saturated.zarr")
    chunks = large.blueprint.layout.chunks | {"realization": LARGEST_BLOCK}
    layout = replace(large.blueprint.layout, stored_chunks=chunks)
    large = large._replace(blueprint=replace(large.blueprint, layout=layout))
    cube, plan = large.job(folder / "saturated.zarr")
    work, finished = timed(lambda: compute_block(plan, cube.layout, next(cube.layout.blocks()), {}), 1)

    with (
        start_workers(Placement(workers=2), logs=folder) as pool,
        mock.patch.object(graph, "run_block", lambda scattered, **block: BlockOutcome(scattered.chunks, [])),
    ):
        pending, ready = cube.pending(), SimpleNamespace(chunks=finished)
        graph.fill([Job(cube, pending[:8], ready)], pool, lambda count: None)
        before = time.process_time(), sync(pool.client.loop, _thread_time)
        wall = timed(lambda: graph.fill([Job(cube, pending[8:], ready)], pool, lambda count: None), 1)[0]
        cpu, serial = time.process_time() - before[0], sync(pool.client.loop, _thread_time) - before[1]
    size = sum(map(len, finished.values())) / 1e6
    show(f"a block of {LARGEST_BLOCK:,} inversions", f"{work:.1f} s of work, {size:.1f} MB")
    for name, total in {
        "the scheduler's thread": serial,
        "all the driver's CPU": cpu,
        "wall time here": wall,
    }.items():
        cost = total / (len(pending) - 8)
        show(f"a block's cost: {name}", f"{cost * 1e3:.0f} ms, as of {work / cost:,.0f} workers", "1,000")


async def _thread_time() -> float:
    return time.thread_time()


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        every = (paper, other, million, ten_million, files, commands, saturation)
        parts = {each.__name__.replace("_", "-"): each for each in every}
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
