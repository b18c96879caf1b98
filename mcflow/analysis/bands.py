"""The errors of an inverted profile or map, from simulations whose truth is that rotation itself.

With q(p) the quantile at p of the simulated inversions at one point, and p± = (1 ± 0.683) / 2,

    the profile's band = the observed profile + q(p±) − q(½),        the map's error = (q(p₊) − q(p₋)) / 2
"""

import math

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import FAILED
from mcflow.analysis.mc_error import MC_ERROR, Calibrate, with_mc_errors
from mcflow.analysis.monte_carlo import central_range
from mcflow.analysis.selection import slabs
from mcflow.store.opening import explaining_damage, name_of


def rotation_errors(inversion: xr.Dataset, band: xr.Dataset) -> dict[str, xr.Variable]:
    """Compute the errors of the rotation rate in an observed ``inversion``, from simulated ones.

    ``band`` holds the simulated inversions. Returns by name omega_lower and omega_upper, the edges of the
    profile's 68.3% error band, which are NaN where the inversion failed. A 2-D map also gets its standard
    error, omega_map_error. Each NAME has its Monte-Carlo error, NAME_mc_error.
    """
    succeeded = (inversion.status.variable & FAILED.value) == 0
    profile = inversion.omega.variable.where(succeeded)

    errors = _in_slabs(_offsets_of_edges, band, "omega")
    for name in ("omega_lower", "omega_upper"):
        errors[name] = profile + errors[name]
        errors[name + MC_ERROR] = xr.zeros_like(profile).where(succeeded) + errors[name + MC_ERROR]
    if "omega_map" in band:
        errors |= _in_slabs(_map_error, band, "omega_map")
    return errors


def _offsets_of_edges(simulated: xr.Dataset) -> xr.Dataset:
    """Return the ends of the ``simulated`` rotation profiles' central 68.3% range, less their median.

    The profiles are the variable omega, along "realization". The results are omega_lower and omega_upper.
    """
    lower, median, upper = central_range(simulated.omega.variable, LEVELS[0], skipna=True)
    return xr.Dataset({"omega_lower": lower - median, "omega_upper": upper - median})


def _map_error(simulated: xr.Dataset) -> xr.Dataset:
    """Compute omega_map_error: half the central 68.3% range of the ``simulated`` maps, at each point."""
    lower, _, upper = central_range(simulated.omega_map.variable, LEVELS[0], skipna=False)
    return xr.Dataset({"omega_map_error": (upper - lower) / 2})


def _in_slabs(calibrate: Calibrate, band: xr.Dataset, name: str) -> dict[str, xr.Variable]:
    """Compute statistics of the simulated profiles or maps ``band[name]``, a piece at a time.

    They are large, so only a few inversions' are read at once. ``calibrate`` takes a Dataset of that
    variable, and returns its statistics over "realization". Returns those by name, each with its Monte-Carlo
    error NAME_mc_error. They have the variable's other dimensions.
    """
    simulated = band[name].variable
    sizes = {dim: size for dim, size in simulated.sizes.items() if dim != "realization"}
    of_inversions = {dim: size for dim, size in sizes.items() if dim in band.status.dims}
    values_per_inversion = simulated.size // math.prod(of_inversions.values())

    figures: dict[str, xr.Variable] = {}
    for slab in slabs(of_inversions, values_per_inversion):
        with explaining_damage(name_of(band)):
            samples = simulated.isel(slab).load().transpose(..., "realization")
        for key, part in with_mc_errors(calibrate, xr.Dataset({name: samples})).items():
            if key not in figures:
                figures[str(key)] = xr.Variable(tuple(sizes), np.empty(tuple(sizes.values())))
            figures[str(key)][slab] = part.variable
    return figures
