"""What the rotation may do besides the step: a Gaussian prior on each Ω_s(r). Rates are in nHz.

The sizes are those of the structure in published inversions. docs/tachocline.md says what depends on them.
"""

from functools import cache

import numpy as np
from scipy.special import erf

from mcflow.common.arrays import Floats

#: The grid that the background lives on. It is finest around the tachocline, and under the surface.
RADIUS = np.unique(
    np.r_[
        0:0.5:0.025, 0.5:0.6:0.01, 0.6:0.8:0.005, 0.8:0.94:0.01, 1 - 0.06 * np.linspace(0, 1, 25) ** 1.6
    ].round(6)
)

#: The two zones' straight lines meet the step's levels here.
PIVOT = 0.7
#: The jump is fitted for so many s. For the others it is part of the background.
FITTED_JUMPS = 3

#: The interior's mean rate is free. Its change with latitude, and its slope per R☉, are small.
FREE, INTERIOR_LEVEL, INTERIOR_SLOPE = 1000.0, 0.5, 10.0
#: The convection zone's slope is as good as free. The jump's higher terms are small.
OUTER_SLOPE, HIGH_JUMP = 200.0, 2.0

_ABOVE = (1 + erf((RADIUS - PIVOT) / 0.025)) / 2


def decline(s: int) -> float:
    """Structure is half as strong from a₅ to a₁₃ as in a₁ and a₃, and then ever weaker."""
    return 1.0 if s < 2 else 3 / max(s, 6)


def _wiggles(size: Floats, length: float) -> Floats:
    """A root of a Matérn 3/2 covariance with this rms at each radius, and this correlation length."""
    distance = np.sqrt(3) * np.abs(RADIUS[:, None] - RADIUS) / length
    return size[:, None] * np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-9 * np.eye(len(RADIUS)))


def _outer_wiggles(roughness: float) -> Floats:
    """In the convection zone, of ``roughness`` nHz at r = 0.75; and the shear under the surface."""
    deep = roughness * (1 + erf((RADIUS - 0.72) / 0.02)) / 2 * np.exp((RADIUS - 0.75) / 0.3)
    return np.hstack([_wiggles(deep, 0.04), _wiggles(30 * np.exp((RADIUS - 1) / 0.025), 0.02)])


def _compressed(root: Floats) -> Floats:
    """A square root of the same covariance."""
    return np.transpose(np.linalg.qr(root.T, mode="r"))


@cache
def background_root(s: int, roughness: float) -> Floats:
    """A matrix that takes unit noise to a background Ω_s on RADIUS. ``roughness`` scales the wiggles."""
    ramp = np.r_[0, np.cumsum((_ABOVE[1:] + _ABOVE[:-1]) / 2 * np.diff(RADIUS))]
    lines = [
        np.full(len(RADIUS), INTERIOR_LEVEL if s else FREE),
        INTERIOR_SLOPE * (RADIUS - PIVOT - ramp),
        OUTER_SLOPE * decline(s) * ramp,
        HIGH_JUMP * (s >= FITTED_JUMPS) * _ABOVE,
    ]
    # Few modes reach the core, so nothing is assumed of the mean rate there.
    inner = 0.3 * roughness * (1 - _ABOVE) * (1 if s else np.exp((0.65 - RADIUS) / 0.12))
    return decline(s) * _compressed(
        np.hstack([np.transpose(lines), _wiggles(inner, 0.1), _outer_wiggles(roughness)])
    )


@cache
def variation_root(s: int) -> Floats:
    """The same for how one epoch departs from the others: the zonal flows, at half the background's size."""
    return 0.5 * decline(s) * _compressed(_outer_wiggles(1.0))
