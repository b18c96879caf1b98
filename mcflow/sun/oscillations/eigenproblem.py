"""The adiabatic oscillation equations as a symmetric block-tridiagonal eigenproblem T(ω²) z = 0.

**The equations.** A mode of degree l and angular frequency ω has the radial displacement ξr, and changes the
pressure by p′ and the gravitational potential by Φ′. The model has the density ρ, gravity g, sound speed c
and buoyancy frequency N. With L² = l(l+1) and h = exp(−∫ g/c² dr), the unknowns are two pairs:

    fluxes       q = (h r²ξr,  r²(dΦ′/dr)/4πG + ρ r²ξr)
    potentials   m = (p′/h,  Φ′)

In them the fourth-order equations are a Hamiltonian system:

    dq/dr = B m,    B = L²/ω² [[h²/ρ, h], [h, ρ]] + diag(−r²h²/ρc², L²/4πG)
    dm/dr = D q,    D = 1/r² [[ρ(ω² − N² + 4πGρ)/h², −4πGρ/h], [−4πGρ/h, 4πG]]

**The matrix.** z holds m at the cells' edges (even points k), and q at their middles (odd points). With
width[k] = r[k+1] − r[k−1], centred differences give the rows of T:

    at an edge      z[k+1] − z[k−1] − width[k] B z[k] = 0
    at a middle     z[k−1] − z[k+1] + width[k] D z[k] = 0

At the last edge, the fluxes above are those of an isothermal atmosphere and of a potential that falls off as
r^−(l+1).

**The solution.** T is symmetric and grows with ω². So the signs of its pivots count the modes under any
frequency, as in a Sturm sequence, and bisection finds a mode by its order n, with no first guess
(`locate_mode`). Inverse iteration then gives ω² and z precisely (`solve_mode`).

Units are G = M = R = 1. `omega2` is ω². A symmetric 2 × 2 block is kept as its entries (11, 12, 22).
"""

import math
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled
from mcflow.sun.oscillations.mesh import Mesh

FOUR_PI = 4 * math.pi

#: Bisection stops when the ends of its bracket on ω² are in this ratio.
BRACKET_RATIO = 1.002
#: Inverse iteration stops when its step in ω² is under this fraction, and fails after so many steps.
TOLERANCE = 1e-7
MAX_STEPS = 60
#: Radial modes are the limit of small L², since at 0 itself Φ′ drops out and the pivots are singular.
RADIAL_L2 = 1e-12
#: Near the centre a mode goes as (r/R)^l. Where that is under 10 to this power, nothing moves.
LOG10_NEGLIGIBLE = -60
#: However high the degree, the solution spans so many points.
MIN_POINTS = 5
#: The relative step in ω² of the finite difference for the derivative of the atmosphere's response.
DERIVATIVE_STEP = 1e-6


class IsothermalAtmosphere(NamedTuple):
    """The atmosphere above the model, by the values at the model's last point."""

    radius: float
    gravity: float
    #: r g/c²
    v_g: float
    #: r N²/g
    a_star: float
    #: r²h²/ρg, the unit of the ratio q₁/m₁
    response_unit: float


class WaveOperator(NamedTuple):
    """The parts of the oscillation matrix T that depend on the model alone, and not on l or ω."""

    #: (point, 3): the terms of each diagonal block with neither ω nor l
    static: Floats
    #: (point, 3): the factor of −L²/ω² at edges, and of ω² at middles
    dynamic: Floats
    #: (point,): the distance between each point's two neighbours
    width: Floats
    atmosphere: IsothermalAtmosphere


def discretise(mesh: Mesh) -> WaveOperator:
    """Discretise the adiabatic oscillation equations of the solar model on `mesh`.

    They become a block-tridiagonal matrix T(ω²), which is singular at a mode's frequency. Returns the parts
    of T that depend on neither the degree nor ω, and so serve all the modes.
    """
    width = np.diff(mesh.x, prepend=mesh.x[0])
    width[:-1] += np.diff(mesh.x)
    static = np.zeros((mesh.x.size, 3))
    dynamic = np.zeros((mesh.x.size, 3))

    # The terms of −B, at the edges.
    edges = slice(0, None, 2)
    r, rho, h = mesh.x[edges], mesh.density[edges], mesh.adiabat[edges]
    static[edges, 0] = r**2 * h**2 / (rho * mesh.sound_speed2[edges])
    dynamic[edges] = np.stack([h**2 / rho, h, rho], axis=1)

    # N² = −g d ln(ρ/h)/dr comes from the change across each cell, so a jump in density counts in full.
    middles = slice(1, None, 2)
    log_density_excess = np.log(mesh.density / mesh.adiabat)
    buoyancy2 = -mesh.gravity[middles] * np.diff(log_density_excess[edges]) / width[middles]

    # The terms of D, at the middles.
    r, rho, h = mesh.x[middles], mesh.density[middles], mesh.adiabat[middles]
    dynamic[middles, 0] = rho / (r**2 * h**2)
    static[middles, 0] = dynamic[middles, 0] * (FOUR_PI * rho - buoyancy2)
    static[middles, 1] = -FOUR_PI * rho / (r**2 * h)
    static[middles, 2] = FOUR_PI / r**2

    return WaveOperator(static * width[:, None], dynamic * width[:, None], width, _atmosphere_above(mesh))


