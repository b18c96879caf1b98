"""Variables with their meanings and units, for the Datasets of modes, models and kernels that users get."""

from __future__ import annotations

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from mcflow.common.arrays import Ints

if TYPE_CHECKING:
    import xarray as xr


def labelled(dims: str | tuple[str, ...], values: ArrayLike, long_name: str, units: str = "1") -> xr.Variable:
    """An xarray variable with the attributes `long_name` and `units`."""
    import xarray as xr  # not before, since workers that read files do without it

    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def mode_coordinates(l: Ints, n: Ints) -> dict[str, xr.Variable]:
    """The coordinates `l` and `n` along the dimension `mode`."""
    return {"l": labelled("mode", l, "degree"), "n": labelled("mode", n, "radial order")}
