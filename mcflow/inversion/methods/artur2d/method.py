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
    """The standard spelling of a value of ``latitude_strategy``. Raises ValueError if it is not allowed."""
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
        """Keep only the design's small factors. A worker makes the rest sooner than it could be sent."""
        self.triangles = [factors.triangle for factors in setup.design.all_factors]
        self.data_count = setup.design.noise.size
        self.radius = setup.radius
        self.fitter = setup.fitter
        self.keeps_maps = setup.profiles
        self.mu = sine(setup.values["latitude"])
        self._inverters = Memo(2)  # one for each order of derivative

    def _inverter(self, choice: Choice) -> MapInverter:
        """The inverter for the order of derivative in ``choice``, made on first use in each process."""
        # Imported here, since it loads numba, which a driver does not need.
        from mcflow.inversion.methods.artur2d.pipeline import MapInverter

        order = choice["derivative"]
        return self._inverters(
            order,
            lambda: MapInverter(self.triangles, self.data_count, self.radius, order, self.fitter, self.mu),
        )

    def _invert(self, batch: Batch, choice: Choice) -> tuple[Results, Floats]:
        """Invert a batch. Returns the results at each latitude, and the rotations (batch, points, count)."""
        inverter = self._inverter(choice)
        return inverter.finish(inverter.start(batch, choice), choice)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch for the profile and its erf fit at each latitude, and for the map if wanted."""
        results, x = self._invert(batch, choice)
        if self.keeps_maps:
            results["omega_map"] = rotation_maps(x)
        return results

    def components(self, batch: Batch, choice: Choice) -> Floats:
        """The components Ω_s of the rotation inferred from a batch of one data set, shape (count, points)."""

        def invert_for_components() -> Floats:
            _, x = self._invert(batch, choice)
            return x[0].T

        return batch.once((self, "x", *choice.values()), invert_for_components)

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Tikhonov's map of an observed data set, with its formal errors and averaging kernels."""
        inverter = self._inverter(choice)
        start = inverter.start(observed.batch, choice)
        return observed.batch.once(start, lambda: inverter.diagnose(start))

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """The latitudes of a stored map, and the radii at which averaging kernels are stored."""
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
        """Other values of δ that an analyst might as well have chosen, as pairs of the key and a value."""
        if choice["penalty"] == "tikhonov":  # it has no δ
            return []
        return [("delta", choice["delta"] * factor) for factor in DELTA_FACTORS]

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        """The units that depend on the order of the derivative, by variable.

        With second derivatives the radial penalty has a factor r, so its λ̄ is not that of one dimension.
        """
        in_1d = Artur.units(values)
        radial = units_by_order(values, LAMBDA_UNITS, "{r}/{f}", "{r}^(derivative/2)/{f}")
        return {"delta": in_1d["delta"], "lambda_value": radial, "lambda_latitude": in_1d["lambda_value"]}
