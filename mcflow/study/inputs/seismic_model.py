"""A solar model that is corrected to observed frequencies: its radius, sound speed and density.

`seismic_model` runs in this process, and its result depends only on the model and on the frequencies. The
mathematics is in `mcflow.inversion.structure.seismic_changes`.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from threadpoolctl import threadpool_limits

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.inversion.structure import seismic_changes
from mcflow.inversion.structure.correction import CorrectedFit, invert_with_corrections
from mcflow.inversion.structure.grid import StructureGrid
from mcflow.inversion.structure.linear import FrequencyInverter, TooFewModes
from mcflow.inversion.structure.reduction import SurfaceTerm
from mcflow.study.inputs.origin import digest_of
from mcflow.sun.mode_numbers import mode_rows, union_of_modes
from mcflow.sun.models.model import SolarModel, turning_points
from mcflow.sun.oscillations import cache
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model
from mcflow.sun.oscillations.kernels import StructureKernels, is_f_or_p_mode
from mcflow.workflow.schema import FREQUENCY_TOLERANCE

#: Raise this with any change that moves a correction, so that cached ones go unused.
VERSION = 2

#: The inversion has so many points, which are densest under the base of the Sun's convection zone.
POINTS = 80
SOLAR_BASE = 0.713
SURFACE = SurfaceTerm(splines=12)
#: Modes are clipped past so many errors, and at least so many must be left.
CLIP = 5.0
MIN_MODES = 30
#: A far model is corrected again, with the kernels of its first correction.
MOST_ROUNDS = 2
#: A model is left as it is if no ln ν, ln c² and ln ρ would change by more than these, in turn.
NEGLIGIBLE = (1e-5, 1e-4, 1e-3)

#: The modes that turn between these radii place the tachocline.
PLACING_RADII = (0.6, 0.72)
#: The fitted centre moves so many times as far as their turning points (`benchmarks.seismic range`).
CENTRE_PER_TURNING_POINT = 1.7

#: Why frequencies cannot correct a model. The cache holds the position in this list.
FAULTS = (
    "",
    f"fewer than {MIN_MODES} p modes under {seismic_changes.HIGHEST_FREQUENCY:,.0f} µHz have a frequency",
    "the frequencies are not those of any star like the model",
    "the frequencies are too rough or too few to give the sound speed at the tachocline",
)
NO_FAULT, TOO_FEW, UNLIKE, TOO_ROUGH = range(len(FAULTS))


class FrequencyList(Protocol):
    """Modes and their frequencies, as `Splittings` and `Frequencies` have them. Each has shape (modes,)."""

    @property
    def l(self) -> Ints:  # noqa: E743
        """The spherical-harmonic degree of each mode, shape (modes,)."""

    @property
    def n(self) -> Ints:
        """The radial order of each mode, shape (modes,)."""

    @property
    def frequency(self) -> Floats:
        """The frequencies in µHz; NaN or 0 where there is none."""


class _ObservedModes(NamedTuple):
    """The modes to which a model is corrected, with their frequencies in µHz. Each has shape (modes,)."""

    l: Ints
    n: Ints
    frequency: Floats


@dataclass(frozen=True, eq=False)
class ModelCorrection:
    """What observed frequencies ask of one solar model.

    Attributes
    ----------
    changes : (2, point)
        Of ln c² and ln ρ at the model's own radii, in units of G = M = R = 1.
    shift
        The rise of every ln ν that the change of radius brings.
    centre_shift
        About how far the correction raises a fitted tachocline, in R☉.
    fault_number
        The position in `FAULTS` of the reason why the frequencies cannot be used. Nothing changes then.
    """

    changes: Floats
    shift: float = 0.0
    centre_shift: float = 0.0
    fault_number: int = NO_FAULT

    @property
    def fault(self) -> str:
        """Why the frequencies cannot correct the model, or "" if they can."""
        return FAULTS[self.fault_number]

    def applied_to(self, model: SolarModel) -> SolarModel:
        """Return the solar ``model`` with these changes to its radius, sound speed and density.

        The result has no chemical composition. If the changes are negligible, ``model`` itself is returned.
        """
        sizes = [abs(self.shift), *np.abs(self.changes).max(axis=1)]
        if np.less(sizes, NEGLIGIBLE).all():
            return model
        changed = replace(
            perturbed_model(model, model.x, *self.changes),
            name=f"{model.name} (seismic)",
            frequency_unit=model.frequency_unit * np.exp(self.shift).item(),
            star_radius=model.star_radius * np.exp(-2 / 3 * self.shift).item(),  # at the same GM
            molecular_weight=None,
        )
        return replace(changed, digest=changed.oscillation_digest)

    def as_table(self) -> Floats:
        """Pack this correction of a solar model into an array of shape (1, numbers), for the disk cache.

        `from_table` unpacks it.
        """
        return np.array([[self.shift, self.centre_shift, self.fault_number, *self.changes.ravel()]])

    @classmethod
    def from_table(cls, table: Floats) -> Self:
        """Rebuild a solar model's correction from the one-row array that `as_table` packed for the cache."""
        shift, centre_shift, fault_number, *changes = table[0].tolist()
        return cls(np.reshape(changes, (2, -1)), shift, centre_shift, int(fault_number))


