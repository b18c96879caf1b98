"""Fit the numbers of the built-in Sun and of the built-in mode set to an observed table.

    python scripts/calibrate_sun.py hmi.360d.6328.36

The table is in Stanford's format. The script prints the values that mcflow/sun/models/builtin.py and
mcflow/sun/mode_set.py hold, and how well they fit. It takes about a minute.

The Sun's parameters minimise the sum of the squares of these residuals:

    (model frequency / observed frequency − 1) / FREQUENCY_TOLERANCE    for a sample of the modes
    (landmark − its target) / its tolerance                             for each of the `Landmarks`
    (parameter − its value in START) / its value in PRIOR_WIDTHS        for each parameter
"""

import argparse
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.mode_set import L_MAX, NU_MAX, ModeSet, duvall_frequency, lowl_like, splitting_error
from mcflow.sun.models.builtin import SunParameters, builtin_sun
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS
from mcflow.sun.oscillations.solver import Oscillations


class Landmarks(NamedTuple):
    """What a model must match beside the frequencies: a radius r/R, and two temperatures in K."""

    convection_base: float
    photosphere_temperature: float
    #: It sets the acoustic cut-off.
    top_temperature: float


TARGETS = Landmarks(convection_base=0.713, photosphere_temperature=5772, top_temperature=4400)
TOLERANCES = Landmarks(convection_base=3e-4, photosphere_temperature=50, top_temperature=20)
GAS_CONSTANT = 8.314e7 / 1.25  # erg/g/K, for neutral solar gas

FITTED_MODES = 120
FREQUENCY_TOLERANCE = 3e-4
#: A mode that the model lacks counts as off by this fraction.
MISSING_MODE_RESIDUAL = 0.1
#: The Jacobian's step, in prior widths. It is well above the noise that remeshing leaves in the frequencies.
JACOBIAN_STEP = 0.01

#: The edges of the bands of l and of ν (µHz) in which the errors' medians are matched.
DEGREE_BANDS = (6, 16, 31, 61)
FREQUENCY_BANDS = (2000, 2500, 3000)
#: The residual of a band's median is multiplied by this, so that it counts beside the many single modes.
BAND_WEIGHT = 10

#: Stanford's rows have so many columns before the a-coefficients and their errors.
COLUMNS_BEFORE_A1 = 12

