"""`mcflow structure` on Suns with a known answer, with the modes and errors of HMI, and on real files.

python -m benchmarks.structure six [FILES]      so many noisy files of each of the outside data's six Suns
python -m benchmarks.structure unseen [FILES]   random Suns of the shapes that were kept for the test
python -m benchmarks.structure seen [FILES]     those of the shapes that the method was developed on
python -m benchmarks.structure real             the real files, beside the inversion of Rhodes et al. (1997)
python -m benchmarks.structure time             one real file, beside `mcflow tachocline`

WORKERS sets the number of workers for all but the last.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import mcflow
from benchmarks.common import SHARED, hardware, show
from benchmarks.random_suns import SEEN, UNSEEN, random_sun
from benchmarks.scaling import command
from benchmarks.suns import HMI, MODEL
from mcflow.common.arrays import Floats
from mcflow.common.flags import Flag
from mcflow.inversion.structure.peak import RADII, fit_peak
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import structure_kernels

DATA = SHARED / "data"
REAL = [HMI, DATA / "splittings/m181q.1216", *sorted((DATA / "frequencies").glob("*"))]
RADIUS = np.linspace(0.2, 0.9, 701)


class Sun(NamedTuple):
    name: str
    nu: Floats
    profile: Floats  #: δc²/c² at RADIUS
    base: float
    depth: float


def invert(files: list[Path], realizations: int) -> xr.Dataset:
    workers, settings = int(os.environ.get("WORKERS", 2)), {"realizations": realizations}
    with warnings.catch_warnings(action="ignore"):
        return mcflow.structure(files, MODEL, settings=settings, workers=workers, progress=False)


def suns_of(which: str, count: int, l: Floats, n: Floats, random: np.random.Generator) -> Iterator[Sun]:
    if which == "six":
        six = np.load(SHARED / "reference/structures.npz")
        rows = mode_rows(six["l"], six["n"], l, n)
        for i, name in enumerate(six["name"]):
            nu = np.where(rows < 0, np.nan, six["nu"][i, rows])
            profile = np.interp(RADIUS, six["radius"], six["sound_speed"][i])
            yield from [Sun(str(name), nu, profile, six["r_cz"][i], six["mixing_depth"][i])] * count
        return
    model, names = load_model(MODEL), list({"seen": SEEN, "unseen": UNSEEN}[which])
    kernels = structure_kernels(model, l, n)
    for i in range(count):
        name = names[i % len(names)]
        nu, profile, base, depth = random_sun(model, kernels, name, random)
        yield Sun(name, nu, np.interp(RADIUS, kernels.x, profile), base, depth)


def write_files(
    suns: list[Sun], l: Floats, n: Floats, error: Floats, random: np.random.Generator, folder: Path
) -> list[Path]:
    """Write a table of noisy frequencies for each Sun."""
    files = [folder / f"sun-{i:03}.txt" for i in range(len(suns))]
    for file, sun in zip(files, suns, strict=True):
        table = np.column_stack([l, n, sun.nu + error * random.normal(size=len(l)), error])
        np.savetxt(file, table[np.isfinite(sun.nu)], "%d %d %.6f %.6f", header="l n nu error")
    return files


def known(which: str, count: int) -> None:
    l, n, error = np.loadtxt(HMI, usecols=(0, 1, 7)).T
    random = np.random.default_rng([count, *which.encode()])
    suns = list(suns_of(which, count, l, n, random))
    with tempfile.TemporaryDirectory() as folder:
        found = invert(write_files(suns, l, n, error, random, Path(folder)), 200)
    names = np.array([sun.name for sun in suns])
    for name in [*dict.fromkeys(names), "all"]:
        own = np.flatnonzero((names == name) | (name == "all"))
        print(name)
        judge(found.isel(epoch=own), [suns[i] for i in own])


def judge(found: xr.Dataset, suns: list[Sun]) -> None:
    *_, true, base, depth = map(np.array, zip(*suns, strict=True))
    profiles = found[["sound_speed_difference", "sound_speed_difference_error"]].interp(radius=RADIUS)
    miss, error = profiles.sound_speed_difference.values - true, profiles.sound_speed_difference_error.values
    rms = np.sqrt((miss**2).mean(axis=1))
    show("  rms error of δc²/c²: mean, worst", f"{rms.mean():.2e}, {rms.max():.2e}", "under 4e-4")
    show(
        "  radii within two errors; median error",
        f"{(abs(miss) < 2 * error).mean():.1%}; {np.median(error):.1e}",
    )

    miss, error = found.r_cz_fit.values - base, found.r_cz_error.values
    show("  r_cz within two errors", f"{(abs(miss) <= 2 * error).sum()} of {len(suns)}", "90%")
    show("  its miss: mean, rms", f"{miss.mean():+.4f}, {np.sqrt((miss**2).mean()):.4f}")
    show("  its error: median, greatest", f"{np.median(error):.4f}, {error.max():.4f}", "at most 0.003")
    held(found, "mixing_depth", depth, np.isfinite(depth))

    peak = fit_peak(np.array([np.interp(RADII, RADIUS, each) for each in true]))
    clear = (found.status.values & Flag.NO_CLEAR_PEAK.value) == 0
    held(found, "peak_width", peak.width, clear, "90% at 95%")
    for name, truth in (("peak_height", peak.height), ("peak_centre", peak.centre)) * bool(clear.any()):
        near = abs(found[f"{name}_fit"] - truth) <= 2 * found[f"{name}_error"]
        show(f"  {name} within two errors", f"{near.values[clear].sum()} of {clear.sum()}")


def held(found: xr.Dataset, name: str, truth: Floats, chosen: np.ndarray, target: str = "") -> None:
    if chosen.any():
        low, high = (found[f"{name}_{end}"].values[chosen] for end in ("lower", "upper"))
        hits = ((low <= truth[chosen, None]) & (truth[chosen, None] <= high)).sum(axis=0)
        figure = f"{hits[0]} and {hits[1]} of {chosen.sum()}; {np.median((high - low)[:, 1]):.3f}"
        show(f"  {name} held at 68.3% and 95%; median length", figure, target)


def real() -> None:
    radius, published = np.loadtxt(DATA / "structure/solar_csound.data", skiprows=10, usecols=(0, 4)).T
    inside = (radius > 0.2) & (radius < 0.9)
    for file in REAL:
        one = invert([file], 4000)
        print(file.name)
        miss = np.interp(radius, one.radius, one.sound_speed_difference) - published
        show("  rms from Rhodes et al.", f"{np.sqrt((miss[inside] ** 2).mean()):.2e}", "under 6e-4")
        show(
            "  reduced χ², clipped, status", f"{one.reduced_chi2:.2f}, {one.outlier.sum():d}, {one.status:d}"
        )
        for name in ("peak_height", "peak_centre", "r_cz"):
            show(f"  {name}", f"{one[f'{name}_fit']:.5f} ± {one[f'{name}_error']:.5f}")
        for name in ("peak_width", "mixing_depth"):
            ends = zip(one[f"{name}_lower"].values, one[f"{name}_upper"].values, strict=True)
            spans = ", ".join(f"{low:.3f} to {high:.3f}" for low, high in ends)
            show(f"  {name}: fitted, 68.3%, 95%", f"{one[f'{name}_fit']:.3f}, {spans}")


def time() -> None:
    """The best of three, each with an empty cache of kernels. The memory is the greatest."""
    print(hardware())
    runs = {"tachocline": [], "structure": []}
    for name in [*runs] * 3:
        with tempfile.TemporaryDirectory() as folder:
            options = f"--model={MODEL}", "--workers=2", f"--out={folder}/a.zarr"
            runs[name].append(command(name, HMI, *options, every=0.2, MCFLOW_CACHE_DIR=folder))
    for name, usages in runs.items():
        seconds, memory, _, cpu = np.transpose(usages)
        figure = f"{seconds.min():.1f} s, {cpu.min():.1f} s, {memory.max():,.0f} MB"
        show(f"{name}: wall, CPU, memory", figure, "at most twice; under 1,500" * (name == "structure"))


if __name__ == "__main__":
    which, *count = sys.argv[1:] or ["six"]
    if which in ("real", "time"):
        {"real": real, "time": time}[which]()
    else:
        known(which, int(count[0]) if count else 10 if which == "six" else 100)