def seismic_model(frequency_sets: Sequence[FrequencyList], model: SolarModel) -> SolarModel:
    """Correct a model's radius, sound speed and density to the frequencies of one or more data sets.

    The order of the data sets does not matter. Raises McflowError if their frequencies cannot be used.
    """
    correction = model_correction(frequency_sets, model, FREQUENCY_TOLERANCE)
    if correction.fault:
        raise McflowError(f"{model.name} cannot be corrected to the data: {correction.fault}.")
    return correction.applied_to(model)


def model_correction(
    frequency_sets: Sequence[FrequencyList], model: SolarModel, tolerance: float
) -> ModelCorrection:
    """Find the changes to a model's radius, sound speed and density that fit observed frequencies.

    If the frequencies cannot be used, the result changes nothing, and its ``fault`` says why. One reason is
    that the change of radius alone moves them by over the fraction ``tolerance``: the model is then of
    another star.
    """
    observed = _median_frequencies(frequency_sets)
    if np.count_nonzero(observed.n) < MIN_MODES:
        return _no_correction(model, TOO_FEW)
    correction = _cached_correction(observed, model)
    if abs(np.expm1(correction.shift)) > tolerance:
        return _no_correction(model, UNLIKE)
    return correction


def _cached_correction(observed: _ObservedModes, model: SolarModel) -> ModelCorrection:
    """Return the changes to a solar model that fit the ``observed`` frequencies, from the disk cache.

    If they are not there, they are computed and saved.
    """
    inputs = f"{VERSION} {digest_of(*observed)} {model.oscillation_digest}"
    path = cache.cache_file(hashlib.sha256(inputs.encode()).hexdigest(), "seismic")
    table = cache.load(path)
    if table is not None:
        return ModelCorrection.from_table(table)

    # One thread, so that the last digits do not depend on the cores of the machine.
    with threadpool_limits(1):
        correction = _compute_correction(observed, model)
    cache.save(path, correction.as_table())
    return correction


def _median_frequencies(frequency_sets: Sequence[FrequencyList]) -> _ObservedModes:
    """Return l, n and the median observed frequency in µHz, for a sample of the f and p modes.

    Each median is over those of the ``frequency_sets`` that have the mode. The sample has modes that turn at
    all depths, enough to correct a solar model.
    """
    measured = []
    for data in frequency_sets:
        is_usable = (np.nan_to_num(data.frequency) > 0) & is_f_or_p_mode(data.l, data.n)
        measured.append(_ObservedModes(data.l[is_usable], data.n[is_usable], data.frequency[is_usable]))

    l, n = union_of_modes((modes.l, modes.n) for modes in measured)
    if not len(l):
        return _ObservedModes(l, n, np.empty(0))
    frequencies = np.full((len(measured), len(l)), np.nan)
    for row, modes in zip(frequencies, measured, strict=True):
        row[mode_rows(l, n, modes.l, modes.n)] = modes.frequency
    median = np.nanmedian(frequencies, axis=0)

    sample = seismic_changes.sample_modes(l, n, median)
    return _ObservedModes(l[sample], n[sample], median[sample])


