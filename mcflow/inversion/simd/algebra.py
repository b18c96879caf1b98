"""Matrix products and Cholesky's method on rows of SIMD lanes, which `lanes` explains.

A *vector* here has shape (n, lanes), so that each lane holds its own vector of n elements. ``x[i]`` in a
docstring is the i-th row of lanes of x. The matrices in products hold plain numbers, which all lanes share.

A *tile* is `TILE` rows of a product, whose sums stay in registers while the columns are run through.
Indices are cast to np.uint64 so that numba does not test them for being negative.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.lanes import BYTES, load, max_lanes, store, sum_lanes, zero

#: Products fill this many rows at a time, so matrices and results are padded to a multiple of it.
TILE = 6

#: `cholesky` works on four rows at a time, and so may write to this many rows past the matrix's last.
CHOLESKY_SPARE_ROWS = 3

#: Where a tile starts in a raveled matrix, the step to its next row, and the step to its next column.
TileStrides = tuple[int, int, int]


def split_into_tiles(matrix: NDArray) -> NDArray:
    """Reorder a matrix for `tiled_product`: in blocks of `TILE` rows, each stored column after column.

    The last block is padded with zeros. The result has shape (blocks, columns × TILE).
    """
    columns = matrix.shape[1]
    padded = np.pad(matrix, ((0, -len(matrix) % TILE), (0, 0)))
    blocks = padded.reshape(-1, TILE, columns)
    return blocks.transpose(0, 2, 1).reshape(-1, TILE * columns).copy()


@compiled
def aligned_zeros(rows: int, dtype: DTypeLike = np.float64) -> NDArray:
    """Allocate zeros that start on a cache line, and in which each row fills one SIMD register.

    The shape is (rows + TILE, 8) in double precision, or (rows + TILE, 16) in single. The spare rows take the
    overhang of a matrix product, which always writes `TILE` rows at a time.
    """
    item_size = np.empty(0, dtype).itemsize
    lanes = BYTES // item_size

    # Allocate one row too many, and skip ahead to the next cache line.
    memory = np.zeros((rows + TILE + 1) * lanes, dtype)
    start = lanes - np.int64(memory.ctypes.data % BYTES) // item_size
    return memory[start : start + (rows + TILE) * lanes].reshape(-1, lanes)


def aligned_copy(array: NDArray) -> NDArray:
    """Copy an array to memory that starts on a cache line, cut into rows of one SIMD register each.

    The last axis is first padded with zeros to whole registers. The result has shape (rows, 8) in double
    precision, or (rows, 16) in single.
    """
    lanes = BYTES // array.itemsize
    padding = [(0, 0)] * array.ndim
    padding[-1] = (0, -array.shape[-1] % lanes)
    padded = np.pad(array, padding).reshape(-1, lanes)

    aligned = aligned_zeros(len(padded), array.dtype.type)[: len(padded)]
    aligned[...] = padded
    return aligned


@inlined
def dot(a: NDArray, a_start: int, b: NDArray, b_start: int, rows: int, stride: int = 1) -> float:
    """Return the scalar product of two vectors, each of which fills ``rows`` SIMD registers.

    The arrays are indexed in registers of 64 bytes. The result is Σ a[a_start + k] · b[b_start + k stride],
    summed over k < rows and over the numbers in a register.
    """
    product = zero(a)
    for row in range(rows):
        product += load(a, a_start + row) * load(b, b_start + row * stride)
    return sum_lanes(product)


@inlined
def max_abs(x: NDArray) -> float:
    """Return the greatest magnitude in a 1-D array, whose length must fill whole SIMD registers."""
    greatest = zero(x)
    for row in range(len(x) * x.itemsize // BYTES):
        greatest = max(greatest, abs(load(x, row)))
    return max_lanes(greatest)


@inlined
def weighted_sum(weights: NDArray, at: int, count: int, x: NDArray, row: int, stride: int) -> Any:
    """Return the SIMD vector Σ weights[at + k] x[row + k stride], summed over k < ``count``.

    ``weights`` holds plain numbers, and x is indexed in SIMD vectors of 64 bytes.
    """
    # Even and odd terms are summed apart, so that one sum can go on while the other waits for its result.
    even = odd = zero(x)
    for k in range(0, count - 1, 2):
        even += weights[np.uint64(at + k)] * load(x, row + k * stride)
        odd += weights[np.uint64(at + k + 1)] * load(x, row + (k + 1) * stride)
    if count % 2:
        even += weights[np.uint64(at + count - 1)] * load(x, row + (count - 1) * stride)
    return even + odd


@inlined
def zero_tile(x: NDArray) -> tuple:
    """Return a tuple of `TILE` SIMD vectors of zeros, in the precision of the array x.

    They start the running sums of the `TILE` rows that a matrix product computes at a time.
    """
    return zero(x), zero(x), zero(x), zero(x), zero(x), zero(x)


@inlined
def add_tile(
    sums: tuple, matrix: NDArray, strides: TileStrides, count: int, x: NDArray, row: int, stride: int
) -> tuple:
    """Add a few rows of a matrix–vector product M x to the running ``sums``, and return the new sums.

    There are `TILE` sums, one for each row. Each, like each element of x, is a SIMD vector. Sum i gains Σ
    M[i, k] x[row + k stride], for k < count. ``matrix`` is raveled, and with ``strides`` = (start, row_step,
    column_step), M[i, k] is matrix[start + i row_step + k column_step].
    """
    sum0, sum1, sum2, sum3, sum4, sum5 = sums
    start, row_step, column_step = strides
    for k in range(count):
        value = load(x, row + k * stride)
        top = start + k * column_step
        sum0 += matrix[np.uint64(top)] * value
        sum1 += matrix[np.uint64(top + row_step)] * value
        sum2 += matrix[np.uint64(top + 2 * row_step)] * value
        sum3 += matrix[np.uint64(top + 3 * row_step)] * value
        sum4 += matrix[np.uint64(top + 4 * row_step)] * value
        sum5 += matrix[np.uint64(top + 5 * row_step)] * value
    return sum0, sum1, sum2, sum3, sum4, sum5


@inlined
def put_tile(out: NDArray, row: int, stride: int, sums: tuple, sign: float = 1, add: float = 0) -> None:
    """Write `TILE` rows of a matrix product into ``out``: out[row + i stride] = sign · sums[i].

    ``sums`` are SIMD vectors, and ``out`` is indexed in such vectors. If ``add`` is not 0, they are added to
    what is there.
    """
    for i in range(TILE):
        target = row + i * stride
        store(out, target, load(out, target) + sign * sums[i] if add else sign * sums[i])


@inner
def tiled_product(tiles: NDArray, rows: int, columns: int, x: NDArray, out: NDArray, at: int) -> None:
    """Set out[at:at + rows] = M[:rows, :columns] @ x[:columns], for 8 or 16 vectors at once by SIMD.

    ``tiles`` is the matrix M, reordered by `split_into_tiles` into blocks of `TILE` rows. x and ``out`` have
    a column for each vector. A whole block is written at a time, so up to TILE − 1 further rows of ``out``
    are overwritten too.
    """
    for tile in range((rows + TILE - 1) // TILE):
        sums = add_tile(zero_tile(x), tiles[tile], (0, 1, TILE), columns, x, 0, 1)
        put_tile(out, at + tile * TILE, 1, sums)


@inner
def triangle_size(rows: int) -> int:
    """The number of entries in the first ``rows`` rows of a lower triangle.

    In a triangle that is packed row after row, this is also where row number ``rows`` starts.
    """
    return rows * (rows + 1) // 2


@inner
def cholesky(lower: NDArray, size: int) -> None:
    """Overwrite 8 or 16 matrices G with the Cholesky factors L of I + G, all at once by SIMD.

    Each G is (size, size) and positive semidefinite. Each column of ``lower`` holds one lower triangle,
    packed row after row, with room for `CHOLESKY_SPARE_ROWS` more rows. On return the diagonal holds 1 / L[j,
    j].
    """
    for j in range(size):
        pivot_row = triangle_size(j)
        inverse_pivot = zero(lower)
        for i in range(j, size, 4):
            # The scalar products of row j of L with rows i to i + 3, over the columns that are finished.
            starts = triangle_size(i), triangle_size(i + 1), triangle_size(i + 2), triangle_size(i + 3)
            sum0 = sum1 = sum2 = sum3 = zero(lower)
            for column in range(j):
                value = load(lower, pivot_row + column)
                sum0 += load(lower, starts[0] + column) * value
                sum1 += load(lower, starts[1] + column) * value
                sum2 += load(lower, starts[2] + column) * value
                sum3 += load(lower, starts[3] + column) * value

            # The 1 that is added is the identity's. No pivot of I + G is under 1, except by rounding.
            if i == j:
                inverse_pivot = 1 / math.sqrt(max(load(lower, pivot_row + j) - (sum0 - 1), 1))

            for k, row_sum in enumerate((sum0, sum1, sum2, sum3)):
                store(lower, starts[k] + j, (load(lower, starts[k] + j) - row_sum) * inverse_pivot)
        store(lower, pivot_row + j, inverse_pivot)


@inner
def cholesky_solve(lower: NDArray, size: int, x: NDArray, keep: NDArray) -> None:
    """Overwrite x with (L Lᵀ)⁻¹ x, for 8 or 16 linear systems at once by SIMD.

    Every array has a column for each system. ``lower`` holds the triangles L from `cholesky`, packed row
    after row, with the reciprocals of their diagonals. A system may have fewer than ``size`` rows: ``keep``,
    shaped as x, is 1 in the leading rows that it uses and 0 after them, where its solution is 0.
    """
    # Forward substitution, with L.
    for i in range(size):
        remainder = load(x, i)
        for column in range(i):
            remainder -= load(lower, triangle_size(i) + column) * load(x, column)
        store(x, i, remainder * load(lower, triangle_size(i) + i) * load(keep, i))

    # Back substitution, with Lᵀ.
    for i in range(size - 1, -1, -1):
        solved = load(x, i) * load(lower, triangle_size(i) + i)
        store(x, i, solved)
        for column in range(i):
            store(x, column, load(x, column) - load(lower, triangle_size(i) + column) * solved)
