"""The Gaussian prior on the background, which is whatever the rotation does besides the layer.

Each term Ω_s(r) of the expansion in latitude has a background of its own. On the grid RADIUS it is

    background_s = decline(s) × (level + interior slope + outer slope + jump + three kinds of wiggle)

The first four are fixed profiles with independent Gaussian amplitudes. The wiggles lie in the interior, in
the convection zone, and in the shear layer under the surface. Each is a Gaussian process of Matérn's order
3/2:

    covariance(r, r′) = rms(r) rms(r′) (1 + d) exp(−d),   d = √3 |r − r′| / length

A covariance is given by a root: a matrix L such that it is L Lᵀ. Rates are in nHz, and radii in R☉. The sizes
are those of the structure in published inversions. docs/methods/tachocline.md says what depends on them.
"""

from functools import cache

import numpy as np
from scipy.special import erf

from mcflow.common.arrays import Floats

#: The grid that the background lives on. It is finest around the tachocline, and under the surface.
RADIUS = np.unique(
    np.concatenate(
        [
            np.arange(0, 0.5, 0.025),
            np.arange(0.5, 0.6, 0.01),
            np.arange(0.6, 0.8, 0.005),
            np.arange(0.8, 0.94, 0.01),
            1 - 0.06 * np.linspace(0, 1, 25) ** 1.6,
        ]
    ).round(6)
)

#: The interior gives way to the convection zone at this radius. Their straight lines meet the layer's two
#: levels there.
ZONE_BOUNDARY = 0.7
ZONE_BOUNDARY_LENGTH = 0.025

#: The layer's jump is fitted for so many s. For the others it is part of the background, and is small.
FITTED_JUMPS = 3
UNFITTED_JUMP_RMS = 2.0

#: The interior's mean rate (s = 0) is as good as free. Its change with latitude (s > 0) is small.
MEAN_RATE_RMS = 1000.0
INTERIOR_LEVEL_RMS = 0.5
#: The slope, per R☉, is small in the interior and as good as free in the convection zone.
INTERIOR_SLOPE_RMS = 10.0
OUTER_SLOPE_RMS = 200.0

#: An epoch departs from the others by this share of the outer wiggles, and of the systematic error.
DEPARTURE_SHARE = 0.5

#: This is added to the diagonal of a correlation matrix, so that rounding cannot make it singular.
JITTER = 1e-9


def decline(s: int) -> float:
    """Return the factor on the prior rms of term s of the smooth rotation's expansion in latitude.

    The smooth rotation is all but the tachocline, and its term s gives the splitting coefficient a_{2s+1}.
    The factor is 1 for s = 0 and 1, a half from 2 to 6, and then 3 / s.
    """
    if s < 2:
        return 1.0
    return 3 / max(s, 6)


@cache
def background_root(s: int, roughness: float) -> Floats:
    """Return L, where L Lᵀ is the prior covariance of the rotation with the tachocline left out.

    It is for term s of the expansion in latitude, on the grid of radii `RADIUS`: shape (points, points), in
    nHz. The prior has broad trends and random wiggles with radius. ``roughness`` is the wiggles' rms in the
    convection zone, in nHz, and those of the interior scale with it.
    """
    parts = [_lines_root(s), _interior_wiggles_root(s, roughness), _outer_wiggles_root(roughness)]
    return decline(s) * _compress_root(np.hstack(parts))


@cache
def flow_root(s: int) -> Floats:
    """Return L, where L Lᵀ is the prior covariance of one epoch's zonal flows.

    These flows are how its rotation departs from the one that all epochs share. L is for term s of the
    expansion in latitude, on the grid of radii `RADIUS`: shape (points, points), in nHz.
    """
    return DEPARTURE_SHARE * decline(s) * _compress_root(_outer_wiggles_root(roughness=1.0))


