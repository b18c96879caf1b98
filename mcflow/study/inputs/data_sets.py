"""Files of splittings, each read and checked against the model before any work starts."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory, place_of
from mcflow.study.inputs.consistency import compare_frequencies, frequencies_of
from mcflow.study.inputs.model_verdict import ModelVerdict
from mcflow.study.inputs.records import Epoch
from mcflow.study.inputs.screening import (
    Candidates,
    epoch_labels,
    have_distinct_dates,
    refuse_folder,
    sorted_by_date,
    too_few_modes,
)
from mcflow.sun.mode_numbers import union_of_modes
from mcflow.sun.mode_set import ODD_COEFFICIENTS, coefficient_errors, lowl_like
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels, MissingModes, available_kernels, is_f_or_p_mode
from mcflow.sun.splittings import Splittings, read_splittings, weighted_mean
from mcflow.workflow import schema as keys

log = logging.getLogger("mcflow")

#: An inversion in one dimension needs at least so many modes.
MIN_MODES = 10
BUILT_IN = "built-in LOWL-like mode set"

#: A command's own check of a data set. It raises `McflowError` if the command cannot use the data set.
EpochCheck = Callable[[Epoch], None]
Reader = Callable[[PathOrMemory], Splittings]
#: From a reader and all the paths that it will be asked for, an equivalent reader that workers help.
ShareReading = Callable[[Reader, Sequence[PathOrMemory]], Reader]


@dataclass(frozen=True)
class KernelSource:
    """Where a study's kernels come from: a model, or files that the user supplied.

    Attributes
    ----------
    name
        What messages call it.
    kernels_for
        From arrays l and n, their kernels. It raises `MissingModes` if it lacks any.
    supplied_modes
        The l and n of the user's kernels, or None if the kernels are computed from the model.
    tolerance
        The largest acceptable relative difference between its frequencies and the data's.
    model, verdict
        The model, corrected if ``model.seismic`` says so; and with that key, what the frequencies said of it.
    """

    name: str
    kernels_for: Callable[[Ints, Ints], Kernels]
    supplied_modes: tuple[Ints, Ints] | None
    tolerance: float
    model: SolarModel
    verdict: ModelVerdict | None = None


#: From the files of a study, where its kernels come from.
SourceChoice = Callable[[Sequence[Splittings]], KernelSource]


@dataclass(frozen=True)
class CheckedEpochs:
    """The outcome of reading a list of files of splittings.

    Attributes
    ----------
    epochs
        The data sets to invert, in order of time if they have dates. An average of all files is one epoch.
    files
        The files that they come from. It is empty for the built-in mode set.
    skipped
        The error message of each file that was skipped.
    warnings
        Doubts about the files' frequencies, which have not been issued yet.
    source
        Where their kernels come from.
    """

    epochs: list[Epoch]
    files: list[Splittings]
    skipped: list[str]
    warnings: list[str]
    source: KernelSource


def read_epochs(
    paths: Sequence[PathOrMemory],
    settings: keys.ObservationSettings,
    source_for: SourceChoice,
    skip_bad: bool,
    min_modes: int,
    extra_check: EpochCheck | None = None,
    share: ShareReading | None = None,
) -> CheckedEpochs:
    """Read, check and label files of splittings. Without ``paths``, the built-in mode set stands in.

    Returns the epochs with their files, their source of kernels, and messages on skipped or doubtful files.
    ``source_for(splittings)`` gives that source: a solar model, or the user's own kernels.

    A file needs ``min_modes`` usable modes, and must pass any ``extra_check``. One error names all the bad
    files, unless ``skip_bad`` lets the study go on without them. ``share`` spreads the reading over workers.
    """
    if paths:
        unchecked = _read_files(paths, settings, share)
    else:
        unchecked = Candidates.from_sources([_built_in_epoch(settings)])

    # The kernels may depend on the files. One that is skipped must have no say, so the rest start again.
    while True:
        source = source_for([epoch.splittings for epoch in unchecked.records] if paths else [])
        checked, warnings = _check_epochs(unchecked, source, min_modes, extra_check, is_observed=bool(paths))
        if not skip_bad or len(checked.records) in (0, len(unchecked.records)):
            break
        unchecked = unchecked.less_those_refused_in(checked)
    epochs = _label_and_sort(checked.accept(skip_bad))

    files = [epoch.splittings for epoch in epochs] if paths else []
    if settings.average and len(files) > 1:
        epochs = [replace(epochs[0], label=f"mean of {len(files)} files", splittings=weighted_mean(files))]
    return CheckedEpochs(epochs, files, checked.faults, warnings, source)


def all_selected_modes(epochs: Sequence[Epoch]) -> tuple[Ints, Ints]:
    """The l and n of every mode that any epoch selects: sorted, or in its file's order for a single epoch."""
    if len(epochs) == 1:
        return epochs[0].selected.l, epochs[0].selected.n
    return union_of_modes((epoch.selected.l, epoch.selected.n) for epoch in epochs)


