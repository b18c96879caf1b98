"""The user's function of a profile or map: calling it, and checking what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError


class UserFunction:
    """A function of a profile or map, which is tried on the observed one and then applied to others like it.

    Attributes
    ----------
    value
        What it returns for the observed one, as floats.
    first_fault
        Why it first raised an exception on another one, or "" if it never has.
    """

    def __init__(self, function: Callable[[xr.DataArray], Any], observed: xr.DataArray) -> None:
        """Wrap the user's ``function`` of a profile or map, and keep its ``value`` for ``observed``.

        Raises McflowError if it fails on that, or gives no real numbers.
        """
        self._function = function
        self._observed = observed
        self.first_fault = ""
        try:
            returned = function(observed.copy())
        except Exception as error:
            dims = ", ".join(f"{dim} ({size})" for dim, size in observed.sizes.items())
            raise McflowError(
                f"function: it failed on the observed {observed.name}, whose dimensions are {dims}: "
                f"{type(error).__name__}: {error}"
            ) from error
        self.value = _as_real_array(returned)

    def __call__(self, values: Floats) -> Floats:
        """Apply the user's function to a profile or map with these ``values``, and flatten the result.

        ``values`` has the shape of the observed one, and gets its labels. The result is NaN where it is not
        finite, and everywhere if the function raises an exception. Raises McflowError if its shape or labels
        differ from those for the observed data.
        """
        argument = self._observed.copy(deep=False, data=values.copy())  # the function may change it
        try:
            returned = self._function(argument)
        except Exception as error:
            self.first_fault = self.first_fault or f"{type(error).__name__}: {error}"
            return np.full(self.value.size, np.nan)

        result = _as_real_array(returned)
        if not _has_same_labels(result, self.value):
            raise McflowError(
                "function: its result has another shape or other labels for a simulation than for the "
                "observed data. Keep them fixed, for instance by using where() without drop=True."
            )
        flat = result.values.ravel()
        return np.where(np.isfinite(flat), flat, np.nan)


def _as_real_array(returned: Any) -> xr.DataArray:
    """Convert what the user's function ``returned`` to a DataArray of floats, or raise McflowError."""
    try:
        array = xr.DataArray(returned)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        held = f" of {array.dtype}" if array is not None and hasattr(returned, "dtype") else ""
        raise McflowError(
            "function: it should return a real number, or a DataArray of them, and returned a "
            f"{type(returned).__name__}{held}"
        )
    if not array.size:
        raise McflowError("function: it returned an empty array. Does it select outside the store's labels?")
    return array.astype(float)


def _has_same_labels(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Whether two arrays have the same dimensions in the same order, and the same labels along them."""
    if first.dims != second.dims or first.shape != second.shape:
        return False
    return all(index.equals(second.indexes.get(dim)) for dim, index in first.indexes.items())
