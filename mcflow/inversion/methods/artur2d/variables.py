"""The variables that ARTUR in two dimensions returns, and the coordinates that a map is stored on."""

from dataclasses import replace

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.variables import Variable
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES
from mcflow.inversion.methods.artur import variables as in_1d
from mcflow.inversion.two_d.angular import psi, sine

#: A map is stored at every 2.5° from the equator to the pole.
MAP_LATITUDES = np.linspace(0, 90, 37)
#: Averaging kernels are stored for these radii, at each of the study's latitudes.
TARGET_RADII = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])

COORDINATES = {
    Variable("map_latitude", "latitude of a point of the rotation map", "degree"): MAP_LATITUDES,
    Variable("target_radius", "radius that an averaging kernel of the map aims at", "{r}"): TARGET_RADII,
}

_MAP_DIMS = ("map_latitude", "radius")
#: A map is the same for all the study's latitudes. Tikhonov's is also the same for all later settings.
_NOT_IN_MAP = ("latitude",)
_NOT_IN_TIKHONOV_MAP = ("latitude", *in_1d.SETTINGS_AFTER_TIKHONOV)

_VARIABLES_1D = {variable.name: variable for variable in in_1d.VARIABLES}
_DIAGNOSTICS_1D = {variable.name: variable for variable in in_1d.DIAGNOSTICS}

#: What is returned for any data set.
VARIABLES = (
    *FIT_VARIABLES,
    in_1d.LAMBDA,
    replace(
        in_1d.LAMBDA, name="lambda_latitude", meaning="weight of the map's smoothing penalty in latitude"
    ),
    CHI2,
    in_1d.ITERATIONS,
    _VARIABLES_1D["tikhonov_width_fit"],
    _VARIABLES_1D["tikhonov_omega"],
    Variable(
        "omega_map", "inferred rotation rate in radius and latitude", "{f}", _MAP_DIMS, without=_NOT_IN_MAP
    ),
)

#: What is returned besides for an observed data set.
DIAGNOSTICS = (
    _DIAGNOSTICS_1D["tikhonov_width_fit"],
    _DIAGNOSTICS_1D["tikhonov_omega"],
    _DIAGNOSTICS_1D["tikhonov_sigma"],
    Variable(
        "tikhonov_omega_map",
        "rotation rate in radius and latitude from Tikhonov's solution, the first and linear step",
        "{f}",
        _MAP_DIMS,
        without=_NOT_IN_TIKHONOV_MAP,
    ),
    Variable(
        "tikhonov_sigma_map",
        "formal error of Tikhonov's map of the rotation rate",
        "{f}",
        _MAP_DIMS,
        without=_NOT_IN_TIKHONOV_MAP,
    ),
    Variable(
        "constrained",
        "whether the data constrain a point of the map: its averaging kernel is over half its peak there",
        dims=_MAP_DIMS,
        dtype="bool",
        without=_NOT_IN_TIKHONOV_MAP,
    ),
    Variable(
        "averaging_kernel_map",
        "averaging kernel of Tikhonov's map of the rotation rate, per unit radius and radian",
        "1/{r}",
        ("target_radius", *_MAP_DIMS),
        dtype="<f4",
        without=in_1d.SETTINGS_AFTER_TIKHONOV,
    ),
)


def rotation_maps(x: Floats) -> Floats:
    """Evaluate rotations at `MAP_LATITUDES`, as maps of shape (batch, latitudes, points).

    x (batch, points, terms) holds the terms of their expansion in latitude at each radius.
    """
    count = x.shape[2]
    return (x @ psi(count, sine(MAP_LATITUDES))).transpose(0, 2, 1)
