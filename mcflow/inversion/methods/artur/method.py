"""ARTUR behind the interface of a method."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcflow.common.arrays import Results
from mcflow.common.memo import Memo
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.lambdas import CRITERIA, TRIALS, Scan, Strategy, Trials
from mcflow.inversion.methods.artur import settings as keys
from mcflow.inversion.methods.artur.variables import (
    DIAGNOSTICS,
    KEPT_STEPS,
    KERNEL_RADIUS,
    PREDICTIONS,
    VARIABLES,
)
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setup
from mcflow.inversion.tikhonov import Problem

if TYPE_CHECKING:
    from mcflow.inversion.methods.artur.pipeline import Inverter, Start

OTHER_STRATEGIES = ("gcv", "reml", "lcurve/10")
DELTA_FACTORS = (0.5, 2)
#: So many scaled problems are kept, of about 1 MB each.
MOST_KEPT = 8


class Artur(Method):
    """Edge-preserving regularization (Corbard, Blanc-Féraud, Berthomieu & Provost 1999).

    The solvers are imported when they are first used: they need numba, and the driver of a study does not.
    """

    settings = (keys.DERIVATIVE, keys.LAMBDA_STRATEGY, keys.PENALTY, keys.SOLVER, keys.DELTA)
    variables, diagnostics, predictions = VARIABLES, DIAGNOSTICS, PREDICTIONS
    fallback: ClassVar[Choice] = {"lambda_strategy": "reml", "penalty": "tikhonov"}
    preload = "mcflow.inversion.methods.artur.warm_up"

    def __init__(self, setup: Setup) -> None:
        design = setup.design
        self.problems = {order: design.problem(order) for order in setup.values["derivative"]}
        self.fitter, self.positions = setup.fitter, design.forward.positions
        self.steps = design.steps_at if setup.single else partial(np.take, design.steps, axis=0)
        self.single, self._scaled, self._inverters = setup.single, Memo(MOST_KEPT), Memo(MOST_KEPT)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        inverter, _, start = self.start(batch, choice)
        minimise = partial(inverter.minimise, start, choice["delta"], choice["penalty"], choice["solver"])
        # Observed data are fitted with several slopes, which all share the profile.
        key = id(self.problems[choice["derivative"]]), *choice.values()
        return start.results | inverter.finish(
            start, batch.once(key, minimise) if self.single else minimise()
        )

    def start(self, batch: Batch, choice: Choice) -> tuple[Inverter, Scan, Start]:
        """The stages up to Tikhonov's solution, which the later settings share."""
        from mcflow.inversion.methods.artur.pipeline import Inverter

        order, strategy = choice["derivative"], choice["lambda_strategy"]
        problem, scan = self._scan(batch, order)
        inverter = self._inverters(
            problem, lambda: Inverter(problem, self.fitter, self.positions, self.steps, self.single)
        )
        start = batch.once((self, order, strategy), lambda: inverter.start(scan, Strategy.parse(strategy)))
        return inverter, scan, start

    def _scan(self, batch: Batch, order: int) -> tuple[Problem, Scan]:
        def scaled() -> tuple[Problem, Trials]:
            problem = self.problems[order].with_errors_times(batch.scale)
            return problem, Trials(problem)

        problem, trials = self._scaled((order, batch.scale), scaled)
        return problem, batch.once(
            id(self.problems[order]), lambda: Scan(trials, problem.data(batch.y, batch.rest), batch.exact)
        )

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        from mcflow.inversion.methods.artur.diagnostics import diagnose

        return diagnose(observed, *self.start(observed.batch, choice), choice, solved)

    def predict(self, design: Design, batch: Batch, choice: Choice, r_c: float) -> Results:
        """Tikhonov's errors, and its averaging kernel at the true centre, at the typical λ̄."""
        problem, scan = self._scan(batch, choice["derivative"])
        lam = Strategy.parse(choice["lambda_strategy"]).choose(scan)[0][0]
        solution = problem.tikhonov_map(lam)
        at_centre = solution[:, np.abs(design.forward.radius - r_c).argmin()]
        return {
            "lambda_typical": lam,
            "tikhonov_sigma": np.linalg.norm(solution, axis=0),
            "averaging_kernel": at_centre @ design.cell_means / batch.scale,
        }

    @classmethod
    def coordinates(cls, forward: Forward) -> dict[Variable, np.ndarray | int]:
        radius = forward.radius
        return {
            KERNEL_RADIUS: forward.centres,
            Variable("midpoint", "radius between two grid points", "{r}"): (radius[1:] + radius[:-1]) / 2,
            Variable("step", "step of ARTUR"): KEPT_STEPS,
            Variable("criterion", "criterion for lambda-bar"): np.array(list(CRITERIA), object),
            Variable("trial"): TRIALS,
        }

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        return [
            *(("lambda_strategy", each) for each in OTHER_STRATEGIES if each != choice["lambda_strategy"]),
            *(("delta", choice["delta"] * factor) for factor in DELTA_FACTORS),
        ]

    @classmethod
    def units(cls, values: Mapping[str, list[Any]]) -> dict[str, str]:
        orders = set(values["derivative"])
        power = "" if orders == {1} else "^2" if orders == {2} else "^derivative"
        return dict.fromkeys(("delta", "gradient"), "{f}/{r}" + power)
