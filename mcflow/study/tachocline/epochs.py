"""What a series of epochs has besides its splittings: its groups, and an index of the Sun's activity."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.study.inputs.records import Epoch, Modes
from mcflow.sun.oscillations.kernels import mode_rows

#: The shift is that of the modes in this band, in µHz, that every epoch has. It needs so many of them.
BAND, LEAST_MODES = (2000, 4000), 20


def groups(epochs: Sequence[Epoch], size: int | None) -> dict[str, slice]:
    """Runs of so many epochs, by their labels. Less than half a group at the end joins the one before."""
    if size is None:
        return {}
    if (count := (2 * len(epochs) + size) // (2 * size)) < 2:
        least = (3 * size + 1) // 2
        raise McflowError(f"observations.group = {size}: two groups need {least} epochs, not {len(epochs)}")
    ends = pairwise([*range(0, count * size, size), len(epochs)])
    return {f"{epochs[first].label} to {epochs[stop - 1].label}": slice(first, stop) for first, stop in ends}


def frequency_shifts(epochs: Sequence[Epoch], modes: Modes) -> Floats:
    """Each epoch's mean frequency less that of all, in µHz. It rises with activity. NaN is unknown."""
    table = np.full((len(epochs), len(modes.l)), np.nan)
    for row, observed in zip(table, (each.selected for each in epochs), strict=True):
        row[mode_rows(modes.l, modes.n, observed.l, observed.n)] = observed.frequency
    common = table[
        :, np.isfinite(table).all(axis=0) & (modes.frequency > BAND[0]) & (modes.frequency < BAND[1])
    ]
    if common.shape[1] < LEAST_MODES:
        return np.full(len(epochs), np.nan)
    shifts = (common - common[0]).mean(axis=1)
    return np.asarray(shifts - shifts.mean())
