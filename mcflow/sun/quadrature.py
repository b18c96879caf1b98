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


def simpson(values: Floats, x: Floats) -> float:
    """∫ values dx by Simpson's rule, over an odd number of unevenly spaced points.

    SciPy's would add a quarter of a second of imports to every command that reads a model.
    """
    steps = np.diff(x)
    left, right = steps[::2], steps[1::2]
    width = left + right
    ends = (2 - right / left) * values[:-2:2] + (2 - left / right) * values[2::2]
    middles = width**2 / (left * right) * values[1::2]
    return float(np.sum(width / 6 * (ends + middles)))
