"""The forward fit of a tachocline to all the odd coefficients, as a method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from scipy import linalg

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.common.value_types import Number, cleaned, one_of
from mcflow.common.variables import Variable
from mcflow.inversion.discretize import hats
from mcflow.inversion.erf_fit.results import FIT_VARIABLES, of_parameter
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Setting, Setup2D
from mcflow.inversion.reproducible import product
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import Marginal, StepKernel
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import SHAPES, Tachoclines, combined
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.inversion.two_d.design import Factors

if TYPE_CHECKING:
    from mcflow.inversion.tachocline.fitter import TachoclineFit

ROUGHNESS_FACTORS = (0.5, 2.0, 4.0)
#: The interior's rate is read off the background at the first radius, and its slope between the other two.
READ_AT = np.array([0.6, 0.72, 0.8])

SHAPE = Setting(
    "shape",
    Annotated[str, cleaned(lambda name: name.lower().replace("-", "_")), one_of(SHAPES)],
    "erf",
    "shape of the fitted layer",
)
BACKGROUND = Setting(
    "background",
    Annotated[Number, Field(ge=0, le=1000)],
    1.0,
    "rms by which the convection zone may depart from a straight line",
    "{f}",
)


class TachoclineMethod(Method2D):
    """A step with a centre and a jump that vary with latitude, on a background that is marginalised."""

    settings = (BACKGROUND, SHAPE)
    variables = (
        *FIT_VARIABLES,
        of_parameter("prolateness", "{}_fit", "fitted {}", without=("latitude",)),
        Variable("layer_chi2", "chi2 of the data that tell of the layer", without=("latitude",)),
    )
    preload = "mcflow.inversion.tachocline.warm_up"

    def __init__(self, setup: Setup2D) -> None:
        self.design, self.parts = _Factorised(setup.design.all_factors), setup.design.parts
        self.mu, self.radius, self.profiles = sine(setup.values["latitude"]), setup.radius, setup.profiles
        self._problems = Memo(8)

    @classmethod
    def grid(cls, radius: Floats) -> Floats:
        return RADIUS

    def solve(self, batch: Batch, choice: Choice) -> Results:
        problem, fit = self._fit(batch, choice)
        layers, count = fit.layers, len(self.mu)
        level, slope = problem.read_background(batch.y, layers, self.mu)
        results = {
            "width_fit": np.repeat(layers.width[:, None], count, axis=1),
            "r_c_fit": layers.centre(self.mu),
            "omega0_fit": level,
            "omega1_fit": level + layers.local_jump(self.mu),
            "alpha_fit": slope,
            "prolateness_fit": layers.prolateness,
            "layer_chi2": fit.chi2,
            "status": np.repeat(fit.status[:, None], count, axis=1),
        }
        if self.profiles:
            rotations = (self._rotation(batch, choice, row) for row in range(len(batch.y)))
            results["omega"] = np.array([each(self.radius, self.mu).T for each in rotations])
        return results

    def components(self, batch: Batch, choice: Choice) -> Floats:
        return self._rotation(batch, choice, 0).components

    def _fit(self, batch: Batch, choice: Choice) -> tuple[_Problem, TachoclineFit]:
        key = choice["background"], batch.scale
        problem = self._problems(key, lambda: _Problem(Marginal(self.design, *key)))
        data = batch.once((self, key), lambda: problem.data(batch.y))
        return problem, batch.once(
            (self, key, choice["shape"]), lambda: problem.fitter(data, SHAPES[choice["shape"]])
        )

    def _rotation(self, batch: Batch, choice: Choice, row: int) -> FittedRotation:
        problem, fit = self._fit(batch, choice)
        return FittedRotation.of(
            fit.layers[row], problem.marginal, [batch.y[row, part] for part in self.parts]
        )

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        return [
            *(
                ("background", choice["background"] * each)
                for each in ROUGHNESS_FACTORS
                if choice["background"]
            ),
            *(("shape", name) for name in SHAPES if name != choice["shape"]),
        ]


@dataclass(frozen=True)
class _Factorised:
    """A design without its modes, which the workers do not need."""

    all_factors: Sequence[Factors]

    @property
    def count(self) -> int:
        return len(self.all_factors)

    def factors(self, s: int) -> Factors:
        return self.all_factors[s]


class _Problem:
    """The matrices for one background and one scale of the errors."""

    def __init__(self, marginal: Marginal) -> None:
        from mcflow.inversion.tachocline.fitter import TachoclineFitter  # numba, which a driver does not need

        self.marginal, self.fitter = marginal, TachoclineFitter(marginal.kernel)
        self.to_z = np.ascontiguousarray(linalg.block_diag(*marginal.to_z).T)
        low, middle, high = hats(RADIUS, READ_AT).toarray()
        readings = [
            np.array([low, (high - middle) / np.diff(READ_AT)[1]])
            @ marginal.gain(s, np.eye(len(marginal.triangle(s))))
            for s in range(len(marginal.to_z))
        ]
        self.to_readings = np.ascontiguousarray(linalg.block_diag(*readings).T)
        of_step = np.concatenate([each @ marginal.triangle(s) for s, each in enumerate(readings)])
        self.step_readings = TachoclineFitter(StepKernel(of_step, np.arange(len(of_step)) // 2))

    def data(self, y: Floats) -> Floats:
        return np.pad(product(y[:, : len(self.to_z)], self.to_z), ((0, 0), (0, 1)))

    def read_background(self, y: Floats, layers: Tachoclines, mu: Floats) -> tuple[Floats, Floats]:
        """The interior's rate and the convection zone's slope, each of shape (batch, len(mu))."""
        found = product(y[:, : len(self.to_z)], self.to_readings) - self.step_readings.response(layers.step)(
            layers
        )
        angular = psi(found.shape[1] // 2, mu)
        return combined(found[:, ::2], angular), combined(found[:, 1::2], angular)
