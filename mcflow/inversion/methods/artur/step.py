"""The linear system that one step of either solver has to solve, for a group of data sets side by side.

`objective` defines B, β, u and λ̄. A step du makes the data's pull balance the penalty's:

    Bᵀ r / λ̄² = force + stiffness · du,        r = β − B (u + du)

``force`` is half the penalty's gradient, ``stiffness`` is a positive diagonal that stands for half its
Hessian, and r is the residual after the step. With the diagonal *compliance* G = 1 / (λ̄² stiffness),

    du = G (Bᵀ r − λ̄² force).

So it is enough to find r. The group keeps an estimate r₀ of it, which gives a step du₀ by that formula.
The correction dr = r − r₀ then solves

    (I + B G Bᵀ) dr = (β − B u − r₀) − B du₀,        and du = du₀ + G Bᵀ dr.

This is Woodbury's identity. Solving for a correction, and not for r itself, keeps rounding from building up.

The singular values fall steeply, so only B's leading rows add curvature, and the system is solved for those
alone: some 30 in place of 100. For the other rows r is taken as β − B u. They still pull in full, so the
fixed points are exact.
"""

from mcflow.common.compiled import inlined, inner
from mcflow.inversion.methods.artur.group import LaneGroup, StepMatrices
from mcflow.inversion.simd.algebra import TILE, cholesky, cholesky_solve, tiled_product, triangle_size
from mcflow.inversion.simd.lanes import load, store

#: A stiffness is raised to this, which keeps the small system within reach of double precision.
MIN_STIFFNESS = 1e-14


@inner
def solve_step(matrices: StepMatrices, group: LaneGroup, slack: float) -> None:
    """Solve one iteration's linear system, for the change of several rotation profiles at once.

    ``group`` holds their work arrays, with a column (SIMD lane) for each. The unknown u is a profile's
    derivative times √Δr, and the matrix B in ``matrices`` predicts its data. The change du solves

        Bᵀ r / λ̄² = force + stiffness · du

    Here r is the data's residual after it, λ̄ the smoothing weight, and force and stiffness are half the
    penalty's gradient and curvature. It sets ``group.du`` to du, and ``group.residual`` to r. ``slack``
    bounds the curvature of χ² that may be left out for speed, relative to the curvature that is kept.
    """
    derivatives = matrices.b.shape[1]
    for p in range(derivatives):
        compliance = load(group.data_weight, 0) / max(load(group.stiffness, p), MIN_STIFFNESS)
        store(group.compliance, p, compliance)

    size = _choose_leading_rows(matrices, group, slack)
    _step_from_estimate(matrices, group, size)
    _solve_for_correction(matrices, group, size)

    # du = du₀ + G Bᵀ dr, and r = r₀ + dr.
    tiled_product(matrices.b_transposed_tiles, derivatives, size, group.correction, group.work, 0)
    for p in range(derivatives):
        store(group.du, p, load(group.du, p) + load(group.work, p) * load(group.compliance, p))
    for i in range(size):
        store(group.residual, i, load(group.residual, i) + load(group.correction, i))


@inner
def _choose_leading_rows(matrices: StepMatrices, group: LaneGroup, slack: float) -> int:
    """Choose how many singular vectors enter the linear system of each data set's next iteration.

    With B the forward matrix in ``matrices``, they are its fewest leading rows such that the others add at
    most ``slack`` to the trace of B G Bᵀ. G is the inverse of the penalty's curvature. ``group`` holds the
    work arrays of several data sets, a column for each; ``group.keep`` gets 1 in the chosen rows and 0 after
    them. Returns the largest number chosen.
    """
    rank, derivatives = matrices.b.shape
    for i in range(rank):
        # The trace of the rows from i on is put into keep[i], a tile at a time, and then replaced by 1 or 0.
        if i % TILE == 0:
            tiled_product(
                matrices.tail_tiles[i // TILE :], TILE, derivatives, group.compliance, group.keep, i
            )
        any_kept = False
        for lane in range(len(group.active)):
            is_kept = group.active[lane] & (group.keep[i, lane] > slack)
            group.keep[i, lane] = is_kept
            any_kept |= is_kept
        if not any_kept:
            return i
    return rank


@inlined
def _step_from_estimate(matrices: StepMatrices, group: LaneGroup, size: int) -> None:
    """Make a first guess of one iteration's change in several profiles, and put it in ``group.du``.

    ``group`` holds their work arrays, a column for each. The guess is du = G (Bᵀ r − λ̄² force), where u is a
    profile's derivative times √Δr. B is the forward matrix in ``matrices``, λ̄ the smoothing weight, G the
    penalty's inverse curvature, and force half its gradient. r, ``group.residual``, estimates the data's
    residual after the change.

    Only the rows of r marked in ``group.keep``, all among the first ``size``, will be refined later. There
    ``group.correction`` gets the present residual less r. In the other rows r is set to the present residual.
    """
    rank, derivatives = matrices.b.shape

    tiled_product(matrices.b_tiles, rank, derivatives, group.u, group.work, 0)
    for i in range(size):
        present = load(group.beta, i) - load(group.work, i)
        kept = load(group.keep, i)
        store(group.correction, i, kept * (present - load(group.residual, i)))
        store(group.residual, i, kept * load(group.residual, i) + (1 - kept) * present)
    for i in range(size, rank):
        store(group.residual, i, load(group.beta, i) - load(group.work, i))

    # du₀ = G (Bᵀ r₀ − λ̄² force)
    tiled_product(matrices.b_transposed_tiles, derivatives, rank, group.residual, group.work, 0)
    lam_squared = 1 / load(group.data_weight, 0)
    for p in range(derivatives):
        imbalance = load(group.work, p) - load(group.force, p) * lam_squared
        store(group.du, p, imbalance * load(group.compliance, p))


@inlined
def _solve_for_correction(matrices: StepMatrices, group: LaneGroup, size: int) -> None:
    """Solve for dr, the correction to a guess of the data's residual after the solver's next step.

    ``group`` holds the work arrays of several data sets, a column for each. The system is (I + B G Bᵀ) dr =
    ``group.correction`` − B ``group.du``, and dr replaces ``group.correction``. B is the first ``size`` rows
    of the forward matrix in ``matrices``, G is the inverse of the penalty's curvature, and du is the first
    guess of the step.
    """
    derivatives = matrices.b.shape[1]

    # Build the lower triangle of B G Bᵀ row by row, and factorise.
    for i in range(size):
        for p in range(derivatives):
            store(group.work, p, matrices.b[i, p] * load(group.compliance, p))
        tiled_product(matrices.b_tiles, i + 1, derivatives, group.work, group.gram, triangle_size(i))
    cholesky(group.gram, size)

    tiled_product(matrices.b_tiles, size, derivatives, group.du, group.work, 0)
    for i in range(size):
        store(group.correction, i, load(group.correction, i) - load(group.work, i))
    cholesky_solve(group.gram, size, group.correction, group.keep)
