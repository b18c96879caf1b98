"""The small system of Woodbury's identity, for one data set at a time."""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import vectorised


@vectorised
def factorise(matrix: Floats) -> None:
    """In place, from the lower triangle of the unit matrix plus one that is positive semidefinite.

    The diagonal keeps reciprocals.
    """
    for j in range(len(matrix)):
        pivot, total = matrix[j, :j], matrix[j, j]
        for k in range(j):
            total -= pivot[k] * pivot[k]
        scale = 1 / np.sqrt(max(total, 1.0))
        last = len(matrix) - 1
        for i in range(j + 1, len(matrix), 4):  # four rows share each load of the pivot's
            i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            r0, r1, r2, r3 = matrix[i], matrix[i1], matrix[i2], matrix[i3]
            s0, s1, s2, s3 = r0[j], r1[j], r2[j], r3[j]
            for k in range(j):
                s0 = s0 - r0[k] * pivot[k]
                s1 = s1 - r1[k] * pivot[k]
                s2 = s2 - r2[k] * pivot[k]
                s3 = s3 - r3[k] * pivot[k]
            r0[j], r1[j], r2[j], r3[j] = s0 * scale, s1 * scale, s2 * scale, s3 * scale
        matrix[j, j] = scale


@vectorised
def solve(lower: Floats, x: Floats) -> None:
    """In place, with what `factorise` left."""
    for i in range(len(lower)):
        total, row = x[i], lower[i]
        for k in range(i):
            total -= row[k] * x[k]
        x[i] = total * row[i]
    for i in range(len(lower) - 1, -1, -1):
        value, row = x[i] * lower[i, i], lower[i]
        for k in range(i):
            x[k] -= row[k] * value
        x[i] = value
