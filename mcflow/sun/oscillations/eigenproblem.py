"""The adiabatic oscillation equations as a symmetric block-tridiagonal eigenproblem T(ω²) z = 0.

With u = r²ξr and w = r²(dΦ'/dr)/4πG + ρu, the fourth-order equations are a Hamiltonian system in the
fluxes q = (u h, w) and the potentials m = (p'/h, Φ'), where h = exp(−∫ g/c² dr):

    dq/dr = B m,    B = L²/ω² [[h²/ρ, h], [h, ρ]] + diag(−r²h²/ρc², L²/4πG)
    dm/dr = D q,    D = 1/r² [[ρ(ω² − N² + 4πGρ)/h², −4πGρ/h], [−4πGρ/h, 4πG]]

Centred differences with m at the cells' edges and q at their middles give a symmetric T that grows with
ω². So the signs of its pivots count the modes under any frequency, as in a Sturm sequence, and a mode is
found by its order n, with no first guess. Units are G = M = R = 1. A symmetric 2 × 2 block is kept as its
entries (11, 12, 22).
"""

import math
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled
from mcflow.sun.oscillations.mesh import Mesh

FOUR_PI = 4 * math.pi
TOLERANCE = 1e-7
MAX_STEPS = 60
#: Radial modes are the limit of small L², since at 0 itself Φ' drops out and the pivots are singular.
RADIAL = 1e-12


class Operator(NamedTuple):
    """What T takes from the model: a row for each point of the mesh."""

    static: Floats  # (point, 3): the terms with neither ω nor l
    inertia: Floats  # (point, 3): the factor of −L²/ω² at edges, and of ω² at middles
    width: Floats  # (point,)
    atmosphere: Floats  # r, g, r g/c², r N²/g and r²h²/ρg at the top


def discretise(mesh: Mesh) -> Operator:
    """The terms of T that all modes share."""
    x, g, rho, h = mesh.x, mesh.gravity, mesh.density, mesh.adiabat
    width = np.diff(x, prepend=x[0])
    width[:-1] += np.diff(x)
    static, inertia = np.zeros((2, x.size, 3))

    static[::2, 0] = (x**2 * h**2 / (rho * mesh.sound_speed2))[::2]
    inertia[::2] = np.stack([h**2 / rho, h, rho], axis=1)[::2]

    # N² comes from the change across each cell, so a jump in density counts in full.
    buoyancy = -g[1::2] * np.diff(np.log(rho / h)[::2]) / width[1::2]
    r2, density, adiabat = x[1::2] ** 2, rho[1::2], h[1::2]
    inertia[1::2, 0] = density / (r2 * adiabat**2)
    static[1::2, 0] = inertia[1::2, 0] * (FOUR_PI * density - buoyancy)
    static[1::2, 1] = -FOUR_PI * density / (r2 * adiabat)
    static[1::2, 2] = FOUR_PI / r2

    v_g = x[-1] * g[-1] / mesh.sound_speed2[-1]
    lift = (x[-1] * h[-1]) ** 2 / (rho[-1] * g[-1])
    atmosphere = np.array([x[-1], g[-1], v_g, v_g * (mesh.gamma1[-1] - 1), lift])
    return Operator(static * width[:, None], inertia * width[:, None], width, atmosphere)


def trapped_band(operator: Operator, l: int) -> tuple[float, float]:
    """The range of ω² that the atmosphere reflects, from under the f mode to the acoustic cut-off."""
    r, g, v_g, a, _ = operator.atmosphere.tolist()
    l2 = l * (l + 1)
    middle = ((v_g - a - 4) ** 2 / 4 + l2 + v_g * a) / (2 * v_g)
    half = math.sqrt(max(middle**2 - l2 * a / v_g, 0))
    return g / r * max(middle - half, max(l, 1) / 2), g / r * (middle + half)


@compiled
def _surface_response(atmosphere: Floats, l: int, omega2: float) -> float:
    """q₁/m₁ of the wave whose energy falls off upwards in an isothermal atmosphere."""
    r, g, v_g, a, lift = atmosphere[0], atmosphere[1], atmosphere[2], atmosphere[3], atmosphere[4]
    scaled = omega2 * r / g
    lamb = v_g - l * (l + 1) / scaled
    gap = v_g - a - 4
    return lift * 2 * lamb / (gap + math.sqrt(abs(gap * gap + 4 * lamb * (a - scaled))))


@compiled
def _first_point(operator: Operator, l: int) -> int:
    """The edge where the solution starts: deeper down, where (r/R)^l < 1e-60, nothing moves."""
    floor = 10.0 ** (-60 / max(l, 1))
    point, r = 2, operator.width[1]
    while r < floor and point < operator.width.size - 5:
        r += operator.width[point + 1]
        point += 2
    return point