# From a source to an epoch


def _read_files(
    paths: Sequence[PathOrMemory], settings: keys.ObservationSettings, share: ShareReading | None
) -> Candidates[Epoch]:
    """Read each file of splittings as one epoch, labelled by the file's name.

    Returns the epochs that were read, with an error message for each file that could not be. ``settings`` say
    how to read them, and ``share``, if given, lets workers help.
    """
    read = _reader(settings)
    if share is not None:
        read = share(read, [path for path in paths if isinstance(path, Path)])

    files = Candidates.from_sources(paths).check(refuse_folder).convert(read)
    return files.convert(lambda file: Epoch(file.path.name, file, settings))


def read_splittings_file(path: PathOrMemory, settings: keys.ObservationSettings) -> Splittings:
    """Read one file of splittings, with the format, columns and unit of ``settings``.

    ``settings.frame`` says whether the file's rates are sidereal or synodic.
    """
    refuse_folder(path)
    return _reader(settings)(path)


def _reader(settings: keys.ObservationSettings) -> Reader:
    """Return the function that reads a file of splittings with the format, columns and units of ``settings``.

    It holds only plain values, so a worker that is sent it has little to import.
    """
    return partial(read_splittings, **settings.model_dump(include={"format", "columns", "unit", "frame"}))


def _built_in_epoch(settings: keys.ObservationSettings) -> Epoch:
    """Make an epoch from the built-in modes and their errors, in place of a file. Its values are 0.

    It has a₁, a₃ and a₅ for inversions in radius alone, and a longer table of odd coefficients for those in
    radius and latitude. ``settings`` select the modes.
    """
    return Epoch(
        BUILT_IN,
        built_in_splittings(keys.DEFAULT_SUMMED_COEFFICIENTS),
        settings,
        splittings_2d=built_in_splittings(ODD_COEFFICIENTS),
    )


def built_in_splittings(count: int) -> Splittings:
    """The built-in modes, with errors for their first ``count`` odd coefficients. Every value is 0."""
    modes = lowl_like()
    errors = np.zeros((len(modes.l), 2 * count - 1))
    errors[:, ::2] = coefficient_errors(modes, count)
    return Splittings(
        path=Path(BUILT_IN),
        format="",
        sha256="",
        l=modes.l,
        n=modes.n,
        frequency=modes.frequency,
        line=np.zeros_like(modes.l),
        coefficients=np.zeros_like(errors),
        errors=errors,
    )


# Checking and labelling epochs


