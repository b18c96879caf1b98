"""ARTUR in two dimensions behind the interface of a method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.common.value_types import Number
from mcflow.common.variables import Variable
from mcflow.inversion.design import Forward
from mcflow.inversion.lambdas import LambdaStrategy
from mcflow.inversion.methods.artur import settings as keys
from mcflow.inversion.methods.artur.method import DELTA_FACTORS, Artur, units_by_order
from mcflow.inversion.methods.artur.variables import LAMBDA_UNITS
from mcflow.inversion.methods.artur2d.variables import (
    COORDINATES,
    DIAGNOSTICS,
    MAP_LATITUDES,
    VARIABLES,
    rotation_maps,
)
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Observed, Setting, Setup2D
from mcflow.inversion.two_d.angular import sine

if TYPE_CHECKING:
    from mcflow.inversion.methods.artur2d.pipeline import MapInverter

#: For the estimate of memory: a worker holds up to so many dense matrices as large as the whole problem,
#: and a batch of so many data sets, each with its map and so many arrays of the size of its rotation.
DENSE_MATRICES = 7
BATCH_SIZE = 1024
ROTATION_COPIES = 6


def _latitude_strategy_label(value: Any) -> str:
    """Check a user's rule for the smoothing weight in latitude, and return its standard spelling.

    It may be "reml", a multiple such as "reml*3", or a positive number. Anything else raises ValueError.
    """
    expected = 'should be "reml", that scaled (such as "reml*3"), or a positive number'
    try:
        label = keys.strategy_label(value)
    except ValueError:
        raise ValueError(expected) from None
    if LambdaStrategy.parse(label).criterion not in ("reml", None):
        raise ValueError(expected)
    return label


# The marginal likelihood's own weight suits the rotation as a whole, and leaves the high latitudes noisy.
# So the default is three times as large.
LATITUDE_STRATEGY = Setting(
    "latitude_strategy",
    Annotated[str | Number, AfterValidator(_latitude_strategy_label)],
    "reml*3",
    "how the weight of a map's smoothing in latitude is chosen: by the greatest marginal likelihood "
    '("reml"), as a multiple of that (such as "reml*3"), or as a fixed number',
)


class Artur2D(Method2D):
    """The method of Corbard et al. (1999) on the radial derivative, with a quadratic penalty in latitude."""

    settings = (
        keys.DERIVATIVE,
        keys.LAMBDA_STRATEGY,
        LATITUDE_STRATEGY,
        keys.PENALTY,
        keys.SOLVER,
        keys.DELTA,
    )
    variables = VARIABLES
    diagnostics = DIAGNOSTICS
    fallback: ClassVar[Choice] = {**Artur.fallback, "latitude_strategy": LATITUDE_STRATEGY.default}
    preload = "mcflow.inversion.methods.artur2d.warm_up"

    def __init__(self, setup: Setup2D) -> None:
        """Prepare the edge-preserving inversion in radius and latitude, for the modes of ``setup``.

        It keeps only the grid, the latitudes, the erf fitter, and a small factor T of each splitting
        coefficient's normal matrix TᵀT. A worker process computes the larger matrices faster than they could
        be sent to it.
        """
        self.triangles = [factors.triangle for factors in setup.design.all_factors]
        self.data_count = setup.design.noise.size
        self.radius = setup.radius
        self.fitter = setup.fitter
        self.keeps_maps = setup.profiles
        self.mu = sine(setup.values["latitude"])
        self._inverters = Memo(2)  # one for each order of derivative

    def _inverter(self, choice: Choice) -> MapInverter:
        """Return the `MapInverter` that inverts batches of data for the rotation in radius and latitude.

        ``choice`` gives the settings by name, of which only "derivative", the order that is penalised,
        matters. One is made for each order, on first use in each process.
        """
        # Imported here, since it loads numba, which a driver does not need.
        from mcflow.inversion.methods.artur2d.pipeline import MapInverter

        order = choice["derivative"]
        return self._inverters(
            order,
            lambda: MapInverter(self.triangles, self.data_count, self.radius, order, self.fitter, self.mu),
        )

    def _invert(self, batch: Batch, choice: Choice) -> tuple[Results, Floats]:
        """Invert a batch of data sets in radius and latitude, with the settings' values in ``choice``.

        Returns a pair. First comes a dict of the radial profiles, erf parameters, smoothing weights, χ² and
        status flags, each (batch, latitudes, …). Then come the rotations, as the coefficients of their
        expansion in latitude at each radius: (batch, radii, terms).
        """
        inverter = self._inverter(choice)
        return inverter.finish(inverter.start(batch, choice), choice)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch for the rotation's radial profile, and its erf fit, at each wanted latitude.

        ``choice`` maps each setting's name to its value. Returns a dict of arrays (batch, latitudes, …): the
        profile "omega", erf parameters such as "width_fit", the two smoothing weights, "chi2", "iterations",
        the "status" flags, and the linear (Tikhonov) profile and width. If maps are kept, "omega_map" has the
        rotation at all radii and latitudes.
        """
        results, x = self._invert(batch, choice)
        if self.keeps_maps:
            results["omega_map"] = rotation_maps(x)
        return results

    def components(self, batch: Batch, choice: Choice) -> Floats:
        """Invert a batch of one data set for the terms of the rotation's expansion in latitude; cached.

        ``choice`` gives each setting's value. Returns the terms in nHz, shape (odd coefficients, radial
        points).
        """

        def invert_for_components() -> Floats:
            """Invert the one data set for its rotation's terms in latitude, shape (terms, radial points)."""
            _, x = self._invert(batch, choice)
            return x[0].T

        return batch.once((self, "x", *choice.values()), invert_for_components)

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Compute an observed data set's linear (Tikhonov) rotation map, with its errors and resolution.

        ``choice`` maps each setting's name to its value; the edge-preserving results ``solved`` are not used.
        Returns a dict: "tikhonov_omega_map", its formal errors "tikhonov_sigma_map", those of the radial
        profiles "tikhonov_sigma", "averaging_kernel_map", and the mask "constrained" of where the data
        determine the map.
        """
        inverter = self._inverter(choice)
        start = inverter.start(observed.batch, choice)
        return observed.batch.once(start, lambda: inverter.diagnose(start))

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """Return the output's coordinates: a map's latitudes, and the target radii of averaging kernels.

        Both are fixed, so the grids in ``forward`` are not needed.
        """
        return dict(COORDINATES)

    @classmethod
    def memory(cls, points: int, count: int) -> int:
        """About how many bytes a worker needs, for ``points`` radii and ``count`` odd coefficients."""
        unknowns = points * count
        matrices = DENSE_MATRICES * unknowns**2
        one_data_set = ROTATION_COPIES * unknowns + points * len(MAP_LATITUDES)
        return np.dtype(float).itemsize * (matrices + BATCH_SIZE * one_data_set)

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List half and twice the edge threshold δ in ``choice``, as pairs ("delta", value).

        An analyst might as well have taken them. The list is empty for Tikhonov's penalty, which has no δ.
        """
        if choice["penalty"] == "tikhonov":  # it has no δ
            return []
        return [("delta", choice["delta"] * factor) for factor in DELTA_FACTORS]

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        """Return {output's name: units} for the edge threshold and the two smoothing weights.

        They depend on ``values["derivative"]``, the orders of derivative that the study penalises. With
        second derivatives the radial penalty has a factor r, so its weight's units are not those of the 1-D
        method.
        """
        in_1d = Artur.units(values)
        radial = units_by_order(values, LAMBDA_UNITS, "{r}/{f}", "{r}^(derivative/2)/{f}")
        return {"delta": in_1d["delta"], "lambda_value": radial, "lambda_latitude": in_1d["lambda_value"]}
