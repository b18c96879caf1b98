"""The inversion of a batch of data sets from end to end: λ̄ → Tikhonov → ARTUR → erf fit → flags."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.common.flags import Flag, flags
from mcflow.inversion.erf_fit.fitter import ErfFitter, Fit
from mcflow.inversion.erf_fit.results import fit_results, is_significant, is_unstable
from mcflow.inversion.lambdas import Scan, Strategy
from mcflow.inversion.methods.artur.half_quadratic import artur
from mcflow.inversion.methods.artur.newton import Minimum, newton
from mcflow.inversion.penalties import PENALTIES
from mcflow.inversion.reproducible import product, squares
from mcflow.inversion.tikhonov import Data, Problem

Solver = Literal["fast", "artur"]


@dataclass(frozen=True)
class Start:
    """A batch with its λ̄ chosen: what all penalties and all δ share."""

    data: Data
    lam: Floats
    gains: Floats
    status: NDArray[np.uint16]
    results: Results


class Inverter:
    """Inverts batches of data sets of one problem.

    ``steps`` gives the y of unit steps at some of the evenly spaced ``positions``, by their indices.
    Unless the data sets are ``few``, all of them are made ready at once.
    """

    def __init__(
        self,
        problem: Problem,
        fitter: ErfFitter,
        positions: Floats,
        steps: Callable[[Ints], Floats],
        few: bool = False,
    ) -> None:
        self.problem, self.fitter, self.positions = problem, fitter, positions
        self.steps: Callable[[Ints], Data] = lambda places: problem.data(steps(places), np.zeros(len(places)))
        if not few:
            self.steps = self.steps(np.arange(len(positions))).__getitem__
        # The window's part of the profile that each component of β, or unpenalised amplitude, stands for.
        self.shapes = np.ascontiguousarray(problem.shapes[: -problem.order, fitter.inside].T)
        levels = np.linalg.qr(problem.levels, mode="r")
        self.level_shapes = np.ascontiguousarray((levels @ problem.flat)[:, fitter.inside].T)

    def start(self, scan: Scan, strategy: Strategy) -> Start:
        """Choose λ̄, and fit and deconvolve Tikhonov's solution."""
        lam, collapsed, at_bound = strategy.choose(scan)
        gains = self.problem.gains(lam)
        omega = self.problem.smooth(scan.data, gains)
        fit = self.fitter(omega)
        resolution = self.fitter(self.problem.smooth(self._step_at(fit.r_c), gains)).width
        excess = fit.width**2 - resolution**2
        status = flags(
            (Flag.LAMBDA_COLLAPSED, collapsed),
            (Flag.LAMBDA_AT_BOUND, at_bound),
            (Flag.DECONVOLUTION_NOT_REAL, excess < 0),
            (Flag.TIKHONOV_FIT_AT_BOUND, fit.at_bound),
        )
        first = {
            f"tikhonov_{name}": each for name, each in fit_results(omega, fit).items() if name != "status"
        }
        results = first | {
            "tikhonov_resolution": resolution,
            "tikhonov_width_deconvolved": np.sqrt(np.maximum(excess, 0)),
        }
        return Start(scan.data, lam, gains, status, results)

    def minimise(self, start: Start, delta: float, penalty: str, solver: Solver) -> Minimum:
        """With one penalty and δ."""
        phi = PENALTIES[penalty]
        solve = newton if solver == "fast" and phi.decay is not None else artur
        return solve(self.problem, start.data, start.lam, delta, phi)

    def finish(self, start: Start, minimum: Minimum) -> Results:
        """Fit the result, and flag it."""
        u, steps, converged = minimum
        omega = self.problem.profile(start.data, u)
        fit = self.fitter(omega)
        significant = is_significant(fit, self._jump_error(fit, start.gains))
        status = flags(
            (Flag.NOT_CONVERGED, ~converged),
            (Flag.PROFILE_UNSTABLE, is_unstable(omega, start.results["tikhonov_omega"], self.fitter)),
            (Flag.JUMP_UNDETERMINED, ~significant),
        )
        results = fit_results(omega, fit)
        return results | {
            "lambda_value": start.lam,
            "chi2": self.problem.chi2(start.data, u),
            "iterations": steps,
            "status": start.status | status | results["status"],
        }

    def _step_at(self, r: Floats) -> Data:
        place = np.interp(r, self.positions, np.arange(len(self.positions)))
        left = np.minimum(place.astype(int), len(self.positions) - 2)
        share = (place - left)[:, None]
        below, above = self.steps(left), self.steps(left + 1)
        return Data(
            below.beta + share * (above.beta - below.beta),
            below.unpenalised + share * (above.unpenalised - below.unpenalised),
            below.rest,
        )

    def _jump_error(self, fit: Fit, gains: Floats) -> Floats:
        """The formal error that Tikhonov's solution gives a jump of the fitted shape."""
        penalised = product(fit.jump_weights, self.shapes) * gains
        level = product(fit.jump_weights, self.level_shapes)
        return np.sqrt(squares(penalised) + squares(level))
