"""How far the tachocline depends on the solar model, with and without `model.seismic`.

python -m benchmarks.seismic range [year]       the 41 real sets, or the 360 days, with every solar model
python -m benchmarks.seismic doubt              the centre's miss without noise, on Suns of other structures
python -m benchmarks.seismic coverage [FILES]   the intervals on so many noisy files of each of those Suns

WORKERS sets the number of workers.
"""

import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import mcflow
from benchmarks.common import SHARED, show
from benchmarks.sun_coverage import LATITUDES, coverage
from benchmarks.suns import HMI, MODEL, KnownSun, hmi_splittings, plain_rotation, random_sun, write_files
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.common.arrays import Floats
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.mode_set import ODD_COEFFICIENTS
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.hydrostatic import perturbed_model
from mcflow.sun.oscillations.solver import Oscillations
from mcflow.sun.splittings import degree_factors

DATA = SHARED / "data"
MODELS = {
    "built-in": None,
    "Model S": MODEL,
    "low metallicity": DATA / "models/low-metallicity.profile.gz",
    "solar.mesa": DATA / "models/solar.mesa",
}
#: Model S in other formats.
COPIES = {"modelS.amdl": DATA / "models/modelS.amdl", "modelS-table.txt": DATA / "more/modelS-table.txt"}
#: The errors of the 41 sets together, over those of the 360 days.
ERRORS = 0.35


class Structure(NamedTuple):
    """A Sun's kernels and frequencies, for the modes of the 360 days."""

    name: str
    kernels: Kernels2D
    frequency: Floats


def fit(files: list[Path], model: Path | None, seismic: bool, calibrate: bool = False) -> xr.Dataset:
    """Run `mcflow tachocline` for the two latitudes."""
    settings = {"observations.latitude": LATITUDES, "model.seismic": seismic, "realizations": 200}
    options: dict[str, Any] = {"workers": int(os.environ.get("WORKERS", 2)), "progress": False}
    with warnings.catch_warnings(action="ignore"):
        return mcflow.tachocline(files, model, settings=settings, calibrate=calibrate, **options)


def model_range(which: str = "series") -> None:
    """Print the centres from real data with each model, as it is given and corrected."""
    files = [HMI] if which == "year" else sorted(DATA.glob("**/hmi-72d*/hmi*"))
    print("| model | as given | corrected | shift at 0° | estimated | radius |\n" + "|---" * 6 + "|")
    centres = []
    for name, model in (MODELS | COPIES).items():
        given, corrected = (fit(files, model, seismic) for seismic in (False, True))
        before, after = (answer_of(results).r_c_fit.values for results in (given, corrected))
        verdict = json.loads(corrected.attrs["seismic"])
        print(
            f"| {name} | {before[0]:.4f}, {before[1]:.4f} | {after[0]:.4f}, {after[1]:.4f} | "
            f"{after[0] - before[0]:+.4f} | {verdict['centre_shift']:+.4f} | "
            f"{verdict['radius_difference']:+.2%} |",
            flush=True,
        )
        centres.append([before, after])
    for label, spread, target in zip(
        ("as given", "corrected"), np.ptp(centres, axis=0), ("", "under 0.0015"), strict=True
    ):
        show(f"range of r_c at 0° and 60°, {label}", f"{spread[0]:.4f}, {spread[1]:.4f}", target)


def structure_of(name: str, model: SolarModel) -> Structure:
    """Solve a model for the modes of the 360 days."""
    hmi = hmi_splittings()
    l = hmi.l[hmi.l > 0]
    solver = Oscillations(model)
    frequency, kernel, horizontal = solver.rotation_kernels(l, hmi.n[hmi.l > 0])
    kernels = Kernels2D(solver.rotation_x, kernel, horizontal, degree_factors(l, ODD_COEFFICIENTS))
    return Structure(name, kernels, frequency)


