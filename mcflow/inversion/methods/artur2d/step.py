"""The linear system of one step for one data set, solved by preconditioned conjugate gradients.

The change dx of the rotation x solves

    (H + Bᵀ B) dx = Bᵀ (β − B x) − λ̄² Dᵀ W slope − C x,      H = λ̄² Dᵀ W curvature D + C.

    B, β               the data rows and the data; see `problem`
    D, W               the radial derivative at each radius and latitude, and its ``radial_measure``
    slope, curvature   half the first and second derivatives of the radial penalty by D x; see `solver`
    C                  the latitudinal penalty and the anchor, with their weights; see `penalties`

The preconditioner is the inverse of M = H̃ + B̃ᵀ B̃, where H̃ may have an earlier step's curvature, and B̃ has
only the strong rows of B. It sets the cost of a step, and not its result. Making one costs as much as ten
iterations, so each is kept for as long as it keeps the iterations few.
"""

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.methods.artur2d import operators
from mcflow.inversion.methods.artur2d.operators import PackedProblem2D, linear_combination
from mcflow.inversion.methods.artur2d.preconditioner import Preconditioner, make_preconditioner, precondition
from mcflow.inversion.simd.algebra import aligned_zeros, dot, max_abs
from mcflow.inversion.simd.lanes import LANES

#: A data row is strong, and goes into the preconditioner, if its singular value is this share of the weights.
STRONG_ROW_SHARE = 0.3
#: A preconditioner is made anew once it has needed so many iterations more, in all, than it did when new.
MOST_EXTRA_ITERATIONS = 2
MOST_ITERATIONS = 200
#: The residual of an exact step shrinks by this factor.
EXACT_ACCURACY = 1e-6

#: A smaller curvature would be lost in rounding, so it is raised to this: in the system, and in its inverse.
LEAST_CURVATURE = 1e-9
LEAST_PRECONDITIONER_CURVATURE = 1e-5

#: The number of packed vectors that conjugate gradients work with.
WORK_VECTORS = 8


class Stepper:
    """Solves the linear system of each step for one data set, and keeps a preconditioner between steps.

    Parameters
    ----------
    beta : (rows,)
        The data.
    weights : (2,)
        λ̄ and λ_θ.
    accuracy
        The iterations stop when the residual has shrunk by this factor.
    small_step
        A step under this size may be the solver's last, and must not be small for want of iterations. So its
        residual has to shrink by ``accuracy`` squared.
    """

    def __init__(
        self, problem: PackedProblem2D, beta: Floats, weights: Floats, accuracy: float, small_step: float = 0
    ) -> None:
        """Prepare to find each iteration's change of one data set's rotation map, by conjugate gradients.

        ``problem`` holds the forward and penalty matrices, ``beta`` the data along the former's singular
        vectors, and ``weights`` the smoothing weights in radius and in latitude. Conjugate gradients stop
        when the residual has shrunk by the factor ``accuracy``. A change under ``small_step`` nHz may be the
        solver's last, so its residual must shrink by the square of that.
        """
        self.problem = problem
        self.beta = beta
        self.lam, self.lam_theta = weights
        self.accuracy = accuracy
        self.small_step = float(small_step)
        self.strong_ends = _strong_row_ends(problem, self.lam, self.lam_theta)

        # There is no preconditioner yet, and this makes the first step build one.
        self.extra_iterations = MOST_EXTRA_ITERATIONS

    def step(self, x: Floats, slope: Floats, curvature: Floats) -> Floats:
        """Return the change of the rotation x that minimises χ² plus the penalties, taken as quadratic.

        x and the change hold the coefficients of the expansion in latitude, shape (radii, terms). ``slope``
        and ``curvature`` are half the first and second derivatives of the penalty on the radial gradient, at
        x. Both are raveled over (radii − order, latitudes).
        """
        curvature = np.maximum(curvature, LEAST_CURVATURE)

        needs_preconditioner = self.extra_iterations >= MOST_EXTRA_ITERATIONS
        if needs_preconditioner:
            self.preconditioner_curvature = np.maximum(curvature, LEAST_PRECONDITIONER_CURVATURE)
            self.preconditioner = make_preconditioner(
                self.problem, self.preconditioner_curvature, self.lam, self.lam_theta, self.strong_ends
            )

        change, iterations = _conjugate_gradients(
            self.problem,
            self.preconditioner,
            self.beta,
            self.lam,
            self.lam_theta,
            x,
            slope,
            curvature - self.preconditioner_curvature,
            self.accuracy,
            self.small_step,
        )

        # Count what the preconditioner's age has cost.
        if needs_preconditioner:
            self.iterations_when_new = iterations
            self.extra_iterations = 0
        self.extra_iterations += max(iterations - self.iterations_when_new, 0)
        return change


