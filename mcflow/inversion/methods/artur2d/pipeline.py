"""A batch from end to end: the weights → Tikhonov → ARTUR → an erf at each latitude → flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import Flag, flags
from mcflow.common.memo import Memo
from mcflow.inversion.erf_fit.fitter import ErfFitter, Fit
from mcflow.inversion.erf_fit.results import fit_results, is_significant, is_unstable
from mcflow.inversion.lambdas import Strategy
from mcflow.inversion.methods.artur2d.problem import FAINT, MUTE, Problem2D
from mcflow.inversion.methods.artur2d.resolution import resolution
from mcflow.inversion.methods.artur2d.solver import TOGETHER, Solution, Solver
from mcflow.inversion.methods.artur2d.variables import MAP_LATITUDES
from mcflow.inversion.methods.artur2d.weights import Chooser, Weights
from mcflow.inversion.methods.interface import Batch, Choice
from mcflow.inversion.penalties import PENALTIES
from mcflow.inversion.reproducible import in_parts, is_alone, product
from mcflow.inversion.two_d.angular import psi, sine


@dataclass(frozen=True, eq=False)
class Start:
    """A batch with its weights chosen, and Tikhonov's solution ``x``: what all penalties and δ share.

    ``beta`` and the weights are for the errors of the design, whatever the batch's scale.
    """

    batch: Batch
    beta: Floats
    levels: Floats
    weights: Weights
    is_fixed: bool
    x: Floats
    profiles: Floats
    fits: list[Fit]


class MapInverter:
    """Inverts batches of data sets of one problem, and fits the profiles at the sines of latitude ``mu``."""

    def __init__(
        self,
        triangles: Sequence[Floats],
        size: int,
        radius: Floats,
        order: int,
        fitter: ErfFitter,
        mu: Floats,
    ) -> None:
        self.triangles, self.radius, self.fitter, self.mu = triangles, radius, fitter, mu
        self.problem = Problem2D(triangles, size, radius, order)
        self.solver, self.on_rays = Solver(self.problem), psi(len(triangles), mu)
        self._maps = Memo(2)

    @cached_property
    def chooser(self) -> Chooser:
        window = np.eye(len(self.radius))[self.fitter.inside]
        return Chooser(self.problem, np.concatenate([np.kron(window, ray) for ray in self.on_rays.T]))

    def _tikhonov_map(self, weights: Weights, weakest: float = FAINT) -> Floats:
        """That of the first data set."""
        key = float(weights.lam[0]), float(weights.lam_theta[0]), weakest
        return self._maps(key, lambda: self.problem.tikhonov_map(*key))

    def start(self, batch: Batch, choice: Choice) -> Start:
        strategies = choice["lambda_strategy"], choice["latitude_strategy"]
        return batch.once((self, *strategies), lambda: self._start(batch, *map(Strategy.parse, strategies)))

    def _start(self, batch: Batch, radial: Strategy, latitudinal: Strategy) -> Start:
        y, count = batch.y * batch.scale, len(batch.y)
        beta, levels = batch.once((self, "data"), lambda: self.problem.data(y))
        if is_fixed := not (radial.criterion or latitudinal.criterion):
            lam, lam_theta = (np.full(count, each.factor * batch.scale) for each in (radial, latitudinal))
            weights = Weights(
                lam, lam_theta, np.zeros(count, bool), np.zeros(count, bool), np.zeros(count, int)
            )
        else:
            scans = batch.once(
                (self, "scans"), lambda: self.chooser.scans(beta / batch.scale, batch.rest, batch.exact)
            )
            weights = self.chooser.choose(scans, radial, latitudinal, batch.scale)
        if is_fixed and not is_alone():  # one matrix serves every data set
            solution = self._tikhonov_map(weights, MUTE)
            x = product(y, solution.reshape(len(solution), -1)).reshape(count, *solution.shape[1:])
            self.problem.penalties.grounded(x)
        else:
            x = self.solver.tikhonov(beta, np.column_stack([weights.lam, weights.lam_theta]))
        profiles = self._profiles(self.problem.with_levels(x, levels))
        return Start(
            batch, beta, levels, weights, is_fixed, x, profiles, [self.fitter(each) for each in profiles]
        )

    def _profiles(self, x: Floats) -> Floats:
        """Shape (latitudes, batch, points). No latitude's depends on which others there are."""
        return np.array([(x * ray).sum(axis=2) for ray in self.on_rays.T])

    def on_the_map(self, x: Floats) -> Floats:
        return (x @ psi(x.shape[2], sine(MAP_LATITUDES))).transpose(0, 2, 1)

    def finish(self, start: Start, choice: Choice) -> tuple[Results, Floats]:
        """The results with one penalty and δ, the latitudes along their second axis, and the whole x."""
        solution, weights, scale = self._minimise(start, choice), start.weights, start.batch.scale
        x = self.problem.with_levels(solution.x, start.levels)
        shared = {
            "lambda_value": weights.lam / scale,
            "lambda_latitude": weights.lam_theta / scale,
            "chi2": self.problem.misfit(solution.x, start.beta) / scale**2 + start.batch.rest,
            "iterations": solution.steps,
        }
        rays = []
        for index, omega in enumerate(self._profiles(x)):
            fit = start.fits[index] if solution.x is start.x else self.fitter(omega)
            results = fit_results(omega, fit)
            results["status"] |= flags(
                (Flag.NOT_CONVERGED, ~solution.converged),
                (Flag.LAMBDA_COLLAPSED, weights.collapsed),
                (Flag.LAMBDA_AT_BOUND, weights.at_bound),
                (Flag.PROFILE_UNSTABLE, is_unstable(omega, start.profiles[index], self.fitter)),
                (Flag.JUMP_UNDETERMINED, ~is_significant(fit, scale * self._jump_error(start, fit, index))),
                (Flag.TIKHONOV_FIT_AT_BOUND, start.fits[index].at_bound),
            )
            rays.append(
                results
                | shared
                | {"tikhonov_omega": start.profiles[index], "tikhonov_width_fit": start.fits[index].width}
            )
        return {name: np.stack([ray[name] for ray in rays], axis=1) for name in rays[0]}, x

    def _minimise(self, start: Start, choice: Choice) -> Solution:
        penalty, count = PENALTIES[choice["penalty"]], len(start.x)
        lams = np.column_stack([start.weights.lam, start.weights.lam_theta])
        if choice["penalty"] == "tikhonov":
            return Solution(start.x, np.ones(count, np.int64), np.ones(count, bool))
        is_newton = choice["solver"] == "fast" and penalty.decay is not None
        solve, more = (self.solver.newton, []) if is_newton else (self.solver.artur, [start.levels])
        each = partial(solve, delta=choice["delta"], penalty=penalty)
        return Solution(*in_parts(TOGETHER, each, start.beta, lams, start.x, *more))

    def _jump_error(self, start: Start, fit: Fit, index: int) -> Floats:
        """The formal error that Tikhonov's solution gives a jump of the fitted shape."""
        if start.is_fixed:
            along = self._tikhonov_map(start.weights)[:, self.fitter.inside] @ self.on_rays[:, index]
            return np.linalg.norm(product(fit.jump_weights, along.T), axis=1)
        size = len(self.fitter.r)
        return self.chooser.error(start.weights, fit.jump_weights, slice(index * size, (index + 1) * size))

    def diagnose(self, start: Start) -> Results:
        """Of a batch of one."""
        first = {"tikhonov_omega_map": self.on_the_map(self.problem.with_levels(start.x, start.levels))}
        return first | resolution(
            self._tikhonov_map(start.weights), self.triangles, self.radius, self.mu, start.batch.scale
        )
