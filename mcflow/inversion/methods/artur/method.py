"""ARTUR behind the interface of a method. `pipeline` does the work; this caches what settings share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.memo import Memo
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.lambdas import CRITERIA, TRIAL_COUNT, LambdaScan, LambdaStrategy, LambdaTrials
from mcflow.inversion.methods.artur.settings import DELTA, DERIVATIVE, LAMBDA_STRATEGY, PENALTY, SOLVER
from mcflow.inversion.methods.artur.variables import (
    DIAGNOSTICS,
    KEPT_STEPS,
    KERNEL_RADIUS,
    LAMBDA_UNITS,
    PREDICTIONS,
    VARIABLES,
)
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setup
from mcflow.inversion.tikhonov import TikhonovProblem

if TYPE_CHECKING:
    from mcflow.inversion.methods.artur.pipeline import ProfileInverter, TikhonovStage

#: What an analyst might as well have chosen: these strategies for λ̄, and δ times these factors.
OTHER_STRATEGIES = ("gcv", "reml", "lcurve/10")
DELTA_FACTORS = (0.5, 2)

#: So many problems with scaled errors are cached, of about 1 MB each.
CACHED_PROBLEMS = 8


class Artur(Method):
    """Edge-preserving regularization (Corbard, Blanc-Féraud, Berthomieu & Provost 1999).

    The solvers are imported when they are first used: they need numba, and the driver of a study does not.
    """

    settings = (DERIVATIVE, LAMBDA_STRATEGY, PENALTY, SOLVER, DELTA)
    variables = VARIABLES
    diagnostics = DIAGNOSTICS
    predictions = PREDICTIONS
    fallback: ClassVar[Choice] = {"lambda_strategy": "reml", "penalty": "tikhonov"}
    preload = "mcflow.inversion.methods.artur.warm_up"

    def __init__(self, setup: Setup) -> None:
        """Prepare the edge-preserving inversion, for the modes, errors and erf fitter in ``setup``.

        It factorises Tikhonov's problem for each order of derivative that the study will penalise.
        """
        design = setup.design
        self.problems = {order: design.problem(order) for order in setup.values["derivative"]}
        self.fitter = setup.fitter
        self.single = setup.single

        # The data of sharp steps, for the deconvolution. One data set needs too few of them for a table.
        self.positions = design.forward.positions
        self.steps_at = design.steps_at if setup.single else partial(np.take, design.steps, axis=0)

        self._scaled_problems = Memo(CACHED_PROBLEMS)
        self._inverters = Memo(CACHED_PROBLEMS)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch by Tikhonov's method and then by edge-preserving ARTUR, and fit an erf to both.

        ``choice`` maps each setting's name to its value. Returns a dict of arrays with a row for each data
        set: the profile "omega", erf parameters such as "width_fit", the smoothing weight "lambda_value",
        "chi2", "iterations" and the "status" flags. Tikhonov's results have names like "tikhonov_width_fit".
        """
        inverter, _, stage = self._solve_tikhonov(batch, choice)
        minimise = partial(inverter.minimise, stage, choice["delta"], choice["penalty"], choice["solver"])
        if self.single:
            # Observed data have a method for each slope of the fit. All have one problem, and one minimum.
            problem_id = id(self.problems[choice["derivative"]])
            minimum = batch.once((problem_id, *choice.values()), minimise)
        else:
            minimum = minimise()
        return stage.results | inverter.fit_and_flag(stage, minimum)

    def _solve_tikhonov(
        self, batch: Batch, choice: Choice
    ) -> tuple[ProfileInverter, LambdaScan, TikhonovStage]:
        """Choose a batch's smoothing weights and find Tikhonov's solution, from which ARTUR starts.

        ``choice`` gives the settings "derivative", the order that is penalised, and "lambda_strategy", the
        rule for the weight. The work is cached for all values of the other settings. Returns three things:
        the object that can go on to the edge-preserving profiles; the one that scores each trial weight for
        these data; and Tikhonov's profiles, with their weights and erf fits.
        """
        from mcflow.inversion.methods.artur.pipeline import ProfileInverter

        order = choice["derivative"]
        strategy = choice["lambda_strategy"]
        problem, scan = self._scan_lambdas(batch, order)
        inverter = self._inverters(
            problem, lambda: ProfileInverter(problem, self.fitter, self.positions, self.steps_at, self.single)
        )
        stage = batch.once(
            (self, order, strategy), lambda: inverter.solve_tikhonov(scan, LambdaStrategy.parse(strategy))
        )
        return inverter, scan, stage

    def _scan_lambdas(self, batch: Batch, order: int) -> tuple[TikhonovProblem, LambdaScan]:
        """Prepare to choose a batch's smoothing weights, penalising the derivative of this ``order``.

        Returns the matrices of Tikhonov's inversion, scaled to the batch's errors, and the `LambdaScan` that
        scores each data set at every trial weight. Both are cached.
        """
        unscaled = self.problems[order]

        def scale_problem() -> tuple[TikhonovProblem, LambdaTrials]:
            """Return Tikhonov's matrices scaled to the batch's errors, and the smoothing weights to try."""
            scaled = unscaled.with_errors_times(batch.scale)
            return scaled, LambdaTrials(scaled)

        problem, trials = self._scaled_problems((order, batch.scale), scale_problem)
        scan = batch.once(
            id(unscaled), lambda: LambdaScan(trials, problem.data(batch.y, batch.rest), batch.exact)
        )
        return problem, scan

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Compute the arrays by which Corbard et al. (1999) judge the inversion of an observed data set.

        ``solved`` is what `solve` returned for ``observed``, with the settings in ``choice``. Returns a dict
        with Tikhonov's formal errors and averaging kernels, the scores of trial smoothing weights, χ² overall
        and near the tachocline, erf fits, and the profile at each iteration.
        """
        from mcflow.inversion.methods.artur.diagnostics import diagnose

        inverter, scan, stage = self._solve_tikhonov(observed.batch, choice)
        return diagnose(observed, inverter, scan, stage, choice, solved)

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        """Predict a simulation's typical smoothing weight, and Tikhonov's formal errors at that weight.

        ``batch`` holds the noise-free data, ``design`` the modes and errors, and ``choice`` each setting's
        value. Returns "lambda_typical", "tikhonov_sigma" at each radius, and Tikhonov's "averaging_kernel" at
        the grid point nearest the true transition's centre ``r_c``.
        """
        problem, scan = self._scan_lambdas(batch, choice["derivative"])
        lam = LambdaStrategy.parse(choice["lambda_strategy"]).choose(scan).lam[0]
        y_to_profile = problem.tikhonov_map(lam)
        nearest_point = np.abs(design.forward.radius - r_c).argmin()
        return {
            "lambda_typical": lam,
            "tikhonov_sigma": np.linalg.norm(y_to_profile, axis=0),
            "averaging_kernel": y_to_profile[:, nearest_point] @ design.cell_means / batch.scale,
        }

    @staticmethod
    def invert_matrix(matrix: Floats, data: Floats, sigma: Floats, x: Floats, choice: Choice) -> Results:
        """Solve data = matrix @ profile + noise for edge-preserving profiles, with no erf fit.

        ``data`` is (batch, size), with the errors ``sigma`` (size,), and the profile is given at the points
        ``x``. ``choice`` gives each setting's value. Returns a dict of arrays with a row for each data set:
        the profile "omega", its linear counterpart, the smoothing weight, χ², the iterations and the status
        flags.
        """
        from mcflow.inversion.methods.artur.matrix import invert_matrix

        return invert_matrix(matrix, data, sigma, x, choice)

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        """Return the labels, or only the length, of each dimension that ARTUR adds to the output.

        The dimensions are the radii of averaging kernels and the midpoints of the grid, both from
        ``forward``; the iteration's number; the criterion for the smoothing weight, such as "gcv"; and that
        weight's trial values.
        """
        midpoints = (forward.radius[1:] + forward.radius[:-1]) / 2
        return {
            KERNEL_RADIUS: forward.centres,
            Variable("midpoint", "radius midway between two grid points", "{r}"): midpoints,
            Variable("step", "step of ARTUR's iteration; the first is Tikhonov's solution"): KEPT_STEPS,
            Variable("criterion", "criterion for choosing lambda-bar"): np.array(list(CRITERIA), object),
            Variable("trial"): TRIAL_COUNT,
        }

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List other settings than ``choice``'s that an analyst might have taken, as (name, value).

        They are other rules for the smoothing weight, and half and twice the edge threshold δ.
        """
        strategies = [
            ("lambda_strategy", name) for name in OTHER_STRATEGIES if name != choice["lambda_strategy"]
        ]
        deltas = [("delta", choice["delta"] * factor) for factor in DELTA_FACTORS]
        return [*strategies, *deltas]

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        """Return {name: units} for the profile's derivative, the edge threshold and smoothing weights.

        They depend on ``values["derivative"]``, the orders of derivative that the study penalises. In each
        string, {f} stands for the profile's units and {r} for the radius's.
        """
        gradient = units_by_order(values, "{f}/{r}", "{f}/{r}^2", "{f}/{r}^derivative")
        lam = units_by_order(values, LAMBDA_UNITS, "{r}^1.5/{f}", "{r}^(derivative-0.5)/{f}")
        of_gradient = dict.fromkeys(("delta", "gradient"), gradient)
        return of_gradient | dict.fromkeys(("lambda_value", "lambda_typical", "lambda_trial"), lam)


def units_by_order(values: Mapping[str, list[Any]], first: str, second: str, either: str) -> str:
    """Pick one of three strings of units, by the order of the derivative that a study penalises.

    Returns ``first`` if the list ``values["derivative"]`` holds only 1, ``second`` if only 2, and ``either``
    if it holds both.
    """
    orders = set(values["derivative"])
    if len(orders) > 1:
        return either
    return first if orders == {1} else second
