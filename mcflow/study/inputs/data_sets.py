"""The observed data sets of a study, each checked against the model before any work starts."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Ints
from mcflow.common.errors import McflowError
from mcflow.study.inputs.consistency import compare_frequencies, frequencies_of
from mcflow.study.inputs.records import Epoch
from mcflow.sun.mode_set import ODD_COEFFICIENTS, coefficient_errors, lowl_like
from mcflow.sun.oscillations.kernels import Kernels, MissingModes, available
from mcflow.sun.splittings import Observations, Splittings, epoch_of, read_splittings, weighted_mean
from mcflow.workflow import schema as keys

log = logging.getLogger("mcflow")

MIN_MODES = 10
BUILT_IN = "built-in LOWL-like mode set"

#: From a data set and its selected modes, why it cannot be used, if it cannot.
Check = Callable[[Epoch, Observations], str | None]
Reader = Callable[[Path], Splittings]
Share = Callable[[Reader, Sequence[Path]], Reader]


@dataclass(frozen=True)
class KernelSource:
    """What the data are checked against. ``ready`` has the l and n of kernels that were given."""

    name: str
    kernels: Callable[[Ints, Ints], Kernels]
    ready: tuple[Ints, Ints] | None
    tolerance: float


@dataclass(frozen=True)
class DataSets:
    """The epochs in order of time, the files that they come from, why any other was skipped, and warnings."""

    epochs: list[Epoch]
    files: list[Splittings]
    skipped: list[str]
    doubts: list[str]


def read_data_sets(
    paths: Sequence[Path],
    settings: keys.Observations,
    source: KernelSource,
    skip_bad: bool,
    least: int,
    unfit: Check | None = None,
    share: Share | None = None,
) -> DataSets:
    """Read every file before any is refused, so that one message names all the faults.

    ``unfit`` is one more check of each. ``share`` spreads the reading over processes.
    """
    epochs: dict[int, Epoch] = {}
    observed: dict[int, Observations] = {}
    faults: dict[int, str] = {}
    read: Reader = partial(_read, settings=settings)
    read = share(read, paths) if share else read
    for i, path in enumerate(paths or [None]):
        try:
            splittings = _built_in(keys.SUMMED) if path is None else read(path)
            epoch = Epoch(
                splittings.path.name,
                splittings,
                settings,
                source.ready,
                None if path else _built_in(ODD_COEFFICIENTS),
            )
            if unfit and (reason := unfit(epoch, epoch.selected)):
                raise McflowError(f"{splittings.path}: {reason}")
            observed[i], epochs[i] = _enough_modes(epoch, least), epoch
        except McflowError as error:
            faults[i] = str(error)
    doubts: list[str] = []
    known = available(source.kernels, *all_modes(list(observed.values()))) if epochs else None
    for i, epoch in epochs.items():
        try:
            doubts += _check_against_the_model(epoch.splittings.path, observed[i], known, source, bool(paths))
        except McflowError as error:
            faults[i] = str(error)
    first_with: dict[str, Path] = {}
    for i, epoch in epochs.items():
        path, digest = epoch.splittings.path, epoch.splittings.digest
        if i not in faults and digest in first_with:
            faults[i] = f"{path}: the same data as {first_with[digest]}"
        elif i not in faults:
            first_with[digest] = path

    sound, skipped = [epochs[i] for i in epochs if i not in faults], [faults[i] for i in sorted(faults)]
    if faults and not (skip_bad and sound):
        advice = ["--skip-bad (skip_bad=True) goes on with the other files."] if sound else []
        raise McflowError("\n".join(skipped + advice))
    for fault in skipped:
        log.warning("skipped %s", fault)
    sound = _labelled(sound)
    files = [epoch.splittings for epoch in sound] if paths else []
    if settings.average and len(files) > 1:
        sound = [Epoch(f"mean of {len(files)} files", weighted_mean(files), settings, source.ready)]
    return DataSets(sound, files, skipped, doubts)


def all_modes(observed: Sequence[Observations]) -> tuple[Ints, Ints]:
    """The l and n of every mode of any data set: sorted, or in the file's order if there is one."""
    if len(observed) == 1:
        return observed[0].l, observed[0].n
    modes = np.unique(np.concatenate([each.l + 1j * each.n for each in observed]))
    return modes.real.astype(np.int64), modes.imag.astype(np.int64)


def _read(path: Path, settings: keys.Observations) -> Splittings:
    if path.is_dir():
        raise McflowError(f"{path}: a folder; name the files in it, as in {path}/*")
    return read_splittings(path, **settings.model_dump(include={"format", "columns", "unit", "frame"}))


def _labelled(epochs: list[Epoch]) -> list[Epoch]:
    dates = [epoch_of(epoch.splittings.path) for epoch in epochs]
    if None not in dates and len(set(dates)) == len(dates):
        for epoch, date in zip(epochs, dates, strict=True):
            epoch.label = str(date)
        return sorted(epochs, key=lambda epoch: epoch.label)
    if len(epochs) > 1:
        log.info("the file names do not each give a date of their own, so the epochs go by name")
    if len({epoch.label for epoch in epochs}) < len(epochs):
        return [replace(epoch, label=str(epoch.splittings.path)) for epoch in epochs]
    return epochs


def _enough_modes(epoch: Epoch, least: int) -> Observations:
    """The selected modes, unless they are too few, or say nothing of the latitudes that are asked for."""
    observed = epoch.summed[0]
    if len(observed.l) < least:
        reasons = "; ".join(f"{count:,} for {reason}" for reason, count in observed.left_out.items())
        raise McflowError(
            f"{epoch.splittings.path}: too few modes: {len(observed.l)} to invert, where the least is {least}"
            + (f". Left out: {reasons}" if reasons else "")
        )
    return epoch.selected


def _check_against_the_model(
    path: Path, observed: Observations, known: Kernels | None, source: KernelSource, strict: bool
) -> list[str]:
    """Warnings. The frequencies come first, since the model of another star also lacks modes."""
    l, n = observed.l, observed.n
    expected = frequencies_of(known, l, n)
    doubts = compare_frequencies(
        observed.frequency, expected, l, n, str(path), source.name, source.tolerance, strict
    )
    try:
        if np.isnan(expected).any():
            source.kernels(l, n)
    except MissingModes as error:
        line = observed.line[error.indices[0]]
        raise McflowError(
            f"{path}{f', line {line}' if line else ''}: a mode that the model does not have. {error} Remove "
            "such modes, or leave them out with observations.nu_max or l_max."
        ) from None
    return doubts


def _built_in(count: int) -> Splittings:
    """The built-in modes, with the errors of so many odd coefficients."""
    modes = lowl_like()
    errors = np.zeros((len(modes.l), 2 * count - 1))
    errors[:, ::2] = coefficient_errors(modes, count)
    lines = np.zeros_like(modes.l)
    return Splittings(Path(BUILT_IN), "", "", modes.l, modes.n, modes.frequency, lines, 0 * errors, errors)
