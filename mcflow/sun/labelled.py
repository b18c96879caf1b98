"""Variables with their meanings and units, for the Datasets of modes, models and kernels that users get."""

import xarray as xr
from numpy.typing import ArrayLike

from mcflow.common.arrays import Ints


def labelled(dims: str | tuple[str, ...], values: ArrayLike, long_name: str, units: str = "1") -> xr.Variable:
    """An xarray variable with the attributes `long_name` and `units`."""
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def mode_coordinates(l: Ints, n: Ints) -> dict[str, xr.Variable]:
    """The coordinates `l` and `n` along the dimension `mode`."""
    return {"l": labelled("mode", l, "degree"), "n": labelled("mode", n, "radial order")}
