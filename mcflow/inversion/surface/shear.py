"""What is measured of the shear layer under the surface, and the grid that resolves it.

The shear of a shell from r₁ to r₂ is the mean of dlnΩ/dlnr over it:

    shear = ln(Ω(r₂) / Ω(r₁)) / ln(r₂ / r₁)

Its profile is the same mean over a window that slides down from the top shell. The layer ends at the first
depth where the profile has fallen to `END_SHARE` of the top shell's shear.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import hat_functions

#: The radii that bound the four shells, and the middle of each, in R☉.
SHELL_EDGES = np.array([0.93, 0.95, 0.97, 0.985, 0.995])
SHELLS = np.round((SHELL_EDGES[:-1] + SHELL_EDGES[1:]) / 2, 6)

#: The profile's window is as thick as the top shell. These are its middles, up to that shell's.
WINDOW = 0.01
PROFILE_RADII = np.round(np.linspace(0.85, 0.99, 57), 6)
#: The lower and the upper radii of the shells, and those of the profile's windows.
SHELL_BOUNDS: tuple[Floats, Floats] = (SHELL_EDGES[:-1], SHELL_EDGES[1:])
WINDOW_BOUNDS: tuple[Floats, Floats] = (PROFILE_RADII - WINDOW / 2, PROFILE_RADII + WINDOW / 2)

#: The depth that stands for a layer that does not end within the profile, in R☉.
DEEPEST = 1 - PROFILE_RADII[0]
#: The layer ends at this share of the top shell's shear. The shear need never reach 0, so that would not do.
END_SHARE = 0.25

#: The grid has so many steps under each of these radii, if it has 75 points. The top ones are 0.0025 R☉.
GRID_KNOTS = np.array([0, 0.6, 0.8, 0.9, 0.93, 1])
STEPS_UNDER_KNOTS = np.array([0, 12, 32, 40, 46, 74])
#: A grid resolves the shells if no step in them is longer than this, in R☉: half the top shell.
LONGEST_STEP = WINDOW / 2

#: A rate under this, in nHz, is raised to it before its logarithm is taken. Only a pole's noise is so low.
LEAST_RATE = 1.0


class Shear(NamedTuple):
    """The shear dlnΩ/dlnr of a batch of rotations, and the depth at which it ends.

    Attributes
    ----------
    in_shells : (batch, shells, latitudes)
        Its mean over each of the shells.
    profile : (batch, radii, latitudes)
        Its mean over a window about each of `PROFILE_RADII`.
    depth : (batch, latitudes)
        In R☉. It is `DEEPEST` where the layer does not end.
    """

    in_shells: Floats
    profile: Floats
    depth: Floats


def surface_grid(points: int) -> Floats:
    """Make a grid of ``points`` radii from 0 to 1 R☉, of which over a third lie in the outer 7%."""
    steps = np.linspace(0, STEPS_UNDER_KNOTS[-1], points)
    return np.asarray(np.interp(steps, STEPS_UNDER_KNOTS, GRID_KNOTS))


def longest_step_in_shells(radius: Floats) -> float:
    """Return the widest spacing, in R☉, of the grid ``radius`` between 0.93 and 0.995 R☉.

    The shear is measured there. The result is infinite if the grid does not cover that range.
    """
    padded = np.concatenate([[-np.inf], radius, [np.inf]])
    rounded = np.round(padded, 6)
    overlaps_shells = (rounded[1:] > SHELL_EDGES[0]) & (rounded[:-1] < SHELL_EDGES[-1])
    return round(float(np.diff(padded)[overlaps_shells].max()), 6)


def measure_shear(omega: Floats, radius: Floats) -> Shear:
    """Measure the shear dlnΩ/dlnr under the surface, for a batch of rotations.

    ``omega`` (batch, latitudes, points) is in nHz, on the grid ``radius``. Returns the shear's mean in four
    shells, (batch, shells, latitudes); its running mean with radius, (batch, radii, latitudes); and the depth
    in R☉ where that has fallen to a quarter of its outermost value, (batch, latitudes).
    """
    in_shells = _mean_shear(omega, radius, *SHELL_BOUNDS)
    profile = _mean_shear(omega, radius, *WINDOW_BOUNDS)
    return Shear(in_shells.mT, profile.mT, _end_depth(profile))


def _mean_shear(omega: Floats, radius: Floats, bottoms: Floats, tops: Floats) -> Floats:
    """The mean of dlnΩ/dlnr from each of the radii ``bottoms`` to its radius in ``tops``: (..., shells).

    ``omega`` (..., points) are rates in nHz, which are linear between the points of the grid ``radius``.
    """
    profiles = omega.reshape(-1, len(radius)).T
    at_bottoms = np.maximum(hat_functions(radius, bottoms) @ profiles, LEAST_RATE)
    at_tops = np.maximum(hat_functions(radius, tops) @ profiles, LEAST_RATE)
    shear = np.log(at_tops / at_bottoms).T / np.log(tops / bottoms)
    return np.asarray(shear.reshape(*omega.shape[:-1], len(tops)))


def _end_depth(profile: Floats) -> Floats:
    """Return the depth in R☉, shape (...), at which the shear layer under the surface ends.

    ``profile`` (..., radii) is dlnΩ/dlnr at `PROFILE_RADII`. The end is where it first falls to a quarter
    (`END_SHARE`) of its outermost value, or 0.15 (`DEEPEST`) if it never does.
    """
    depths = 1 - PROFILE_RADII[::-1]
    downwards = profile[..., ::-1]
    top = downwards[..., :1]
    excess = np.sign(top) * (downwards - END_SHARE * top)
    has_ended = excess < 0

    # Interpolate between the first depth that is past the end and the one above it.
    past = np.maximum(has_ended.argmax(axis=-1, keepdims=True), 1)
    before = np.take_along_axis(excess, past - 1, axis=-1)
    after = np.take_along_axis(excess, past, axis=-1)
    fraction = np.divide(before, before - after, out=np.zeros(before.shape), where=after < 0)
    depth = depths[past - 1] + fraction * (depths[past] - depths[past - 1])
    return np.where(has_ended.any(axis=-1), depth[..., 0], DEEPEST)
