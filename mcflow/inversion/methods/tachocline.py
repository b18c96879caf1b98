"""The method "forward": a layer is fitted straight to all the odd coefficients.

`mcflow.inversion.tachocline.marginal` states the fit. To give the same parameters as the other methods, two
more are read off the likeliest background b(r, μ), where μ is the sine of the latitude:

    omega0 = b(INTERIOR_RADIUS, μ)                                    the interior's rate
    omega1 = omega0 + the layer's jump
    alpha  = (b(r₂, μ) − b(r₁, μ)) / (r₂ − r₁),  r = SLOPE_RADII      the convection zone's slope
"""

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
from mcflow.inversion.discretize import hat_functions
from mcflow.inversion.erf_fit.results import FIT_VARIABLES, parameter_variable
from mcflow.inversion.methods.interface import Batch, Choice, Method2D, Setting, Setup2D
from mcflow.inversion.reproducible import product
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import Marginal, StepKernel, fitter_input
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import SHAPES, Layers, sum_terms
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.inversion.two_d.design import Factors

if TYPE_CHECKING:
    from mcflow.inversion.tachocline.fitter import TachoclineFit

#: To see what the answer depends on, the background's roughness is also tried at these multiples.
ROUGHNESS_FACTORS = (0.5, 2.0, 4.0)
#: The interior's rate is read off the background at this radius, and the slope between the other two.
INTERIOR_RADIUS = 0.6
SLOPE_RADII = (0.72, 0.8)
#: The matrices are kept for so many pairs of a roughness and a scale of the errors.
KEPT_PROBLEMS = 8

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
    "rms by which the convection zone's rate may depart from a straight line in radius",
    "{f}",
)


class TachoclineMethod(Method2D):
    """Fits a layer whose centre and jump vary with latitude, on a background that is integrated out."""

    settings = (BACKGROUND, SHAPE)
    variables = (
        *FIT_VARIABLES,
        parameter_variable("prolateness", "{}_fit", "fitted {}", without=("latitude",)),
        Variable("layer_chi2", "chi2 of the fitted layer against the reduced data", without=("latitude",)),
    )
    preload = "mcflow.inversion.tachocline.warm_up"

    def __init__(self, setup: Setup2D) -> None:
        """Prepare to fit a model of the tachocline directly to the odd splitting coefficients.

        Of ``setup`` it keeps the factorised normal matrices, the latitudes and radii of the results, and
        whether whole profiles are wanted.
        """
        self.design = _DesignFactors(setup.design.all_factors)
        self.coefficient_slices = setup.design.parts
        self.mu = sine(setup.values["latitude"])
        self.radius = setup.radius
        self.wants_profiles = setup.profiles
        self._problems = Memo(KEPT_PROBLEMS)

    @classmethod
    def grid(cls, radius: Floats) -> Floats:
        """Return the radii, in R☉, on which this method needs its forward matrices.

        They are a fixed grid, on which the prior of the smooth background rotation is defined. The user's
        grid ``radius`` is ignored.
        """
        return RADIUS

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Fit a model of the tachocline to each data set of a batch, and return a dict of its parameters.

        ``choice`` gives its radial "shape", such as "erf", and "background": the rms in nHz by which the
        convection zone's rate may depart from a line in radius.

        Of shape (batch, latitudes) are "width_fit", the centre "r_c_fit", the rates "omega0_fit" under and
        "omega1_fit" above the tachocline, the convection zone's slope "alpha_fit", and the "status" flags. A
        width that varies with latitude is given as one rms value. "prolateness_fit" and "layer_chi2" are
        (batch,). The profiles "omega" are added if they are wanted.
        """
        problem, fit = self._fit_batch(batch, choice)
        layers = fit.layers
        interior_rate, slope = problem.read_background(batch.y, layers, self.mu)

        results = {
            "width_fit": np.repeat(layers.width[:, None], len(self.mu), axis=1),
            "r_c_fit": layers.centre(self.mu),
            "omega0_fit": interior_rate,
            "omega1_fit": interior_rate + layers.local_jump(self.mu),
            "alpha_fit": slope,
            "prolateness_fit": layers.prolateness,
            "layer_chi2": fit.chi2,
            "status": np.repeat(fit.status[:, None], len(self.mu), axis=1),
        }
        if self.wants_profiles:
            rotations = (self._fitted_rotation(batch, choice, row) for row in range(len(batch.y)))
            results["omega"] = np.array([rotation(self.radius, self.mu).T for rotation in rotations])
        return results

    def components(self, batch: Batch, choice: Choice) -> Floats:
        """Fit a batch of one data set, and return its whole rotation, tachocline and smooth background.

        ``choice`` gives each setting's value. The result holds the terms of the rotation's expansion in
        latitude, in nHz on the radial grid: shape (coefficients, points).
        """
        return self._fitted_rotation(batch, choice, row=0).components

    def _fit_batch(self, batch: Batch, choice: Choice) -> tuple[_ForwardProblem, TachoclineFit]:
        """Fit a model of the tachocline to each data set of a batch, beside an unknown smooth rotation.

        ``choice`` gives the model's "shape", and "background", the prior roughness of that smooth rotation,
        which is integrated out. Returns the object that holds the matrices for doing so, and the fitted
        tachoclines with their χ². Each step is cached, so fits that differ only in their shape share that
        integration.
        """
        roughness = choice["background"]
        shape_name = choice["shape"]
        key = (roughness, batch.scale)

        problem = self._problems(key, lambda: _ForwardProblem(Marginal(self.design, roughness, batch.scale)))
        data = batch.once((self, key), lambda: problem.reduce(batch.y))
        fit = batch.once((self, key, shape_name), lambda: problem.fitter(data, SHAPES[shape_name]))
        return problem, fit

    def _fitted_rotation(self, batch: Batch, choice: Choice, row: int) -> FittedRotation:
        """Return the rotation fitted to data set number ``row``: its tachocline plus a smooth background.

        The background is the likeliest one beside that tachocline. ``choice`` gives each setting's value.
        """
        problem, fit = self._fit_batch(batch, choice)
        y = [batch.y[row, part] for part in self.coefficient_slices]
        return FittedRotation.from_layer(fit.layers[row], problem.marginal, y)

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List other settings than ``choice``'s that an analyst might have taken, as (name, value).

        They are multiples of the smooth "background" rotation's roughness, and each other "shape" of
        tachocline.
        """
        alternatives: list[tuple[str, Any]] = []
        if choice["background"]:
            alternatives += [("background", choice["background"] * factor) for factor in ROUGHNESS_FACTORS]
        alternatives += [("shape", name) for name in SHAPES if name != choice["shape"]]
        return alternatives


