"""Newton's method for the erf's centre r_c and width w, from one starting shape.

A profile d arrives without its trend and with unit length; see `fitter`. At the fitted radii r,

    z = 2 (r − r_c) / w
    f = erf z, less its trend              g = d(erf z) / dz, a Gaussian
    A = d·f / f·f, the best amplitude      e = d − A f, the residual
    misfit = e·e = 1 − (d·f)² / f·f

A step replaces z by a + (1 + b) z, with a ``shift`` a and a ``stretch`` b. That changes erf z by (a + b z) g.
So all the derivatives of the misfit follow from sums of g zᵏ against a few vectors: the *moments*.

Vectors over the fitted points lie along rows of SIMD lanes, padded with zeros.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx

from mcflow.common.arrays import Floats
from mcflow.common.compiled import inlined, inner
from mcflow.inversion.simd.lanes import load, store, sum_lanes, zero


class FitWindow(NamedTuple):
    """The grid points that are fitted, as vectors of shape (rows, lanes), and the bounds of the search."""

    r: Floats  #: their radii
    mask: Floats  #: 1 at each point, and 0 in the padding
    level: Floats  #: the constant vector of unit length
    tilt: Floats  #: the slope term, orthogonal to ``level`` and of unit length; zero if there is none
    bounds: tuple[float, float, float, float]  #: the least and greatest r_c, and the least and greatest width


class Moments(NamedTuple):
    """Sums over the fitted points of a vector times g zᵏ, where g = d(erf z) / dz. The index is k."""

    residual: tuple[float, float, float, float]
    detrended_erf: tuple[float, float]
    level: tuple[float, float]
    tilt: tuple[float, float]
    gaussian: tuple[float, float, float]  #: the vector is g itself


class Derivatives(NamedTuple):
    """Half the gradient and half the Hessian of the misfit, by the shift a and the stretch b."""

    a: float
    b: float
    aa: float
    ab: float
    bb: float


#: For each row of the window, the work array has `WORK_ROWS` rows: z, erf z, g and f.
Z, ERF, GAUSSIAN, DETRENDED_ERF = range(4)
WORK_ROWS = 4

#: Newton's method stops when it expects the misfit to fall by less than this.
TOLERANCE = 1e-11
MAX_STEPS = 60
#: A step under this share of the width leaves about its square, so it is the last, and is not checked.
LAST_STEP = 2e-3
#: One step may at most double the width, or halve it.
MIN_STRETCH = -0.5
MAX_STRETCH = 1.0
#: A step that does not lower the misfit is tried again, this many times shorter.
BACKTRACKING = 3
#: The Hessian's diagonal is raised by this share of its trace, and by this much, to keep it invertible.
_RELATIVE_DAMPING = 1e-12
_ABSOLUTE_DAMPING = 1e-18

#: erf z is ±1 past this. Inside, it is 1 − exp(−z²) erfcx z, with both factors as polynomials good to 1e-11,
#: because calls of the math library would keep the loop off the vector units.
SATURATED = 5.5
#: exp(−z²) is a polynomial for its 32nd root, squared this many times.
_SQUARINGS = 5
#: erfcx z is a polynomial in t = (z − 3) / (z + 3), in which it is nearly straight. This is that 3.
_ERFCX_SCALE = 3


def _interpolating_polynomial(
    function: Callable[[Floats], Floats], degree: int, domain: list[float]
) -> tuple[float, ...]:
    """The coefficients, highest power first, of a function's Chebyshev interpolant on a domain."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain)
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist())


_ROOT_OF_GAUSSIAN = _interpolating_polynomial(
    lambda z_squared: np.exp(-z_squared / 2**_SQUARINGS), degree=9, domain=[0, SATURATED**2]
)
_ERFCX = _interpolating_polynomial(
    lambda t: erfcx(_ERFCX_SCALE * (1 + t) / (1 - t)),
    degree=13,
    domain=[-1, (SATURATED - _ERFCX_SCALE) / (SATURATED + _ERFCX_SCALE)],
)


@inlined
def _horner(coefficients: tuple, x: Any) -> Any:
    """Evaluate a polynomial at x by Horner's rule. Its coefficients start with the highest power's."""
    value = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients)):
        value = value * x + coefficients[i]
    return value


