"""Newton's method for the erf's centre and width, from one starting shape.

A profile ``d`` arrives with its level and slope projected out and with unit length, so a misfit is the
share of its variance that the erf leaves unexplained. Vectors over the window are rows of SIMD lanes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx

from mcflow.common.arrays import Floats
from mcflow.common.compiled import inlined, inner
from mcflow.inversion.simd.lanes import load, store, total, zero


class Window(NamedTuple):
    """The points that are fitted: their radii, 1 for each, and an orthonormal basis of the level and slope.

    The bounds are the least and greatest r_c, and the least and greatest width.
    """

    r: Floats
    ones: Floats
    level: Floats
    tilt: Floats
    bounds: tuple[float, float, float, float]


#: For each row of the window, the work array has z, the erf, its slope, and the erf less its level and slope.
Z, SHAPE, SLOPE, FREE, KEPT = range(5)

#: Newton's method stops when it expects to gain less than this.
TOLERANCE = 1e-11
#: A step under this share of the width leaves about its square, so it is the last, and is not checked.
LAST_STEP = 2e-3
#: erf z is ±1 past this. Inside, it is 1 − exp(−z²) erfcx z, with both factors as polynomials good to 1e-11,
#: because calls of the math library would keep the loop off the vector units.
SATURATED = 5.5


def _polynomial(function: Callable[[Floats], Floats], degree: int, domain: list[float]) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain)
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_ROOT_OF_GAUSSIAN = _polynomial(lambda square: np.exp(-square / 32), 9, [0, SATURATED**2])
_ERFCX = _polynomial(lambda t: erfcx(3 * (1 + t) / (1 - t)), 13, [-1, (SATURATED - 3) / (SATURATED + 3)])


@inlined
def _horner(coefficients: tuple, x: Any) -> Any:
    value = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients)):
        value = value * x + coefficients[i]
    return value


@inner
def evaluate(window: Window, d: Floats, r_c: float, width: float, work: Floats) -> tuple:
    """The misfit, the erf's amplitude and its squared length. Fills ``work``."""
    overlap = length = level = tilt = zero(d)
    for row in range(len(window.r)):
        z = min(max((load(window.r, row) - r_c) * (2 / width), -SATURATED), SATURATED)
        gaussian, inside = _horner(_ROOT_OF_GAUSSIAN, z * z), load(window.ones, row)
        for _ in range(5):
            gaussian *= gaussian
        shape = math.copysign(1 - gaussian * _horner(_ERFCX, (abs(z) - 3) / (abs(z) + 3)), z) * inside
        store(work, row * KEPT + Z, z)
        store(work, row * KEPT + SHAPE, shape)
        store(work, row * KEPT + SLOPE, gaussian * inside * (2 / math.sqrt(math.pi)))
        overlap, length = overlap + shape * load(d, row), length + shape * shape
        level, tilt = level + shape * load(window.level, row), tilt + shape * load(window.tilt, row)
    along, mean, lean = total(overlap), total(level), total(tilt)
    for row in range(len(window.r)):
        lines = mean * load(window.level, row) + lean * load(window.tilt, row)
        store(work, row * KEPT + FREE, load(work, row * KEPT + SHAPE) - lines)
    square = total(length) - mean * mean - lean * lean
    return 1 - along * along / square, along / square, square


@inner
def _moments(window: Window, d: Floats, amplitude: float, work: Floats) -> tuple:
    """In z, of the erf's slope against the residual, the erf, the level, the tilt and itself."""
    r0 = r1 = r2 = r3 = e0 = e1 = l0 = l1 = t0 = t1 = g0 = g1 = g2 = zero(d)
    for row in range(len(window.r)):
        z, slope = load(work, row * KEPT + Z), load(work, row * KEPT + SLOPE)
        free, level, tilt = load(work, row * KEPT + FREE), load(window.level, row), load(window.tilt, row)
        moment, residual = slope * z, load(d, row) - amplitude * free
        r0, r1 = r0 + residual * slope, r1 + residual * moment
        r2, r3 = r2 + residual * moment * z, r3 + residual * moment * z * z
        e0, e1 = e0 + free * slope, e1 + free * moment
        l0, l1 = l0 + level * slope, l1 + level * moment
        t0, t1 = t0 + tilt * slope, t1 + tilt * moment
        g0, g1, g2 = g0 + slope * slope, g1 + slope * moment, g2 + moment * moment
    return (
        (total(r0), total(r1), total(r2), total(r3)),
        (total(e0), total(e1)),
        (total(l0), total(l1), total(t0), total(t1)),
        (total(g0), total(g1), total(g2)),
    )


@inner
def _derivatives(window: Window, d: Floats, amplitude: float, length: float, work: Floats) -> tuple:
    """Half the misfit's gradient and Hessian in (a, b), where z becomes a + (1 + b) z."""
    (r0, r1, r2, r3), (e0, e1), (l0, l1, t0, t1), (g0, g1, g2) = _moments(window, d, amplitude, work)
    power = amplitude * amplitude
    c0, c1 = amplitude * e0 - r0, amplitude * e1 - r1
    aa = power * (g0 - l0 * l0 - t0 * t0) + 2 * amplitude * r1 - c0 * c0 / length
    ab = power * (g1 - l0 * l1 - t0 * t1) + 2 * amplitude * r2 - c0 * c1 / length
    bb = power * (g2 - l1 * l1 - t1 * t1) + 2 * amplitude * r3 - c1 * c1 / length
    lowest = (aa + bb) / 2 - math.sqrt((aa - bb) ** 2 / 4 + ab * ab)
    lift = max(0.0, -2 * lowest) + 1e-12 * abs(aa + bb) + 1e-18  # makes a saddle's step go downhill
    return -amplitude * r0, -amplitude * r1, aa + lift, ab, bb + lift


@inner
def polish(window: Window, d: Floats, r_c: float, width: float, work: Floats) -> tuple:
    """Newton's method inside the bounds, from one shape: the misfit, r_c and the width."""
    first, last, narrowest, widest = window.bounds
    misfit, amplitude, length = evaluate(window, d, r_c, width, work)
    for _ in range(60):
        da, db, aa, ab, bb = _derivatives(window, d, amplitude, length, work)
        least, most = max(-0.5, width / widest - 1), min(1.0, width / narrowest - 1)
        b = min(max((ab * da - aa * db) / (aa * bb - ab * ab), least), most)
        a = -(da + ab * b) / aa
        if (r_c <= first and a > 0) or (r_c >= last and a < 0):
            a, b = 0.0, min(max(-db / bb, least), most)
        gain = -(a * da + b * db)
        step = 1 / max(1.0, abs(a))
        while step * gain > TOLERANCE:
            new_width = min(max(width / (1 + step * b), narrowest), widest)
            new_r_c = min(max(r_c - step * a * new_width / 2, first), last)
            if max(abs(a), abs(b)) < LAST_STEP and step == 1:
                return misfit - gain, new_r_c, new_width
            new_misfit, amplitude, length = evaluate(window, d, new_r_c, new_width, work)
            if new_misfit < misfit:
                misfit, r_c, width = new_misfit, new_r_c, new_width
                break
            step /= 3
        else:
            break
    return misfit, r_c, width