def _atmosphere_above(mesh: Mesh) -> IsothermalAtmosphere:
    """The isothermal atmosphere that continues a model above its last point."""
    r, g = mesh.x[-1], mesh.gravity[-1]
    v_g = r * g / mesh.sound_speed2[-1]
    return IsothermalAtmosphere(
        radius=float(r),
        gravity=float(g),
        v_g=float(v_g),
        a_star=float(v_g * (mesh.gamma1[-1] - 1)),
        response_unit=float((r * mesh.adiabat[-1]) ** 2 / (mesh.density[-1] * g)),
    )


def trapped_band(operator: WaveOperator, l: int) -> tuple[float, float]:
    """The lowest and highest ω² at which the atmosphere reflects waves of degree l, in GM/R³.

    The range runs from under the f mode to the acoustic cut-off. `operator` holds the model's discretised
    oscillation equations, of which only the atmosphere is used.
    """
    r, g, v_g, a_star, _ = operator.atmosphere
    l2 = l * (l + 1)

    # Waves are evanescent between the two roots of a quadratic in ω² r/g, where the discriminant in
    # `_atmosphere_response` vanishes.
    middle = ((v_g - a_star - 4) ** 2 / 4 + l2 + v_g * a_star) / (2 * v_g)
    half_range = math.sqrt(max(middle**2 - l2 * a_star / v_g, 0))

    # The f mode has ω² r/g ≈ l.
    under_f_mode = max(l, 1) / 2
    return g / r * max(middle - half_range, under_f_mode), g / r * (middle + half_range)


def highest_trapped_order(operator: WaveOperator, l: int) -> int:
    """Return the radial order of the last mode of degree l under the acoustic cut-off.

    ``operator`` holds the solar model's discretised oscillation equations.
    """
    _, cutoff = trapped_band(operator, l)
    inverse_pivots = np.empty_like(operator.static)
    return _factorise_and_count(operator, l, cutoff, _first_point(operator, l), inverse_pivots) - 1


def locate_mode(operator: WaveOperator, l: int, n: int) -> float:
    """Find the ω² of the mode (l, n), in GM/R³, to one part in a thousand by bisection.

    ``operator`` holds the solar model's discretised oscillation equations. Returns NaN for a mode above the
    acoustic cut-off.
    """
    low, high = trapped_band(operator, l)
    inverse_pivots = np.empty_like(operator.static)
    return _bisect_for_mode(operator, l, n, low, high, inverse_pivots)


def solve_mode(operator: WaveOperator, l: int, n: int, guess: float) -> tuple[float, Floats]:
    """Solve a model's discretised oscillation equations, `operator`, for the mode (l, n).

    Inverse iteration starts from a `guess` of ω², in GM/R³, and cannot stray to another order. Returns ω², or
    NaN if that fails, and the eigenvector, shape (point, 2), in an arbitrary scale. Its even points hold the
    scaled perturbations of pressure and potential, and its odd points the scaled radial displacement and
    gravity perturbation.
    """
    low, high = trapped_band(operator, l)
    inverse_pivots = np.empty_like(operator.static)
    z = np.zeros((operator.width.size, 2))

    # The iteration starts from a push at the surface.
    force = np.zeros_like(z)
    force[-1, 0] = 1
    omega2 = _inverse_iteration(operator, l, n, min(guess, high), low, high, inverse_pivots, force, z)
    return omega2, z


def atmosphere_inertia(operator: WaveOperator, l: int, omega2: float, z: Floats) -> float:
    """Return the part of a mode's inertia, ∫ ρr²|ξ|² dr, that lies above the model's last point.

    The mode has the degree l, the squared frequency `omega2` and the eigenvector `z` (point, 2). `operator`
    gives the matrix T of the oscillation equations. The whole inertia is zᵀ (dT/dω²) z, and this is the term
    of the upper boundary condition.
    """
    response = _atmosphere_response(operator.atmosphere, l, omega2)
    response_below = _atmosphere_response(operator.atmosphere, l, omega2 * (1 - DERIVATIVE_STEP))
    return float(z[-1, 0] ** 2 * (response - response_below) / (DERIVATIVE_STEP * omega2))


