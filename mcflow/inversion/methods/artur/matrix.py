"""ARTUR for any linear problem that is given as a matrix, in any units.

With data = A Ω + noise of standard deviation σ, and Ω the profile at the rising points x, it minimises

    Σ ((data − A Ω) / σ)² + λ̄² δ² ∫ φ(Ω⁽ᵏ⁾ / δ) dx

where Ω⁽ᵏ⁾ is the derivative of order k, and φ the penalty. The solvers' tolerances and limits are plain
numbers, so the problem is first put in units of its own:

    x = x₀ + L x̂        L is the length of the grid
    Ω = f Ω̂             f = 1 / (|A / σ| √points), by Frobenius' norm; the data cannot show a smaller rms
    δ = δ̂ f / Lᵏ,       λ̄ = λ̂ L^(k − ½) / f

That leaves the sum as it was, and makes the answer the same in any units.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Results
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag, status_from_flags
from mcflow.inversion.erf_fit.results import is_unstable
from mcflow.inversion.lambdas import LambdaScan, LambdaStrategy, LambdaTrials
from mcflow.inversion.methods.artur.solvers import minimise
from mcflow.inversion.methods.interface import Choice
from mcflow.inversion.reproducible import squared_norms, unbatched
from mcflow.inversion.tikhonov import MIN_RELATIVE_RESPONSE, TikhonovProblem


@unbatched()  # this keeps the solver in double precision
def invert_matrix(matrix: Floats, data: Floats, sigma: Floats, x: Floats, choice: Choice) -> Results:
    """Solve data = matrix @ profile + noise for edge-preserving profiles, by ARTUR.

    ``data`` is (batch, size), with the errors ``sigma`` (size,). ``matrix`` (size, points) acts on a
    profile's values at the rising points ``x``. ``choice`` gives each of ARTUR's settings by name. Returns a
    dict: the profiles "omega" and their linear counterparts "tikhonov_omega", (batch, points); and the
    smoothing weight "lambda_value", "chi2", "iterations" and the "status" flags, (batch,).
    """
    order = choice["derivative"]
    whitened_matrix = matrix / sigma[:, None]
    whitened_data = data / sigma

    # The problem's own units.
    length = x[-1] - x[0]
    profile_unit = 1 / (linalg.norm(whitened_matrix.ravel()) * np.sqrt(len(x)))
    delta_unit = profile_unit / length**order
    lambda_unit = length ** (order - 0.5) / profile_unit

    # Reduce the data as `design` does.
    basis, triangle = np.linalg.qr(whitened_matrix * profile_unit)
    problem = _factorise(triangle, len(matrix), (x - x[0]) / length, order)
    y = whitened_data @ basis
    rotated = problem.data(y, squared_norms(whitened_data - y @ basis.T))

    strategy = LambdaStrategy.parse(choice["lambda_strategy"])
    if strategy.criterion is None:
        strategy = replace(strategy, factor=strategy.factor / lambda_unit)
    chosen = strategy.choose(LambdaScan(LambdaTrials(problem), rotated))

    # The paper's stopping rule compares a step with the whole profile. A large constant would end it early.
    without_level = replace(rotated, unpenalised=np.zeros_like(rotated.unpenalised))
    delta = choice["delta"] / delta_unit
    minimum = minimise(problem, without_level, chosen.lam, delta, choice["penalty"], choice["solver"])

    omega = problem.profile(rotated, minimum.u)
    tikhonov_omega = problem.tikhonov_profile(rotated, problem.gains(chosen.lam))
    status = status_from_flags(
        (Flag.NOT_CONVERGED, ~minimum.converged),
        (Flag.LAMBDA_COLLAPSED, chosen.collapsed),
        (Flag.LAMBDA_AT_BOUND, chosen.at_bound),
        (Flag.PROFILE_UNSTABLE, is_unstable(omega, tikhonov_omega, slice(None))),
    )
    return {
        "omega": omega * profile_unit,
        "tikhonov_omega": tikhonov_omega * profile_unit,
        "lambda_value": chosen.lam * lambda_unit,
        "chi2": problem.chi2(rotated, minimum.u),
        "iterations": minimum.steps,
        "status": status,
    }


def _factorise(triangle: Floats, size: int, grid: Floats, order: int) -> TikhonovProblem:
    """Prepare Tikhonov's inversion for a user's matrix, by a singular value decomposition.

    ``triangle`` is the triangular QR factor of that matrix over its errors, which has ``size`` rows and acts
    on a profile at the points ``grid``. The penalty is on the derivative of this ``order``. Raises
    McflowError if the matrix cannot determine a profile.
    """
    shape = "a constant" if order == 1 else "a straight line"
    try:
        problem = TikhonovProblem.factorise(triangle, size, grid, order)
    except McflowError:
        raise McflowError(
            f"matrix: adding {shape} to the profile can leave the data unchanged, and the penalty does not "
            "see that either. Add a row that fixes it, such as the profile's value at one point."
        ) from None

    if problem.singular[0] <= MIN_RELATIVE_RESPONSE * np.abs(triangle).max():
        raise McflowError(f"matrix: its rows are so alike that they determine no more than {shape}")
    return problem