def exact_step(
    problem: PackedProblem2D, beta: Floats, weights: Floats, x: Floats, slope: Floats, curvature: Floats
) -> Floats:
    """Solve accurately for the Newton step from a rotation x towards the least χ² plus penalties.

    x (radii, terms) is expanded in latitude. ``problem`` holds the forward and penalty matrices, ``beta`` the
    data along the former's singular vectors, and ``weights`` the smoothing weights in radius and latitude.
    ``slope`` and ``curvature`` are half the radial penalty's first and second derivatives, raveled over
    (radii − order, latitudes).

    Unlike `Stepper.step`, it puts no floor under the curvature, and makes a new preconditioner. Returns the
    change of x, which is NaN if the iterations run out.
    """
    lam, lam_theta = weights
    floored = np.maximum(curvature, LEAST_PRECONDITIONER_CURVATURE)
    strong_ends = _strong_row_ends(problem, lam, lam_theta)
    preconditioner = make_preconditioner(problem, floored, lam, lam_theta, strong_ends)
    change, iterations = _conjugate_gradients(
        problem, preconditioner, beta, lam, lam_theta, x, slope, curvature - floored, EXACT_ACCURACY, 0.0
    )
    return change if iterations < MOST_ITERATIONS - 1 else change * np.nan


def _strong_row_ends(problem: PackedProblem2D, lam: float, lam_theta: float) -> Ints:
    """Find which rows of the forward matrix are strong enough to go into the preconditioner.

    A row is strong if its singular value is not far below the smoothing weights, ``lam`` in radius and
    ``lam_theta`` in latitude. Each odd coefficient's rows come strongest first, and the first row of a₁
    always counts. Returns the index just past each coefficient's last strong row.
    """
    typical_weight = np.sqrt(lam * min(lam, lam_theta))
    is_strong = problem.singular_values > STRONG_ROW_SHARE * typical_weight
    strong_rows_before = np.r_[0, np.cumsum(is_strong)]
    strong_counts = np.diff(strong_rows_before[problem.row_starts])
    return np.maximum(problem.row_starts[:-1] + strong_counts, 1)


@compiled
def _conjugate_gradients(
    problem: PackedProblem2D,
    preconditioner: Preconditioner,
    beta: Floats,
    lam: float,
    lam_theta: float,
    x: Floats,
    slope: Floats,
    extra_curvature: Floats,
    accuracy: float,
    small_step: float,
) -> tuple[Floats, int]:
    """Solve by conjugate gradients for the change of a rotation that minimises χ² plus the penalties.

    The radial penalty is taken as quadratic about the present rotation.

    Parameters
    ----------
    problem, preconditioner
        The forward and penalty matrices, and an approximate inverse of the linear system.
    beta
        The data, along the forward matrix's singular vectors.
    lam, lam_theta
        The smoothing weights in radius and in latitude.
    x : (radii, terms)
        The present rotation, expanded in latitude.
    slope, extra_curvature : (radii × latitudes,)
        Half the radial penalty's first derivative, and half its second less the preconditioner's.
    accuracy, small_step
        The residual must shrink by ``accuracy``, or by its square for a change under ``small_step`` nHz.

    Returns the change, shaped as x, and the iterations it took. The change is NaN if rounding has ruined the
    preconditioner.
    """
    # Make room. With A the system's matrix and M the preconditioner's, a_direction is A direction, and so on.
    lane_rows = (preconditioner.penalty.blocks + 1) * problem.side // LANES
    room = aligned_zeros(WORK_VECTORS * lane_rows)[: WORK_VECTORS * lane_rows].reshape(WORK_VECTORS, -1)
    change, residual, preconditioned, direction, m_direction, a_direction, spare, work = room
    single_work = work.view(np.float32)
    row_values = np.empty(len(problem.data_rows) + LANES)
    derivatives = np.empty((len(problem.stencil), problem.psi_transposed.shape[1]))

    # The change starts at 0, so the residual starts as the right-hand side.
    operators.pack_rotation(problem, x, spare)
    slope_table = slope.reshape(-1, len(problem.psi_table))
    _add_right_hand_side(problem, beta, lam, lam_theta, spare, slope_table, work, row_values, residual)

    # Each norm is rᵀ M⁻¹ r for a residual r, and so is a square.
    first_norm = previous_norm = 0.0
    for iteration in range(MOST_ITERATIONS):
        precondition(problem, preconditioner, residual, spare, work, row_values, preconditioned)
        norm = dot(residual, 0, preconditioned, 0, lane_rows)
        if iteration == 0:
            first_norm = norm

        # Rounding may have ruined the preconditioner. A change of 0 would then pass for convergence.
        if not first_norm >= 0:
            change[:] = np.nan
            break
        if norm <= accuracy**4 * first_norm:
            break
        if norm <= accuracy**2 * first_norm and max_abs(change) >= small_step:
            break

        # Choose the next direction. M times it has the same recurrence, as M preconditioned = residual.
        carried_over = norm / previous_norm if iteration else 0.0
        linear_combination(direction, 1.0, preconditioned, carried_over, direction)
        linear_combination(m_direction, 1.0, residual, carried_over, m_direction)
        previous_norm = norm

        # So only what M lacks of A needs a product: the weak rows, and the extra curvature.
        operators.copy_vector(a_direction, m_direction)
        _add_weak_rows(problem, preconditioner.strong_ends, direction, single_work, row_values, a_direction)
        _add_radial_curvature(problem, lam, extra_curvature, direction, work, derivatives, a_direction)

        # Go to the minimum along the direction.
        distance = norm / dot(direction, 0, a_direction, 0, lane_rows)
        linear_combination(change, 1.0, change, distance, direction)
        linear_combination(residual, 1.0, residual, -distance, a_direction)

    unpacked_change = np.empty_like(x)
    operators.unpack_rotation(problem, change, unpacked_change)
    return unpacked_change, iteration


