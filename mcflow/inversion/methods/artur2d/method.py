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
from mcflow.inversion.lambdas import Strategy
from mcflow.inversion.methods.artur import settings as keys
from mcflow.inversion.methods.artur.method import DELTA_FACTORS, Artur
from mcflow.inversion.methods.artur2d.variables import COORDINATES, DIAGNOSTICS, MAP_LATITUDES, VARIABLES
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Observed, Setting, Setup2D
from mcflow.inversion.two_d.angular import sine

if TYPE_CHECKING:
    from mcflow.inversion.methods.artur2d.pipeline import MapInverter


def _latitude_label(value: Any) -> str:
    expected = 'should be "reml", that scaled (such as "reml*3"), or a positive number'
    try:
        label = keys.strategy_label(value)
    except ValueError:
        raise ValueError(expected) from None
    if Strategy.parse(label).criterion not in ("reml", None):
        raise ValueError(expected)
    return label


# The likeliest weight suits the rotation as a whole, and leaves the high latitudes noisy.
LATITUDE_STRATEGY = Setting(
    "latitude_strategy",
    Annotated[str | Number, AfterValidator(_latitude_label)],
    "reml*3",
    "how the weight of the penalty in latitude is chosen",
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
    variables, diagnostics = VARIABLES, DIAGNOSTICS
    fallback: ClassVar[Choice] = {**Artur.fallback, "latitude_strategy": LATITUDE_STRATEGY.default}
    preload = "mcflow.inversion.methods.artur2d.warm_up"

    def __init__(self, setup: Setup2D) -> None:
        """The larger factors are made by each worker, which is quicker than sending them."""
        self.triangles = [each.triangle for each in setup.design.all_factors]
        self.size = setup.design.noise.size
        self.radius, self.fitter, self.profiles = setup.radius, setup.fitter, setup.profiles
        self.mu, self._inverters = sine(setup.values["latitude"]), Memo(2)

    def _inverter(self, choice: Choice) -> MapInverter:
        from mcflow.inversion.methods.artur2d.pipeline import (
            MapInverter,  # numba, which a driver does not need
        )

        order = choice["derivative"]
        return self._inverters(
            order, lambda: MapInverter(self.triangles, self.size, self.radius, order, self.fitter, self.mu)
        )

    def solve(self, batch: Batch, choice: Choice) -> Results:
        inverter = self._inverter(choice)
        results, x = inverter.finish(inverter.start(batch, choice), choice)
        return results | ({"omega_map": inverter.on_the_map(x)} if self.profiles else {})

    def components(self, batch: Batch, choice: Choice) -> Floats:
        inverter = self._inverter(choice)
        return batch.once(
            (self, "x", *choice.values()),
            lambda: inverter.finish(inverter.start(batch, choice), choice)[1][0].T,
        )

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        inverter = self._inverter(choice)
        start = inverter.start(observed.batch, choice)
        return observed.batch.once(start, lambda: inverter.diagnose(start))

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        return dict(COORDINATES)

    @classmethod
    def memory(cls, points: int, count: int) -> int:
        """Up to seven dense matrices as large as the whole problem, and a batch of maps."""
        return 8 * (7 * (points * count) ** 2 + 1024 * points * (6 * count + len(MAP_LATITUDES)))

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """Tikhonov's penalty has no δ."""
        return [
            ("delta", choice["delta"] * factor) for factor in DELTA_FACTORS if choice["penalty"] != "tikhonov"
        ]

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        return Artur.units(values)
