"""The trapezoid rule on an uneven mesh."""

import numpy as np

from mcflow.common.arrays import Floats


def interval_means(values: Floats) -> Floats:
    """The mean of each two neighbouring values: one for each interval of the mesh."""
    return (values[1:] + values[:-1]) / 2


def trapezoid_weights(x: Floats) -> Floats:
    """The weight of each point of the mesh `x`, so that ∫ f dx ≈ Σ weights · f(x)."""
    half_steps = np.diff(x) / 2
    return np.append(half_steps, 0) + np.append(0, half_steps)
