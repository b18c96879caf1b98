"""Compiled Cholesky factorisation of the capacitance matrix, the small dense system of Woodbury's identity.

    I + G = Uᵀ U,      G = B H⁻¹ Bᵀ as in `preconditioner`,      U upper triangular

It treats one data set at a time, with each row of the matrix laid along the SIMD lanes. A row is ``width``
lane rows long, and ``part`` counts them.
"""

import math

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.simd.algebra import TILE, add_tile, aligned_zeros, dot, put_tile, zero_tile
from mcflow.inversion.simd.lanes import LANES, load, store


@compiled
def allocate(size: int) -> Floats:
    """Zeroed room for a symmetric matrix G of ``size`` rows, padded for SIMD, and for its Cholesky factor.

    The upper triangle of G goes in the rows from 1 on. Row 0 is for the reciprocals of the factor's diagonal.
    """
    width = size // LANES + 1
    lane_rows = (1 + size + TILE) * width
    return aligned_zeros(lane_rows)[:lane_rows].reshape(-1, width * LANES)


@compiled
def factorise(system: Floats, size: int) -> None:
    """Replace a symmetric matrix G of ``size`` rows by the Cholesky factor U of I + G, in place.

    ``system`` holds G's upper triangle in its rows from 1 on, padded for SIMD. Those rows get U with zeros on
    its diagonal, and row 0 gets the reciprocals of that diagonal.
    """
    reciprocals = system[0]
    upper = system[1:]
    flat = upper.reshape(-1)
    row_length = len(reciprocals)
    width = row_length // LANES

    for first in range(0, size, TILE):
        # Subtract from a tile of rows what all the finished rows above it contribute.
        for part in range(first // LANES, width):
            sums = add_tile(zero_tile(flat), flat, (first, 1, row_length), first, flat, part, width)
            put_tile(flat, first * width + part, width, sums, sign=-1, add=True)

        # Finish the rows of the tile, one at a time.
        for i in range(first, min(first + TILE, size)):
            # G is positive semidefinite, so no pivot is under 1 but for rounding.
            pivot = upper[i, i] + 1
            for above in range(first, i):
                pivot -= upper[above, i] ** 2
            reciprocals[i] = 1 / math.sqrt(max(pivot, 1.0))

            for part in range(i // LANES, width):
                remainder = load(flat, i * width + part)
                for above in range(first, i):
                    remainder -= upper[above, i] * load(flat, above * width + part)
                store(flat, i * width + part, remainder * reciprocals[i])

            # Clear the diagonal and what is left of it in its lane row, so that `solve` can use whole rows.
            for j in range(i - i % LANES, i + 1):
                upper[i, j] = 0.0


@inner
def solve(system: Floats, size: int, x: Floats) -> None:
    """Overwrite x with (I + G)⁻¹ x, for a symmetric matrix G of ``size`` rows.

    ``system`` holds the Cholesky factor of I + G, as `factorise` left it. x is at least as long as a padded
    row of ``system``, and is 0 from ``size`` to the end of that row.
    """
    width = system.shape[1] // LANES

    # Substitute forwards through Uᵀ. Row i of U is row i + 1 of the system.
    for i in range(size):
        solved = x[i] * system[0, i]
        for part in range(i // LANES, width):
            store(x, part, load(x, part) - solved * load(system, (i + 1) * width + part))
    for i in range(size):
        x[i] *= system[0, i]

    # Substitute backwards through U.
    for i in range(size - 1, -1, -1):
        part = i // LANES
        known = dot(x, part, system, (i + 1) * width + part, width - part)
        x[i] = (x[i] - known) * system[0, i]
