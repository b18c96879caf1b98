"""Compiled algebra for block-tridiagonal matrices, with many right-hand sides along the SIMD lanes."""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inlined, vectorised
from mcflow.inversion.simd.lanes import fma, load, splat, store

#: Right-hand sides are solved in strips of so many rows of lanes, which stay in the first-level cache.
STRIP = 4


@vectorised
def factorise(diagonal: Floats, lower: Floats, inverse: Floats, factor: Floats) -> None:
    """Block LDLᵀ: ``inverse`` gets the inverses of D, and ``factor`` the blocks of −L under its diagonal."""
    blocks, size, _ = diagonal.shape
    for b in range(blocks):
        pivot = inverse[b]
        for i in range(size):
            for j in range(size):
                total = 0.0
                for k in range(size if b else 0):
                    total += lower[b, i, k] * inverse[b - 1, j, k]
                factor[b, i, j] = -total
        for i in range(size):
            for j in range(i + 1):
                total = diagonal[b, i, j]
                for k in range(size):
                    total += factor[b, i, k] * lower[b, j, k]
                pivot[i, j] = pivot[j, i] = total
        _invert(pivot)


@vectorised
def _invert(matrix: Floats) -> None:
    """Gauss–Jordan in place, which a positive definite matrix allows without pivoting."""
    size = len(matrix)
    row = np.empty(size)
    for k in range(size):
        scale, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            row[j] = matrix[k, j] * scale
        for i in range(size):
            share, matrix[i, k] = matrix[i, k], 0.0
            for j in range(size):
                matrix[i, j] -= share * row[j]
        for j in range(size):
            matrix[k, j] = row[j]


@vectorised
def multiply(diagonal: Floats, lower: Floats, x: Floats, out: Floats) -> None:
    """The matrix times x, of shape (blocks, size)."""
    blocks, size = x.shape
    for b in range(blocks):
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += diagonal[b, i, j] * x[b, j]
            for j in range(size if b else 0):
                total += lower[b, i, j] * x[b - 1, j]
                out[b - 1, j] += lower[b, i, j] * x[b, i]
            out[b, i] = total


@vectorised
def solve(inverse: Floats, factor: Floats, x: Floats, out: Floats) -> None:
    """With the factors, for one right-hand side of shape (blocks, size), which is used up."""
    blocks, size = x.shape
    for b in range(blocks):
        for i in range(size):
            total = x[b, i]
            for j in range(size if b else 0):
                total += factor[b, i, j] * x[b - 1, j]
            x[b, i] = total
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += inverse[b, i, j] * x[b, j]
            out[b, i] = total
    for b in range(blocks - 1, 0, -1):
        for i in range(size):
            for j in range(size):
                out[b - 1, j] += factor[b, i, j] * out[b, i]


@inlined
def strip_sum(
    weights: Floats, at: int, step: int, count: int, strips: Floats, row: int, stride: int, sums: tuple
) -> tuple:
    """``sums`` plus Σ weights[at + k step] × (the strip at row + k stride), over ``count`` values of k."""
    s0, s1, s2, s3 = sums
    for k in range(count):
        weight, place = splat(weights[np.uint64(at + k * step)]), (row + k * stride) * STRIP
        s0, s1 = fma(weight, load(strips, place), s0), fma(weight, load(strips, place + 1), s1)
        s2, s3 = fma(weight, load(strips, place + 2), s2), fma(weight, load(strips, place + 3), s3)
    return s0, s1, s2, s3


@inlined
def no_strip() -> tuple:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inlined
def put_strip(strips: Floats, row: int, sums: tuple) -> None:
    for k in range(STRIP):
        store(strips, row * STRIP + k, sums[k])


@compiled
def solve_strip(inverse: Floats, factor: Floats, x: Floats, out: Floats) -> None:
    """`solve` for a strip of right-hand sides."""
    blocks, size, _ = inverse.shape
    inverses, factors = inverse.reshape(-1), factor.reshape(-1)
    for row in range(size, blocks * size):
        at = row * STRIP
        own = load(x, at), load(x, at + 1), load(x, at + 2), load(x, at + 3)
        put_strip(x, row, strip_sum(factors, row * size, 1, size, x, (row // size - 1) * size, 1, own))
    for b in range(blocks - 1, -1, -1):
        for i in range(size):
            sums = strip_sum(inverses, (b * size + i) * size, 1, size, x, b * size, 1, no_strip())
            if b + 1 < blocks:
                sums = strip_sum(factors, (b + 1) * size * size + i, size, size, out, (b + 1) * size, 1, sums)
            put_strip(out, b * size + i, sums)
