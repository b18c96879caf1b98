"""What a series of epochs has besides its splittings: its groups, and an index of the Sun's activity."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.study.inputs.records import Epoch, Modes
from mcflow.study.tachocline.variables import TRENDS_AGAINST
from mcflow.sun.mode_numbers import mode_rows

#: The index of activity is the shift of the modes between these frequencies, in µHz, that every epoch has.
SHIFT_BAND = (2000, 4000)
#: It needs so many of those modes.
LEAST_MODES = 20


def group_epochs(epochs: Sequence[Epoch], size: int | None) -> dict[str, slice]:
    """Divide the epochs into consecutive groups of ``size``, and return each group's slice by its label.

    Less than half a group at the end joins the one before. With no size there are no groups.
    """
    if size is None:
        return {}

    group_count = math.floor(len(epochs) / size + 0.5)
    if group_count < 2:
        needed = math.ceil(1.5 * size)
        raise McflowError(f"observations.group = {size}: two groups need {needed} epochs, not {len(epochs)}")

    starts = range(0, group_count * size, size)
    groups = {}
    for start, stop in pairwise([*starts, len(epochs)]):
        first = epochs[start].label
        last = epochs[stop - 1].label
        # A group's label must differ from every epoch's, since the data sets are selected by both.
        label = f"{first} alone" if stop - start == 1 else f"{first} to {last}"
        groups[label] = slice(start, stop)
    return groups


def frequency_shifts(epochs: Sequence[Epoch], modes: Modes) -> Floats:
    """Return each epoch's mean mode frequency minus the mean over the epochs, in µHz: an index of activity.

    It rises with the Sun's activity. It is NaN if too few of the study's ``modes`` are in every epoch.
    """
    frequencies = np.full((len(epochs), len(modes.l)), np.nan)
    for index, epoch in enumerate(epochs):
        observed = epoch.selected
        frequencies[index, mode_rows(modes.l, modes.n, observed.l, observed.n)] = observed.frequency

    lowest, highest = SHIFT_BAND
    is_in_band = (modes.frequency > lowest) & (modes.frequency < highest)
    is_in_every_epoch = np.isfinite(frequencies).all(axis=0)
    common = frequencies[:, is_in_every_epoch & is_in_band]
    if common.shape[1] < LEAST_MODES:
        return np.full(len(epochs), np.nan)

    shifts_from_first = (common - common[0]).mean(axis=1)
    return np.asarray(shifts_from_first - shifts_from_first.mean())


def trend_indices(frame: xr.Dataset) -> xr.DataArray:
    """Tabulate each epoch's time and solar activity, against which trends are fitted.

    The result is (2, epochs), over ("against", "data_set"). Row 0 is the days since the first
    ``frame.epoch``, or without dates the place in the series. Row 1 is ``frame.frequency_shift``, the shift
    of the mean mode frequency in µHz.
    """
    labels = frame.epoch.values
    has_dates = labels.dtype.kind == "M"
    time = (labels - labels[0]) / np.timedelta64(1, "D") if has_dates else np.arange(len(labels))
    return xr.DataArray(
        [time, frame.frequency_shift.values],
        coords={"against": np.array(TRENDS_AGAINST, object)},
        dims=("against", "data_set"),
    )
