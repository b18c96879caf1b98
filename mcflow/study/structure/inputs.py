"""The model and the files of frequencies, each checked against it before any work starts."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import DOUBT, McflowError, McflowWarning
from mcflow.study.inputs.consistency import compare_frequencies, frequencies_of
from mcflow.study.inputs.data_sets import BUILT_IN
from mcflow.study.inputs.records import MOST_NOTES, Origin, Source
from mcflow.sun.frequencies import Frequencies, read_frequencies
from mcflow.sun.mode_set import frequency_errors, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import StructureKernels, available, mode_rows, structure_kernels
from mcflow.sun.splittings import epoch_of
from mcflow.workflow import schema as keys

log = logging.getLogger("mcflow")

#: Higher up, in µHz, the surface term is more than a function of frequency. Other cuts are CUT_STEP away.
NU_MAX, CUT_STEP = 3500.0, 500.0
MIN_MODES, MIN_POINTS = 30, 50
#: A mode whose δν/ν is so far from the others' has the wrong l or n.
MISLABELLED = 0.015


@dataclass(frozen=True, eq=False)
class DataSet:
    """One file on the modes of the whole study: ln(ν/ν of the model) and its error, or NaN for both."""

    label: str
    file: Frequencies
    difference: Floats
    sigma: Floats
    left_out: dict[str, int]


@dataclass(frozen=True)
class Inputs:
    """The kernels are those of every mode that any choice uses, f modes included."""

    model: SolarModel
    kernels: StructureKernels
    data_sets: list[DataSet]
    origin: Origin


def nu_max(settings: keys.Observations) -> float:
    return settings.nu_max or NU_MAX


def read_inputs(workflow: keys.Workflow, paths: Sequence[Path], skip_bad: bool = False) -> Inputs:
    """Every file is read before any is refused. Without files, the built-in modes stand in."""
    _refuse_other_keys(workflow)
    model, settings = load_model(workflow.model.file), workflow.observations
    kernels_of = partial(structure_kernels, model)
    files, faults = [] if paths else [_built_in()], []
    for path in paths:
        try:
            files.append(_read(path, settings, model, files))
        except McflowError as error:
            faults.append(str(error))
    wanted = [(each.l + 1j * each.n)[_wanted(each, settings)] for each in files]
    modes = np.unique(np.concatenate([[], *wanted]))
    kernels = available(kernels_of, modes.real.astype(np.int64), modes.imag.astype(np.int64))
    sound, doubts = [], []
    for file, label in zip(files, _labels([each.path for each in files]), strict=True):
        try:
            expected = frequencies_of(kernels, file.l, file.n)
            if paths:
                found = np.where(file.error > 0, file.frequency, np.nan), expected, file.l, file.n
                doubts += compare_frequencies(
                    *found, str(file.path), model.name, workflow.model.frequency_tolerance
                )
            sound.append(
                _data_set(
                    file, label, expected if paths else file.frequency + 0 * expected, kernels, settings
                )
            )
        except McflowError as error:
            faults.append(str(error))
    if faults and not (skip_bad and sound):
        raise McflowError(
            "\n".join(faults + ["--skip-bad (skip_bad=True) goes on with the other files."] * bool(sound))
        )
    assert kernels is not None
    if all(epoch_of(each.file.path) for each in sound):
        sound.sort(key=lambda each: str(epoch_of(each.file.path)))
    return Inputs(model, kernels, sound, _origin(workflow, model, sound, faults, doubts))


def _refuse_other_keys(workflow: keys.Workflow) -> None:
    for key, is_set in {
        "model.kernels": workflow.model.kernels,
        "noise.covariance": workflow.noise.covariance,
        "grid.file": workflow.grid.file,
        "truth.file": workflow.truth.file,
        "observations.average": workflow.observations.average,
    }.items():
        if is_set:
            raise McflowError(f"{key}: this key is for the rotation, and the structure cannot use it")
    if workflow.grid.points < MIN_POINTS:
        raise McflowError(f"grid.points = {workflow.grid.points}: the structure needs {MIN_POINTS} or more")
    if 0 in keys.listed(workflow.noise.scale):
        raise McflowError("noise.scale = 0: the structure needs errors above 0")


def _read(
    path: Path, settings: keys.Observations, model: SolarModel, others: list[Frequencies]
) -> Frequencies:
    def expected(l: Ints, n: Ints) -> Floats:
        return frequencies_of(available(partial(structure_kernels, model), l, n), l, n)

    if path.is_dir():
        raise McflowError(f"{path}: a folder; name the files in it, as in {path}/*")
    file = read_frequencies(path, expected, settings.format, settings.columns)
    for other in others:
        if other.digest == file.digest:
            raise McflowError(f"{path}: the same data as {other.path}")
    return file


def _built_in() -> Frequencies:
    modes = lowl_like()
    return Frequencies(Path(BUILT_IN), modes.l, modes.n, modes.frequency, frequency_errors(modes))


def _labels(paths: list[Path]) -> list[str]:
    """Dates if every name gives one of its own, and else the names."""
    dates = [epoch_of(path) for path in paths]
    for labels in (dates, [path.name for path in paths]):
        if None not in labels and len(set(labels)) == len(paths):
            return list(map(str, labels))
    return list(map(str, paths))


def _unwanted(file: Frequencies, settings: keys.Observations) -> dict[str, Bools]:
    """Why no choice uses a mode. A cut that the user has set is never passed."""
    return {
        "not determined": file.error == 0,
        "outside the range of l": (file.l < settings.l_min)
        | (file.l > (np.inf if settings.l_max is None else settings.l_max)),
        "outside the range of frequency": (file.frequency < (settings.nu_min or 0))
        | (file.frequency > (settings.nu_max or NU_MAX + CUT_STEP)),
    }


def _wanted(file: Frequencies, settings: keys.Observations) -> Bools:
    return np.asarray(~np.any(list(_unwanted(file, settings).values()), axis=0))


def _data_set(
    file: Frequencies,
    label: str,
    expected: Floats,
    kernels: StructureKernels | None,
    settings: keys.Observations,
) -> DataSet:
    known = _wanted(file, settings) & np.isfinite(expected)
    difference = np.log(np.where(known, file.frequency / expected, np.nan))
    wild = np.abs(difference - (np.median(difference[known]) if known.any() else 0)) > MISLABELLED
    reasons = _unwanted(file, settings)
    reasons["outside the range of frequency"] |= file.frequency > nu_max(settings)
    reasons |= {
        "not a mode of the model": ~known,
        f"over {MISLABELLED:.1%} from the model: check l and n": wild,
        "an f mode, which tells only the radius": file.n == 0,
    }
    used, left_out = np.full(len(known), True), {}
    for reason, applies in reasons.items():
        if count := np.count_nonzero(used & applies):
            left_out[reason] = int(count)
        used &= ~applies
    if kernels is None or used.sum() < MIN_MODES:
        why = "; ".join(f"{count:,}: {reason}" for reason, count in left_out.items())
        raise McflowError(
            f"{file.path}: too few modes: {used.sum()} to invert, where the least is {MIN_MODES}"
            + f". Left out: {why}" * bool(why)
        )
    kept = known & ~wild
    values = np.full((2, len(kernels.l)), np.nan)
    rows = mode_rows(kernels.l, kernels.n, file.l[kept], file.n[kept])
    values[:, rows] = difference[kept], file.error[kept] / file.frequency[kept]
    return DataSet(label, file, values[0], values[1], left_out)


def _origin(
    workflow: keys.Workflow, model: SolarModel, sound: list[DataSet], skipped: list[str], doubts: list[str]
) -> Origin:
    origin = Origin(
        {
            "observations.file": [Source.of(each.file.path, each.file.digest) for each in sound],
            "model.file": [Source.of(workflow.model.file or model.name, model.digest)],
        },
        [BUILT_IN] * (sound[0].label == BUILT_IN) + [model.name] * model.builtin,
        [f"{each.label}: " * (len(sound) > 1) + note for each in sound for note in each.file.notes],
    )
    origin.announce()
    for fault in skipped:
        log.warning("skipped %s", fault)
        origin.notes.append(f"Skipped {fault}")
    for doubt in doubts[:MOST_NOTES]:
        warnings.warn(doubt, McflowWarning, stacklevel=2)
        origin.notes.append(f"{DOUBT} {doubt}")
    return origin
