"""Fit the numbers of the built-in Sun and of the built-in mode set to an observed table.

    python scripts/calibrate_sun.py hmi.360d.6328.36

The table is in Stanford's format. The script prints the values that mcflow/sun/builtin.py and
mcflow/sun/mode_set.py hold, and how well they fit. It takes about a minute.
"""

import argparse
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.mode_set import L_MAX, NU_MAX, duvall_frequency, lowl_like, splitting_error
from mcflow.sun.models.builtin import Parameters, builtin_sun
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS
from mcflow.sun.oscillations.solver import Oscillations

CONVECTION_BASE = 0.713  # r/R
PHOTOSPHERE_TEMPERATURE = 5772  # K
MINIMUM_TEMPERATURE = 4400  # K, at the top; it sets the acoustic cut-off
GAS_CONSTANT = 8.314e7 / 1.25  # erg/g/K, for neutral solar gas
FITTED_MODES = 120
DEGREE_BANDS = (6, 16, 31, 61)
FREQUENCY_BANDS = (2000, 2500, 3000)  # µHz

START = Parameters(
    convection_base=8.3,
    photosphere=28.7,
    surface_width=0.2,
    stability=(0.55, 0.36, 0.22, 0.17, 0.19, 0.15, 0.07),
    hydrogen=(0.45, 27.0, 3.5),
    helium_1=(0.12, 21.5, 2.5),
    helium_2=(0.07, 16.2, 1.3),
    superadiabatic=(0.8, 28.3, 0.5),
    cooling=0.2,
)
# How far each number may stray from its start. The frequencies alone leave some combinations free.
LEEWAY = Parameters(
    convection_base=0.3,
    photosphere=0.2,
    surface_width=0.03,
    stability=(0.1, 0.1, 0.05, 0.05, 0.05, 0.05, 0.03),
    hydrogen=(0.03, 0.5, 0.5),
    helium_1=(0.05, 1.0, 0.5),
    helium_2=(0.03, 0.5, 0.3),
    superadiabatic=(0.2, 0.2, 0.1),
    cooling=0.05,
)


def flatten(parameters: Parameters) -> Floats:
    return np.hstack(astuple(parameters))


def unflatten(values: Floats) -> Parameters:
    rest = iter(values.tolist())
    grouped: list[Any] = [
        tuple(next(rest) for _ in like) if isinstance(like, tuple) else next(rest) for like in astuple(START)
    ]
    return Parameters(*grouped)


def landmarks(parameters: Parameters) -> tuple[float, float, float]:
    """The radius of the convection zone's base, and the temperatures of the photosphere and the top."""
    sun = builtin_sun(parameters)
    base = np.interp(parameters.convection_base, np.log(sun.pressure[0] / sun.pressure), sun.x)
    temperature = sun.pressure / sun.density * SOLAR_GM / SOLAR_RADIUS / GAS_CONSTANT
    return base, np.interp(1, sun.x, temperature), temperature[-1]


def misfit(parameters: Parameters, l: Ints, n: Ints, observed: Floats) -> Floats:
    """Model over observed frequency, less 1; a mode that the model lacks counts as 10% off."""
    frequency, *_ = Oscillations(builtin_sun(parameters)).modes(l, n)
    return np.nan_to_num(frequency / observed - 1, nan=0.1)


def fit_sun(l: Ints, n: Ints, observed: Floats) -> Parameters:
    # Low degrees are few, and they alone reach the core: favour them.
    chosen = np.random.default_rng(0).choice(l.size, FITTED_MODES, replace=False, p=l**-0.5 / np.sum(l**-0.5))

    def parameters(shifts: Floats) -> Parameters:
        return unflatten(flatten(START) + shifts * flatten(LEEWAY))

    def residuals(shifts: Floats) -> Floats:
        trial = parameters(shifts)
        base, photosphere, top = landmarks(trial)
        return np.hstack(
            [
                misfit(trial, l[chosen], n[chosen], observed[chosen]) / 3e-4,
                (base - CONVECTION_BASE) / 3e-4,
                (photosphere - PHOTOSPHERE_TEMPERATURE) / 50,
                (top - MINIMUM_TEMPERATURE) / 20,
                shifts,
            ]
        )

    def jacobian(shifts: Floats) -> Floats:
        # The step is well above the noise that remeshing leaves in the frequencies.
        here, step = residuals(shifts), 0.01
        return np.transpose([(residuals(shifts + step * unit) - here) / step for unit in np.eye(shifts.size)])

    best = least_squares(residuals, np.zeros_like(flatten(START)), jacobian, ftol=1e-3, max_nfev=25)
    return unflatten(flatten(parameters(best.x)).round(4))


def fit_frequency_law(l: Ints, n: Ints, observed: Floats) -> Floats:
    start = [1.5, 5, 0, 0, 0, 0]
    return least_squares(lambda law: np.log(duvall_frequency(l, n, law) / observed), start).x.round(4)


def band_medians(l: Ints, frequency: Floats, sigma: Floats) -> Floats:
    band = 4 * np.digitize(l, DEGREE_BANDS) + np.digitize(frequency, FREQUENCY_BANDS)
    return np.array([np.median(sigma[band == index]) for index in np.unique(band)])


def fit_error_law(l: Ints, observed: Floats, sigma: Floats) -> Floats:
    """Fit each observed error, and the median that the built-in mode set gets in each band of l and ν."""
    modes = lowl_like()
    target = band_medians(l, observed, sigma)

    def residuals(law: Floats) -> Floats:
        each = splitting_error(l, observed, law.tolist()) / sigma
        medians = band_medians(
            modes.l, modes.frequency, splitting_error(modes.l, modes.frequency, law.tolist())
        )
        return np.append(np.log(each), 10 * np.log(medians / target))

    return least_squares(residuals, [-1, 0, 4, 0, 0, 0, 0]).x.round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", type=Path)
    table = np.loadtxt(parser.parse_args().table)
    table = table[table[:, 0] >= 1]
    l, n, observed = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2]
    errors = table[:, 6 + table.shape[1] // 2 :]
    sigma = np.linalg.norm(errors[:, [0, 2, 4]], axis=1)
    cut = (l <= L_MAX) & (observed < NU_MAX)

    sun = fit_sun(l, n, observed)
    print("CALIBRATED = Parameters(")
    for field in fields(sun):
        print(f"    {field.name}={getattr(sun, field.name)},")
    print(")")
    frequency_law = fit_frequency_law(l[cut], n[cut], observed[cut])
    error_law = fit_error_law(l[cut], observed[cut], sigma[cut])
    print(f"FREQUENCY_LAW = {tuple(frequency_law.tolist())}\nERROR_LAW = {tuple(error_law.tolist())}")

    off = misfit(sun, l, n, observed)
    duvall = duvall_frequency(l, n, frequency_law.tolist()) / observed - 1
    print(
        "# convection zone from r = {:.4f}, photosphere at {:.0f} K, top at {:.0f} K".format(*landmarks(sun))
    )
    for name, values in [("all modes", off), ("modes in the cut", off[cut]), ("Duvall's law", duvall[cut])]:
        print(f"# {name}: {np.sqrt(np.mean(values**2)):.3%} rms, {np.abs(values).max():.3%} at worst")


if __name__ == "__main__":
    main()
