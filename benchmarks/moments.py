"""J₂ and the angular momentum of maps: on Suns with other cores, with other models, and on the real Sun.

python -m benchmarks.moments cores [FILES]     misses and coverage, with so many files of each Sun
python -m benchmarks.moments models            the rigid Sun in each model, as given and corrected
python -m benchmarks.moments real              HMI's 360 days, and the mean of the 41 sets
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import mcflow
from benchmarks.common import SHARED
from benchmarks.suns import HMI, MODEL, KnownSun, hmi_kernels, hmi_splittings, plain_rotation, write_files
from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.angular import sine
from mcflow.inversion.two_d.kernels import Rotation
from mcflow.inversion.two_d.moments import Moment
from mcflow.study.inputs.seismic_model import seismic_model
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.moments import moment_kernels

#: The units in which each moment is shown.
UNITS = {"j2": 1e-7, "angular_momentum": 1e48}
MODELS = [None, MODEL, *(MODEL.with_name(name) for name in ("solar.mesa", "low-metallicity.profile.gz"))]
#: A quicker map, of the first six odd coefficients.
QUICK = {"observations.coefficients": 6, "observations.latitude": 0, "grid.points": 60}
QUIET = {"workers": 1, "progress": False}

#: Factors on the rate of the test Sun `middle`, by radius and the sine of the latitude.
SUNS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "rigid interior": lambda r, mu: 1 + 0 * r,
    "core at rest under 0.2": lambda r, mu: 1.0 * (r > 0.2),
    "core twice as fast under 0.2": lambda r, mu: 1 + (r < 0.2),
    "core 3.8 times as fast under 0.15": lambda r, mu: 1 + 2.8 * (r < 0.15),
    "core 5 times as fast under 0.08": lambda r, mu: 1 + 4 * (r < 0.08),
    "a smooth rise to 2, reaching past 0.3": lambda r, mu: 1 + np.exp(-((r / 0.2) ** 2)),
    "poles 30% slower past 70°": lambda r, mu: 1 - 0.3 * (mu > sine(70)) + 0 * r,
}
#: The data: a factor on the errors of HMI's 360 days, and the lowest degree.
DATA = {"360 days": (1.0, 1), "72 days": (5**0.5, 1), "360 days, l ≥ 10": (1.0, 10)}


def true_moments(model: SolarModel, rotation: Rotation) -> Floats:
    """J₂ and the angular momentum in g cm²/s of a ``model`` with this ``rotation(r, mu)``, on a fine grid."""
    latitude = np.linspace(0, 90, 181)
    radius = np.linspace(0, 1, 501)
    omega = np.broadcast_to(rotation(radius, sine(latitude)), (len(radius), len(latitude))).T
    kernels = moment_kernels(model, latitude).values()
    return np.array([Moment.on_grid(*kernel, latitude, radius)(omega) for kernel in kernels])


def cores(count: str = "10") -> None:
    """For each Sun and kind of data, print the rms miss, the median error and the largest miss in errors."""
    random = np.random.default_rng(31)
    middle = plain_rotation(lambda mu: 0.05 + 0 * mu)
    rotations = [lambda r, mu, f=factor: middle(r, mu) * f(r[:, None], mu) for factor in SUNS.values()]
    truths = np.array([true_moments(load_model(MODEL), rotation) for rotation in rotations])
    suns = [KnownSun(hmi_kernels().predict(rotation), 0.05, (0.69, 0.7125)) for rotation in rotations]

    print("| data | Sun | J₂: rms miss, error, worst in errors | angular momentum: the same |")
    for data_name, (errors, l_min) in DATA.items():
        with tempfile.TemporaryDirectory() as folder:
            files = list(write_files(Path(folder), np.repeat(suns, int(count)), errors, random))
            settings = QUICK | {"observations.l_min": l_min}
            maps = mcflow.invert(files, MODEL, "map", settings=settings, calibrate=False, **QUIET)

        for name, truth in zip(UNITS, np.repeat(truths, int(count), axis=0).T, strict=True):
            is_covered = abs(maps[name].values.ravel() - truth) < 2 * maps[f"{name}_error"].values.ravel()
            print(f"{data_name}: {name} within two errors in {is_covered.sum()} of {len(truth)}")
        for index, sun_name in enumerate(SUNS):
            of_sun = maps.isel(epoch=slice(index * int(count), (index + 1) * int(count)))
            cells = [_judge(of_sun, name, truth) for name, truth in zip(UNITS, truths[index], strict=True)]
            print(f"| {data_name} | {sun_name} | {' | '.join(cells)} |", flush=True)


def _judge(maps: xr.Dataset, name: str, truth: float) -> str:
    """Write the rms miss and the median error of the moment ``name`` in ``maps``, and the worst ratio."""
    miss = maps[name].values - truth
    error = maps[f"{name}_error"].values
    rms = np.sqrt(np.mean(miss**2))
    return f"{rms / truth:.1%}, {np.median(error) / truth:.1%}, {np.abs(miss / error).max():.1f}"


def models() -> None:
    """Print the moments of each model at a rigid 435 nHz, as given and corrected to HMI's frequencies."""
    table = []
    for file in MODELS:
        given = load_model(file)
        pair = (given, seismic_model([hmi_splittings()], given))
        table.append([true_moments(model, lambda r, mu: 435.0) / list(UNITS.values()) for model in pair])
        print(given.name, np.round(table[-1], 3).tolist())
    print("scatter", (np.std(table, axis=0, ddof=1) / np.mean(table, axis=0)).round(4).tolist())


def real() -> None:
    """Print the moments of the Sun, from the workflow `map` with several models."""
    sets = sorted([*SHARED.glob("data/splittings/hmi-72d/*"), *SHARED.glob("data/hmi-72d-between/hmi*")])
    cases = [("360 days", [HMI], MODEL), *((f"{len(sets)} sets", sets, model) for model in MODELS)]
    for name, files, model in cases:
        settings = {"observations.average": len(files) > 1}
        result = mcflow.invert(files, model, "map", settings=settings, calibrate=False)
        moments = [
            f"{result[key].item() / unit:.3f} ± {result[f'{key}_error'].item() / unit:.3f}"
            for key, unit in UNITS.items()
        ]
        print(name, model and model.name, *moments, sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mcflow.McflowWarning)
    {"cores": cores, "models": models, "real": real}[sys.argv[1]](*sys.argv[2:])