@compiled
def _atmosphere_response(atmosphere: IsothermalAtmosphere, l: int, omega2: float) -> float:
    """The upper boundary condition: the ratio of radial displacement to pressure perturbation.

    It is that of the wave of degree l and squared frequency `omega2` whose energy falls off upwards in an
    isothermal `atmosphere`. The ratio is at the model's last point, in the solver's variables: h r²ξr over
    p′/h, with h = exp(−∫ g/c² dr).
    """
    r, g, v_g, a_star, response_unit = atmosphere
    scaled_omega2 = omega2 * r / g
    lamb_term = v_g - l * (l + 1) / scaled_omega2  # 0 at the Lamb frequency
    stratification_term = v_g - a_star - 4
    discriminant = stratification_term * stratification_term + 4 * lamb_term * (a_star - scaled_omega2)
    return response_unit * 2 * lamb_term / (stratification_term + math.sqrt(abs(discriminant)))


@compiled
def _first_point(operator: WaveOperator, l: int) -> int:
    """Return the index of the innermost mesh point to solve at, for a mode of degree l.

    Below it the amplitude, which goes as r^l, is negligible. `operator` holds the discretised oscillation
    equations, and gives the mesh's spacing. The index is even: even points are the edges of the mesh's
    intervals, and odd ones their middles.
    """
    deepest_radius = 10.0 ** (LOG10_NEGLIGIBLE / max(l, 1))

    # Step outwards from the first edge off the centre. The width at a middle is that of its cell.
    point = 2
    r = operator.width[1]
    while r < deepest_radius and point < operator.width.size - MIN_POINTS:
        r += operator.width[point + 1]
        point += 2
    return point


@compiled
def _factorise_and_count(
    operator: WaveOperator, l: int, omega2: float, first_point: int, inverse_pivots: Floats
) -> int:
    """Factorise the oscillation equations at `omega2`, and return the order n of the next mode above.

    `operator` gives their block-tridiagonal matrix for degree l, and the signs of its 2 × 2 pivots count the
    modes, as in a Sturm sequence. The pivots' inverses are written to `inverse_pivots` (point, 3) as the
    entries 11, 12 and 22, from the mesh index `first_point` on.
    """
    static, dynamic, width, atmosphere = operator
    l2 = max(l * (l + 1.0), RADIAL_L2)
    last_point = width.size - 1

    # Under the f mode, each edge has two negative eigenvalues and each middle none, which brings this to 0.
    next_order = 1
    inverse11 = inverse12 = inverse22 = 0.0
    for k in range(first_point, last_point + 1):
        is_middle = k & 1
        if is_middle:
            factor = omega2
            diagonal22 = static[k, 2]
        else:
            factor = -l2 / omega2
            diagonal22 = factor * dynamic[k, 2] - l2 / FOUR_PI * width[k]

        # The pivot is T's diagonal block, less the inverse of the pivot before.
        pivot11 = static[k, 0] + factor * dynamic[k, 0] - inverse11
        pivot12 = static[k, 1] + factor * dynamic[k, 1] - inverse12
        pivot22 = diagonal22 - inverse22
        if k == last_point:
            pivot11 += _atmosphere_response(atmosphere, l, omega2)
            pivot22 -= (l + 1) * atmosphere.radius / FOUR_PI

        determinant = pivot11 * pivot22 - pivot12 * pivot12
        if determinant < 0:
            negative_eigenvalues = 1
        elif pivot11 < 0:
            negative_eigenvalues = 2
        else:
            negative_eigenvalues = 0
        next_order += 1 - negative_eigenvalues

        scale = 1 / determinant
        inverse11 = pivot22 * scale
        inverse12 = -pivot12 * scale
        inverse22 = pivot11 * scale
        inverse_pivots[k, 0] = inverse11
        inverse_pivots[k, 1] = inverse12
        inverse_pivots[k, 2] = inverse22
    return next_order


@compiled
def _solve_factorised(inverse_pivots: Floats, first_point: int, force: Floats, z: Floats) -> None:
    """Solve T z = force into `z`, where T is the block-tridiagonal oscillation matrix.

    `force` and `z` have the shape (point, 2). `inverse_pivots` (point, 3) is T's factorisation, from
    `_factorise_and_count`. Points under the mesh index `first_point` are left alone.
    """
    # Beside the diagonal, T has +I after an edge and −I after a middle. (z1, z2) is z at the point last done.
    z1 = z2 = 0.0

    # Eliminate outwards.
    for k in range(first_point, len(z)):
        sign = -1.0 if k & 1 else 1.0
        right1 = force[k, 0] + sign * z1
        right2 = force[k, 1] + sign * z2
        z1 = inverse_pivots[k, 0] * right1 + inverse_pivots[k, 1] * right2
        z2 = inverse_pivots[k, 1] * right1 + inverse_pivots[k, 2] * right2
        z[k, 0] = z1
        z[k, 1] = z2

    # Substitute back inwards.
    for k in range(len(z) - 2, first_point - 1, -1):
        sign = 1.0 if k & 1 else -1.0
        correction1 = inverse_pivots[k, 0] * z1 + inverse_pivots[k, 1] * z2
        correction2 = inverse_pivots[k, 1] * z1 + inverse_pivots[k, 2] * z2
        z1 = z[k, 0] + sign * correction1
        z2 = z[k, 1] + sign * correction2
        z[k, 0] = z1
        z[k, 1] = z2


