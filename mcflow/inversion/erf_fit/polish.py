"""Newton's method for the erf's centre and width, from one starting shape.

A profile ``d`` arrives with its level and slope projected out and with unit length, so a misfit is the
share of its variance that the erf leaves unexplained.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfcx

from mcflow.common.arrays import Floats
from mcflow.common.compiled import vectorised

Bounds = tuple[float, float, float, float]  # least and greatest r_c, least and greatest width

#: Newton's method stops when it expects to gain less than this.
TOLERANCE = 1e-11

#: erf z is ±1 past this. Inside, it is 1 − exp(−z²) erfcx z, with both factors as polynomials good to 1e-11,
#: because calls of the math library would keep the loop off the vector units.
SATURATED = 5.5


def _polynomial(function: Callable[[Floats], Floats], degree: int, domain: list[float]) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain)
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_ROOT_OF_GAUSSIAN = _polynomial(lambda square: np.exp(-square / 32), 9, [0, SATURATED**2])
_ERFCX = _polynomial(lambda t: erfcx(3 * (1 + t) / (1 - t)), 13, [-1, (SATURATED - 3) / (SATURATED + 3)])


@vectorised
def evaluate(d: Floats, r: Floats, lines: Floats, r_c: float, width: float, work: Floats) -> tuple:
    """The misfit, the erf's amplitude and its squared length; leaves z, erf z and its slope in ``work``."""
    zs, shapes, slopes = work[0], work[1], work[2]
    for p in range(len(r)):
        zs[p] = (r[p] - r_c) * (2 / width)
    for p in range(len(r)):
        z = min(abs(zs[p]), SATURATED)
        gaussian = tail = 0.0
        for i in range(len(_ROOT_OF_GAUSSIAN)):
            gaussian = gaussian * (z * z) + _ROOT_OF_GAUSSIAN[i]
        for _ in range(5):
            gaussian *= gaussian
        for i in range(len(_ERFCX)):
            tail = tail * ((z - 3) / (z + 3)) + _ERFCX[i]
        shapes[p] = math.copysign(1 - gaussian * tail, zs[p])
        slopes[p] = gaussian * (2 / math.sqrt(math.pi)) if z < SATURATED else 0.0
    overlap = length = level = tilt = 0.0
    for p in range(len(r)):
        shape = work[1, p]
        overlap += shape * d[p]
        length += shape * shape
        level += shape * lines[0, p]
        tilt += shape * lines[1, p]
    length -= level * level + tilt * tilt
    for p in range(len(r)):
        work[3, p] = work[1, p] - level * lines[0, p] - tilt * lines[1, p]
    return 1 - overlap * overlap / length, overlap / length, length


@vectorised
def _derivatives(d: Floats, lines: Floats, amplitude: float, length: float, work: Floats) -> tuple:
    """Half the misfit's gradient and Hessian in (a, b), where z becomes a + (1 + b) z."""
    r0 = r1 = r2 = r3 = e0 = e1 = l0 = l1 = t0 = t1 = g0 = g1 = g2 = 0.0
    for p in range(len(d)):  # moments in z of the erf's slope against the other vectors
        z, slope, free = work[0, p], work[2, p], work[3, p]
        moment, residual = slope * z, d[p] - amplitude * free
        r0 += residual * slope
        r1 += residual * moment
        r2 += residual * moment * z
        r3 += residual * moment * z * z
        e0, e1 = e0 + free * slope, e1 + free * moment
        l0, l1 = l0 + lines[0, p] * slope, l1 + lines[0, p] * moment
        t0, t1 = t0 + lines[1, p] * slope, t1 + lines[1, p] * moment
        g0, g1, g2 = g0 + slope * slope, g1 + slope * moment, g2 + moment * moment
    power = amplitude * amplitude
    c0, c1 = amplitude * e0 - r0, amplitude * e1 - r1
    aa = power * (g0 - l0 * l0 - t0 * t0) + 2 * amplitude * r1 - c0 * c0 / length
    ab = power * (g1 - l0 * l1 - t0 * t1) + 2 * amplitude * r2 - c0 * c1 / length
    bb = power * (g2 - l1 * l1 - t1 * t1) + 2 * amplitude * r3 - c1 * c1 / length
    lowest = (aa + bb) / 2 - math.sqrt((aa - bb) ** 2 / 4 + ab * ab)
    lift = max(0.0, -2 * lowest) + 1e-12 * abs(aa + bb) + 1e-18  # makes a saddle's step go downhill
    return -amplitude * r0, -amplitude * r1, aa + lift, ab, bb + lift


@vectorised
def polish(
    d: Floats, r: Floats, lines: Floats, r_c: float, width: float, bounds: Bounds, work: Floats
) -> tuple:
    """Newton's method inside the bounds, from one shape: the misfit, r_c and the width."""
    first, last, narrowest, widest = bounds
    misfit, amplitude, length = evaluate(d, r, lines, r_c, width, work)
    for _ in range(60):
        da, db, aa, ab, bb = _derivatives(d, lines, amplitude, length, work)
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
            new_misfit, amplitude, length = evaluate(d, r, lines, new_r_c, new_width, work)
            if new_misfit < misfit:
                misfit, r_c, width = new_misfit, new_r_c, new_width
                break
            step /= 3
        else:
            break
    return misfit, r_c, width
