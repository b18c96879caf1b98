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
    """Find the edge-preserving profiles that minimise χ² plus the named ``penalty``, for a batch.

    ``data`` holds the data sets along the singular vectors of the linear inversion ``problem``, and ``lam``
    (batch,) their smoothing weights. ``delta`` is the derivative above which edges are kept. The ``solver``
    "fast" is Newton's method. "artur", or a penalty that is not convex, gets the iteration of Corbard et al.
    (1999). Returns, for each data set, the profile's derivative times √Δr, the number of iterations, and
    whether it converged.
    """
    phi = PENALTIES[penalty]
    if solver == "fast" and phi.is_convex:
        return minimise_by_newton(problem, data, lam, delta, phi)
    return minimise_by_half_quadratic(problem, data, lam, delta, phi)
