"""Compiled factorisation and solution of a symmetric, positive definite, block-tridiagonal matrix A.

    A = L D Lᵀ,      D_0 = A_00,      L_(b+1,b) = A_(b+1,b) D_b⁻¹,
    D_(b+1) = A_(b+1,b+1) − L_(b+1,b) A_(b,b+1)

where b numbers the blocks, D is block diagonal, and L has unit blocks on its diagonal. A x = r is solved by
a sweep forwards for z = L⁻¹ r, and a sweep backwards for x = L⁻ᵀ D⁻¹ z.

Each block is padded with zeros to ``side`` rows and columns, and so is each block of a vector. `load` and
`store` move a lane row, which is as many numbers as fill a SIMD register. A row of a block is ``width`` lane
rows long, and ``part`` counts them.
"""

import math
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.algebra import TILE, add_tile, aligned_zeros, put_tile, weighted_sum, zero_tile
from mcflow.inversion.simd.lanes import LANES, load, store


class BlockTridiagonal(NamedTuple):
    """A symmetric block-tridiagonal matrix A, or after `factorise` its factors L D Lᵀ.

    ``diagonal``, ``upper`` and ``lower`` each hold blocks + 1 raveled blocks of side × side numbers.

    Attributes
    ----------
    diagonal
        In place b, the block A_(b,b). Factorised, it is the inverse of D_b.
    upper
        In place b, the block −A_(b−1,b). Factorised, it is the transpose of −L_(b,b−1).
    lower
        In place b, once factorised, the block −L_(b,b−1).
    identity
        One raveled block of the unit matrix.
    scratch : (2, side)
        Room for `factorise`.
    blocks
        The number of blocks along the diagonal.
    block_size, side
        The number of rows of a block, without and with its padding.
    """

    diagonal: Floats
    upper: Floats
    lower: Floats
    identity: Floats
    scratch: Floats
    blocks: int
    block_size: int
    side: int


def padded_size(block_size: int) -> int:
    """Round a matrix block's size up to a multiple of `TILE`, and that up to whole SIMD registers.

    `TILE` is the number of rows that a compiled matrix product writes at a time.
    """
    in_whole_tiles = math.ceil(block_size / TILE) * TILE
    return math.ceil(in_whole_tiles / LANES) * LANES


@compiled
def allocate(blocks: int, block_size: int, side: int) -> BlockTridiagonal:
    """Allocate a block-tridiagonal matrix of zeros, with ``blocks`` blocks along its diagonal.

    Each has ``block_size`` rows and columns, and is padded to ``side`` for SIMD.
    """
    lane_rows = (blocks + 1) * side * side // LANES
    diagonal, upper, lower = aligned_zeros(3 * lane_rows)[: 3 * lane_rows].reshape(3, -1)
    identity = np.eye(side).reshape(-1)
    scratch = np.empty((2, side))
    return BlockTridiagonal(diagonal, upper, lower, identity, scratch, blocks, block_size, side)


@inner
def factorise(matrix: BlockTridiagonal) -> None:
    """Replace a positive definite block-tridiagonal matrix by its factors L D Lᵀ, in place.

    Each block is inverted by Gauss–Jordan elimination, which for such a matrix needs no pivoting.
    """
    side = matrix.side
    for b in range(matrix.blocks):
        for k in range(matrix.block_size):
            _eliminate(matrix, b * side, k)

        # The block of L under this one is the transpose of the block beside it.
        start = (b + 1) * side**2
        for i in range(matrix.block_size):
            for j in range(matrix.block_size):
                matrix.lower[np.uint64(start + j * side + i)] = matrix.upper[np.uint64(start + i * side + j)]


