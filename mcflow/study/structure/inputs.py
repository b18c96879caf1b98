"""The model and the files of frequencies, each checked against the model before any work starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.study.inputs.consistency import compare_frequencies, frequencies_of
from mcflow.study.inputs.data_sets import BUILT_IN
from mcflow.study.inputs.origin import MOST_NOTES, Origin, Source, model_source
from mcflow.study.inputs.screening import (
    Candidates,
    epoch_labels,
    refuse_folder,
    sorted_by_date,
    too_few_modes,
)
from mcflow.sun.frequencies import Frequencies, read_frequencies
from mcflow.sun.mode_numbers import mode_rows, union_of_modes
from mcflow.sun.mode_set import frequency_errors, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import StructureKernels, available_kernels, structure_kernels
from mcflow.workflow import schema as keys

#: The default upper limit on frequency, in µHz. Above it the surface term depends on more than frequency.
NU_MAX = 3500.0
#: The analyst's choices move that limit up and down by so many µHz.
CUT_STEP = 500.0
#: An inversion of the structure needs at least so many modes, and so many points in its grid.
MIN_MODES = 30
MIN_POINTS = 50
#: A mode whose δν/ν is so far from the median of all has the wrong l or n.
MISLABELLED = 0.015

#: Of the reasons to leave a mode out, these two hint at a mistake in the file.
NOT_IN_MODEL = "not a mode of the model"
FAR_FROM_MODEL = f"over {MISLABELLED:.1%} from the model: check l and n"


@dataclass(frozen=True, eq=False)
class FrequencySet:
    """One file's frequencies, relative to the model's, on the modes of the whole study.

    Attributes
    ----------
    difference, sigma : (modes,)
        ln(ν / the model's ν), and its error. Both are NaN for a mode that no choice may use from this file.
    left_out
        How many of the file's modes the workflow's own settings leave out, by reason.
    """

    label: str
    file: Frequencies
    difference: Floats
    sigma: Floats
    left_out: dict[str, int]


@dataclass(frozen=True)
class StructureInputs:
    """Everything that a study of the structure has read.

    The kernels are those of every mode that any of the analyst's choices uses, f modes included.
    """

    model: SolarModel
    kernels: StructureKernels
    data_sets: list[FrequencySet]
    origin: Origin


def nu_max(settings: keys.ObservationSettings) -> float:
    """Return the highest frequency to invert for the structure, in µHz: the user's, or else `NU_MAX`."""
    return settings.nu_max or NU_MAX


def read_inputs(
    workflow: keys.Workflow, paths: Sequence[PathOrMemory], skip_bad: bool = False
) -> StructureInputs:
    """Read the model and the files of frequencies, check them, and compute their modes' kernels.

    Without ``paths``, the built-in mode set stands in. One error names all the bad files, unless ``skip_bad``
    lets the study go on without them.
    """
    _check_settings(workflow)
    model = load_model(workflow.model.file, workflow.model.gravitational_constant)
    settings = workflow.observations

    if paths:
        files = Candidates.from_sources(paths).convert(
            partial(read_frequency_file, settings=settings, model=model)
        )
    else:
        files = Candidates.from_sources([_built_in_frequencies()])
    files = files.without_duplicates(lambda file: file)
    kernels = _kernels_for_all_choices(files.records, model, settings)
    labels = dict(zip(files.records, epoch_labels([file.path for file in files.records]), strict=True))

    # Compare each file with the model.
    warnings: list[str] = []
    if paths:
        tolerance = workflow.model.frequency_tolerance
        files = files.check(lambda file: warnings.extend(_check_frequencies(file, kernels, model, tolerance)))
    candidates = files.convert(
        lambda file: _relative_to_model(file, labels[file], kernels, settings, is_observed=bool(paths))
    )
    data_sets = sorted_by_date(candidates.accept(skip_bad), lambda data_set: data_set.file.path)
    assert kernels is not None  # or no file would have had enough modes

    origin = _describe_origin(workflow, model, data_sets, candidates.faults)
    origin.announce()
    for warning in [*model.doubts, *warnings][:MOST_NOTES]:
        origin.warn(warning)
    return StructureInputs(model, kernels, data_sets, origin)


def _check_settings(workflow: keys.Workflow) -> None:
    """Refuse keys that apply only to the rotation, too coarse a grid, and errors of 0."""
    rotation_settings = {
        "model.kernels": workflow.model.kernels,
        "noise.covariance": workflow.noise.covariance,
        "grid.file": workflow.grid.file,
        "truth.file": workflow.truth.file,
        "observations.average": workflow.observations.average,
    }
    for key, value in rotation_settings.items():
        if value:
            raise McflowError(f"{key}: this key is for the rotation, and the structure cannot use it")
    if workflow.grid.points < MIN_POINTS:
        raise McflowError(f"grid.points = {workflow.grid.points}: the structure needs {MIN_POINTS} or more")
    if 0 in keys.listed(workflow.noise.scale):
        raise McflowError("noise.scale = 0: the structure needs errors above 0")


# From a source to frequencies


def read_frequency_file(
    path: PathOrMemory, settings: keys.ObservationSettings, model: SolarModel
) -> Frequencies:
    """Read one file of mode frequencies, with the format and columns that ``settings`` give.

    If it has no header, the solar ``model``'s frequencies decide which column is l and which is n.
    """

    def model_frequencies(l: Ints, n: Ints) -> Floats:
        """The model's frequency of each mode (l, n) in µHz, or NaN if it has no such mode."""
        return frequencies_of(available_kernels(partial(structure_kernels, model), l, n), l, n)

    refuse_folder(path)
    return read_frequencies(path, model_frequencies, settings.format, settings.columns)


def _built_in_frequencies() -> Frequencies:
    """The frequencies and errors of the built-in mode set, for simulations that name no file."""
    modes = lowl_like()
    return Frequencies(Path(BUILT_IN), modes.l, modes.n, modes.frequency, frequency_errors(modes))


# Selecting modes, and comparing them with the model


def _exclusions(
    file: Frequencies, settings: keys.ObservationSettings, highest_frequency: float
) -> dict[str, Bools]:
    """Return a mask of the file's modes for each reason to leave one out, keyed by that reason.

    A mode may have no error, or lie outside the limits on l or on frequency. ``highest_frequency``, in µHz,
    is the upper limit, and ``settings`` has the others.
    """
    l_max = np.inf if settings.l_max is None else settings.l_max
    lowest_frequency = settings.nu_min or 0
    return {
        "not determined": file.error == 0,
        "outside the range of l": (file.l < settings.l_min) | (file.l > l_max),
        "outside the range of frequency": (file.frequency < lowest_frequency)
        | (file.frequency > highest_frequency),
    }


def _usable_by_any_choice(file: Frequencies, settings: keys.ObservationSettings) -> Bools:
    """Return the mask of a file's modes that the main analysis, or any variant of it, may use.

    A variant may raise the default upper limit on frequency, but never a limit that the user has set.
    """
    highest_frequency = settings.nu_max or NU_MAX + CUT_STEP
    exclusions = _exclusions(file, settings, highest_frequency)
    return np.asarray(~np.any(list(exclusions.values()), axis=0))


def _kernels_for_all_choices(
    files: list[Frequencies], model: SolarModel, settings: keys.ObservationSettings
) -> StructureKernels | None:
    """Compute the sound-speed and density kernels of every mode that may be used from any file.

    That includes modes that only a variant of the analysis uses. Those that the model lacks are left out, and
    the result is None if no mode is left.
    """
    mode_lists = []
    for file in files:
        is_usable = _usable_by_any_choice(file, settings)
        mode_lists.append((file.l[is_usable], file.n[is_usable]))
    return available_kernels(partial(structure_kernels, model), *union_of_modes(mode_lists))


def _check_frequencies(
    file: Frequencies, kernels: StructureKernels | None, model: SolarModel, tolerance: float
) -> list[str]:
    """Compare a file's frequencies with the solar model's, which ``kernels`` holds.

    Raises an error if the median relative difference is over ``tolerance``, as for another star. Returns a
    list with a warning of any lesser mismatch, or an empty one.
    """
    return compare_frequencies(
        np.where(file.error > 0, file.frequency, np.nan),
        frequencies_of(kernels, file.l, file.n),
        file.l,
        file.n,
        subject=str(file.path),
        reference=model.name,
        tolerance=tolerance,
    )


def _relative_to_model(
    file: Frequencies,
    label: str,
    kernels: StructureKernels | None,
    settings: keys.ObservationSettings,
    is_observed: bool,
) -> FrequencySet:
    """Turn a file's frequencies into ln(ν / the model's ν) with errors, on the modes of ``kernels``.

    Modes that cannot be used get NaN, and an error is raised if too few are left. ``label`` names the data
    set. ``is_observed`` is false for the built-in mode set: only its modes and errors count, and its
    differences are 0.
    """
    model_frequency = frequencies_of(kernels, file.l, file.n)
    has_kernel = _usable_by_any_choice(file, settings) & np.isfinite(model_frequency)
    reference = model_frequency if is_observed else file.frequency
    difference = np.log(np.where(has_kernel, file.frequency / reference, np.nan))

    median = np.median(difference[has_kernel]) if has_kernel.any() else 0
    is_mislabelled = np.abs(difference - median) > MISLABELLED

    # Count the modes that the workflow's own settings use.
    exclusions = _exclusions(file, settings, nu_max(settings)) | {
        NOT_IN_MODEL: ~has_kernel,
        FAR_FROM_MODEL: is_mislabelled,
        "an f mode, which tells only the radius": file.n == 0,
    }
    left_out = _count_by_first_reason(exclusions)
    used_count = len(file.l) - sum(left_out.values())
    if kernels is None or used_count < MIN_MODES:
        reasons = [f"{count:,}: {reason}" for reason, count in left_out.items()]
        raise too_few_modes(file.path, used_count, MIN_MODES, reasons)

    # Keep all that any choice may use, in the order of the study's modes.
    kept = has_kernel & ~is_mislabelled
    rows = mode_rows(kernels.l, kernels.n, file.l[kept], file.n[kept])
    study_difference = np.full(len(kernels.l), np.nan)
    study_difference[rows] = difference[kept]
    study_sigma = np.full(len(kernels.l), np.nan)
    study_sigma[rows] = file.error[kept] / file.frequency[kept]
    return FrequencySet(label, file, study_difference, study_sigma, left_out)


def _count_by_first_reason(exclusions: dict[str, Bools]) -> dict[str, int]:
    """Count the modes that are left out for each reason, given a mask of them for each.

    A mode counts only under the first reason that applies to it. Reasons with no mode are omitted.
    """
    counts = {}
    is_counted = np.zeros_like(next(iter(exclusions.values())))
    for reason, applies in exclusions.items():
        count = np.count_nonzero(applies & ~is_counted)
        if count:
            counts[reason] = int(count)
        is_counted |= applies
    return counts


def _describe_origin(
    workflow: keys.Workflow, model: SolarModel, data_sets: list[FrequencySet], skipped: list[str]
) -> Origin:
    """Record the hashes of the files and the model, any built-in stand-ins, and the notes on reading.

    ``skipped`` has the error message of each file that was skipped.
    """
    origin = Origin()
    files = [data_set.file for data_set in data_sets]
    origin.sources["observations.file"] = [Source.from_path(file.path, file.digest) for file in files]
    origin.sources["model.file"] = [model_source(workflow.model.file, model, uses_composition=True)]

    if data_sets[0].label == BUILT_IN:
        origin.stand_ins.append(BUILT_IN)
    if model.builtin:
        origin.stand_ins.append(model.name)

    for data_set in data_sets:
        origin.note_reading(data_set.label, data_set.file.notes, is_one_of_many=len(data_sets) > 1)
    origin.note_skipped(skipped)
    return origin
