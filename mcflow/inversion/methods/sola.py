"""Subtractive optimally localised averages (Pijpers & Thompson 1992, 1994)."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcflow.common.arrays import Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag, flags
from mcflow.common.memo import Memo
from mcflow.common.value_types import Number
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.results import FIT_VARIABLES, fit_results, is_significant
from mcflow.inversion.methods.artur.variables import KERNEL_RADIUS
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setting, Setup
from mcflow.inversion.reproducible import product

#: The erf width of a Gaussian kernel, over the distance between its quartiles.
WIDTH_PER_QUARTILES = 2.0967
#: No target is narrower than so many of the cells that the kernels are given on.
NARROWEST = 4

TARGET_WIDTH = Setting(
    "target_width",
    Annotated[Number, Field(gt=0, le=1)],
    0.07,
    "erf width of the target in the middle of the fit's window, as a share of the grid's span",
)
TRADE_OFF = Setting(
    "trade_off", Annotated[Number, Field(ge=1e-12, le=1e12)], 0.01, "weight of the error against the target"
)

_SIGMA = Variable("omega_sigma", "formal error of the profile", "{f}", ("radius",))
_KERNEL = Variable("averaging_kernel", "averaging kernel of the linear solution", "1/{r}", ("x",))
_RESOLUTION = (
    _SIGMA,
    Variable("kernel_centre", "median of the averaging kernel", "{r}", ("radius",)),
    Variable("kernel_width", "erf width of the averaging kernel, from its quartiles", "{r}", ("radius",)),
)


@dataclass(frozen=True)
class Averages:
    """``weights`` (len(y), points) take y to the profile. Each kernel has a true centre and width."""

    weights: Floats
    centres: Floats
    widths: Floats


class Sola(Method):
    """Each point's kernel K has unit integral, and minimises span ∫ (K − target)² dr + trade_off (σ/σ₀)².

    The targets are Gaussians whose width follows the speed of the waves. σ₀ is a datum's typical error.
    """

    settings = (TARGET_WIDTH, TRADE_OFF)
    variables = (
        *FIT_VARIABLES,
        Variable("width_before_deconvolution", "width of the erf that fits the profile", "{r}"),
    )
    diagnostics = (*_RESOLUTION, replace(_KERNEL, dims=("radius", "x"), dtype="<f4"))
    predictions = (*_RESOLUTION, _KERNEL)

    def __init__(self, setup: Setup) -> None:
        design, self.fitter, forward = setup.design, setup.fitter, setup.design.forward
        self.radius, self.x, self.kernels = forward.radius, forward.centres, design.cell_means
        self.cell, self.span = self.x[1] - self.x[0], np.ptp(self.radius)
        self.speed = forward.speed / np.interp(np.mean(self.fitter.window), self.radius, forward.speed)
        self.integrals = self.kernels.sum(axis=1) * self.cell
        if not np.linalg.norm(self.integrals) > 1e-10 * np.abs(self.kernels).max() * self.span:
            raise McflowError("the kernels have no integral, so no average of them has one")
        self.precision = self.integrals @ self.integrals / len(design.rows)
        self.power, self.vectors = np.linalg.eigh(self.span * self.cell * self.kernels @ self.kernels.T)
        self._averages = Memo(64)

    def averages(self, choice: Choice) -> Averages:
        key = choice["target_width"], choice["trade_off"]
        return self._averages(key, lambda: self._solve_for(*key))

    def _solve_for(self, target_width: float, trade_off: float) -> Averages:
        widths = np.maximum(target_width * self.span * self.speed, NARROWEST * self.cell)
        targets = np.exp(-np.square(2 * (self.x[:, None] - self.radius) / widths))
        wanted = self.span * self.kernels @ targets / targets.sum(axis=0)
        inverse = self.vectors / (np.maximum(self.power, 0) + trade_off * self.precision) @ self.vectors.T
        free, lever = inverse @ wanted, inverse @ self.integrals
        weights = free + np.outer(lever, 1 - self.integrals @ free) / (self.integrals @ lever)
        low, middle, high = np.transpose([self._quartiles(each) for each in weights.T @ self.kernels])
        return Averages(weights, middle, WIDTH_PER_QUARTILES * (high - low))

    def _quartiles(self, kernel: Floats) -> Floats:
        """Where the running integral of a kernel first reaches each."""
        running = np.maximum.accumulate(np.r_[0, np.cumsum(kernel) * self.cell])
        return np.interp([0.25, 0.5, 0.75], running, self.radius[0] + self.cell * np.arange(len(running)))

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Fit the erf at the targets' radii, then move it to the kernels' centres and deconvolve it."""
        averages = self.averages(choice)
        omega = batch.scale * product(batch.y, averages.weights)
        fit = self.fitter(omega)
        blur = np.interp(fit.r_c, self.radius, averages.widths)
        below, centre, above = (
            np.interp(fit.r_c + side * blur / 2, self.radius, averages.centres) for side in (-1, 0, 1)
        )
        excess = (fit.width * (above - below) / blur) ** 2 - blur**2
        error = batch.scale * np.linalg.norm(
            product(fit.jump_weights, averages.weights[:, self.fitter.inside].T), axis=1
        )
        results = fit_results(omega, fit)
        results["status"] |= flags(
            (Flag.DECONVOLUTION_NOT_REAL, excess < 0),
            (Flag.JUMP_UNDETERMINED, ~is_significant(fit, error)),
        )
        return results | {
            "width_before_deconvolution": fit.width,
            "width_fit": np.sqrt(np.maximum(excess, 0)),
            "r_c_fit": centre,
        }

    def _resolution(self, choice: Choice, scale: float) -> Results:
        averages = self.averages(choice)
        return {
            "omega_sigma": scale * np.linalg.norm(averages.weights, axis=0),
            "kernel_centre": averages.centres,
            "kernel_width": averages.widths,
            "averaging_kernel": averages.weights.T @ self.kernels,
        }

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        return self._resolution(choice, observed.batch.scale)

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        found = self._resolution(choice, batch.scale)
        return found | {"averaging_kernel": found["averaging_kernel"][np.abs(self.radius - r_c).argmin()]}

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        return {KERNEL_RADIUS: forward.centres}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        return [
            *(("target_width", choice["target_width"] * factor) for factor in (0.7, 1.4)),
            *(("trade_off", choice["trade_off"] * factor) for factor in (0.1, 10)),
        ]
