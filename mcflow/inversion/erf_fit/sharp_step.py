"""The best fit at the narrowest width, in closed form. Newton's method cannot find it: the misfit has steps.

So narrow an erf is −1 below one grid point p, +1 above it, and takes any value s between at p itself. Let f
be that vector less its trend, and d the profile, detrended and of unit length. The erf explains the share

    (d·f)² / f·f = (overlap + d[p] s)² / (c0 + 2 c1 s + c2 s²)

of the profile's variance, where ``overlap`` and c0 are d·f and f·f at s = 0. This has one maximum in s.
"""

import math

from mcflow.common.arrays import Floats
from mcflow.common.compiled import inner

#: A point is passed over only if it falls short of the best by more than rounding could explain.
_ROUNDING_MARGIN = 1e-9

_INVERSE_ERF_TOLERANCE = 1e-9
_INVERSE_ERF_MAX_STEPS = 30


@inner
def best_sharp_step(
    profile: Floats, r: Floats, trend_basis: Floats, width: float, misfit_to_beat: float
) -> tuple[float, float]:
    """Fit a sharp step in closed form: an erf far narrower than the spacing of the radii r.

    ``width`` is the erf's. ``profile`` has unit length, and is orthogonal to the constant and slope in
    ``trend_basis`` (2, len(r)). Returns the share of its variance that is left, and the step's centre; or
    (inf, NaN) if that share is not under ``misfit_to_beat``.
    """
    last = len(r) - 1
    best_explained = 1 - misfit_to_beat
    best_point = -1
    best_value = 0.0

    # The step's scalar products with the profile and the trend. It starts as +1 at every point, and only
    # the level is not orthogonal to that.
    overlap = 0.0
    level = trend_basis[0, 0] * len(r)
    tilt = 0.0
    for p in range(len(r)):
        # The step's value at p falls from +1 to 0.
        overlap -= profile[p]
        level -= trend_basis[0, p]
        tilt -= trend_basis[1, p]

        c0 = last - level * level - tilt * tilt
        c1 = -level * trend_basis[0, p] - tilt * trend_basis[1, p]
        c2 = 1 - trend_basis[0, p] ** 2 - trend_basis[1, p] ** 2

        # The maximum is at s = numerator / denominator. If even that is not the best so far, no s is.
        numerator = profile[p] * c0 - overlap * c1
        denominator = overlap * c2 - profile[p] * c1
        scaled_maximum = profile[p] * numerator + overlap * denominator
        if scaled_maximum > best_explained * (c0 * c2 - c1 * c1) - _ROUNDING_MARGIN:
            # Try the lowest s that keeps r_c in bounds, and the maximum if it is within reach.
            lowest = 0.0 if p == last else -1.0
            optimum = numerator / denominator
            if not (-1 < optimum < 1 and 0 < p < last):
                optimum = lowest
            for s in (lowest, optimum):
                explained = (overlap + profile[p] * s) ** 2 / (c0 + 2 * c1 * s + c2 * s * s)
                if explained > best_explained:
                    best_explained, best_point, best_value = explained, p, s

        # It falls on to −1, for the next point.
        overlap -= profile[p]
        level -= trend_basis[0, p]
        tilt -= trend_basis[1, p]

    if best_point < 0:
        return math.inf, math.nan
    if best_value == -1:  # the step lies anywhere between two points
        return 1 - best_explained, (r[best_point] + r[best_point + 1]) / 2
    return 1 - best_explained, r[best_point] - _inverse_erf(best_value) * width / 2


@inner
def _inverse_erf(value: float) -> float:
    """The z at which erf z equals ``value``, by Newton's method."""
    z = 0.0
    for _ in range(_INVERSE_ERF_MAX_STEPS):
        residual = math.erf(z) - value
        if abs(residual) < _INVERSE_ERF_TOLERANCE:
            break
        z -= residual * math.exp(z * z) * (math.sqrt(math.pi) / 2)
    return z