START = SunParameters(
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
#: How far each number may stray from its start. The frequencies alone leave some combinations free.
PRIOR_WIDTHS = SunParameters(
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
FREQUENCY_LAW_START = (1.5, 5, 0, 0, 0, 0)
ERROR_LAW_START = (-1, 0, 4, 0, 0, 0, 0)


def to_vector(parameters: SunParameters) -> Floats:
    """All the numbers of the built-in Sun's parameters in one flat array, in the order of the fields."""
    return np.hstack(astuple(parameters))


def from_vector(vector: Floats) -> SunParameters:
    """The built-in Sun's parameters from a flat array of their numbers, in the order of the fields."""
    numbers = iter(vector.tolist())
    values: list[Any] = []
    for template in astuple(START):
        if isinstance(template, tuple):
            values.append(tuple(next(numbers) for _ in template))
        else:
            values.append(next(numbers))
    return SunParameters(*values)


def landmarks_of(parameters: SunParameters) -> Landmarks:
    """A trial Sun's base of the convection zone, and its temperatures at the photosphere and the top."""
    sun = builtin_sun(parameters)
    scale_heights = np.log(sun.pressure[0] / sun.pressure)
    temperature = sun.pressure / sun.density * SOLAR_GM / SOLAR_RADIUS / GAS_CONSTANT
    return Landmarks(
        convection_base=np.interp(parameters.convection_base, scale_heights, sun.x),
        photosphere_temperature=np.interp(1, sun.x, temperature),
        top_temperature=temperature[-1],
    )


def frequency_residuals(parameters: SunParameters, observed: ModeSet) -> Floats:
    """A trial Sun's frequency over the observed one, minus 1, for each mode. One that it lacks is 10% off."""
    frequency = Oscillations(builtin_sun(parameters)).frequencies(observed.l, observed.n)
    return np.nan_to_num(frequency / observed.frequency - 1, nan=MISSING_MODE_RESIDUAL)


def select_modes(modes: ModeSet, rows: np.ndarray) -> ModeSet:
    """The modes at these indices, or under this mask."""
    return ModeSet(modes.l[rows], modes.n[rows], modes.frequency[rows], modes.sigma[rows])


def fit_sun(observed: ModeSet) -> SunParameters:
    """Fit the built-in Sun's parameters to a sample of the observed frequencies and to the landmarks."""
    # Low degrees are few, and they alone reach the core: favour them.
    probability = observed.l**-0.5 / np.sum(observed.l**-0.5)
    rows = np.random.default_rng(0).choice(observed.l.size, FITTED_MODES, replace=False, p=probability)
    sample = select_modes(observed, rows)

    def parameters_at(shifts: Floats) -> SunParameters:
        """The parameters that lie `shifts` prior widths from their starting values."""
        return from_vector(to_vector(START) + shifts * to_vector(PRIOR_WIDTHS))

    def residuals(shifts: Floats) -> Floats:
        """The scaled residuals of the frequencies, the landmarks and the prior, at these parameter shifts."""
        trial = parameters_at(shifts)
        of_frequencies = frequency_residuals(trial, sample) / FREQUENCY_TOLERANCE
        of_landmarks = np.subtract(landmarks_of(trial), TARGETS) / TOLERANCES
        return np.hstack([of_frequencies, of_landmarks, shifts])

    def jacobian(shifts: Floats) -> Floats:
        """The residuals' derivatives by forward differences, shape (residual, parameter)."""
        unshifted = residuals(shifts)
        steps = JACOBIAN_STEP * np.eye(shifts.size)
        return np.transpose([(residuals(shifts + step) - unshifted) / JACOBIAN_STEP for step in steps])

    best = least_squares(residuals, np.zeros_like(to_vector(START)), jacobian, ftol=1e-3, max_nfev=25)
    return from_vector(to_vector(parameters_at(best.x)).round(4))


def fit_frequency_law(observed: ModeSet) -> list[float]:
    """Fit the numbers of Duvall's law, FREQUENCY_LAW, to the logarithms of the observed frequencies."""

    def residuals(law: Floats) -> Floats:
        """The logarithm of each mode's frequency by this law over the observed one."""
        return np.log(duvall_frequency(observed.l, observed.n, law.tolist()) / observed.frequency)

    return least_squares(residuals, FREQUENCY_LAW_START).x.round(4).tolist()


def band_medians(l: Ints, frequency: Floats, sigma: Floats) -> Floats:
    """The median of the errors `sigma` in each band of degree and frequency (µHz) that has modes."""
    frequency_band_count = len(FREQUENCY_BANDS) + 1
    band = frequency_band_count * np.digitize(l, DEGREE_BANDS) + np.digitize(frequency, FREQUENCY_BANDS)
    return np.array([np.median(sigma[band == index]) for index in np.unique(band)])


def fit_error_law(observed: ModeSet) -> list[float]:
    """Fit ERROR_LAW to each observed error, and the built-in mode set's median in each band to the data's."""
    built_in = lowl_like()
    observed_medians = band_medians(observed.l, observed.frequency, observed.sigma)

    def residuals(law: Floats) -> Floats:
        """The logarithms of this law's errors over the observed: of each mode, and of each band's median."""
        ratios = splitting_error(observed.l, observed.frequency, law.tolist()) / observed.sigma
        built_in_errors = splitting_error(built_in.l, built_in.frequency, law.tolist())
        medians = band_medians(built_in.l, built_in.frequency, built_in_errors)
        return np.append(np.log(ratios), BAND_WEIGHT * np.log(medians / observed_medians))

    return least_squares(residuals, ERROR_LAW_START).x.round(3).tolist()


def read_stanford_table(path: Path) -> ModeSet:
    """The non-radial modes in a Stanford table, with their frequencies and the errors of a₁ + a₃ + a₅."""
    table = np.loadtxt(path)
    table = table[table[:, 0] >= 1]
    coefficient_count = (table.shape[1] - COLUMNS_BEFORE_A1) // 2
    errors = table[:, COLUMNS_BEFORE_A1 + coefficient_count :]
    return ModeSet(
        l=table[:, 0].astype(np.int64),
        n=table[:, 1].astype(np.int64),
        frequency=table[:, 2],
        sigma=np.linalg.norm(errors[:, [0, 2, 4]], axis=1),
    )


def main() -> None:
    """Fit the table that the command line names, and print the fitted numbers and their residuals."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", type=Path)
    observed = read_stanford_table(parser.parse_args().table)

    sun = fit_sun(observed)
    print("CALIBRATED = SunParameters(")
    for field in fields(sun):
        print(f"    {field.name}={getattr(sun, field.name)},")
    print(")")

    # The two laws need hold only within the limits of the built-in mode set.
    is_within_limits = (observed.l <= L_MAX) & (observed.frequency < NU_MAX)
    within_limits = select_modes(observed, is_within_limits)
    frequency_law = fit_frequency_law(within_limits)
    print(f"FREQUENCY_LAW = {tuple(frequency_law)}")
    print(f"ERROR_LAW = {tuple(fit_error_law(within_limits))}")

    base, photosphere, top = landmarks_of(sun)
    print(f"# convection zone from r = {base:.4f}, photosphere at {photosphere:.0f} K, top at {top:.0f} K")
    of_sun = frequency_residuals(sun, observed)
    of_law = duvall_frequency(within_limits.l, within_limits.n, frequency_law) / within_limits.frequency - 1
    for name, residuals in [
        ("all modes", of_sun),
        ("modes within the built-in set's limits", of_sun[is_within_limits]),
        ("Duvall's law", of_law),
    ]:
        print(f"# {name}: {np.sqrt(np.mean(residuals**2)):.3%} rms, {np.abs(residuals).max():.3%} at worst")


if __name__ == "__main__":
    main()
