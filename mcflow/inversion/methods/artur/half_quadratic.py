"""ARTUR as Corbard et al. (1999) run it: half-quadratic steps (their eq. 16) from Tikhonov's solution.

`objective` states the problem, and defines the symbols. Each step freezes the weights b(t) at the last
profile, and solves the linear problem that is left:

    (Bᵀ B + λ̄² diag b) u = Bᵀ β

That is the linear step of `step`, with force = b u and stiffness = b. It needs no convex penalty.
"""

from collections.abc import Iterator

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import compiled
from mcflow.inversion.methods.artur.group import (
    StepMatrices,
    copy_from_lane,
    copy_into_lanes,
    empty_group,
    load_group,
    step_matrices,
)
from mcflow.inversion.methods.artur.objective import Minimum, t_per_u
from mcflow.inversion.methods.artur.step import solve_step
from mcflow.inversion.methods.artur.variables import KEPT_STEPS
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.simd.algebra import split_into_tiles, tiled_product
from mcflow.inversion.simd.lanes import LANES, load, store
from mcflow.inversion.tikhonov import RotatedData, TikhonovProblem

#: The paper stops when a step changes the profile by under this share of its length (eq. 17).
STOPPING_CHANGE = 1e-6
MAX_STEPS = int(KEPT_STEPS[-1])

#: Each step is solved to better than this, so the path is that of exact solves; see `solve_step`.
SLACK = 1e-6


def minimise_by_half_quadratic(
    problem: TikhonovProblem, data: RotatedData, lam: Floats, delta: float, penalty: Penalty
) -> Minimum:
    """Minimise χ² plus an edge-preserving penalty, by the iteration of Corbard et al. (1999).

    ``data`` holds a batch of data sets along the singular vectors of the linear inversion ``problem``, and
    ``lam`` (batch,) their smoothing weights. ``delta`` is the derivative above which edges are kept. Returns,
    for each data set, the profile's derivative times √Δr on the grid, the number of iterations, and whether
    it converged.
    """
    steps = np.ones(len(lam), dtype=np.int64)
    for u, moving in artur_steps(problem, data, lam, delta, penalty):  # noqa: B007
        steps += moving  # each that is still moving will take another step

    # A data set that is still moving at the end never took that step.
    return Minimum(u, steps - moving, converged=~moving)


def artur_steps(
    problem: TikhonovProblem, data: RotatedData, lam: Floats, delta: float, penalty: Penalty
) -> Iterator[tuple[Floats, Bools]]:
    """Iterate towards edge-preserving profiles as Corbard et al. (1999) do, yielding each iterate.

    The half-quadratic steps minimise χ² plus the ``penalty``. ``data`` holds a batch of data sets along the
    singular vectors of the linear inversion ``problem``, and ``lam`` (batch,) their smoothing weights.
    ``delta`` is the derivative above which edges are kept.

    Yields (u, moving): each profile's derivative times √Δr, shape (batch, radii), and a mask of those that
    have not converged. The first is Tikhonov's solution. The same two arrays are overwritten each time.
    """
    matrices = step_matrices(problem, np.float64)
    integral_tiles = split_into_tiles(problem.u_to_profile.T)
    residuals = np.zeros_like(data.beta)
    by_lambda = np.argsort(lam)  # data sets of like λ̄ need like numbers of rows, so they share a group
    to_t = t_per_u(problem, delta)

    u = problem.tikhonov(data, lam)
    moving = np.ones(len(u), dtype=bool)
    profile = problem.profile(data, u)
    points = profile.shape[1]
    yield u, moving

    for count in range(MAX_STEPS - 1):
        pending = by_lambda[moving[by_lambda]]
        if not len(pending):
            return

        weights = penalty.weight(u[pending] * to_t)
        is_first = count == 0
        change = _take_step(
            matrices, integral_tiles, pending, lam, data.beta, weights, is_first, residuals, u, points
        )
        profile[pending] += change

        change_squared = np.square(change).sum(axis=1)
        length_squared = np.square(profile[pending]).sum(axis=1)
        has_stopped = change_squared <= STOPPING_CHANGE**2 * length_squared
        moving[pending] = ~has_stopped
        yield u, moving


@compiled
def _take_step(
    matrices: StepMatrices,
    integral_tiles: Floats,
    pending: Ints,
    lam: Floats,
    beta: Floats,
    weights: Floats,
    is_first: bool,
    residuals: Floats,
    u: Floats,
    points: int,
) -> Floats:
    """Take one reweighted least-squares (half-quadratic) step for the data sets numbered ``pending``.

    Parameters
    ----------
    u : (batch, radii)
        The unknowns, updated in place: each rotation profile's derivative times √Δr.
    matrices
        Hold the forward matrix B, which predicts the data from u.
    integral_tiles
        The matrix that integrates u into a profile at ``points`` radii, laid out for `tiled_product`.
    lam : (batch,), beta : (batch, singular vectors)
        The smoothing weights, and the data along B's singular vectors.
    weights : (pending, radii)
        The penalty's local weights, which are frozen for this step.
    residuals : (batch, singular vectors)
        beta − B u, updated in place. They are not read in the first step, when ``is_first`` is true.

    Returns the changes of those data sets' profiles, shape (pending, points).
    """
    group = empty_group(matrices)
    rank, derivatives = matrices.b.shape
    changes = np.empty((len(pending), points))

    for start in range(0, len(pending), LANES):
        members = pending[start : start + LANES]
        load_group(matrices, group, members, lam, beta)
        if not is_first:
            copy_into_lanes(residuals, members, rank, group.residual)
        copy_into_lanes(u, members, derivatives, group.u)
        copy_into_lanes(weights, np.arange(start, start + len(members)), derivatives, group.stiffness)
        for p in range(derivatives):
            store(group.force, p, load(group.stiffness, p) * load(group.u, p))

        solve_step(matrices, group, SLACK)
        for p in range(derivatives):
            store(group.u, p, load(group.u, p) + load(group.du, p))
        tiled_product(integral_tiles, points, derivatives, group.du, group.work, 0)

        for lane, member in enumerate(members):
            copy_from_lane(group.u, lane, u[member])
            copy_from_lane(group.residual, lane, residuals[member])
            copy_from_lane(group.work, lane, changes[start + lane])
    return changes
