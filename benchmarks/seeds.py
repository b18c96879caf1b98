"""What the seed decides: each calibrated figure's scatter, its stated Monte-Carlo error, and the verdicts.

python -m benchmarks.seeds [--seeds N] [COMMAND ...]

Each command runs with its defaults on HMI's 360 days and Model S, once for each seed. OTHER_PYTHON names the
Python of another installation of mcflow, which then runs in turn with this one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import mcflow
from benchmarks.common import SHARED, hardware
from mcflow.analysis.belt import LEVELS

DATA = (f"{SHARED}/data/splittings/hmi.360d.6328.36", f"--model={SHARED}/data/models/modelS.fgong")


class Run(NamedTuple):
    """One run of a command: its wall time in seconds, what it printed, and its results."""

    seconds: float
    text: str
    results: xr.Dataset


def run_once(python: str, command: str, seed: int) -> Run:
    """Run a command of the mcflow that ``python`` has, into a new store."""
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/store.zarr"
        arguments = [python, "-P", "-m", "mcflow", command, *DATA, f"--set=seed={seed}", f"--out={store}"]
        start = time.perf_counter()
        done = subprocess.run([*arguments, "--workers=2"], capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - start
        return Run(seconds, " ".join(done.stdout.split()), mcflow.open(store).load())


def under_published_limit(run: Run) -> str:
    if "so the data put it under 0.05" in run.text:
        return "yes"
    return "no" if "do not put it under 0.05" in run.text else "open"


def has_caution(run: Run) -> str:
    if run.results.attrs["cautions"]:
        return "yes"
    return "open" if run.results.attrs.get("open_verdicts") else "no"


def has_bound(end: str, level: float, run: Run) -> str:
    """Whether the interval's ``end``, such as "width_upper", is a bound at the confidence ``level``."""
    at_level = run.results.sel(level=level)
    if at_level.get(f"{end}_is_open"):
        return "open"
    return "yes" if 0 < at_level[end].item() < np.inf else "no"


def erf_fits_poorly(run: Run) -> str:
    if "It is open whether the erf fits" in run.text:
        return "open"
    return "yes" if "The erf fits this profile worse" in run.text else "no"


def bound_verdicts(*ends: str) -> dict[str, Callable[[Run], str]]:
    """The verdicts on whether each of the intervals' ``ends`` is a bound, at both confidence levels."""
    return {
        f"{end} is a bound at {level:.1%}": partial(has_bound, end, level) for end in ends for level in LEVELS
    }


#: For each command, its verdicts: functions that read "yes", "no" or "open" from a run.
VERDICTS: dict[str, dict[str, Callable[[Run], str]]] = {
    "tachocline": {"the width is under 0.05": under_published_limit, "there is a caution": has_caution},
    "structure": {
        "there is a caution": has_caution,
        **bound_verdicts("peak_width_lower", "peak_width_upper", "mixing_depth_lower", "mixing_depth_upper"),
    },
    "invert": {
        "the erf fits poorly": erf_fits_poorly,
        **bound_verdicts("width_lower", "width_upper", "width_upper_limit"),
    },
}
#: For each command, the limit whose scatter is compared between installations. It is taken at 95%.
HEADLINE = {
    "tachocline": "width_upper_limit",
    "structure": "mixing_depth_lower",
    "invert": "width_upper_limit",
}


def show_verdicts(command: str, runs: list[Run]) -> None:
    """Print the scatter of the headline limit, the time, and how the seeds vote on each verdict."""
    limits = [run.results[HEADLINE[command]].sel(level=0.95).item() for run in runs]
    print(f"  {HEADLINE[command]} at 95%: mean {np.mean(limits):.4f}, scatter {np.std(limits, ddof=1):.5f}")
    print(f"  median time: {np.median([run.seconds for run in runs]):.1f} s")
    for claim, judge in VERDICTS[command].items():
        votes = Counter(judge(run) for run in runs)
        print(f"  {claim}: {dict(votes)}; {votes['yes'] * votes['no']} pairs of seeds are opposite")


def show_stated_errors(runs: list[Run]) -> None:
    """Print, for each figure, its stated Monte-Carlo error over its real scatter among the seeds."""
    print("  | figure | scatter, at most | stated / scatter: least | median | greatest |")
    for error_name in (str(name) for name in runs[0].results if str(name).endswith("_mc_error")):
        name = error_name.removesuffix("_mc_error")
        values = np.array([run.results[name].values.ravel() for run in runs])
        stated = np.array([run.results[error_name].values.ravel() for run in runs])

        varies = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
        if varies.any():
            scatter = values[:, varies].std(axis=0, ddof=1)
            ratios = np.sqrt(np.mean(stated[:, varies] ** 2, axis=0)) / scatter
            spread = " | ".join(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
            print(f"  | `{name}` | {scatter.max():.2g} | {spread} |")
    print("  realizations:", Counter(run.results.attrs["realizations_reached"] for run in runs))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("commands", nargs="*", default=list(VERDICTS))
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    pythons = {"this mcflow": sys.executable}
    if "OTHER_PYTHON" in os.environ:
        pythons["the other"] = os.environ["OTHER_PYTHON"]

    print(hardware())
    for command in arguments.commands:
        for python in pythons.values():
            run_once(python, command, seed=0)  # to warm the caches

        runs: dict[str, list[Run]] = {name: [] for name in pythons}
        for seed in range(1, arguments.seeds + 1):
            for name, python in pythons.items():
                runs[name].append(run_once(python, command, seed))

        for name in pythons:
            print(f"{command}, {name}:")
            show_verdicts(command, runs[name])
            if name == "this mcflow":
                show_stated_errors(runs[name])


if __name__ == "__main__":
    main()
