"""Matrix products and Cholesky's method on rows of SIMD lanes. Vectors have shape (n, lanes)."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.lanes import BYTES, greatest, load, store, total, zero

#: Products fill this many rows at a time, so matrices and results are padded to a multiple of it.
TILE = 6

#: Where a tile starts in a raveled matrix, and the steps to its next row and to its next column.
Walk = tuple[int, int, int]


def tiled(matrix: NDArray) -> NDArray:
    """A matrix in the order that `apply` reads it: shape (tiles of rows, columns × TILE)."""
    padded = np.pad(matrix, ((0, -len(matrix) % TILE), (0, 0)))
    return (
        padded.reshape(-1, TILE, matrix.shape[1])
        .transpose(0, 2, 1)
        .reshape(-1, TILE * matrix.shape[1])
        .copy()
    )


@compiled
def vectors(rows: int, dtype: DTypeLike = np.float64) -> NDArray:
    """Zeroed room for ``rows`` rows of lanes and a tile more, starting on a cache line."""
    size = np.empty(0, dtype).itemsize
    lanes = BYTES // size
    room = np.zeros((rows + TILE + 1) * lanes, dtype)
    start = lanes - np.int64(room.ctypes.data % BYTES) // size
    return room[start : start + (rows + TILE) * lanes].reshape(-1, lanes)


def in_lanes(array: NDArray) -> NDArray:
    """The last axis padded to whole rows of lanes, and all the rows on cache lines."""
    lanes = BYTES // array.itemsize
    padded = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -array.shape[-1] % lanes)]).reshape(-1, lanes)
    room = vectors(len(padded), array.dtype.type)[: len(padded)]
    room[...] = padded
    return room


@inlined
def dot(a: NDArray, first: int, b: NDArray, other: int, rows: int, stride: int = 1) -> float:
    """Of so many rows of a from its ``first``, and of b from its ``other`` in steps of ``stride``."""
    product = zero(a)
    for row in range(rows):
        product += load(a, first + row) * load(b, other + row * stride)
    return total(product)


@inlined
def largest(x: NDArray) -> float:
    """The greatest magnitude in a vector that fills whole rows of lanes."""
    top = zero(x)
    for row in range(len(x) * x.itemsize // BYTES):
        top = max(top, abs(load(x, row)))
    return greatest(top)


@inlined
def combine(weights: NDArray, at: int, count: int, x: NDArray, row: int, stride: int) -> Any:
    """Σ weights[at + k] x[row + k stride], over ``count`` values of k. Two sums hide each other's delay."""
    even = odd = zero(x)
    for k in range(0, count - 1, 2):
        even += weights[np.uint64(at + k)] * load(x, row + k * stride)
        odd += weights[np.uint64(at + k + 1)] * load(x, row + (k + 1) * stride)
    if count % 2:
        even += weights[np.uint64(at + count - 1)] * load(x, row + (count - 1) * stride)
    return even + odd


@inlined
def no_tile(x: NDArray) -> tuple:
    return zero(x), zero(x), zero(x), zero(x), zero(x), zero(x)


@inlined
def add_tile(
    sums: tuple, matrix: NDArray, walk: Walk, count: int, x: NDArray, row: int, stride: int
) -> tuple:
    """``sums`` plus a tile of a matrix times ``count`` rows of x, from ``row`` in steps of ``stride``."""
    (s0, s1, s2, s3, s4, s5), (at, down, along) = sums, walk
    for k in range(count):
        value, place = load(x, row + k * stride), at + k * along
        s0 += matrix[np.uint64(place)] * value
        s1 += matrix[np.uint64(place + down)] * value
        s2 += matrix[np.uint64(place + 2 * down)] * value
        s3 += matrix[np.uint64(place + 3 * down)] * value
        s4 += matrix[np.uint64(place + 4 * down)] * value
        s5 += matrix[np.uint64(place + 5 * down)] * value
    return s0, s1, s2, s3, s4, s5


@inlined
def put_tile(out: NDArray, row: int, stride: int, sums: tuple, sign: float = 1, kept: float = 0) -> None:
    """Rows of ``out`` become ``sign`` times the sums, and are added to if they are ``kept``."""
    for i in range(TILE):
        place = row + i * stride
        store(out, place, load(out, place) + sign * sums[i] if kept else sign * sums[i])


@inner
def apply(matrix: NDArray, rows: int, columns: int, x: NDArray, out: NDArray, at: int) -> None:
    """``out[at:at + rows] = matrix[:rows, :columns] @ x[:columns]``, and on to the end of the tile."""
    for tile in range((rows + TILE - 1) // TILE):
        put_tile(out, at + tile * TILE, 1, add_tile(no_tile(x), matrix[tile], (0, 1, TILE), columns, x, 0, 1))


@inner
def triangle(rows: int) -> int:
    """The entries in so many rows of a lower triangle, which is kept row after row."""
    return rows * (rows + 1) // 2


@inner
def cholesky(lower: NDArray, size: int) -> None:
    """Factorise I + G in place, from G's lower triangle. Three more rows must have room.

    G is positive semidefinite, so no pivot is under 1 but for rounding. The diagonal keeps reciprocals.
    """
    for j in range(size):
        pivot_row, scale = triangle(j), zero(lower)
        for i in range(j, size, 4):
            rows = triangle(i), triangle(i + 1), triangle(i + 2), triangle(i + 3)
            s0 = s1 = s2 = s3 = zero(lower)
            for m in range(j):
                value = load(lower, pivot_row + m)
                s0 += load(lower, rows[0] + m) * value
                s1 += load(lower, rows[1] + m) * value
                s2 += load(lower, rows[2] + m) * value
                s3 += load(lower, rows[3] + m) * value
            if i == j:
                scale = 1 / math.sqrt(max(load(lower, pivot_row + j) - (s0 - 1), 1))
            for k, taken in enumerate((s0, s1, s2, s3)):
                store(lower, rows[k] + j, (load(lower, rows[k] + j) - taken) * scale)
        store(lower, pivot_row + j, scale)


@inner
def substitute(lower: NDArray, size: int, x: NDArray, keep: NDArray) -> None:
    """Solve with `cholesky`'s factor, in place. Each lane uses the leading rows where ``keep`` is 1."""
    for i in range(size):
        left = load(x, i)
        for m in range(i):
            left -= load(lower, triangle(i) + m) * load(x, m)
        store(x, i, left * load(lower, triangle(i) + i) * load(keep, i))
    for i in range(size - 1, -1, -1):
        solved = load(x, i) * load(lower, triangle(i) + i)
        store(x, i, solved)
        for m in range(i):
            store(x, m, load(x, m) - load(lower, triangle(i) + m) * solved)