@dataclass(frozen=True)
class _DesignFactors:
    """The factors of a design's normal matrices, without its modes, which the workers do not need."""

    all_factors: Sequence[Factors]

    @property
    def count(self) -> int:
        """The number of odd splitting coefficients a₁, a₃, … whose normal matrices are held."""
        return len(self.all_factors)

    def factors(self, s: int) -> Factors:
        """Return the factorised least-squares normal matrix of the splitting coefficient a_j, j = 2s + 1.

        With that matrix written TᵀT, the result holds T, and the matrix that solves Tᵀ y = m. The latter
        turns the normal equations' right-hand side m into reduced data y, which have unit noise.
        """
        return self.all_factors[s]


class _ForwardProblem:
    """The matrices that fit whole batches of data, for one prior on the background and one scale of errors.

    The background's two "readings" are its rate in the interior and its slope in the convection zone. Their
    vector has those of Ω₀, then those of Ω₁, and so on.
    """

    def __init__(self, marginal: Marginal) -> None:
        """Make the matrices that fit a tachocline plus a smooth background rotation to batches of data.

        ``marginal`` holds the maps that integrate the background out of the data, for one Gaussian prior on
        it and one factor on the errors. Other matrices then estimate two things about the background: the
        interior's rate, and the radial slope in the convection zone.
        """
        # This imports numba, which a driver does not need.
        from mcflow.inversion.tachocline.fitter import TachoclineFitter

        self.marginal = marginal
        self.fitter = TachoclineFitter(marginal.kernel)
        self.y_to_z = np.ascontiguousarray(linalg.block_diag(*marginal.to_z).T)

        # The background is linear in y less the layer's part of y, and so are its readings.
        readings = [_readings_matrix(marginal, s) for s in range(len(marginal.to_z))]
        self.y_to_readings = np.ascontiguousarray(linalg.block_diag(*readings).T)

        # A layer's part of the readings is tabulated just as its z is. This second fitter only predicts.
        layer_to_readings = np.concatenate(
            [matrix @ marginal.triangle(s) for s, matrix in enumerate(readings)]
        )
        orders = np.repeat(np.arange(len(readings)), 2)
        self.layer_readings = TachoclineFitter(StepKernel(layer_to_readings, orders))

    def reduce(self, y: Floats) -> Floats:
        """Integrate the smooth background rotation out of a batch, to leave the tachocline's signal.

        Each row of ``y`` holds reduced data: the numbers of unit noise that sum up one data set's splittings.
        Each row of the result has a few dozen such numbers, and then a 0. The fit treats a Gaussian prior as
        one more datum, and that 0 is its mean. The prior is on the bulge: an extra shift of the tachocline's
        central radius, greatest at latitude 45°.
        """
        return fitter_input(product(y[:, : len(self.y_to_z)], self.y_to_z))

    def read_background(self, y: Floats, layers: Layers, mu: Floats) -> tuple[Floats, Floats]:
        """Estimate the interior's rate (nHz) and the convection zone's slope (nHz/R☉) for each data set.

        Each row of ``y`` holds reduced data: the numbers of unit noise that sum up one data set's splittings.
        ``layers`` are the tachoclines fitted to them, whose signal is subtracted first. ``mu`` holds sines of
        latitude. Both results have shape (batch, len(mu)).
        """
        from_data = product(y[:, : len(self.y_to_z)], self.y_to_readings)
        from_layers = self.layer_readings.response(layers.step)(layers)
        readings = from_data - from_layers

        rate_terms = readings[:, 0::2]
        slope_terms = readings[:, 1::2]
        angular = psi(rate_terms.shape[1], mu)
        return sum_terms(rate_terms, angular), sum_terms(slope_terms, angular)


def _readings_matrix(marginal: Marginal, s: int) -> Floats:
    """Return the matrix (2, data) that estimates the interior's rate and the convection zone's slope.

    Both are for term s of the rotation's expansion in latitude, without the tachocline. The matrix acts on
    the reduced data (numbers of unit noise) that sum up the coefficient a_{2s+1}, once the tachocline's
    signal is subtracted. ``marginal`` holds the Gaussian prior on that smooth background rotation.
    """
    inner, outer = SLOPE_RADII
    at_interior, at_inner, at_outer = hat_functions(
        RADIUS, np.array([INTERIOR_RADIUS, inner, outer])
    ).toarray()
    background_to_readings = np.array([at_interior, (at_outer - at_inner) / (outer - inner)])

    y_to_background = marginal.likeliest_background(s, np.eye(len(marginal.triangle(s))))
    return background_to_readings @ y_to_background
