"""Subtractive optimally localised averages, or SOLA (Pijpers & Thompson 1992, 1994).

The reduced data y have unit noise and the kernels k. The profile at each radius r₀ is a weighted sum of them:

    Ω(r₀) = w · y,      with the averaging kernel K(r) = w · k(r) and the formal error σ = |w|.

The ``weights`` w minimise

    span ∫ (K − target)² dr + trade_off (σ / σ₀)²      subject to ∫ K dr = 1.

    span     the length of the grid
    target   a Gaussian of unit integral, ∝ exp(−(2 (r − r₀) / width)²), whose width follows the waves' speed
    σ₀       the typical error of one datum: 1 / σ₀² = |∫ k dr|² / (the number of data)

With M = span ∫ k kᵀ dr + trade_off I / σ₀², the solution is w = M⁻¹ (span ∫ k target dr + m ∫ k dr),
where the Lagrange multiplier m gives K its unit integral.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcflow.common.arrays import Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag, status_from_flags
from mcflow.common.memo import Memo
from mcflow.common.value_types import Number
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.results import FIT_VARIABLES, fit_results, is_significant
from mcflow.inversion.methods.artur.variables import KERNEL_RADIUS
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setting, Setup
from mcflow.inversion.reproducible import product

#: The erf width of a Gaussian kernel, divided by the distance between its quartiles.
WIDTH_PER_INTERQUARTILE_RANGE = 2.0967
#: No target is narrower than so many of the cells that the kernels are given on.
NARROWEST_TARGET_CELLS = 4
#: The kernels' integrals count as 0 if they are under this share of their greatest value times the span.
LEAST_INTEGRAL = 1e-10

#: An analyst might as well have multiplied each setting by these factors.
TARGET_WIDTH_FACTORS = (0.7, 1.4)
TRADE_OFF_FACTORS = (0.1, 10)

TARGET_WIDTH = Setting(
    "target_width",
    Annotated[Number, Field(gt=0, le=1)],
    0.07,
    "erf width of SOLA's Gaussian target kernel in the middle of the fit's window, as a share of the grid's "
    "length; elsewhere it follows the sound speed",
)
TRADE_OFF = Setting(
    "trade_off",
    Annotated[Number, Field(ge=1e-12, le=1e12)],
    0.01,
    "weight that SOLA gives to the formal error, against matching its target kernel; more gives smaller "
    "errors and wider kernels",
)

_AVERAGING_KERNEL = Variable("averaging_kernel", "averaging kernel of the linear solution", "1/{r}", ("x",))
_RESOLUTION = (
    Variable("omega_sigma", "formal error of SOLA's profile", "{f}", ("radius",)),
    Variable("kernel_centre", "median radius of SOLA's averaging kernel", "{r}", ("radius",)),
    Variable("kernel_width", "erf width of SOLA's averaging kernel, from its quartiles", "{r}", ("radius",)),
)
_WIDTH_BEFORE_DECONVOLUTION = Variable(
    "width_before_deconvolution",
    "width of the erf fitted to SOLA's profile, before the averaging kernel's width is taken out",
    "{r}",
)


@dataclass(frozen=True)
class LocalAverages:
    """SOLA's linear estimates of the profile at all the grid's points.

    Attributes
    ----------
    weights : (len(y), points)
        The matrix that takes the reduced data y to the profile.
    centres, widths : (points,)
        The median and the erf width of each point's averaging kernel, which may differ from its target's.
    """

    weights: Floats
    centres: Floats
    widths: Floats


class Sola(Method):
    """The linear method that combines the data so that each point's averaging kernel is near a Gaussian."""

    settings = (TARGET_WIDTH, TRADE_OFF)
    variables = (*FIT_VARIABLES, _WIDTH_BEFORE_DECONVOLUTION)
    diagnostics = (*_RESOLUTION, replace(_AVERAGING_KERNEL, dims=("radius", "x"), dtype="<f4"))
    predictions = (*_RESOLUTION, _AVERAGING_KERNEL)

    def __init__(self, setup: Setup) -> None:
        """Prepare SOLA's local averages: diagonalise the matrix of the kernels' overlap integrals.

        ``setup`` holds the modes, their errors and the erf fitter. Raises McflowError if the kernels have no
        integral, so that no average of them can be normalised.
        """
        design = setup.design
        forward = design.forward
        self.fitter = setup.fitter
        self.radius = forward.radius
        self.span = np.ptp(self.radius)

        # The kernels of y, shape (len(y), cells), are means over equal cells with the centres x.
        self.kernels = design.cell_means
        self.x = forward.centres
        self.cell_size = self.x[1] - self.x[0]

        speed_in_window = np.interp(np.mean(self.fitter.window), self.radius, forward.speed)
        self.relative_speed = forward.speed / speed_in_window

        self.integrals = self.kernels.sum(axis=1) * self.cell_size
        if not np.linalg.norm(self.integrals) > LEAST_INTEGRAL * np.abs(self.kernels).max() * self.span:
            raise McflowError("the kernels have no integral, so no average of them has one")
        self.typical_precision = self.integrals @ self.integrals / len(design.rows)  # 1 / σ₀²

        # One eigendecomposition of span ∫ k kᵀ dr inverts M for every trade-off.
        gram = (self.span * self.cell_size * self.kernels) @ self.kernels.T
        self.eigenvalues, self.eigenvectors = np.linalg.eigh(gram)
        self._averages = Memo(64)

    def local_averages(self, choice: Choice) -> LocalAverages:
        """Return the matrix that takes a data set to its SOLA profile, with the resolution; cached.

        The result holds that matrix, ``weights`` (data, grid points), and the ``centres`` and ``widths`` of
        each point's averaging kernel. ``choice`` gives the settings "target_width", of the Gaussian that each
        kernel aims at, and "trade_off", which buys smaller errors with a worse match to it.
        """
        target_width = choice["target_width"]
        trade_off = choice["trade_off"]
        return self._averages(
            (target_width, trade_off), lambda: self._optimise_weights(target_width, trade_off)
        )

    def _optimise_weights(self, target_width: float, trade_off: float) -> LocalAverages:
        """Find the weights of the data whose averaging kernel at each grid point is nearest a Gaussian.

        ``target_width`` is the Gaussian's width, as a share of the grid's length, midway through the radii
        where the erf is fitted; elsewhere it follows the sound speed. A larger ``trade_off`` gives smaller
        errors and a worse match. Each kernel has unit integral. Returns the weights (data, grid points), with
        the kernels' median radii and widths.
        """
        # Make one target for each point, shape (cells, points), and find span ∫ k target dr.
        widths = target_width * self.span * self.relative_speed
        widths = np.maximum(widths, NARROWEST_TARGET_CELLS * self.cell_size)
        targets = np.exp(-np.square(2 * (self.x[:, None] - self.radius) / widths))
        overlaps = (self.span * self.kernels) @ targets / targets.sum(axis=0)

        # Minimise without the constraint.
        shifted_eigenvalues = np.maximum(self.eigenvalues, 0) + trade_off * self.typical_precision
        inverse = (self.eigenvectors / shifted_eigenvalues) @ self.eigenvectors.T
        unconstrained = inverse @ overlaps

        # Add the cheapest correction that gives each kernel unit integral.
        correction = inverse @ self.integrals
        shortfall = 1 - self.integrals @ unconstrained
        weights = unconstrained + np.outer(correction, shortfall) / (self.integrals @ correction)

        averaging_kernels = weights.T @ self.kernels
        lower, median, upper = np.transpose([self._quartiles(kernel) for kernel in averaging_kernels])
        return LocalAverages(weights, median, WIDTH_PER_INTERQUARTILE_RANGE * (upper - lower))

    def _quartiles(self, kernel: Floats) -> Floats:
        """The three radii at which the running integral of an averaging kernel first reaches ¼, ½ and ¾.

        ``kernel`` holds its means over equal bins of radius that cover the grid.
        """
        running_integral = np.r_[0, np.cumsum(kernel) * self.cell_size]
        highest_so_far = np.maximum.accumulate(running_integral)  # side lobes make it fall in places
        cell_edges = self.radius[0] + self.cell_size * np.arange(len(running_integral))
        return np.interp([0.25, 0.5, 0.75], highest_so_far, cell_edges)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch by SOLA, fit an erf to each profile, and correct its centre and width for blur.

        ``choice`` gives the settings "target_width" and "trade_off". Returns a dict of arrays with a row for
        each data set: the profile "omega", erf parameters such as "r_c_fit" and "width_fit", the uncorrected
        "width_before_deconvolution", the erf's misfit and the "status" flags.
        """
        averages = self.local_averages(choice)
        omega = batch.scale * product(batch.y, averages.weights)
        fit = self.fitter(omega)

        # The erf was fitted against the targets' radii. Move and stretch it to the kernels' true centres.
        kernel_width = np.interp(fit.r_c, self.radius, averages.widths)
        centre = np.interp(fit.r_c, self.radius, averages.centres)
        centre_below = np.interp(fit.r_c - kernel_width / 2, self.radius, averages.centres)
        centre_above = np.interp(fit.r_c + kernel_width / 2, self.radius, averages.centres)
        stretched_width = fit.width * (centre_above - centre_below) / kernel_width

        # Deconvolve: the widths of a Gaussian blur and of an erf add in quadrature.
        squared_width = stretched_width**2 - kernel_width**2

        y_to_jump = product(fit.jump_weights, averages.weights[:, self.fitter.inside].T)
        jump_error = batch.scale * np.linalg.norm(y_to_jump, axis=1)

        results = fit_results(omega, fit)
        results["status"] |= status_from_flags(
            (Flag.DECONVOLUTION_NOT_REAL, squared_width < 0),
            (Flag.JUMP_UNDETERMINED, ~is_significant(fit, jump_error)),
        )
        return results | {
            "width_before_deconvolution": fit.width,
            "width_fit": np.sqrt(np.maximum(squared_width, 0)),
            "r_c_fit": centre,
        }

    def _errors_and_kernels(self, choice: Choice, scale: float) -> Results:
        """Compute the formal error and the averaging kernel of SOLA's profile at each grid point.

        ``choice`` gives the settings "target_width" and "trade_off", and ``scale`` multiplies the data's
        stated errors. Returns "omega_sigma", "kernel_centre" and "kernel_width", each (points,), and
        "averaging_kernel" (points, bins of radius). None depends on the data's values.
        """
        averages = self.local_averages(choice)
        return {
            "omega_sigma": scale * np.linalg.norm(averages.weights, axis=0),
            "kernel_centre": averages.centres,
            "kernel_width": averages.widths,
            "averaging_kernel": averages.weights.T @ self.kernels,
        }

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Compute the formal error and the averaging kernel at each point of an observed SOLA profile.

        ``choice`` maps each setting's name to its value; the inversion's results ``solved`` are not used.
        Returns "omega_sigma", "kernel_centre" and "kernel_width", each (points,), and "averaging_kernel"
        (points, bins of radius).
        """
        return self._errors_and_kernels(choice, observed.batch.scale)

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        """Return SOLA's formal errors, and its averaging kernels' centres and widths, for a simulation.

        The dict has these at all radii, and the "averaging_kernel" itself only at the grid point nearest the
        radius ``r_c``. ``choice`` gives each setting's value. Of ``batch`` only the factor on the errors is
        used, and the modes in ``design`` are not needed.
        """
        results = self._errors_and_kernels(choice, batch.scale)
        nearest_point = np.abs(self.radius - r_c).argmin()
        return results | {"averaging_kernel": results["averaging_kernel"][nearest_point]}

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """Return the output's coordinate for averaging kernels: the radii ``forward.centres``."""
        return {KERNEL_RADIUS: forward.centres}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List other settings that an analyst might have taken, as (name, value).

        They are a smaller and a larger multiple of the "target_width" and of the "trade_off" in ``choice``.
        """
        widths = [("target_width", choice["target_width"] * factor) for factor in TARGET_WIDTH_FACTORS]
        trade_offs = [("trade_off", choice["trade_off"] * factor) for factor in TRADE_OFF_FACTORS]
        return widths + trade_offs
