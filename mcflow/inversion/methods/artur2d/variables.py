"""What ARTUR in two dimensions returns."""

from dataclasses import replace

import numpy as np

from mcflow.common.variables import Variable
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES
from mcflow.inversion.methods.artur import variables as in_1d

MAP_LATITUDES = np.linspace(0, 90, 37)
#: Averaging kernels are kept for these radii, at each of the study's latitudes.
TARGET_RADII = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])

COORDINATES = {
    Variable("map_latitude", "latitude", "degree"): MAP_LATITUDES,
    Variable("target_radius", "radius that an averaging kernel aims at", "{r}"): TARGET_RADII,
}

_MAP, _SHARED = ("map_latitude", "radius"), ("latitude",)
_OF_1D = {each.name: each for each in in_1d.VARIABLES}

VARIABLES = (
    *FIT_VARIABLES,
    in_1d.LAMBDA,
    replace(in_1d.LAMBDA, name="lambda_latitude", meaning="weight of the penalty in latitude"),
    CHI2,
    in_1d.ITERATIONS,
    _OF_1D["tikhonov_width_fit"],
    _OF_1D["tikhonov_omega"],
    Variable("omega_map", "inferred rotation", "{f}", _MAP, without=_SHARED),
)

DIAGNOSTICS = (
    *(
        each
        for each in in_1d.DIAGNOSTICS
        if each.name in ("tikhonov_omega", "tikhonov_sigma", "tikhonov_width_fit")
    ),
    Variable("tikhonov_omega_map", "Tikhonov's rotation", "{f}", _MAP, without=(*_SHARED, *in_1d.LATER)),
    Variable(
        "tikhonov_sigma_map",
        "formal error of Tikhonov's rotation",
        "{f}",
        _MAP,
        without=(*_SHARED, *in_1d.LATER),
    ),
    Variable(
        "constrained",
        "whether Tikhonov's averaging kernel lies at the point that it aims at",
        dims=_MAP,
        dtype="bool",
        without=(*_SHARED, *in_1d.LATER),
    ),
    Variable(
        "averaging_kernel_map",
        "averaging kernel of Tikhonov's rotation, per unit radius and radian",
        "1/{r}",
        ("target_radius", *_MAP),
        "<f4",
        in_1d.LATER,
    ),
)