def other_structures() -> Iterator[Structure]:
    """The six Suns of the outside data, which have a surface effect, and two evolved models of other physics.

    Their frequencies get the noise of the 360 days.
    """
    l, n, error = np.loadtxt(HMI, usecols=(0, 1, 7))[hmi_splittings().l > 0].T
    noise = error * np.random.default_rng(26).normal(size=len(l))

    six = np.load(SHARED / "reference/structures.npz")
    rows = mode_rows(six["l"], six["n"], l, n)
    for index, name in enumerate(six["name"]):
        changes = np.log1p([six["sound_speed"][index], six["density"][index]])
        structure = structure_of(str(name), perturbed_model(load_model(MODEL), six["radius"], *changes))
        yield structure._replace(
            frequency=np.where(rows < 0, structure.frequency * np.nan, six["nu"][index, rows]) + noise
        )

    for name in ("low metallicity", "solar.mesa"):
        structure = structure_of(name, load_model(MODELS[name]))
        yield structure._replace(frequency=structure.frequency + noise)


def doubt() -> None:
    """Print how far the fitted centre moves when the Sun's structure is not the model's."""
    rotation = plain_rotation(lambda mu: 0.03 + 0 * mu)

    def centres(structure: Structure, model: Path | None, seismic: bool) -> Floats:
        """The centres that are fitted to the exact splittings of this structure."""
        sun = KnownSun(structure.kernels.predict(rotation), 0.03, (0.69, 0.7125), structure.frequency)
        with tempfile.TemporaryDirectory() as folder:
            files = list(write_files(Path(folder), [sun], ERRORS, np.random.default_rng(0), noise=0))
            return fit(files, model, seismic).r_c_fit.values

    with_true_model = centres(structure_of("Model S", load_model(MODEL)), MODEL, seismic=False)
    starts = list(MODELS)[:3]
    print(f"| Sun | Model S as given | {' | '.join(starts)} |\n" + "|---" * (len(starts) + 2) + "|")
    misses = []
    for structure in other_structures():
        row = [centres(structure, MODEL, seismic=False) - with_true_model]
        row += [centres(structure, MODELS[start], seismic=True) - with_true_model for start in starts]
        print(f"| {structure.name} | {' | '.join(f'{a:+.4f}, {b:+.4f}' for a, b in row)} |", flush=True)
        misses += [miss for start, miss in zip(starts, row[1:], strict=True) if start != structure.name]
    show(
        "corrected: rms and largest miss",
        f"{np.sqrt(np.mean(np.square(misses))):.5f}, {np.abs(misses).max():.5f}",
    )


def interval_coverage(count: str = "50") -> None:
    """Print the coverage on random rotations: with the true model, and with the built-in Sun corrected."""

    def measure(structure: Structure, seed: int, model: Path | None) -> Floats:
        """The coverage on one structure. A seed gives the same rotations and noise with any."""
        random = np.random.default_rng(seed)
        suns = [random_sun(random, structure.kernels) for _ in range(int(count))]
        suns = [replace(sun, frequency=structure.frequency) for sun in suns]
        with tempfile.TemporaryDirectory() as folder:
            files = list(write_files(Path(folder), suns, ERRORS, random))
            return coverage(fit(files, model, seismic=model is None, calibrate=True), suns)

    def print_row(label: str, figures: Floats) -> None:
        """Print the coverage of the width and the centres at both levels, and the interval's length."""
        pairs = [f"{low:.0f}, {high:.0f}" for low, high in figures[:-1].reshape(-1, 2)]
        print(f"| {label} | {' | '.join(pairs)} | {figures[-1]:.4f} |", flush=True)

    print("| Sun | width | r_c at 0° | r_c at 60° | median length |\n" + "|---" * 5 + "|")
    model_s = structure_of("Model S", load_model(MODEL))
    of_others = []
    of_model_s = []
    for seed, structure in enumerate(other_structures()):
        of_others.append(measure(structure, seed, None))
        print_row(structure.name, of_others[-1])
        of_model_s.append(measure(model_s, seed, MODEL))
    print_row("all, with the built-in Sun corrected", np.mean(of_others, axis=0))
    print_row("the same rotations and noise, with the true model", np.mean(of_model_s, axis=0))


if __name__ == "__main__":
    which, *arguments = sys.argv[1:] or ["range"]
    {"range": model_range, "doubt": doubt, "coverage": interval_coverage}[which](*arguments)
