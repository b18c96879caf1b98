"""Reading a store's ``status``, whose bits are the reasons to doubt each inversion."""

import numpy as np
import xarray as xr

from mcflow.analysis.selection import slabs
from mcflow.common.flags import FAILED, Flag
from mcflow.store.opening import explaining_damage, name_of

#: With one of these the width is not to be trusted. The other flags are for the calibration to deal with.
SERIOUS = FAILED | Flag.JUMP_UNDETERMINED

#: The flags that concern Tikhonov's solution.
OF_TIKHONOV = (
    Flag.LAMBDA_COLLAPSED | Flag.LAMBDA_AT_BOUND | Flag.DECONVOLUTION_NOT_REAL | Flag.TIKHONOV_FIT_AT_BOUND
)


def raised_flags(status: xr.DataArray) -> Flag:
    """Return the bitwise OR of all of ``status``: every warning flag that any inversion has."""
    return Flag(int(np.bitwise_or.reduce(status.values, axis=None)))


def count_flags(dataset: xr.Dataset) -> dict[Flag, int]:
    """How many inversions of a store have each flag. The store is read in pieces."""
    counts = dict.fromkeys(Flag, 0)
    for slab in slabs(dataset.status.sizes, 1):
        with explaining_damage(name_of(dataset)):
            status = dataset.status.isel(slab).values
        for flag in Flag:
            counts[flag] += int(np.count_nonzero(status & flag.value))
    return counts
