"""A group of data sets that are solved side by side, one in each SIMD lane, and the matrices that they share.

`objective` defines B, β and u, and `step` defines the other vectors. ``rank`` is the number of rows of B.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.simd.algebra import (
    CHOLESKY_SPARE_ROWS,
    TILE,
    aligned_zeros,
    split_into_tiles,
    triangle_size,
)
from mcflow.inversion.simd.lanes import load, store
from mcflow.inversion.tikhonov import TikhonovProblem

#: In each precision, rows of B this much weaker than the first matter less than rounding, and are dropped.
MIN_RELATIVE_SINGULAR = {np.float32: 1e-10, np.float64: 0}

#: The number of fields of a `LaneGroup` that are vectors: all but the first and the last.
_VECTOR_COUNT = 11
#: A profile has up to this many more points than it has derivatives.
_MAX_ORDER = 2


class StepMatrices(NamedTuple):
    """The matrix B = S Vᵀ of one problem, in the forms that a step needs. Tiles are for `tiled_product`."""

    singular: NDArray  #: (rank,), S
    b: NDArray  #: (rank, derivatives)
    b_tiles: NDArray
    b_transposed_tiles: NDArray
    tail_tiles: NDArray  #: row i is the sum of the squares of B's rows from i to the last


@lru_cache(maxsize=4)
def step_matrices(problem: TikhonovProblem, dtype: Any) -> StepMatrices:
    """Lay out the forward matrix B of ``problem`` for ARTUR's solvers, in float32 or float64.

    B = S Vᵀ, the singular values times the right singular vectors, predicts the data from a profile's
    derivative times √Δr. Rows that are too weak to matter in the precision ``dtype`` are dropped. Returns S,
    B, and three matrices reordered for SIMD products: B, Bᵀ, and the one whose entry (i, p) is the sum of
    B[k, p]² over k ≥ i.
    """
    singular = problem.singular[problem.singular >= MIN_RELATIVE_SINGULAR[dtype] * problem.singular[0]]
    b = singular[:, None] * problem.right_vectors[: len(singular)]
    tails = np.cumsum(b[::-1] ** 2, axis=0)[::-1]
    return StepMatrices(
        singular=singular.astype(dtype),
        b=b.astype(dtype),
        b_tiles=split_into_tiles(b).astype(dtype),
        b_transposed_tiles=split_into_tiles(b.T).astype(dtype),
        tail_tiles=split_into_tiles(tails).astype(dtype),
    )


class LaneGroup(NamedTuple):
    """The state of up to 8 data sets, or 16 in single precision. Each vector has shape (elements, lanes)."""

    active: Bools  #: (lanes,), which lanes hold a data set that is still being solved

    # What the solver sets, and keeps from step to step.
    data_weight: NDArray  #: 1 / λ̄², in its first row
    beta: NDArray
    residual: NDArray  #: the estimate of β − B u at the minimum, which each step improves
    u: NDArray
    force: NDArray
    stiffness: NDArray

    # What a step gives.
    du: NDArray

    # A step's scratch.
    compliance: NDArray
    correction: NDArray  #: first the right-hand side of the small system, and then its solution
    keep: NDArray  #: 1 in the rows of B that a lane's small system has, and 0 after them
    work: NDArray
    gram: NDArray  #: the small system's matrix, as a packed lower triangle


@compiled
def empty_group(matrices: StepMatrices) -> LaneGroup:
    """Allocate the zeroed work arrays in which ARTUR's solvers treat 8 or 16 data sets at once.

    Each data set will have one column (SIMD lane), long enough for a profile, and none is yet marked as in
    use. The forward matrix in ``matrices`` sets the sizes and the precision: 8 columns in double, or 16 in
    single.
    """
    rank, derivatives = matrices.b.shape
    rows_per_vector = derivatives + _MAX_ORDER + TILE
    memory = aligned_zeros(_VECTOR_COUNT * rows_per_vector, matrices.b.dtype)
    lanes = memory.shape[1]
    vectors = memory[:-TILE].reshape(_VECTOR_COUNT, -1, lanes)
    return LaneGroup(
        active=np.zeros(lanes, np.bool_),
        data_weight=vectors[0],
        beta=vectors[1],
        residual=vectors[2],
        u=vectors[3],
        force=vectors[4],
        stiffness=vectors[5],
        du=vectors[6],
        compliance=vectors[7],
        correction=vectors[8],
        keep=vectors[9],
        work=vectors[10],
        gram=aligned_zeros(triangle_size(rank + CHOLESKY_SPARE_ROWS), matrices.b.dtype),
    )


@inner
def copy_into_lanes(batch: NDArray, members: Ints, count: int, vector: NDArray) -> None:
    """Copy some data sets' rows into columns: ``vector[:count, k] = batch[members[k], :count]``.

    Each column of ``vector`` is one SIMD lane, so that these data sets can be solved at once.
    """
    for lane, member in enumerate(members):
        for i in range(count):
            vector[i, lane] = batch[member, i]


@inner
def copy_from_lane(vector: NDArray, lane: int, out: NDArray) -> None:
    """Copy one data set's column (its SIMD lane) out: ``out[:] = vector[:len(out), lane]``."""
    for i in range(len(out)):
        out[i] = vector[i, lane]


@inner
def load_group(matrices: StepMatrices, group: LaneGroup, members: Ints, lam: NDArray, beta: NDArray) -> None:
    """Copy the data sets numbered ``members`` into ``group``, the work arrays to solve them at once.

    Each gets one column (SIMD lane), which is marked as in use. ``lam`` (batch,) has the whole batch's
    smoothing weights, and ``beta`` (batch, singular vectors) its data along the forward matrix's singular
    vectors. Each residual starts as that of Tikhonov's solution, from the singular values in ``matrices``.
    """
    group.active[:] = False
    for lane, member in enumerate(members):
        group.active[lane] = True
        group.data_weight[0, lane] = 1 / lam[member] ** 2

    rank = len(matrices.b)
    copy_into_lanes(beta, members, rank, group.beta)
    for i in range(rank):
        datum = load(group.beta, i)
        store(group.residual, i, datum / (1 + matrices.singular[i] ** 2 * load(group.data_weight, 0)))