@inner
def evaluate_erf(window: FitWindow, profile: Floats, r_c: float, width: float, work: Floats) -> tuple:
    """Fit the amplitude of erf z, z = 2 (r − r_c) / width, to one profile by least squares.

    ``window`` holds the fitted radii r, and the constant and slope that are projected out of the erf.
    ``profile`` is already detrended so, and has unit length; its shape is (SIMD vectors, 8). Returns the
    share of its variance that is left, the amplitude, and the squared length of the detrended erf.

    ``work`` gets four rows for each row of ``profile``: z, erf z, its derivative and the detrended erf.
    """
    # The erf, and its scalar products with the profile, with itself and with the trend.
    with_profile = with_itself = with_level = with_tilt = zero(profile)
    for row in range(len(window.r)):
        z = (load(window.r, row) - r_c) * (2 / width)
        z = min(max(z, -SATURATED), SATURATED)
        gaussian = _horner(_ROOT_OF_GAUSSIAN, z * z)
        mask = load(window.mask, row)
        for _ in range(_SQUARINGS):
            gaussian *= gaussian
        t = (abs(z) - _ERFCX_SCALE) / (abs(z) + _ERFCX_SCALE)
        erf = math.copysign(1 - gaussian * _horner(_ERFCX, t), z) * mask

        store(work, row * WORK_ROWS + Z, z)
        store(work, row * WORK_ROWS + ERF, erf)
        store(work, row * WORK_ROWS + GAUSSIAN, gaussian * mask * (2 / math.sqrt(math.pi)))

        with_profile = with_profile + erf * load(profile, row)
        with_itself = with_itself + erf * erf
        with_level = with_level + erf * load(window.level, row)
        with_tilt = with_tilt + erf * load(window.tilt, row)
    overlap = sum_lanes(with_profile)
    level = sum_lanes(with_level)
    tilt = sum_lanes(with_tilt)

    # Take the trend out of the erf. The profile has none, so their overlap stays as it is.
    for row in range(len(window.r)):
        trend = level * load(window.level, row) + tilt * load(window.tilt, row)
        store(work, row * WORK_ROWS + DETRENDED_ERF, load(work, row * WORK_ROWS + ERF) - trend)
    length_squared = sum_lanes(with_itself) - level * level - tilt * tilt

    misfit = 1 - overlap * overlap / length_squared
    return misfit, overlap / length_squared, length_squared


@inner
def _moments(window: FitWindow, profile: Floats, amplitude: float, work: Floats) -> Moments:
    """Compute the sums that give the derivatives of an erf fit's misfit by its centre and width.

    Each is Σ v g zᵏ over the fitted radii r in ``window``, with z = 2 (r − centre) / width and g = d(erf z) /
    dz. f is the erf less its best constant and slope; `evaluate_erf` has left z, g and f in ``work``. Returns
    five tuples of sums, with k counted from 0, for these vectors v:

    - the residual, ``profile`` − ``amplitude`` × f, up to k = 3;
    - f, the unit constant and the unit slope, each up to k = 1;
    - g, up to k = 2.
    """
    residual0 = residual1 = residual2 = residual3 = zero(profile)
    erf0 = erf1 = level0 = level1 = tilt0 = tilt1 = zero(profile)
    gaussian0 = gaussian1 = gaussian2 = zero(profile)
    for row in range(len(window.r)):
        z = load(work, row * WORK_ROWS + Z)
        g = load(work, row * WORK_ROWS + GAUSSIAN)
        detrended_erf = load(work, row * WORK_ROWS + DETRENDED_ERF)
        level = load(window.level, row)
        tilt = load(window.tilt, row)
        gz = g * z
        residual = load(profile, row) - amplitude * detrended_erf

        residual0 += residual * g
        residual1 += residual * gz
        residual2 += residual * gz * z
        residual3 += residual * gz * z * z
        erf0 += detrended_erf * g
        erf1 += detrended_erf * gz
        level0 += level * g
        level1 += level * gz
        tilt0 += tilt * g
        tilt1 += tilt * gz
        gaussian0 += g * g
        gaussian1 += g * gz
        gaussian2 += gz * gz

    return Moments(
        (sum_lanes(residual0), sum_lanes(residual1), sum_lanes(residual2), sum_lanes(residual3)),
        (sum_lanes(erf0), sum_lanes(erf1)),
        (sum_lanes(level0), sum_lanes(level1)),
        (sum_lanes(tilt0), sum_lanes(tilt1)),
        (sum_lanes(gaussian0), sum_lanes(gaussian1), sum_lanes(gaussian2)),
    )


