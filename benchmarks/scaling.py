"""Whole processes: the paper's study, a million inversions, ten million, observed files, the driver's limit.

python -m benchmarks.scaling [paper] [million] [ten-million] [observed] [saturation]

OTHER_PYTHON names the Python of another installation of mcflow, for `observed` to compare with.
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
from mcflow.store.layout import CUTS
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.run import design_study

LARGEST_BLOCK = CUTS[-1][1]
ONE_SETTING = ("--set=inversion.lambda_strategy=gcv", f"--set=inversion.delta={DELTA}")


class Usage(NamedTuple):
    """The wall time of a command, and the peak memory in MB of all its processes and of the driver."""

    seconds: float
    memory: float
    driver: float
    cpu: float  #: the seconds of all its processes, when each was last looked at


def command(*arguments: Any, python: str = sys.executable, every: float = 1, **environment: str) -> Usage:
    """Run mcflow, and look at it ``every`` so many seconds."""
    start, peak, driver, cpu = time.perf_counter(), 0, 0, {}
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
        with suppress(OSError, TypeError):  # Linux keeps the high-water mark itself
            driver = 1024 * int(
                re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]
            )
        with suppress(psutil.TimeoutExpired):
            if process.wait(every):
                raise SystemExit(f"mcflow {arguments} failed")
            return Usage(time.perf_counter() - start, peak / 1e6, driver / 1e6, sum(cpu.values()))


def baseline_time() -> float:
    design = load_inputs(paper_size()).design()
    w = realizations(design_study(paper_size(), Path("unused.zarr")).plan, design, 16)
    baseline = Baseline(design.whiten(design.forward.response), design.forward.radius)
    return timed(lambda: [baseline.invert(row, DELTA) for row in w], 1)[0] / len(w)


def paper(folder: Path, plain: float) -> None:
    caches = {"MCFLOW_CACHE_DIR": str(folder / "kernels"), "NUMBA_CACHE_DIR": str(folder / "numba")}
    cold, *warm = (
        command("run", "paper", "--workers=2", f"--out={folder}/{i}.zarr", **caches)[0] for i in range(4)
    )
    show("mcflow run paper, empty caches", f"{cold:.1f} s, {24_000 * plain / cold:.0f}× the baseline")
    show(
        "mcflow run paper, warm caches",
        f"{min(warm):.1f} s, {24_000 * plain / min(warm):.0f}× the baseline",
        "50×",
    )


def million(folder: Path) -> None:
    def run(workers: int, count: int) -> Usage:
        options = (
            f"--workers={workers}",
            f"--set=realizations={count // 8}",
            f"--out={tempfile.mkdtemp(dir=folder)}/cube.zarr",
        )
        return command("run", "paper", *ONE_SETTING, *options)

    # A shared machine's speed drifts by 10%, so the runs alternate, and the fastest of each kind counts.
    rounds = [(run(2, 100_000), run(2, 1_000_000), run(1, 1_000_000)) for _ in range(3)]
    (tenth, less, _), (two, more, _), (one, _, _) = map(min, zip(*rounds, strict=True))
    show("2 workers against 1, round by round", ", ".join(f"{r[2][0] / r[1][0]:.2f}×" for r in rounds))
    show("a million inversions: 1 worker; 2 workers", f"{one:.1f} s; {two:.1f} s, {one / two:.2f}×", "1.8×")
    show("10× the realizations: time", f"{two / tenth:.1f}×", "10.5×")
    show("10× the realizations: peak memory", f"{more / less:.2f}× ({less:.0f} to {more:.0f} MB)", "1.2×")


def ten_million(folder: Path) -> None:
    """Tikhonov's penalty fills a cube fastest, and the summary cannot tell."""
    store = folder / "large.zarr"
    settings = ("inversion.penalty=tikhonov", f"inversion.delta={list(range(1, 26))}", "realizations=25000")
    command("run", "paper", f"--out={store}", *(f"--set={each}" for each in settings))
    seconds, memory, *_ = command("summary", store)
    show("10 million inversions: files and folders", f"{len(list(store.rglob('*'))):,}", "5,000")
    show("10 million inversions: mcflow summary", f"{seconds:.1f} s, {memory:.0f} MB", "1,000 MB")


def observed(folder: Path, released: str | None) -> None:
    """Ten noisy copies of each HMI epoch, without calibration; beside another mcflow if one is named."""
    random, files = np.random.default_rng(0), []
    for path in sorted((SHARED / "data/splittings/hmi-72d").iterdir()):
        for table in np.tile(np.loadtxt(path), (10, 1, 1)):
            table[:, 12:48] += 0.3 * table[:, 48:] * random.normal(size=(len(table), 36))
            files.append(folder / f"set{len(files):03d}.36")
            np.savetxt(files[-1], table, ["%d"] * 2 + ["%.7g"] * 82)

    def invert(python: str, *more: Any) -> Usage:
        out = f"--out={tempfile.mkdtemp(dir=folder)}/store.zarr"
        model = f"--model={SHARED}/data/models/modelS.fgong"
        return command("invert", *more, model, "--no-calibrate", "--workers=2", out, python=python)

    found = []
    for python in filter(None, [sys.executable, released]):
        invert(python, *files[::10])  # fills the caches
        one = min(invert(python, files[0]).seconds for _ in range(5))
        many = invert(python, *files, "--set=observations.latitude=[0, 45, 60]")
        found.append((one, many.seconds))
        name = "this mcflow" if python == sys.executable else "the other"
        show(
            f"{name}: 210 files at 3 latitudes",
            f"{many.seconds:.1f} s, driver {many.driver:.0f} MB",
            "1,200 MB",
        )
        show(f"{name}: one file", f"{one:.2f} s")
    if released:
        one, many = np.divide(found[1], found[0])
        show("times as fast: 210 files; one file", f"{many:.2f}×; {one:.2f}×", "3×; 1×")


def saturation(folder: Path, blocks: int = 256) -> None:
    """Workers hand back a finished block at once, so all that is timed is the scheduler and the writer."""
    study = design_study(paper_size(realizations=LARGEST_BLOCK * blocks // 8), folder / "saturated.zarr")
    chunks = study.blueprint.layout.chunks | {"realization": LARGEST_BLOCK}
    study = replace(
        study,
        blueprint=replace(study.blueprint, layout=replace(study.blueprint.layout, stored_chunks=chunks)),
    )
    cube, plan = study.job(folder / "saturated.zarr")
    work, finished = timed(lambda: compute_block(plan, cube.layout, next(cube.layout.blocks()), {}), 1)

    with (
        start_workers(Placement(workers=2), logs=folder) as pool,
        mock.patch.object(graph, "run_block", lambda scattered, **block: scattered.chunks),
    ):
        pending, ready = cube.pending(), SimpleNamespace(chunks=finished)
        graph.fill(cube, pending[:8], ready, pool, lambda count: None)
        before = time.process_time(), sync(pool.client.loop, _thread_time)
        wall = timed(lambda: graph.fill(cube, pending[8:], ready, pool, lambda count: None), 1)[0]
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
        parts = {
            "paper": lambda folder: paper(folder, baseline_time()),
            "million": million,
            "ten-million": ten_million,
            "observed": lambda folder: observed(folder, os.environ.get("OTHER_PYTHON")),
            "saturation": saturation,
        }
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))