@inlined
def _eliminate(matrix: BlockTridiagonal, first_row: int, k: int) -> None:
    """Take one Gauss–Jordan step, on pivot k of the diagonal block that starts at the row ``first_row``.

    It updates that block, the block to its right, and the next diagonal block, all in place.
    """
    side = matrix.side
    width = side // LANES
    pivot_row = first_row + k
    scale = 1 / matrix.diagonal[np.uint64(pivot_row * side + k)]

    # Save the pivot's column, which will be overwritten. By symmetry, its part in the next block's rows is
    # the pivot's row of the block to the right.
    column, next_column = matrix.scratch[0], matrix.scratch[1]
    for i in range(matrix.block_size):
        column[i] = matrix.diagonal[np.uint64((first_row + i) * side + k)]
        next_column[i] = matrix.upper[np.uint64((pivot_row + side) * side + i)]

    for part in range((matrix.block_size + LANES - 1) // LANES):
        # Scale the pivot's row. The inverse is built in place, so column k starts as the unit matrix's.
        in_column_k = load(matrix.identity, k * width + part)
        scaled = (load(matrix.diagonal, pivot_row * width + part) * (1 - in_column_k) + in_column_k) * scale
        scaled_right = load(matrix.upper, (pivot_row + side) * width + part) * scale

        # Subtract it from every row of the three blocks.
        for i in range(matrix.block_size):
            here = (first_row + i) * width + part
            later = (first_row + side + i) * width + part  # the same spot, in the place of the next block
            store(matrix.diagonal, here, load(matrix.diagonal, here) * (1 - in_column_k) - column[i] * scaled)
            store(matrix.upper, later, load(matrix.upper, later) - column[i] * scaled_right)
            store(matrix.diagonal, later, load(matrix.diagonal, later) - next_column[i] * scaled_right)

        # That has wiped out the pivot's own row, so put it back.
        store(matrix.diagonal, pivot_row * width + part, scaled)
        store(matrix.upper, (pivot_row + side) * width + part, scaled_right)


@inner
def solve(factors: BlockTridiagonal, right_side: Floats, out: Floats) -> None:
    """Solve A out = right_side, given the L D Lᵀ ``factors`` of a block-tridiagonal matrix A.

    Both vectors are flat, with ``factors.side`` numbers for each of A's diagonal blocks: its values, padded
    to whole SIMD vectors. On entry both end with one more such stretch, of zeros. ``right_side`` is
    overwritten.
    """
    side = factors.side
    size = factors.block_size
    width = side // LANES
    parts = (size + LANES - 1) // LANES

    # Sweep forwards through L.
    for b in range(1, factors.blocks):
        for part in range(parts):
            here = b * width + part
            from_previous = weighted_sum(
                right_side, (b - 1) * side, size, factors.upper, b * side * width + part, width
            )
            store(right_side, here, load(right_side, here) + from_previous)

    # Sweep backwards through D and Lᵀ.
    for b in range(factors.blocks - 1, -1, -1):
        row = b * side
        next_row = (b + 1) * side
        for part in range(parts):
            from_this = weighted_sum(right_side, row, size, factors.diagonal, row * width + part, width)
            from_next = weighted_sum(out, next_row, size, factors.lower, next_row * width + part, width)
            store(out, b * width + part, from_this + from_next)


@inner
def solve_in_lanes(factors: BlockTridiagonal, right_sides: Floats, out: Floats) -> None:
    """Solve A out = right_sides for 8 columns at once by SIMD, given a block-tridiagonal A's factors.

    Both have shape (padded rows, 8), and ``out`` ends with an extra block of zeros. ``right_sides`` is
    overwritten.
    """
    side = factors.side
    size = factors.block_size
    area = side**2

    # Sweep forwards through L, a tile of rows at a time. These strides read a block as its transpose.
    for b in range(1, factors.blocks):
        for i in range(0, size, TILE):
            strides = (b * area + i, 1, side)
            sums = add_tile(
                zero_tile(right_sides), factors.upper, strides, size, right_sides, (b - 1) * side, 1
            )
            put_tile(right_sides, b * side + i, 1, sums, sign=1, add=True)

    # Sweep backwards through D and Lᵀ.
    for b in range(factors.blocks - 1, -1, -1):
        for i in range(0, size, TILE):
            strides = (b * area + i, 1, side)
            next_strides = ((b + 1) * area + i, 1, side)
            sums = add_tile(zero_tile(right_sides), factors.diagonal, strides, size, right_sides, b * side, 1)
            sums = add_tile(sums, factors.lower, next_strides, size, out, (b + 1) * side, 1)
            put_tile(out, b * side + i, 1, sums)
