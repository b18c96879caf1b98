"""Reading ``status``."""

import numpy as np
import xarray as xr

from mcflow.analysis.selection import slabs
from mcflow.status import FAILED, Status
from mcflow.store.opening import name_of, reading

#: With one of these the width is not to be trusted. The other flags are for the calibration to deal with.
SERIOUS = FAILED | Status.JUMP_UNDETERMINED

#: The flags that concern Tikhonov's solution.
OF_TIKHONOV = (
    Status.LAMBDA_COLLAPSED
    | Status.LAMBDA_AT_BOUND
    | Status.DECONVOLUTION_NOT_REAL
    | Status.TIKHONOV_FIT_AT_BOUND
)


def raised(status: xr.DataArray) -> Status:
    """Every flag that any value has."""
    return Status(int(np.bitwise_or.reduce(status.values, axis=None)))


def count_flags(dataset: xr.Dataset) -> dict[Status, int]:
    """How many inversions have each flag."""
    counts = dict.fromkeys(Status, 0)
    for slab in slabs(dataset.status.sizes, 1):
        with reading(name_of(dataset)):
            status = dataset.status.isel(slab).values
        for flag in Status:
            counts[flag] += int(np.count_nonzero(status & flag.value))
    return counts