@inner
def _misfit_derivatives(moments: Moments, amplitude: float, length_squared: float) -> Derivatives:
    """Compute half the gradient and Hessian of an erf fit's sum of squared residuals.

    The variables are a shift a and a stretch b, which turn the erf's argument z into a + (1 + b) z.
    ``moments`` holds the sums Σ v zᵏ d(erf z) / dz over the fitted radii, for five vectors v: the residual,
    the detrended erf, the unit constant, the unit slope, and d(erf z) / dz. ``amplitude`` is the erf's fitted
    factor, and ``length_squared`` its squared norm once that constant and slope are projected out.

    Returns the gradient (a, b) and then the Hessian (aa, ab, bb), made positive definite, in one tuple.
    """
    residual, detrended_erf, level, tilt, gaussian = moments

    # The Gauss–Newton part: the scalar products of g and g z, once their trends are taken out.
    power = amplitude * amplitude
    aa = power * (gaussian[0] - level[0] * level[0] - tilt[0] * tilt[0])
    ab = power * (gaussian[1] - level[0] * level[1] - tilt[0] * tilt[1])
    bb = power * (gaussian[2] - level[1] * level[1] - tilt[1] * tilt[1])

    # The erf's second derivative, −2 z g, against the residual.
    aa += 2 * amplitude * residual[1]
    ab += 2 * amplitude * residual[2]
    bb += 2 * amplitude * residual[3]

    # The amplitude is fitted anew after any step, which takes up some of the curvature.
    coupling_a = amplitude * detrended_erf[0] - residual[0]
    coupling_b = amplitude * detrended_erf[1] - residual[1]
    aa -= coupling_a * coupling_a / length_squared
    ab -= coupling_a * coupling_b / length_squared
    bb -= coupling_b * coupling_b / length_squared

    # At a saddle, turn the negative eigenvalue into its opposite, so that the step goes downhill.
    least_eigenvalue = (aa + bb) / 2 - math.sqrt((aa - bb) ** 2 / 4 + ab * ab)
    damping = max(0.0, -2 * least_eigenvalue) + _RELATIVE_DAMPING * abs(aa + bb) + _ABSOLUTE_DAMPING
    return Derivatives(-amplitude * residual[0], -amplitude * residual[1], aa + damping, ab, bb + damping)


@inlined
def _newton_step(by: Derivatives, r_c: float, width: float, bounds: tuple) -> tuple[float, float]:
    """Compute one Newton step of an erf fit, from the centre ``r_c`` and this ``width``.

    Returns (shift, stretch), by which the erf's argument z becomes shift + (1 + stretch) z. ``by`` holds half
    the misfit's gradient and Hessian in those two variables. ``bounds`` is (least centre, greatest centre,
    least width, greatest width). The stretch keeps the width within them, and no shift pushes a centre
    further past its bound.
    """
    first, last, narrowest, widest = bounds
    min_stretch = max(MIN_STRETCH, width / widest - 1)
    max_stretch = min(MAX_STRETCH, width / narrowest - 1)

    # Solve for the stretch and limit it; then find the best shift for that stretch.
    stretch = (by.ab * by.a - by.aa * by.b) / (by.aa * by.bb - by.ab * by.ab)
    stretch = min(max(stretch, min_stretch), max_stretch)
    shift = -(by.a + by.ab * stretch) / by.aa

    # A positive shift lowers r_c. If r_c is held by its bound, only the width moves.
    if (r_c <= first and shift > 0) or (r_c >= last and shift < 0):
        shift = 0.0
        stretch = min(max(-by.b / by.bb, min_stretch), max_stretch)
    return shift, stretch


@inner
def polish(window: FitWindow, profile: Floats, r_c: float, width: float, work: Floats) -> tuple:
    """Refine an erf's centre ``r_c`` and ``width`` to fit one profile, by a bounded Newton's method.

    ``window`` holds the fitted radii, and the bounds on both parameters. ``profile`` (SIMD vectors, 8) has
    its best constant and slope removed, and unit length. ``work`` is scratch, with four times as many rows.
    Returns (misfit, r_c, width) at the nearest minimum, where the misfit is the share of the profile's
    variance that is left.
    """
    first, last, narrowest, widest = window.bounds
    misfit, amplitude, length_squared = evaluate_erf(window, profile, r_c, width, work)
    for _ in range(MAX_STEPS):
        moments = _moments(window, profile, amplitude, work)
        derivatives = _misfit_derivatives(moments, amplitude, length_squared)
        shift, stretch = _newton_step(derivatives, r_c, width, window.bounds)
        expected_gain = -(shift * derivatives.a + stretch * derivatives.b)

        # Move the centre by half a width at most, and shorten the step until the misfit falls.
        share = 1 / max(1.0, abs(shift))
        improved = False
        while not improved and share * expected_gain > TOLERANCE:
            new_width = min(max(width / (1 + share * stretch), narrowest), widest)
            new_r_c = min(max(r_c - share * shift * new_width / 2, first), last)
            if max(abs(shift), abs(stretch)) < LAST_STEP and share == 1:
                return misfit - expected_gain, new_r_c, new_width

            new_misfit, amplitude, length_squared = evaluate_erf(window, profile, new_r_c, new_width, work)
            if new_misfit < misfit:
                misfit, r_c, width = new_misfit, new_r_c, new_width
                improved = True
            else:
                share /= BACKTRACKING
        if not improved:
            break
    return misfit, r_c, width
