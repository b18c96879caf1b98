"""How far the tachocline depends on the solar model, with and without `model.seismic`.

python -m benchmarks.seismic range [year]       the 41 real sets, or the 360 days, with every solar model
python -m benchmarks.seismic doubt              the centre's miss without noise, on Suns of other structures
python -m benchmarks.seismic coverage [COUNT]   the intervals on so many noisy data sets of each of those Suns

This runs the command's own parts in one process.
"""

import json
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import SHARED, show
from benchmarks.suns import HMI, MODEL, KnownSun, hmi_splittings, plain_rotation, random_sun, write_files
from benchmarks.tachocline_checks import command_for, covered
from mcflow.common.arrays import Floats
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.study.inputs.model_verdict import REMAINING_DOUBT
from mcflow.study.tachocline.command import Tachocline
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


def joint_centres(study: Tachocline) -> Floats:
    """The centre at 0° and 60° that is fitted to all of a study's files together."""
    with unbatched():
        return np.ravel(study.plan.fit_data_set(study.plan.sets, is_answer=False)["r_c_fit"])


def model_range(which: str = "series") -> None:
    """Print the centres from real data with each model, as it is given and corrected."""
    files = [HMI] if which == "year" else sorted(DATA.glob("**/hmi-72d*/hmi*"))
    print("| model | as given | corrected | shift at 0° | estimated | radius |\n" + "|---" * 6 + "|")
    centres = []
    for name, model in (MODELS | COPIES).items():
        given, corrected = (command_for(files, model, {"model.seismic": on}) for on in (False, True))
        before = joint_centres(given)
        after = joint_centres(corrected)
        verdict = json.loads(corrected.frame.attrs["seismic"])
        print(
            f"| {name} | {before[0]:.4f}, {before[1]:.4f} | {after[0]:.4f}, {after[1]:.4f} | "
            f"{after[0] - before[0]:+z.4f} | {verdict['centre_shift']:+z.4f} | "
            f"{verdict['radius_difference']:+z.2%} |",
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


def study_of(structure: Structure, model: Path | None, seismic: bool) -> Tachocline:
    """The command for a file with a structure's frequencies, and the exact splittings of a plain layer."""
    coefficients = structure.kernels.predict(plain_rotation(lambda mu: 0.03 + 0 * mu))
    sun = KnownSun(coefficients, 0.03, (0.69, 0.7125), structure.frequency)
    with tempfile.TemporaryDirectory() as folder:
        files = list(write_files(Path(folder), [sun], ERRORS, np.random.default_rng(0), noise=0))
        return command_for(files, model, {"model.seismic": seismic})


def doubt() -> None:
    """Print how far the fitted centre moves when the Sun's structure is not the model's."""
    model_s = structure_of("Model S", load_model(MODEL))
    with_true_model = joint_centres(study_of(model_s, MODEL, seismic=False))
    starts = list(MODELS)[:3]
    print(f"| Sun | Model S as given | {' | '.join(starts)} |\n" + "|---" * (len(starts) + 2) + "|")

    misses = []
    for structure in other_structures():
        studies = [study_of(structure, MODEL, seismic=False)]
        studies += [study_of(structure, MODELS[start], seismic=True) for start in starts]
        row = [joint_centres(study) - with_true_model for study in studies]
        print(f"| {structure.name} | {' | '.join(f'{a:+z.4f}, {b:+z.4f}' for a, b in row)} |", flush=True)
        misses += [miss for start, miss in zip(starts, row[1:], strict=True) if start != structure.name]

    rms = np.sqrt(np.mean(np.square(misses)))
    show("corrected: rms and largest miss", f"{rms:.5f}, {np.abs(misses).max():.5f}")


def noisy_sets(
    study: Tachocline, structure: Structure, seed: int, count: int
) -> Iterator[tuple[KnownSun, CoefficientSet]]:
    """Random rotations, each with noisy data for the study. A seed gives the same with any structure."""
    hmi = hmi_splittings()
    rows = mode_rows(hmi.l[hmi.l > 0], hmi.n[hmi.l > 0], study.frame.l.values, study.frame.n.values)
    (stated,) = study.plan.sets
    random = np.random.default_rng(seed)
    for _ in range(count):
        sun = random_sun(random, structure.kernels)
        noise = random.normal(size=sun.coefficients.shape)
        yield sun, replace(stated, values=sun.coefficients[rows] + stated.sigma * noise[rows])


def interval_coverage(count: str = "50") -> None:
    """Print the coverage on random rotations: with the built-in Sun corrected, and with the true model."""
    model_s = structure_of("Model S", load_model(MODEL))
    true_study = study_of(model_s, MODEL, seismic=False)

    with_corrected = []
    with_true = []
    for seed, structure in enumerate(other_structures()):
        study = study_of(structure, None, seismic=True)
        with_corrected.append(covered(study, noisy_sets(study, structure, seed, int(count)), REMAINING_DOUBT))
        with_true.append(covered(true_study, noisy_sets(true_study, model_s, seed, int(count))))

    print("| model | width | one-sided limit | r_c at 0° | r_c at 60° | length |\n" + "|---" * 6 + "|")
    for label, figures in {"the built-in Sun, corrected": with_corrected, "the true one": with_true}.items():
        *shares, length = np.mean(figures, axis=0)
        pairs = [f"{low:.0f}, {high:.0f}" for low, high in np.reshape(shares, (-1, 2))]
        print(f"| {label} | {' | '.join(pairs)} | {length:.4f} |")


if __name__ == "__main__":
    which, *arguments = sys.argv[1:] or ["range"]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        {"range": model_range, "doubt": doubt, "coverage": interval_coverage}[which](*arguments)
