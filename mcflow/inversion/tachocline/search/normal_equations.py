"""The linear algebra at one point θ of the search: the best jump, and the normal equations for a step in θ.

The predicted data are A J. The columns of A are the z of the jump's three terms J, and depend on θ. With P
the precision of the jump's prior, the best jump and its χ² are

    (AᵀA + P) J = Aᵀ z,   residual = z − A J,   χ² = |residual|² + Jᵀ P J

Let D be the derivatives of A J by θ. Gauss–Newton's step, with the jump free to follow it, solves

    [DᵀD − DᵀA (AᵀA + P)⁻¹ AᵀD] step = Dᵀ residual

``jacobian`` holds the vectors of A, of D and the residual, in that order. ``gram`` holds their dot products.
"""

from mcflow.common.arrays import Floats
from mcflow.common.compiled import inlined, inner
from mcflow.inversion.simd.algebra import dot
from mcflow.inversion.simd.lanes import load, store, zero
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.search.records import RESIDUAL, THETA, LayerTable
from mcflow.inversion.tachocline.shapes import BULGE, CENTRE_0, CENTRE_60, WIDTH_0, WIDTH_60


@inlined
def _dot_vectors(a: Floats, i: int, b: Floats, j: int, rows: int) -> float:
    """Return the dot product of vector i of ``a`` and vector j of ``b``.

    Each array holds its vectors end to end, and each vector fills ``rows`` SIMD registers.
    """
    return dot(a, i * rows, b, j * rows, rows)


@inlined
def _solve_3_by_3(matrix: Floats, b0: float, b1: float, b2: float, solution: Floats) -> None:
    """Solve the symmetric system ``matrix[:3, :3] @ solution = (b0, b1, b2)`` by factorising it as L D Lᵀ."""
    d0 = matrix[0, 0]
    l10 = matrix[1, 0] / d0
    l20 = matrix[2, 0] / d0
    d1 = matrix[1, 1] - l10 * matrix[1, 0]
    l21 = (matrix[2, 1] - l20 * matrix[1, 0]) / d1
    d2 = matrix[2, 2] - l20 * matrix[2, 0] - l21 * l21 * d1

    # Substitute forwards, and then backwards.
    y1 = b1 - l10 * b0
    y2 = b2 - l20 * b0 - l21 * y1
    solution[2] = y2 / d2
    solution[1] = y1 / d1 - l21 * solution[2]
    solution[0] = b0 / d0 - l10 * solution[1] - l20 * solution[2]


@inner
def fit_jump(table: LayerTable, z: Floats, jump: Floats, jacobian: Floats, gram: Floats) -> float:
    """Fit a tachocline's jump in rate to reduced data ``z`` by linear least squares; return χ².

    The jump has three terms in latitude, and the first three vectors of ``jacobian`` must be the data of 1
    nHz in each. ``table`` holds their Gaussian prior, which χ² includes. The terms go into ``jump``, their
    normal matrix into ``gram[:3, :3]``, and the residual into the last vector of ``jacobian``.
    """
    rows = table.rows
    for i in range(FITTED_JUMPS):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot_vectors(jacobian, i, jacobian, j, rows)
        gram[i, i] += table.jump_precision[i]

    b0 = _dot_vectors(jacobian, 0, z, 0, rows)
    b1 = _dot_vectors(jacobian, 1, z, 0, rows)
    b2 = _dot_vectors(jacobian, 2, z, 0, rows)
    _solve_3_by_3(gram, b0, b1, b2, jump)

    for row in range(rows):
        residual = load(z, row)
        for m in range(FITTED_JUMPS):
            residual -= jump[m] * load(jacobian, m * rows + row)
        store(jacobian, RESIDUAL * rows + row, residual)

    chi2 = _dot_vectors(jacobian, RESIDUAL, jacobian, RESIDUAL, rows)
    for m in range(FITTED_JUMPS):
        chi2 += table.jump_precision[m] * jump[m] ** 2
    return chi2


@inner
def differentiate_by_theta(
    table: LayerTable, one_width: bool, jump: Floats, slopes: Floats, jacobian: Floats
) -> None:
    """Differentiate a model tachocline's reduced data by its centre and width, into ``jacobian``.

    Vectors 3 to 7 get the derivatives by its central radius at 0° and at 60°, an extra shift of that at 45°,
    and `index_of_width` of its width at 0° and at 60°. ``jump`` holds the three terms in latitude of its jump
    in rate. ``slopes``, from `look_up_layer`, holds the derivatives of a 1 nHz step's data by the centre and
    width at each latitude. ``table`` gives the functions of latitude for the chain rule. With ``one_width``,
    the width at 0° serves at 60° too, and the derivative by the latter is 0.
    """
    terms = table.terms
    rows = table.rows
    for row in range(rows):
        by_centre_0 = by_centre_60 = by_bulge = by_width_0 = by_width_60 = zero(jacobian)
        for q in range(terms.shape[1]):  # the latitudes
            local_jump = jump[0] * terms[0, q] + jump[1] * terms[1, q] + jump[2] * terms[2, q]
            pair = 2 * (q * rows + row)
            by_local_centre = local_jump / table.centre_spacing * load(slopes, pair)
            by_local_width = local_jump * load(slopes, pair + 1)

            # The chain rule.
            by_centre_0 = by_centre_0 + terms[THETA + CENTRE_0, q] * by_local_centre
            by_centre_60 = by_centre_60 + terms[THETA + CENTRE_60, q] * by_local_centre
            by_bulge = by_bulge + terms[THETA + BULGE, q] * by_local_centre
            by_width_0 = by_width_0 + terms[THETA + WIDTH_0, q] * by_local_width
            by_width_60 = by_width_60 + terms[THETA + WIDTH_60, q] * by_local_width

        if one_width:
            by_width_0 = by_width_0 + by_width_60
            by_width_60 = zero(jacobian)

        for i, derivative in enumerate((by_centre_0, by_centre_60, by_bulge, by_width_0, by_width_60)):
            store(jacobian, (THETA + i) * rows + row, derivative)


@inner
def form_normal_equations(jacobian: Floats, rows: int, free_count: int, gram: Floats) -> None:
    """Write Gauss–Newton's equations for a tachocline's centre and width into ``gram[3:8, 3:]``.

    ``jacobian`` holds nine vectors of ``rows`` SIMD registers each: the data's derivatives by the three terms
    of the jump in rate, by the five parameters of centre and width, and the residual. The jump is eliminated,
    and ``gram[:3, :3]`` must hold its own normal matrix. The last column of ``gram`` becomes the right-hand
    side, which points downhill in χ². Only the first ``free_count`` of the five parameters get equations.
    """
    unknowns = THETA + free_count
    for i in range(THETA, unknowns):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot_vectors(jacobian, i, jacobian, j, rows)
        gram[i, RESIDUAL] = _dot_vectors(jacobian, i, jacobian, RESIDUAL, rows)

    # Eliminate the jump by Gauss's method. It is at its best, so it adds nothing to the right-hand side.
    for pivot in range(FITTED_JUMPS):
        for i in range(pivot + 1, unknowns):
            factor = gram[i, pivot] / gram[pivot, pivot]
            for j in range(pivot + 1, unknowns):
                gram[i, j] -= factor * gram[pivot, j]
