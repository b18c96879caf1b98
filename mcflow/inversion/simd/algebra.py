"""Matrix products and Cholesky's method for eight realizations at once. Vectors have shape (n, LANES)."""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled
from mcflow.inversion.simd.lanes import (
    LANES,
    divide,
    fma,
    larger,
    load,
    multiply,
    splat,
    sqrt,
    store,
    subtract,
)

#: Products fill this many rows at a time, so matrices and results are padded to a multiple of it.
TILE = 6


def tiled(matrix: Floats) -> Floats:
    """A matrix in the order that `apply` reads it: shape (tiles of rows, columns, TILE)."""
    padded = np.pad(matrix, ((0, -len(matrix) % TILE), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, TILE, matrix.shape[1]).transpose(0, 2, 1))


@compiled
def vectors(rows: int) -> Floats:
    """Zeroed room for ``rows`` rows and a tile more, starting on a cache line."""
    room = np.zeros((rows + TILE + 1) * LANES)
    start = (LANES - np.int64(room.ctypes.data // 8 % LANES)) % LANES
    return room[start : start + (rows + TILE) * LANES].reshape(-1, LANES)


@compiled
def apply(matrix: Floats, rows: int, columns: int, x: Floats, out: Floats, at: int) -> None:
    """``out[at:at + rows] = matrix[:rows, :columns] @ x[:columns]``, and on to the end of the tile."""
    for tile in range((rows + TILE - 1) // TILE):
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0.0)
        for p in range(columns):
            value = load(x, p)
            s0 = fma(splat(matrix[tile, p, 0]), value, s0)
            s1 = fma(splat(matrix[tile, p, 1]), value, s1)
            s2 = fma(splat(matrix[tile, p, 2]), value, s2)
            s3 = fma(splat(matrix[tile, p, 3]), value, s3)
            s4 = fma(splat(matrix[tile, p, 4]), value, s4)
            s5 = fma(splat(matrix[tile, p, 5]), value, s5)
        for i, total in enumerate((s0, s1, s2, s3, s4, s5)):
            store(out, at + tile * TILE + i, total)


@compiled
def apply_to_rows(matrix: Floats, rows: int, batch: Floats) -> Floats:
    """The matrix times each row of ``batch``, shape (len(batch), rows)."""
    result = np.empty((len(batch), rows))
    x, out = vectors(batch.shape[1]), vectors(rows)
    for start in range(0, len(batch), LANES):
        for k in range(start, min(start + LANES, len(batch))):
            for p in range(batch.shape[1]):
                x[p, k - start] = batch[k, p]
        apply(matrix, rows, batch.shape[1], x, out, 0)
        for k in range(start, min(start + LANES, len(batch))):
            for i in range(rows):
                result[k, i] = out[i, k - start]
    return result


@compiled
def cholesky(lower: Floats, size: int, stride: int) -> None:
    """Factorise I + G in place, from G's lower triangle, with row i at ``lower[i * stride]``.

    G is positive semidefinite, so no pivot is under 1 but for rounding. The diagonal keeps reciprocals.
    """
    one = splat(1.0)
    for j in range(size):
        pivot_row, scale = j * stride, one
        for i in range(j, size, 4):
            row = i * stride
            s0 = s1 = s2 = s3 = splat(0.0)
            for m in range(j):
                value = load(lower, pivot_row + m)
                s0 = fma(load(lower, row + m), value, s0)
                s1 = fma(load(lower, row + stride + m), value, s1)
                s2 = fma(load(lower, row + 2 * stride + m), value, s2)
                s3 = fma(load(lower, row + 3 * stride + m), value, s3)
            if i == j:
                pivot = subtract(load(lower, row + j), subtract(s0, one))
                scale = divide(one, sqrt(larger(pivot, one)))
            for k, total in enumerate((s0, s1, s2, s3)):
                place = row + k * stride + j
                store(lower, place, multiply(subtract(load(lower, place), total), scale))
        store(lower, pivot_row + j, scale)


@compiled
def substitute(lower: Floats, size: int, stride: int, x: Floats, keep: Floats) -> None:
    """Solve with `cholesky`'s factor, in place. Each lane uses the leading rows where ``keep`` is 1."""
    for i in range(size):
        total = splat(0.0)
        for m in range(i):
            total = fma(load(lower, i * stride + m), load(x, m), total)
        solved = multiply(subtract(load(x, i), total), load(lower, i * stride + i))
        store(x, i, multiply(solved, load(keep, i)))
    for i in range(size - 1, -1, -1):
        solved = multiply(load(x, i), load(lower, i * stride + i))
        store(x, i, solved)
        for m in range(i):
            store(x, m, subtract(load(x, m), multiply(load(lower, i * stride + m), solved)))
