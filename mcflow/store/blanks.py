"""Where a store may be blank, and where it must have values.

Zarr leaves out a chunk that is *blank*: all NaN, all 0 or all empty. It reads any absent chunk as blank. So
in a copy, a chunk that was lost looks just like one that was left out. Two things tell them apart:

- A store records how many blank values each variable has, if that variable is written in one go. A copy
  with more has lost some.
- A cube's blocks come later. There, an inversion that has not failed has a value in each variable of its
  method.
"""

import json
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from mcflow.common.flags import FAILED, Flag
from mcflow.common.variables import STATUS
from mcflow.store.migration import Attributes

#: The attribute that holds, as JSON, the `BlankCounts` of each variable.
BLANK_COUNTS = "blank_counts"

#: Every method gives these for every data set.
ALWAYS_FILLED = {"omega", "width_fit", "r_c_fit", "omega0_fit", "omega1_fit"}
#: These are never exactly 0, unless a width could not be deconvolved.
NEVER_ZERO = ALWAYS_FILLED | {"chi2", "fit_chi2", "lambda_value", "tikhonov_omega", "tikhonov_width_fit"}
#: The one integer of a cube for which 0 is no result: a solver takes one step at least.
STEP_COUNT = "iterations"
#: NumPy's kinds of dtype that hold text.
TEXT_KINDS = "OTUS"

#: A part of a variable: a range of indices on each of its dimensions.
Region = dict[str, slice]


class BlankCounts(NamedTuple):
    """How many of a variable's values are such as an absent chunk could give. Empty text counts as 0."""

    nans: int
    zeros: int

    @classmethod
    def of(cls, variable: xr.Variable) -> Self:
        """Load a variable, and count its NaNs and its zeros: the values that an absent zarr chunk gives.

        Empty text counts as zero, and so does a date that may be stored as 0.
        """
        values = variable.values
        if values.dtype.kind in TEXT_KINDS:
            return cls(nans=0, zeros=int(np.count_nonzero(values == "")))

        # Xarray stores a date as the time since the first, or since 1970.
        is_date = values.dtype.kind == "M"
        read_as_zero = [values.ravel()[:1], np.datetime64("1970")] if is_date else [0]
        zeros = sum(int(np.count_nonzero(values == zero)) for zero in read_as_zero)
        return cls(nans=int(np.count_nonzero(np.isnan(values))), zeros=zeros)

    def exceed(self, original: Self) -> bool:
        """Tell whether this variable has more NaNs, or more zeros, than the ``original`` counts.

        If so it has lost values, since no subset of the original has more.
        """
        return self.nans > original.nans or self.zeros > original.zeros


def with_blank_counts(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with each variable's numbers of NaNs and zeros in a JSON attribute.

    Zarr reads an absent chunk as NaN or 0, so a later rise in these counts shows that a file was lost.
    """
    counts = {str(name): BlankCounts.of(variable) for name, variable in dataset.variables.items()}
    return dataset.assign_attrs({BLANK_COUNTS: json.dumps(counts, sort_keys=True)})


def recorded_blank_counts(attributes: Attributes) -> dict[str, BlankCounts]:
    """Read from a store's attributes how many NaNs and zeros each variable was written with.

    Returns the counts by the variable's name, or an empty dict if the store did not record them.
    """
    record = json.loads(attributes.get(BLANK_COUNTS, "{}"))
    return {name: BlankCounts(*counts) for name, counts in record.items()}


def integer_status(status: xr.Variable) -> xr.Variable:
    """Convert the inversions' bit flags ``status`` back to integers, with NaN as "not yet computed".

    They are floats, with NaN where masked, if a user has applied xarray's `where` and saved the store again.
    """
    return status.fillna(Flag.NOT_YET_COMPUTED.value).astype(STATUS.dtype)


def find_lost_regions(cube: xr.Dataset, name: str, regions: list[Region], method_count: int) -> list[bool]:
    """Tell, for each absent zarr chunk of the variable ``name``, whether it must have held results.

    Zarr may leave out a chunk that is all NaN or 0, so absence alone proves no loss. ``cube`` is the opened
    store, and ``regions`` has each absent chunk's slices by dimension. A chunk is lost if it covers a
    successful inversion that is sure to give this variable. ``method_count`` is the number of inversion
    methods that the store was made with.
    """
    variable = cube.variables[name]
    status = integer_status(cube.variables[STATUS.name])
    is_sound = (status & int(FAILED | Flag.NOT_YET_COMPUTED)) == 0

    # What an absent chunk is read as depends on the program that made the copy. For a float it may be 0.
    blank = variable.isel({dim: extent.start for dim, extent in regions[0].items()})
    if _has_result(blank):
        is_deconvolved = (status & int(Flag.DECONVOLUTION_NOT_REAL)) == 0
        is_due = is_sound & is_deconvolved & (name in NEVER_ZERO)
    elif name in ALWAYS_FILLED:
        is_due = is_sound
    else:
        is_due = is_sound & _where_method_gives(variable, name, is_sound, method_count)
    return [bool(is_due.isel(region, missing_dims="ignore").any()) for region in regions]


def _has_result(variable: xr.Variable) -> xr.Variable:
    """Mark the values that are results: floats that are not NaN, or integers other than 0."""
    return variable.notnull() if variable.dtype.kind == "f" else variable != 0


def _where_method_gives(
    variable: xr.Variable, name: str, is_sound: xr.Variable, method_count: int
) -> xr.Variable | bool:
    """Return a mask of where a successful inversion must have given the stored ``variable`` a value.

    Not every inversion method gives every variable, so a blank need not mean a lost file. ``name`` is the
    variable's name, and ``is_sound`` is a mask of the successful inversions. The result is over `method` and
    dimensions such as radius, and is judged from the first and last realizations with a success.

    If those two are all blank, it returns True only if each of the store's ``method_count`` methods has
    succeeded somewhere, since one of them gives the variable. It returns False if nothing can be told, as for
    observed data.
    """
    # Fits of observed data have gaps of many kinds, and most integers may well be 0 throughout.
    is_simulated = "realization" in is_sound.dims and "realization" in variable.dims
    can_be_judged = is_simulated and (variable.dtype.kind == "f" or name == STEP_COUNT)
    if not can_be_judged or not is_sound.any():
        return False

    # Two realizations show which methods give this variable. They lie in different chunks, if any do.
    cell_dims = [dim for dim in is_sound.dims if dim != "realization"]
    sound_realizations = np.flatnonzero(is_sound.any(cell_dims))
    sample = _has_result(variable.isel(realization=sound_realizations[[0, -1]]))
    is_given = sample.any([dim for dim in sample.dims if dim in is_sound.dims and dim != "method"])
    if is_given.any():
        return is_given

    # Some method gives it, so it can be blank throughout only if that method has no sound inversion here.
    has_sound_inversion = is_sound.any([dim for dim in is_sound.dims if dim != "method"])
    return int(has_sound_inversion.sum()) == method_count