@compiled
def _newton_step(
    operator: WaveOperator, l: int, omega2: float, first_point: int, force: Floats, z: Floats
) -> float:
    """Return Newton's step from `omega2` towards a mode's ω², which is −zᵀTz / zᵀ(dT/dω²)z.

    T is the matrix of the oscillation equations that `operator` gives for degree l, from the mesh index
    `first_point` on. `z` is the estimate of the eigenvector that solves T z = force, both (point, 2). `force`
    is overwritten with that of the next inverse iteration: (dT/dω²) z, normalised.
    """
    dynamic = operator.dynamic
    last_point = len(z) - 1
    residual = 0.0  # zᵀTz
    slope = 0.0  # zᵀ(dT/dω²)z
    for k in range(first_point, last_point + 1):
        residual += z[k, 0] * force[k, 0] + z[k, 1] * force[k, 1]

        # The derivative of ω² at a middle, and of −L²/ω² at an edge.
        factor = 1.0 if k & 1 else l * (l + 1.0) / (omega2 * omega2)
        force[k, 0] = factor * (dynamic[k, 0] * z[k, 0] + dynamic[k, 1] * z[k, 1])
        force[k, 1] = factor * (dynamic[k, 1] * z[k, 0] + dynamic[k, 2] * z[k, 1])
        if k == last_point:
            response = _atmosphere_response(operator.atmosphere, l, omega2)
            response_below = _atmosphere_response(operator.atmosphere, l, omega2 * (1 - DERIVATIVE_STEP))
            force[k, 0] += z[k, 0] * (response - response_below) / (DERIVATIVE_STEP * omega2)
        slope += z[k, 0] * force[k, 0] + z[k, 1] * force[k, 1]

    scale = 1 / math.sqrt(abs(slope))
    for k in range(first_point, last_point + 1):
        force[k, 0] *= scale
        force[k, 1] *= scale
    return -residual / slope


@compiled
def _bisect_for_mode(
    operator: WaveOperator, l: int, n: int, low: float, high: float, inverse_pivots: Floats
) -> float:
    """Bisect ``low`` < ω² < ``high`` for the mode (l, n), and return its rough squared frequency ω².

    Returns NaN if the mode lies above ``high``. ``operator`` holds the model's discretised oscillation
    equations, and ``inverse_pivots`` (point, 3) is scratch space for factorising them.
    """
    first_point = _first_point(operator, l)
    if _factorise_and_count(operator, l, high, first_point, inverse_pivots) <= n:
        return math.nan

    while high > low * BRACKET_RATIO:
        middle = math.sqrt(low * high)
        if _factorise_and_count(operator, l, middle, first_point, inverse_pivots) <= n:
            low = middle
        else:
            high = middle
    return math.sqrt(low * high)


@compiled
def _inverse_iteration(
    operator: WaveOperator,
    l: int,
    n: int,
    omega2: float,
    low: float,
    high: float,
    inverse_pivots: Floats,
    force: Floats,
    z: Floats,
) -> float:
    """Refine the guess ``omega2`` to the squared frequency of the mode (l, n), and return it.

    It stays between ``low`` and ``high``, and is NaN if it does not converge. ``operator`` holds the model's
    discretised oscillation equations. The eigenvector is left in ``z`` (point, 2). ``force`` (point, 2) holds
    the right-hand side of the first linear solve, and is overwritten. ``inverse_pivots`` (point, 3) is
    scratch space.
    """
    first_point = _first_point(operator, l)
    for iteration in range(MAX_STEPS):
        next_order = _factorise_and_count(operator, l, omega2, first_point, inverse_pivots)
        _solve_factorised(inverse_pivots, first_point, force, z)
        step = _newton_step(operator, l, omega2, first_point, force, z)

        # The count of modes tells on which side the wanted one lies.
        if next_order <= n:
            low = omega2
        else:
            high = omega2

        # Newton's step heads for the nearest mode in its direction, which must be the wanted one.
        order_ahead = next_order if step > 0 else next_order - 1
        heads_for_mode = order_ahead == n
        if heads_for_mode and iteration > 0 and abs(step) < TOLERANCE * omega2:
            return omega2 + step

        if heads_for_mode and low < omega2 + step < high:
            omega2 += step
        else:
            omega2 = (low + high) / 2
    return math.nan
