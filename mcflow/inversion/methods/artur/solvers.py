"""The choice between ARTUR's two solvers."""

from typing import Literal

from mcflow.common.arrays import Floats
from mcflow.inversion.methods.artur.half_quadratic import minimise_by_half_quadratic
from mcflow.inversion.methods.artur.newton import minimise_by_newton
from mcflow.inversion.methods.artur.objective import Minimum
from mcflow.inversion.penalties import PENALTIES
from mcflow.inversion.tikhonov import RotatedData, TikhonovProblem

SolverName = Literal["fast", "artur"]


def minimise(
    problem: TikhonovProblem, data: RotatedData, lam: Floats, delta: float, penalty: str, solver: SolverName
) -> Minimum:
    """Minimise χ² plus the named penalty at this δ, for a batch of data sets with one λ̄ each.

    The "fast" solver is Newton's method. A penalty that is not convex always gets the paper's iteration.
    """
    phi = PENALTIES[penalty]
    if solver == "fast" and phi.is_convex:
        return minimise_by_newton(problem, data, lam, delta, phi)
    return minimise_by_half_quadratic(problem, data, lam, delta, phi)
