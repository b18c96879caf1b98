"""Whether `mcflow structure` finds the same Sun from different reference models.

python -m benchmarks.structure_models real [MODELS]     HMI's 360 days, beside what Model S gives
python -m benchmarks.structure_models six [MODELS]      the outside data's six Suns, beside the truth

The models are those of the outside data, the built-in Sun, and variants of Model S. WORKERS sets the number
of workers.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from tomso.fgong import load_fgong

import mcflow
from benchmarks.common import show
from benchmarks.structure import DATA, RADIUS, suns_of, write_files
from benchmarks.suns import HMI, MODEL
from mcflow.common.arrays import Floats
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel, solar_units
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model

LOW_METALLICITY = DATA / "models/low-metallicity.profile.gz"
GIVEN = {
    "low metallicity": LOW_METALLICITY,
    "built-in": None,
    "amdl": DATA / "models/modelS.amdl",
    "table": DATA / "more/modelS-table.txt",
}
VARIANTS = ("no atmosphere", "no settling", "little settling", "relabelled")
#: The columns of an FGONG file.
LOG_MASS, PRESSURE, DENSITY, HYDROGEN, GAMMA1, METALS = 1, 3, 4, 5, 9, 16


def write_variant(name: str, path: Path) -> Path:
    """Write Model S with one change, as an FGONG file."""
    model = load_model(MODEL)
    fgong = load_fgong(str(MODEL))
    if name == "no atmosphere":
        fgong.var = fgong.var[fgong.r <= fgong.R]
    else:
        # Take the helium out from under the convection zone. A relabelled model keeps the structure of it.
        share = 0.45 if name == "little settling" else 1.0
        log_mu = np.log(model.molecular_weight)
        settled = share * (np.interp(np.maximum(model.x, 0.45), model.x, log_mu) - log_mu[-1])
        columns = fgong.var[::-1]
        columns[:, HYDROGEN] = (4 / np.exp(log_mu - settled) - 3 + columns[:, METALS]) / 5
        if name != "relabelled":
            changes = Stratification(model, model.x).response(settled[:, None], 0 * settled[:, None])
            _set_structure(fgong.var, model, perturbed_model(model, model.x, *np.squeeze(changes)))
    fgong.to_file(str(path))
    return path


def _set_structure(table: Floats, old: SolarModel, new: SolarModel) -> None:
    """Change an FGONG ``table`` of the ``old`` model, in place, into one of the ``new``."""
    outwards = table[::-1]
    outwards[1:, LOG_MASS] += np.log(new.mass[1:] / old.mass[1:])
    outwards[:, PRESSURE] *= new.pressure / old.pressure
    outwards[:, DENSITY] *= new.density / old.density
    outwards[:, GAMMA1] = new.gamma1


def invert(files: list[Path], name: str, folder: Path) -> xr.Dataset:
    """The structure from ``files``, against the model of this name."""
    model = write_variant(name, folder / f"{name}.fgong") if name in VARIANTS else GIVEN.get(name, MODEL)
    workers = int(os.environ.get("WORKERS", 2))
    with warnings.catch_warnings(action="ignore"):
        return mcflow.structure(files, model, settings={"realizations": 200}, workers=workers, progress=False)


def at_radii(results: xr.Dataset, name: str) -> tuple[Floats, Floats]:
    """One of the Sun's own profiles at RADIUS, and its error."""
    values = CubicSpline(results.radius, results[name], axis=-1)(RADIUS)
    return values, results[f"{name}_error"].interp(radius=RADIUS).values


def real(names: list[str], folder: Path) -> None:
    """Compare the Sun that each model gives with the one from Model S."""
    first = invert([HMI], "Model S", folder)
    for name in ["Model S", *names]:
        results = first if name == "Model S" else invert([HMI], name, folder)
        print(name)
        show("  reduced χ², corrections", f"{results.reduced_chi2:.2f}, {results.model_corrections:d}")
        for profile in ("sound_speed", "density"):
            values, error = at_radii(results, profile)
            first_values, first_error = at_radii(first, profile)
            distance = np.abs(values - first_values) / np.hypot(error, first_error)
            rms = np.sqrt(np.mean((values / first_values - 1) ** 2))
            figure = f"{rms:.1e}; {distance.max():.1f}σ at {RADIUS[distance.argmax()]:.2f}"
            show(f"  {profile} from Model S's: rms; greatest", figure, "under 2σ")
        if "r_cz_fit" in results:
            show("  r_cz", f"{results.r_cz_fit:.4f} ± {results.r_cz_error:.4f}")
            depths = f"{results.mixing_depth_lower[0]:.3f} to {results.mixing_depth_upper[0]:.3f}"
            show("  mixing depth at 68.3%", depths if results.mixing_depth_fit.notnull() else "none")


def six(names: list[str], folder: Path) -> None:
    """Compare the base and the sound speed that each model gives for the six Suns with the true ones."""
    l, n, error = np.loadtxt(HMI, usecols=(0, 1, 7)).T
    random = np.random.default_rng(6)
    suns = list(suns_of("six", 1, l, n, random))
    files = write_files(suns, l, n, error, random, folder)

    model_s = load_model(MODEL)
    speed_unit, _ = solar_units(model_s.frequency_unit)
    of_model_s = speed_unit * np.interp(RADIUS, model_s.x, model_s.sound_speed)
    true_speed = of_model_s * np.sqrt(1 + np.array([sun.profile for sun in suns]))
    for name in names:
        results = invert(files, name, folder)
        print(name)
        speed, speed_error = at_radii(results, "sound_speed")
        rms = np.sqrt(np.mean((speed / true_speed - 1) ** 2, axis=1))
        show("  rms error of c: mean, worst", f"{rms.mean():.1e}, {rms.max():.1e}")
        show("  radii within two errors", f"{np.mean(np.abs(speed - true_speed) < 2 * speed_error):.1%}")
        if "r_cz_fit" in results:
            misses = results.r_cz_fit.values - [sun.base for sun in suns]
            pairs = zip(misses, results.r_cz_error.values, strict=True)
            show("  r_cz less the truth", ", ".join(f"{miss:+.4f} ± {sigma:.4f}" for miss, sigma in pairs))


if __name__ == "__main__":
    which, *chosen = sys.argv[1:] or ["real"]
    with tempfile.TemporaryDirectory() as temporary:
        {"real": real, "six": six}[which](chosen or [*GIVEN, *VARIANTS], Path(temporary))
