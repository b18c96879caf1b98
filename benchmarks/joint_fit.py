"""`mcflow tachocline` on a series: its time on HMI's 41 sets, and its memory and tasks on 410 files.

python -m benchmarks.joint_fit [speed] [memory] [tasks]

OTHER_PYTHON names the Python of another installation of mcflow, which is then measured too.
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.common import hardware, show
from benchmarks.scaling import MODEL_FILE, OBSERVED, SERIES, noisy_copies, study

COMMAND = (*OBSERVED["tachocline"], "--set=realizations=500")
#: A shared machine's speed changes from one minute to the next. So the releases take so many turns.
TURNS = 8

PYTHONS = {"this": sys.executable}
if "OTHER_PYTHON" in os.environ:
    PYTHONS["the other"] = os.environ["OTHER_PYTHON"]

many_files = cache(noisy_copies)


def speed(folder: Path) -> None:
    """The whole command on two workers. A first run fills the caches, and does not count."""
    turns = [
        {name: study(*COMMAND, *SERIES, python=python) for name, python in PYTHONS.items()}
        for _ in range(1 + TURNS)
    ]
    seconds = {name: np.array([turn[name].seconds for turn in turns[1:]]) for name in PYTHONS}
    for name, times in seconds.items():
        spread = f"mean {times.mean():.1f} s, from {times.min():.1f} to {times.max():.1f}"
        show(f"{name}: {len(SERIES)} sets, 500 realizations", spread)

    if "the other" in seconds:
        log_ratios = np.log(seconds["the other"] / seconds["this"])
        ratio = np.exp(log_ratios.mean())
        error = ratio * log_ratios.std(ddof=1) / np.sqrt(TURNS)
        show("this is as fast as", f"{ratio:.2f} ± {error:.2f}×", "1.25×")


def memory(folder: Path) -> None:
    """The peaks over the whole default command, with its calibration."""
    files = many_files(folder)
    for name, python in PYTHONS.items():
        usage = study(*OBSERVED["tachocline"], *files, python=python)
        peaks = f"{usage.worker:.0f} MB; {usage.driver:.0f} MB"
        show(f"{name}: {len(files)} files, a worker; the driver", peaks, "900 MB; 1,200 MB")


def tasks(folder: Path) -> None:
    """The longest task's share of the CPU time of all the fitting."""
    files = many_files(folder)
    script = Path(__file__).with_name("task_times.py")
    for name, python in PYTHONS.items():
        printed = subprocess.check_output([python, "-P", script, MODEL_FILE, *files], text=True)
        seconds = np.array(printed.split(), float)
        share = f"{seconds.max():.1f} s of {seconds.sum():.0f} s, {seconds.max() / seconds.sum():.1%}"
        show(f"{name}: {len(files)} files, the longest of {len(seconds)} tasks", share, "5%")


if __name__ == "__main__":
    print(hardware())
    parts = {part.__name__: part for part in (speed, memory, tasks)}
    with tempfile.TemporaryDirectory() as scratch:
        for part_name in sys.argv[1:] or parts:
            parts[part_name](Path(scratch))