def _check_epochs(
    candidates: Candidates[Epoch],
    source: KernelSource,
    min_modes: int,
    extra_check: EpochCheck | None,
    is_observed: bool,
) -> tuple[Candidates[Epoch], list[str]]:
    """Set aside epochs that have too few modes, do not suit the kernels, or repeat an earlier one.

    An epoch needs ``min_modes`` modes, each with a kernel from ``source``, and must pass any ``extra_check``.
    Frequencies far from the kernels' are an error only if ``is_observed``, and not for the built-in modes.
    Returns the ``candidates``, divided into passed and refused, and warnings about their frequencies.
    """

    def check_modes(epoch: Epoch) -> None:
        """Raise McflowError if an epoch fails the caller's extra check, or has too few usable modes."""
        if extra_check is not None:
            extra_check(epoch)
        _require_enough_modes(epoch, min_modes)

    if source.supplied_modes is not None:
        candidates = candidates.convert(partial(replace, kernel_modes=source.supplied_modes))
    candidates = candidates.check(check_modes)

    # One request for the kernels of all the epochs is faster than one for each.
    if not candidates.records:
        return candidates, []
    l, n = all_selected_modes(candidates.records)
    kernels = available_kernels(source.kernels_for, l, n)

    warnings: list[str] = []
    candidates = candidates.check(
        lambda epoch: warnings.extend(_check_against_kernels(epoch, kernels, source, strict=is_observed))
    )

    # Any other mode that has no kernel is above the model's cut-off.
    is_untrapped = np.isnan(frequencies_of(kernels, l, n))
    if is_untrapped.any():
        candidates = candidates.convert(partial(replace, untrapped_modes=(l[is_untrapped], n[is_untrapped])))
        candidates = candidates.check(check_modes)
    return candidates.without_duplicates(lambda epoch: epoch.splittings), warnings


def _require_enough_modes(epoch: Epoch, min_modes: int) -> None:
    """Raise McflowError if an epoch has fewer than ``min_modes`` usable modes.

    It is also an error if its a-coefficients cannot be summed into splittings at the workflow's latitudes.
    """
    observed = epoch.summed[0]
    if len(observed.l) < min_modes:
        left_out = [f"{count:,} for {reason}" for reason, count in observed.left_out.items()]
        raise too_few_modes(epoch.splittings.path, len(observed.l), min_modes, left_out)


def _check_against_kernels(
    epoch: Epoch, kernels: Kernels | None, source: KernelSource, strict: bool
) -> list[str]:
    """Compare an epoch's modes with the kernels' modes. Return any warnings on its frequencies.

    ``source`` is the solar model or the user's kernels, and ``kernels`` has all of the epoch's modes that it
    can give. Raises McflowError for a missing mode that is neither an f nor a p mode, and, if ``strict``, for
    frequencies far from the kernels'.
    """
    path = epoch.splittings.path
    observed = epoch.selected

    # The frequencies come first: the model of another star also lacks modes, and that would hide the cause.
    expected = frequencies_of(kernels, observed.l, observed.n)
    warnings = compare_frequencies(
        observed.frequency,
        expected,
        observed.l,
        observed.n,
        subject=str(path),
        reference=source.name,
        tolerance=source.tolerance,
        strict=strict,
    )

    # Asking for the missing kernels again gives an error that names the modes and says why they are missing.
    is_impossible = np.isnan(expected) & ~is_f_or_p_mode(observed.l, observed.n)
    try:
        if is_impossible.any():
            source.kernels_for(observed.l[is_impossible], observed.n[is_impossible])
    except MissingModes as error:
        line = observed.line[is_impossible][0]
        place = place_of(path, line) if line else str(path)
        raise McflowError(
            f"{place}: a mode that the model does not have. {error} Remove such modes, or leave them out "
            "with observations.nu_min, l_min or l_max."
        ) from None
    return warnings


def _label_and_sort(epochs: list[Epoch]) -> list[Epoch]:
    """Give each epoch a unique label, in place. If the labels are dates, return the epochs in time order."""
    paths = [epoch.splittings.path for epoch in epochs]
    for epoch, label in zip(epochs, epoch_labels(paths), strict=True):
        epoch.label = label

    if have_distinct_dates(paths):
        return sorted_by_date(epochs, lambda epoch: epoch.splittings.path)
    if len(epochs) > 1:
        log.info("the file names do not each give a date of their own, so the epochs go by name")
    return epochs