def _lines_root(s: int) -> Floats:
    """Return L (points, 4), where L Lᵀ is the prior covariance of the rotation's broad trends.

    Its columns are a constant, a slope in the interior, one in the convection zone, and a step between the
    two. Each is at its prior rms in nHz, on the grid `RADIUS`. s is the term of the expansion in latitude.
    The step is 0 for the first three terms, whose jumps are fitted as the tachocline's.
    """
    outside = _smooth_step(ZONE_BOUNDARY, ZONE_BOUNDARY_LENGTH)

    # The integral of that step is 0 in the interior, and r − ZONE_BOUNDARY in the convection zone.
    trapezoids = (outside[1:] + outside[:-1]) / 2 * np.diff(RADIUS)
    outer_ramp = np.append(0, np.cumsum(trapezoids))
    inner_ramp = RADIUS - ZONE_BOUNDARY - outer_ramp

    level_rms = MEAN_RATE_RMS if s == 0 else INTERIOR_LEVEL_RMS
    jump_rms = 0.0 if s < FITTED_JUMPS else UNFITTED_JUMP_RMS
    return np.transpose(
        [
            np.full(len(RADIUS), level_rms),
            INTERIOR_SLOPE_RMS * inner_ramp,
            OUTER_SLOPE_RMS * decline(s) * outer_ramp,
            jump_rms * outside,
        ]
    )


def _interior_wiggles_root(s: int, roughness: float) -> Floats:
    """Return L, where L Lᵀ is the prior covariance of the rotation's wiggles under the tachocline.

    It is for term s of the expansion in latitude, on the grid `RADIUS`. Their rms is 0.3 ``roughness`` nHz.
    For s = 0 that holds at r = 0.65, and it grows exponentially towards the core, which few modes reach.
    """
    inside = 1 - _smooth_step(ZONE_BOUNDARY, ZONE_BOUNDARY_LENGTH)
    rms = 0.3 * roughness * inside
    if s == 0:
        # Few modes reach the core, so nothing is assumed of the mean rate there.
        rms = rms * _exponential(unity_at=0.65, e_folding=-0.12)
    return _matern_root(rms, length=0.1)


def _outer_wiggles_root(roughness: float) -> Floats:
    """Return L, where L Lᵀ is the prior covariance of the rotation's wiggles above the tachocline.

    Those of the convection zone have an rms of ``roughness`` nHz at r = 0.75, and more outwards. Those of the
    shear layer have 30 nHz at the surface. The shape is (points, 2 × points), on the grid `RADIUS`.
    """
    zone_rms = roughness * _smooth_step(centre=0.72, length=0.02) * _exponential(unity_at=0.75, e_folding=0.3)
    shear_rms = 30 * _exponential(unity_at=1, e_folding=0.025)
    return np.hstack([_matern_root(zone_rms, length=0.04), _matern_root(shear_rms, length=0.02)])


def _smooth_step(centre: float, length: float) -> Floats:
    """Return (1 + erf((r − centre) / length)) / 2, a smooth step from 0 to 1, at the radii `RADIUS`."""
    return (1 + erf((RADIUS - centre) / length)) / 2


def _exponential(unity_at: float, e_folding: float) -> Floats:
    """Return exp((r − ``unity_at``) / ``e_folding``) at the radii r of the fixed grid `RADIUS`."""
    return np.exp((RADIUS - unity_at) / e_folding)


def _matern_root(rms: Floats, length: float) -> Floats:
    """Return L, where L Lᵀ is a Matérn 3/2 covariance between the radii of the grid `RADIUS`.

    ``rms`` is the standard deviation at each radius, and ``length`` the correlation length in R☉.
    """
    distance = np.sqrt(3) * np.abs(RADIUS[:, None] - RADIUS) / length
    correlation = (1 + distance) * np.exp(-distance) + JITTER * np.eye(len(RADIUS))
    return rms[:, None] * np.linalg.cholesky(correlation)


def _compress_root(wide_root: Floats) -> Floats:
    """Compress a covariance's root L with many columns into a square matrix that has the same L Lᵀ."""
    return np.transpose(np.linalg.qr(wide_root.T, mode="r"))
