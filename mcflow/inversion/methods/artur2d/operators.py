"""The problem's matrices laid out for compiled code, and their products with a rotation.

A packed rotation is a flat vector in blocks. Each block has the components of ``order`` neighbouring radii,
and is padded with zeros to ``side`` numbers; a block of zeros ends the vector. Ω_s at the point p is at
``offsets[p] + s``. In these blocks the penalties are block tridiagonal; see `banded`.

`load` and `store` move a lane row, which is as many numbers as fill a SIMD register. An index is cast to
``np.uint64`` to spare numba its check for negative indices.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import inner
from mcflow.inversion.methods.artur2d import banded
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.simd.algebra import TILE, aligned_copy, dot, weighted_sum
from mcflow.inversion.simd.lanes import BYTES, LANES, load, store


class PackedProblem2D(NamedTuple):
    """The arrays of a `Problem2D` and of its `Penalties2D`, under the same names, for compiled code.

    Every matrix but ``stencil`` has its rows padded with zeros to fill whole lane rows.

    Attributes
    ----------
    psi_transposed : (count, latitudes)
        The transpose of ``psi_table``.
    psi_products : (latitudes, count × count)
        ψ ψᵀ at each latitude, raveled.
    data_rows : (all rows + TILE, points)
        The rows of all the coefficients, and then a tile of zeros.
    single_data_rows
        ``data_rows`` in single precision.
    offsets : (points,)
        Where the components of each radius start in a packed rotation.
    side
        The length of one block of a packed rotation, with its padding.
    """

    stencil: Floats
    radial_measure: Floats
    latitude_measure: Floats
    anchor: Floats
    psi_table: Floats
    psi_transposed: Floats
    psi_products: Floats
    latitude_matrix: Floats
    data_rows: Floats
    single_data_rows: NDArray
    row_starts: Ints
    singular_values: Floats
    offsets: Ints
    side: int


def pack_problem(problem: Problem2D) -> PackedProblem2D:
    """Copy the forward and penalty matrices of a 2-D inversion into a tuple that numba can take.

    Their rows are aligned, and padded with zeros to whole SIMD registers. The result's ``offsets`` say where
    each radius starts in a rotation that is flattened to a padded vector.
    """
    penalties = problem.penalties
    psi_table = penalties.psi_table
    psi_products = (psi_table[:, :, None] * psi_table[:, None, :]).reshape(len(psi_table), -1)
    data_rows = np.pad(np.concatenate(problem.data_rows), ((0, TILE), (0, 0)))

    side = banded.padded_size(penalties.order * penalties.count)
    block, point_in_block = np.divmod(np.arange(penalties.points), penalties.order)
    return PackedProblem2D(
        stencil=np.ascontiguousarray(penalties.stencil),
        radial_measure=np.ascontiguousarray(penalties.radial_measure),
        latitude_measure=np.ascontiguousarray(penalties.latitude_measure),
        anchor=np.ascontiguousarray(penalties.anchor),
        psi_table=_pad_rows(psi_table),
        psi_transposed=_pad_rows(psi_table.T),
        psi_products=_pad_rows(psi_products),
        latitude_matrix=_pad_rows(penalties.latitude_matrix),
        data_rows=_pad_rows(data_rows),
        single_data_rows=_pad_rows(data_rows.astype(np.float32)),
        row_starts=np.ascontiguousarray(problem.row_starts),
        singular_values=np.ascontiguousarray(problem.singular_values),
        offsets=block * side + point_in_block * penalties.count,
        side=side,
    )


def _pad_rows(matrix: NDArray) -> NDArray:
    """A copy of a matrix in which each row starts on a cache line, and is padded to whole SIMD registers."""
    return aligned_copy(matrix).reshape(len(matrix), -1)


@inner
def pack_rotation(problem: PackedProblem2D, x: Floats, out: Floats) -> None:
    """Copy a rotation into the flat vector ``out``, padded for SIMD, that compiled code works on.

    x (points, terms) holds the terms of its expansion in latitude at each radius. ``problem.offsets`` says
    where each radius goes. The padding is untouched.
    """
    for point, offset in enumerate(problem.offsets):
        for s in range(x.shape[1]):
            out[offset + s] = x[point, s]


@inner
def unpack_rotation(problem: PackedProblem2D, packed: Floats, out: Floats) -> None:
    """Copy a rotation from the flat, padded vector of compiled code into ``out`` (points, terms).

    ``out`` gets the terms of its expansion in latitude at each radius. ``problem.offsets`` says where each
    radius starts in ``packed``.
    """
    for point, offset in enumerate(problem.offsets):
        for s in range(out.shape[1]):
            out[point, s] = packed[offset + s]


@inner
def linear_combination(out: Floats, a: float, x: Floats, b: float, y: Floats) -> None:
    """Set ``out`` to a x + b y, for vectors that fill whole SIMD registers. ``out`` may be x or y."""
    for row in range(len(out) // LANES):
        store(out, row, a * load(x, row) + b * load(y, row))


@inner
def copy_vector(out: Floats, x: Floats) -> None:
    """Copy x into ``out``, for vectors that fill whole SIMD registers. An infinite value becomes NaN."""
    linear_combination(out, 1.0, x, 0.0, x)


@inner
def _sum_weighted_rows(
    weights: Floats, first_weight: int, matrix: Floats, first_row: int, count: int, out: Floats
) -> None:
    """Set ``out`` to Σ_k weights[first_weight + k] matrix[first_row + k], for k under ``count``.

    The rows of ``matrix`` must be padded to whole SIMD registers, and ``out`` be at least as long as one.
    """
    width = matrix.strides[0] // BYTES  # the lane rows in one row of the matrix
    for part in range(width):
        store(out, part, weighted_sum(weights, first_weight, count, matrix, first_row * width + part, width))


@inner
def apply_rows(
    problem: PackedProblem2D, rows: NDArray, starts: Ints, ends: Ints, x: Floats, work: Floats, out: Floats
) -> None:
    """Predict some of the data from a rotation x, with selected ``rows`` of the forward matrix.

    The rotation is expanded in latitude, and ``rows[starts[s]:ends[s]]`` multiply the radial profile of its
    term s. x is flat, with that term at the grid point p in ``x[problem.offsets[p] + s]``. The products are
    written to ``out`` one after the other. ``work`` is a scratch vector with the dtype of ``rows``, at least
    as long as one of them.
    """
    width = rows.strides[0] // BYTES  # the lane rows in one data row
    store(work, width - 1, 0.0)  # the padding

    written = 0
    for s in range(len(ends)):
        # Gather Ω_s from all the radii.
        for point in range(len(problem.offsets)):
            work[point] = x[np.uint64(problem.offsets[point] + s)]

        for i in range(starts[s], ends[s]):
            out[np.uint64(written)] = dot(work, 0, rows, i * width, width)
            written += 1


@inner
def add_rows_transposed(
    problem: PackedProblem2D,
    rows: NDArray,
    starts: Ints,
    ends: Ints,
    row_values: Floats,
    sign: float,
    work: Floats,
    out: Floats,
) -> None:
    """Add ``sign`` × Bᵀ row_values to the rotation ``out``, for some rows B of the forward matrix.

    The rotation is expanded in latitude, and B has ``rows[starts[s]:ends[s]]`` for its term s. ``row_values``
    has a value for each of those rows, one after the other. ``out`` is flat, with term s at the grid point p
    in ``out[problem.offsets[p] + s]``. ``work`` is a scratch vector with the dtype of ``rows``, at least as
    long as one of them.
    """
    first_value = 0
    for s in range(len(ends)):
        row_count = ends[s] - starts[s]
        _sum_weighted_rows(row_values, first_value, rows, starts[s], row_count, work)
        for point in range(len(problem.offsets)):
            out[np.uint64(problem.offsets[point] + s)] += sign * work[point]
        first_value += row_count


@inner
def radial_derivative(problem: PackedProblem2D, x: Floats, work: Floats, out: Floats) -> None:
    """Write a rotation's first or second radial derivative, whichever is penalised, into ``out``.

    x is flat, with term s of the rotation's expansion in latitude at the grid point p in
    ``x[problem.offsets[p] + s]``. ``out`` has shape (radii − the derivative's order, latitudes padded for
    SIMD). ``work`` is a scratch vector with room for one number for each term.
    """
    count = len(problem.latitude_matrix)
    for g in range(len(problem.stencil)):
        # Differentiate each component, and then sum the components at every latitude.
        for s in range(count):
            total = 0.0
            for k in range(problem.stencil.shape[1]):
                total += problem.stencil[g, k] * x[np.uint64(problem.offsets[g + k] + s)]
            work[s] = total
        _sum_weighted_rows(work, 0, problem.psi_transposed, 0, count, out[g])


@inner
def add_derivative_transposed(
    problem: PackedProblem2D, values: Floats, factor: float, work: Floats, out: Floats
) -> None:
    """Add ``factor`` × Dᵀ W values to ``out``, where D takes a rotation's radial derivative.

    ``values`` has a row for each radius where the derivative is taken, and a column for each latitude. W
    holds those points' integration weights. ``out`` is a flat rotation, with term s of its expansion in
    latitude at the grid point p in ``out[problem.offsets[p] + s]``. ``work`` is a scratch vector with a
    number for each term, padded for SIMD.
    """
    count = len(problem.latitude_matrix)
    for g in range(len(problem.stencil)):
        # Project the values on each ψ_s, and then share them out among the points of the stencil.
        _sum_weighted_rows(values[g], 0, problem.psi_table, 0, len(problem.psi_table), work)
        for k in range(problem.stencil.shape[1]):
            for s in range(count):
                weight = factor * problem.radial_measure[g] * problem.stencil[g, k]
                out[np.uint64(problem.offsets[g + k] + s)] += weight * work[s]


@inner
def subtract_quadratic_terms(
    problem: PackedProblem2D, x: Floats, lam: float, lam_theta: float, work: Floats, out: Floats
) -> None:
    """Subtract from ``out`` half the gradient of two quadratic penalties on the rotation x.

    One smooths in latitude, with the weight ``lam_theta``². The other, with the weight ``lam``², pins the
    latitude-independent term to 0 at the surface, since its level is fitted apart. x and ``out`` are flat,
    with term s of the expansion in latitude at the grid point p in entry ``problem.offsets[p] + s``. ``work``
    is a scratch vector with a number for each term, padded for SIMD.
    """
    count = len(problem.latitude_matrix)
    for point, offset in enumerate(problem.offsets):
        _sum_weighted_rows(x, offset, problem.latitude_matrix, 0, count, work)
        for s in range(count):
            out[np.uint64(offset + s)] -= lam_theta**2 * problem.latitude_measure[point] * work[s]
        out[offset] -= lam**2 * problem.anchor[point] * x[offset]