def _compute_correction(observed: _ObservedModes, model: SolarModel) -> ModelCorrection:
    """Invert the ``observed`` frequencies for changes to a model's radius, sound speed and density.

    If the model is too far off for one linear inversion, the corrected model is corrected again. On failure
    the result changes nothing, and its ``fault`` says why.
    """
    correction = _no_correction(model, NO_FAULT)
    for _ in range(MOST_ROUNDS):
        try:
            shift, inverted = _invert(observed, correction.applied_to(model))
        except TooFewModes:
            return _no_correction(model, TOO_FEW)

        fit = inverted.clipped.fit
        if not seismic_changes.determines_layer(fit):
            return _no_correction(model, TOO_ROUGH)
        if not seismic_changes.is_of_a_like_star(fit):
            break

        changes = seismic_changes.changes_to_apply(fit, model.x)
        correction = ModelCorrection(correction.changes + changes, correction.shift + shift)
        if not inverted.is_far:
            centre_shift = _centre_shift(observed, model, correction.applied_to(model))
            return replace(correction, centre_shift=centre_shift)
    return _no_correction(model, UNLIKE)


def _invert(observed: _ObservedModes, model: SolarModel) -> tuple[float, CorrectedFit]:
    """Invert the differences between the ``observed`` frequencies and a solar model's.

    Returns the uniform shift of ln ν that a change of radius explains, and the fit of the rest by changes of
    sound speed and density. Raises TooFewModes if the model has too few of the p modes.
    """
    from mcflow.sun.oscillations.solver import Oscillations  # brings in numba, which a warm cache never needs

    l, n, frequency = observed
    solver = Oscillations(model)
    kernels = StructureKernels(l, n, solver.structure_x, *solver.structure_kernels(l, n))
    difference = np.log(frequency / kernels.frequency)
    is_trapped = np.isfinite(difference)
    selected = is_trapped & (n > 0)
    if selected.sum() < MIN_MODES:
        raise TooFewModes
    shift = seismic_changes.radius_shift(n[is_trapped], frequency[is_trapped], difference[is_trapped])

    def exact_change(sound_speed: Floats, density: Floats) -> Floats:
        """Return each mode's change of ln ν, shape (modes,), by solving for the modes of a changed model.

        ``sound_speed`` and ``density`` are the changes of ln c² and ln ρ, on the kernels' radial mesh.
        """
        changed = perturbed_model(model, kernels.x, sound_speed, density)
        return np.log(Oscillations(changed).frequencies(l, n) / kernels.frequency)

    star = Stratification(model, kernels.x)
    grid = StructureGrid(kernels.x, star.speed, star.density, SOLAR_BASE, POINTS)
    inverter = FrequencyInverter(kernels, grid, SURFACE, CLIP, MIN_MODES)
    sigma = seismic_changes.typical_relative_errors(l, frequency)
    return shift, invert_with_corrections(inverter, difference - shift, sigma, selected, exact_change)


def _centre_shift(observed: _ObservedModes, given: SolarModel, corrected: SolarModel) -> float:
    """Estimate how far correcting the solar model raises the tachocline's fitted centre, in R☉.

    It is scaled from how far the turning points move between the ``given`` and the ``corrected`` model, for
    the ``observed`` modes that turn near the tachocline. It is 0 if none does.
    """
    from mcflow.sun.oscillations.solver import Oscillations

    radius = turning_points(corrected, observed.l, observed.frequency)
    is_placing = (radius > PLACING_RADII[0]) & (radius < PLACING_RADII[1])
    if not is_placing.any():
        return 0.0
    l = observed.l[is_placing]
    n = observed.n[is_placing]

    before, after = (
        turning_points(model, l, Oscillations(model).frequencies(l, n)) for model in (given, corrected)
    )
    return float(CENTRE_PER_TURNING_POINT * np.nanmean(after - before))


def _no_correction(model: SolarModel, fault_number: int) -> ModelCorrection:
    """Return a correction that leaves the solar ``model`` as it is.

    ``fault_number`` indexes the reason in `FAULTS`, such as too few modes. 0 means that nothing is wrong.
    """
    return ModelCorrection(np.zeros((2, len(model.x))), fault_number=fault_number)
