"""The small system of Woodbury's identity, I + G, for one data set at a time, with its rows in lanes."""

import math

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.simd.algebra import TILE, add_tile, dot, no_tile, put_tile, vectors
from mcflow.inversion.simd.lanes import LANES, load, store


@compiled
def room(size: int) -> Floats:
    """For the upper triangle of G. A first row before it takes the reciprocals of the factor's diagonal."""
    width = size // LANES + 1
    return vectors((size + TILE + 1) * width)[: (size + TILE + 1) * width].reshape(-1, width * LANES)


@compiled
def factorise(system: Floats, size: int) -> None:
    """Cholesky's method, in place. G is positive semidefinite, so no pivot is under 1 but for rounding."""
    scales, upper, flat = system[0], system[1:], system[1:].reshape(-1)
    width = len(scales) // LANES
    for first in range(0, size, TILE):
        for part in range(first // LANES, width):
            taken = add_tile(no_tile(flat), flat, (first, 1, len(scales)), first, flat, part, width)
            put_tile(flat, first * width + part, width, taken, -1, True)
        for i in range(first, min(first + TILE, size)):
            pivot = upper[i, i] + 1
            for m in range(first, i):
                pivot -= upper[m, i] ** 2
            scales[i] = 1 / math.sqrt(max(pivot, 1.0))
            for part in range(i // LANES, width):
                left = load(flat, i * width + part)
                for m in range(first, i):
                    left -= upper[m, i] * load(flat, m * width + part)
                store(flat, i * width + part, left * scales[i])
            for j in range(i - i % LANES, i + 1):
                upper[i, j] = 0.0


@inner
def solve(system: Floats, size: int, x: Floats) -> None:
    """In place, with what `factorise` left. x is as long as a row, and 0 past ``size``."""
    width = system.shape[1] // LANES
    for i in range(size):
        solved = x[i] * system[0, i]
        for part in range(i // LANES, width):
            store(x, part, load(x, part) - solved * load(system, (i + 1) * width + part))
    for i in range(size):
        x[i] *= system[0, i]
    for i in range(size - 1, -1, -1):
        part = i // LANES
        x[i] = (x[i] - dot(x, part, system, (i + 1) * width + part, width - part)) * system[0, i]
