"""The preconditioner of `step`: the inverse of M = H + Bᵀ B, where B has only the strong data rows.

H, half the Hessian of the penalties, is block tridiagonal in radius, and so is cheap to invert. Few rows are
strong, so Woodbury's identity is cheap too:

    M⁻¹ = H⁻¹ − H⁻¹ Bᵀ (I + B H⁻¹ Bᵀ)⁻¹ B H⁻¹.

The small matrix I + B H⁻¹ Bᵀ is called the capacitance matrix.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.methods.artur2d import banded, capacitance
from mcflow.inversion.methods.artur2d.banded import BlockTridiagonal
from mcflow.inversion.methods.artur2d.operators import (
    PackedProblem2D,
    add_rows_transposed,
    apply_rows,
    copy_vector,
)
from mcflow.inversion.simd.algebra import TILE, add_tile, aligned_zeros, put_tile, weighted_sum, zero_tile
from mcflow.inversion.simd.lanes import LANES, store


class Preconditioner(NamedTuple):
    """The factors that invert the penalties' Hessian H plus the strong data rows, by Woodbury's identity.

    Attributes
    ----------
    penalty
        The factors of H.
    capacitance
        The Cholesky factor of the capacitance matrix, as `capacitance.factorise` leaves it.
    strong_count
        The number of strong rows, which is the size of the capacitance matrix.
    strong_ends : (count,)
        For each coefficient, the index just past its last strong row.
    """

    penalty: BlockTridiagonal
    capacitance: Floats
    strong_count: int
    strong_ends: Ints


@compiled
def make_preconditioner(
    problem: PackedProblem2D, curvature: Floats, lam: float, lam_theta: float, strong_ends: Ints
) -> Preconditioner:
    """Factorise an approximate Hessian of χ² plus the penalties, to precondition conjugate gradients.

    It has the smoothing penalties, with the weights ``lam`` in radius and ``lam_theta`` in latitude.
    ``curvature`` is half the radial penalty's second derivative, raveled over (radii − order, latitudes). Of
    the forward matrix in ``problem`` it has only the rows of large singular value: each odd splitting
    coefficient's rows before its index in ``strong_ends``.
    """
    count = len(problem.latitude_matrix)
    order = problem.stencil.shape[1] - 1
    blocks = (len(problem.offsets) + order - 1) // order

    hessian = banded.allocate(blocks, order * count, problem.side)
    _assemble_hessian(problem, curvature, lam, lam_theta, hessian)
    banded.factorise(hessian)

    system, strong_count = _assemble_capacitance(problem, strong_ends, hessian)
    capacitance.factorise(system, strong_count)
    return Preconditioner(hessian, system, strong_count, strong_ends)


@inner
def precondition(
    problem: PackedProblem2D,
    preconditioner: Preconditioner,
    residual: Floats,
    spare: Floats,
    work: Floats,
    row_values: Floats,
    out: Floats,
) -> None:
    """Set ``out`` to M⁻¹ ``residual``, where M approximates half the Hessian of χ² plus penalties.

    ``preconditioner`` holds M's factors, for conjugate gradients. Both vectors are flat, with term s of the
    rotation's expansion in latitude at the grid point p in entry ``problem.offsets[p] + s``. The others are
    scratch: ``spare`` and ``work`` are as long as ``out``, and ``row_values`` has a number for each row of
    the forward matrix, and 8 more.
    """
    starts = problem.row_starts
    ends = preconditioner.strong_ends
    strong_count = preconditioner.strong_count

    # row_values = (I + B H⁻¹ Bᵀ)⁻¹ B H⁻¹ residual
    copy_vector(spare, residual)
    banded.solve(preconditioner.penalty, spare, out)
    apply_rows(problem, problem.data_rows, starts, ends, out, work, row_values)
    row_values[strong_count : strong_count + LANES] = 0.0
    capacitance.solve(preconditioner.capacitance, strong_count, row_values)

    # out = H⁻¹ (residual − Bᵀ row_values)
    copy_vector(spare, residual)
    add_rows_transposed(problem, problem.data_rows, starts, ends, row_values, -1.0, work, spare)
    banded.solve(preconditioner.penalty, spare, out)


@compiled
def _assemble_hessian(
    problem: PackedProblem2D, curvature: Floats, lam: float, lam_theta: float, hessian: BlockTridiagonal
) -> None:
    """Fill a zeroed ``hessian`` with half the Hessian of a rotation map's smoothing penalties.

    ``lam`` and ``lam_theta`` are their weights in radius and in latitude, and ``problem`` holds their
    matrices. ``curvature`` is half the radial penalty's second derivative, raveled over (radii − order,
    latitudes).
    """
    count = len(problem.latitude_matrix)
    order = problem.stencil.shape[1] - 1
    side = problem.side

    # The latitudinal penalty and the anchor act at each radius by itself.
    latitude_matrix = problem.latitude_matrix[:, :count].copy().reshape(-1)
    for point, offset in enumerate(problem.offsets):
        corner = offset * side + offset % side
        weight = lam_theta**2 * problem.latitude_measure[point]
        _add_square(hessian.diagonal, corner, side, count, weight, latitude_matrix)
        hessian.diagonal[corner] += lam**2 * problem.anchor[point]

    # If the radii do not fill the last block, the unit matrix fills it up.
    for offset in range(problem.offsets[-1] + count, (hessian.blocks - 1) * side + hessian.block_size):
        hessian.diagonal[offset * side + offset % side] = 1.0

    # The radial penalty couples the points of each derivative's stencil.
    latitudes = len(problem.psi_products)
    width = problem.psi_products.shape[1] // LANES
    coupling = np.empty(problem.psi_products.shape[1])
    for g in range(len(problem.stencil)):
        # Sum curvature × ψ ψᵀ over the latitudes.
        for part in range(width):
            store(
                coupling,
                part,
                weighted_sum(curvature, g * latitudes, latitudes, problem.psi_products, part, width),
            )

        stencil = problem.stencil[g]
        for row in range(g, g + order + 1):
            for column in range(g, g + order + 1):
                weight = lam**2 * problem.radial_measure[g] * stencil[row - g] * stencil[column - g]
                corner = problem.offsets[row] * side + problem.offsets[column] % side
                if column // order == row // order:
                    _add_square(hessian.diagonal, corner, side, count, weight, coupling)
                elif column > row:  # a block above the diagonal is kept negated, and one place later
                    _add_square(hessian.upper, corner + side * side, side, count, -weight, coupling)


@inner
def _add_square(out: Floats, corner: int, side: int, count: int, weight: float, square: Floats) -> None:
    """Add ``weight`` times a raveled ``square`` (count × count) into a larger raveled matrix ``out``.

    The rows of ``out`` are ``side`` long, and the square's first entry goes to the index ``corner``.
    """
    for i in range(count):
        for j in range(count):
            out[np.uint64(corner + i * side + j)] += weight * square[np.uint64(i * count + j)]


@compiled
def _assemble_capacitance(
    problem: PackedProblem2D, strong_ends: Ints, hessian: BlockTridiagonal
) -> tuple[Floats, int]:
    """Compute B H⁻¹ Bᵀ, the small dense matrix of Woodbury's identity for the inverse of H + BᵀB.

    ``hessian`` holds the factors of H, half the smoothing penalties' Hessian. B is the rows of large singular
    value in the forward matrix of ``problem``: each odd splitting coefficient's rows before its index in
    ``strong_ends``. Returns the upper triangle, padded for SIMD and with a spare first row, and the number of
    B's rows.
    """
    count = len(strong_ends)
    order = problem.stencil.shape[1] - 1
    row_length = problem.data_rows.shape[1]
    flat_rows = problem.data_rows.reshape(-1)

    # List each strong row as its component s, and its index i among the data rows.
    starts = problem.row_starts
    strong = np.array([(s, i) for s in range(count) for i in range(starts[s], strong_ends[s])])

    system = capacitance.allocate(len(strong))
    width = system.shape[1] // LANES
    right_sides = aligned_zeros(hessian.blocks * problem.side)
    solved = aligned_zeros((hessian.blocks + 1) * problem.side)

    # Compute as many columns at a time as there are lanes.
    for first in range(0, len(strong), LANES):
        end = min(first + LANES, len(strong))

        # Put one strong row in each lane, as a packed rotation, and solve for H⁻¹ Bᵀ.
        for row in range(len(right_sides)):
            store(right_sides, row, 0.0)
        for k in range(first, end):
            s, i = strong[k, 0], strong[k, 1]
            for point, offset in enumerate(problem.offsets):
                right_sides[np.uint64(offset + s), k - first] = problem.data_rows[i, point]
        banded.solve_in_lanes(hessian, right_sides, solved)

        # Multiply by B down to the diagonal, a tile of one coefficient's rows at a time. What a tile writes
        # past that coefficient's rows is overwritten by the next, or is never used.
        k = 0
        while k < end:
            s, i = strong[k, 0], strong[k, 1]
            sums = zero_tile(solved)
            for j in range(order):  # sum over the j-th radius of every block
                strides = (i * row_length + j, row_length, order)
                sums = add_tile(sums, flat_rows, strides, hessian.blocks, solved, j * count + s, problem.side)
            put_tile(system, (k + 1) * width + first // LANES, width, sums)
            k += min(TILE, strong_ends[s] - i)
    return system, len(strong)