@compiled
def _factorise(operator: Operator, l: int, omega2: float, first: int, inverses: Floats) -> int:
    """Fill `inverses` with the inverse pivots of T = LDLᵀ. Returns the order of the next mode above ω²."""
    static, inertia, width, atmosphere = operator
    l2 = max(l * (l + 1.0), RADIAL)
    last = width.size - 1
    a = b = c = 0.0
    # Under the f mode, each edge has two negative pivots and each middle none, which brings this to 0.
    order = 1
    for k in range(first, last + 1):
        factor = omega2 if k & 1 else -l2 / omega2
        a = static[k, 0] + factor * inertia[k, 0] - a
        b = static[k, 1] + factor * inertia[k, 1] - b
        c = (static[k, 2] if k & 1 else factor * inertia[k, 2] - l2 / FOUR_PI * width[k]) - c
        if k == last:
            a += _surface_response(atmosphere, l, omega2)
            c -= (l + 1) * atmosphere[0] / FOUR_PI
        determinant = a * c - b * b
        negative = 1 if determinant < 0 else 2 if a < 0 else 0
        order += 1 - negative
        scale = 1 / determinant
        a, b, c = c * scale, -b * scale, a * scale
        inverses[k, 0], inverses[k, 1], inverses[k, 2] = a, b, c
    return order


@compiled
def _substitute(inverses: Floats, first: int, force: Floats, z: Floats) -> None:
    """Solve T z = force. Beside the diagonal, T has +I after an edge and −I after a middle."""
    s = t = 0.0
    for k in range(first, len(z)):
        sign = -1.0 if k & 1 else 1.0
        s, t = force[k, 0] + sign * s, force[k, 1] + sign * t
        s, t = inverses[k, 0] * s + inverses[k, 1] * t, inverses[k, 1] * s + inverses[k, 2] * t
        z[k, 0], z[k, 1] = s, t
    for k in range(len(z) - 2, first - 1, -1):
        sign = 1.0 if k & 1 else -1.0
        s, t = (
            z[k, 0] + sign * (inverses[k, 0] * s + inverses[k, 1] * t),
            z[k, 1] + sign * (inverses[k, 1] * s + inverses[k, 2] * t),
        )
        z[k, 0], z[k, 1] = s, t


@compiled
def _newton_step(operator: Operator, l: int, omega2: float, first: int, force: Floats, z: Floats) -> float:
    """The change in ω² that makes zᵀTz vanish, given T z = force. Leaves (dT/dω²) z, scaled, in `force`."""
    inertia, last = operator.inertia, len(z) - 1
    residual = energy = 0.0
    for k in range(first, last + 1):
        residual += z[k, 0] * force[k, 0] + z[k, 1] * force[k, 1]
        factor = 1.0 if k & 1 else l * (l + 1.0) / (omega2 * omega2)
        force[k, 0] = factor * (inertia[k, 0] * z[k, 0] + inertia[k, 1] * z[k, 1])
        force[k, 1] = factor * (inertia[k, 1] * z[k, 0] + inertia[k, 2] * z[k, 1])
        if k == last:
            here = _surface_response(operator.atmosphere, l, omega2)
            below = _surface_response(operator.atmosphere, l, omega2 * (1 - 1e-6))
            force[k, 0] += z[k, 0] * (here - below) / (1e-6 * omega2)
        energy += z[k, 0] * force[k, 0] + z[k, 1] * force[k, 1]
    scale = 1 / math.sqrt(abs(energy))
    for k in range(first, last + 1):
        force[k, 0] *= scale
        force[k, 1] *= scale
    return -residual / energy


@compiled
def _bisect(operator: Operator, l: int, n: int, low: float, high: float, inverses: Floats) -> float:
    first = _first_point(operator, l)
    if _factorise(operator, l, high, first, inverses) <= n:
        return math.nan
    while high > low * 1.002:
        middle = math.sqrt(low * high)
        if _factorise(operator, l, middle, first, inverses) <= n:
            low = middle
        else:
            high = middle
    return math.sqrt(low * high)


@compiled
def _refine(
    operator: Operator,
    l: int,
    n: int,
    omega2: float,
    low: float,
    high: float,
    inverses: Floats,
    force: Floats,
    z: Floats,
) -> float:
    first = _first_point(operator, l)
    for iteration in range(MAX_STEPS):
        order = _factorise(operator, l, omega2, first, inverses)
        _substitute(inverses, first, force, z)
        step = _newton_step(operator, l, omega2, first, force, z)
        if order <= n:
            low = omega2
        else:
            high = omega2
        towards_mode = order == (n if step > 0 else n + 1)
        if towards_mode and iteration > 0 and abs(step) < TOLERANCE * omega2:
            return omega2 + step
        omega2 = omega2 + step if towards_mode and low < omega2 + step < high else (low + high) / 2
    return math.nan


def highest_order(operator: Operator, l: int) -> int:
    """The order of the last mode under the acoustic cut-off."""
    _, high = trapped_band(operator, l)
    return _factorise(operator, l, high, _first_point(operator, l), np.empty_like(operator.static)) - 1


def locate(operator: Operator, l: int, n: int) -> float:
    """The mode's ω² to one part in a thousand, by bisection; NaN if it is above the cut-off."""
    low, high = trapped_band(operator, l)
    return _bisect(operator, l, n, low, high, np.empty_like(operator.static))


def solve(operator: Operator, l: int, n: int, guess: float) -> tuple[float, Floats]:
    """The mode's ω², or NaN, and z of shape (point, 2), by inverse iteration that cannot leave order n."""
    low, high = trapped_band(operator, l)
    force, z = np.zeros((2, operator.width.size, 2))
    force[-1, 0] = 1
    return _refine(operator, l, n, min(guess, high), low, high, np.empty_like(operator.static), force, z), z
