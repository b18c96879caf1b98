"""Compiled algebra for symmetric block-tridiagonal matrices, on rows of SIMD lanes.

Blocks of ``size`` are padded with zeros to `padded` rows and columns, and so is each block of a vector.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.algebra import TILE, add_tile, combine, no_tile, put_tile, vectors
from mcflow.inversion.simd.lanes import LANES, load, store


class Banded(NamedTuple):
    """Raveled blocks: those on the diagonal, and minus those above it. ``unit`` is one of the unit matrix.

    `factorise` makes them the factors of L D Lᵀ: ``diagonal`` gets the inverses of D, ``lower`` the blocks of
    −L, and ``upper`` their transposes.
    """

    diagonal: Floats
    upper: Floats
    lower: Floats
    unit: Floats
    scratch: Floats
    blocks: int
    size: int
    padded: int


def padded(size: int) -> int:
    """Whole tiles, and whole rows of lanes."""
    return -(-(size + -size % TILE) // LANES) * LANES


@compiled
def empty(blocks: int, size: int, side: int) -> Banded:
    rows = (blocks + 1) * side * side // LANES
    diagonal, upper, lower = vectors(3 * rows)[: 3 * rows].reshape(3, -1)
    return Banded(diagonal, upper, lower, np.eye(side).reshape(-1), np.empty((2, side)), blocks, size, side)


@inner
def factorise(m: Banded) -> None:
    """Gauss–Jordan in each block, which a positive definite matrix allows without pivoting."""
    side, area = m.padded, m.padded**2
    for b in range(m.blocks):
        for k in range(m.size):
            _eliminate(m, b * side, k)
        for i in range(m.size):
            for j in range(m.size):
                m.lower[np.uint64((b + 1) * area + j * side + i)] = m.upper[
                    np.uint64((b + 1) * area + i * side + j)
                ]


@inlined
def _eliminate(m: Banded, first: int, k: int) -> None:
    """Row k of the block that starts at the row ``first``, from that block and from the next."""
    side, width, pivot = m.padded, m.padded // LANES, first + k
    scale = 1 / m.diagonal[np.uint64(pivot * side + k)]
    shares, passed = m.scratch[0], m.scratch[1]
    for i in range(m.size):
        shares[i] = m.diagonal[np.uint64((first + i) * side + k)]
        passed[i] = m.upper[np.uint64((pivot + side) * side + i)]
    for part in range(-(-m.size // LANES)):
        unit = load(m.unit, k * width + part)
        own = (load(m.diagonal, pivot * width + part) * (1 - unit) + unit) * scale
        beside = load(m.upper, (pivot + side) * width + part) * scale
        for i in range(m.size):
            here, below = (first + i) * width + part, (first + side + i) * width + part
            store(m.diagonal, here, load(m.diagonal, here) * (1 - unit) - shares[i] * own)
            store(m.upper, below, load(m.upper, below) - shares[i] * beside)
            store(m.diagonal, below, load(m.diagonal, below) - passed[i] * beside)
        store(m.diagonal, pivot * width + part, own)
        store(m.upper, (pivot + side) * width + part, beside)


@inner
def solve(m: Banded, x: Floats, out: Floats) -> None:
    """With the factors, for one right-hand side, which is used up. Both have a last block of zeros."""
    side, width, parts = m.padded, m.padded // LANES, -(-m.size // LANES)
    for b in range(1, m.blocks):
        for part in range(parts):
            passed = combine(x, (b - 1) * side, m.size, m.upper, b * side * width + part, width)
            store(x, b * width + part, load(x, b * width + part) + passed)
    for b in range(m.blocks - 1, -1, -1):
        for part in range(parts):
            own = combine(x, b * side, m.size, m.diagonal, b * side * width + part, width)
            passed = combine(out, (b + 1) * side, m.size, m.lower, (b + 1) * side * width + part, width)
            store(out, b * width + part, own + passed)


@inner
def solve_in_lanes(m: Banded, x: Floats, out: Floats) -> None:
    """`solve`, with a right-hand side in each lane."""
    side, area = m.padded, m.padded**2
    for b in range(1, m.blocks):
        for i in range(0, m.size, TILE):
            sums = add_tile(no_tile(x), m.upper, (b * area + i, 1, side), m.size, x, (b - 1) * side, 1)
            put_tile(x, b * side + i, 1, sums, 1, True)
    for b in range(m.blocks - 1, -1, -1):
        for i in range(0, m.size, TILE):
            sums = add_tile(no_tile(x), m.diagonal, (b * area + i, 1, side), m.size, x, b * side, 1)
            sums = add_tile(sums, m.lower, ((b + 1) * area + i, 1, side), m.size, out, (b + 1) * side, 1)
            put_tile(out, b * side + i, 1, sums)