@inner
def _add_right_hand_side(
    problem: PackedProblem2D,
    beta: Floats,
    lam: float,
    lam_theta: float,
    x: Floats,
    slope: Floats,
    work: Floats,
    row_values: Floats,
    out: Floats,
) -> None:
    """Add to ``out`` minus half the gradient of χ² plus the smoothing penalties, at the rotation x.

    x and ``out`` are flat, with term s of the expansion in latitude at the grid point p in entry
    ``problem.offsets[p] + s``. ``beta`` has the data along the forward matrix's singular vectors, and ``lam``
    and ``lam_theta`` are the smoothing weights in radius and latitude. ``slope`` is half the radial penalty
    function's slope, at each (radius, latitude) where the rotation is differentiated. ``work``, as long as x,
    and ``row_values``, at least as long as ``beta``, are scratch.
    """
    operators.subtract_quadratic_terms(problem, x, lam, lam_theta, work, out)
    operators.add_derivative_transposed(problem, slope, -(lam**2), work, out)

    # Subtract Bᵀ (B x − β).
    starts, ends = problem.row_starts[:-1], problem.row_starts[1:]
    operators.apply_rows(problem, problem.data_rows, starts, ends, x, work, row_values)
    for i in range(len(beta)):
        row_values[i] -= beta[i]
    operators.add_rows_transposed(problem, problem.data_rows, starts, ends, row_values, -1.0, work, out)


@inner
def _add_weak_rows(
    problem: PackedProblem2D,
    strong_ends: Ints,
    x: Floats,
    single_work: NDArray,
    row_values: Floats,
    out: Floats,
) -> None:
    """Add BᵀB x to ``out``, where B is the forward matrix's rows of small singular value.

    The preconditioner omits them, and they need only single precision. For each odd splitting coefficient
    they start at its index in ``strong_ends``. x and ``out`` are rotations, with term s of the expansion in
    latitude at the grid point p in entry ``problem.offsets[p] + s``. ``single_work`` (float32, as long as a
    padded row of B) and ``row_values`` (a number for each row of B) are scratch.
    """
    rows = problem.single_data_rows
    ends = problem.row_starts[1:]
    operators.apply_rows(problem, rows, strong_ends, ends, x, single_work, row_values)
    operators.add_rows_transposed(problem, rows, strong_ends, ends, row_values, 1.0, single_work, out)


@inner
def _add_radial_curvature(
    problem: PackedProblem2D,
    lam: float,
    curvature: Floats,
    x: Floats,
    work: Floats,
    derivatives: Floats,
    out: Floats,
) -> None:
    """Add to ``out`` half the Hessian of the penalty on radial derivatives, times the rotation x.

    x and ``out`` are flat, with term s of the expansion in latitude at the grid point p in entry
    ``problem.offsets[p] + s``. The penalty has the weight ``lam``², and ``curvature`` is half its second
    derivative, raveled over the (radii, latitudes) where the rotation is differentiated. ``derivatives``, of
    that shape with its rows padded for SIMD, and ``work``, as long as x, are scratch.
    """
    latitudes = len(problem.psi_table)
    operators.radial_derivative(problem, x, work, derivatives)
    for g in range(len(derivatives)):
        for q in range(latitudes):
            derivatives[g, q] *= curvature[np.uint64(g * latitudes + q)]
    operators.add_derivative_transposed(problem, derivatives, lam**2, work, out)
