"""The default grid of an inversion, which is finest where the most modes turn.

With t₀ = 0 < t₁ < … < t_K = 1 the distinct turning radii together with the centre and the surface, and t(k)
their linear interpolation in the index k,

    radius[i] = t(i K / (points − 1)),    i = 0, …, points − 1.
"""

import numpy as np

from mcflow.common.arrays import Floats


def turning_point_grid(turning_points: Floats, points: int) -> Floats:
    """Make a grid of ``points`` radii from 0 to 1 R☉, with equally many modes turning in each step.

    ``turning_points`` holds the radius in R☉ of each mode's lower turning point.
    """
    knots = np.unique(np.r_[0, np.clip(turning_points, 0, 1), 1])
    return np.interp(np.linspace(0, len(knots) - 1, points), np.arange(len(knots)), knots)
