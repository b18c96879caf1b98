"""Warnings of doubtful results."""

import warnings

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS, raised
from mcflow.analysis.selection import label
from mcflow.common.errors import McflowWarning
from mcflow.common.flags import ADVICE


def warn_of_doubts(inversion: xr.Dataset) -> xr.Dataset:
    """Warn once of each serious flag: where it was raised, and what to do. Returns its argument."""
    status = inversion.status
    for flag in raised(status) & SERIOUS:
        places = np.argwhere(status.values & flag.value)
        where = label(status[tuple(places[0])], [str(name) for name in status.dims])
        others = f", and {len(places) - 1} more" if len(places) > 1 else ""
        warnings.warn(f"{where}{others}: {ADVICE[flag]}", McflowWarning, stacklevel=5)
    return inversion
