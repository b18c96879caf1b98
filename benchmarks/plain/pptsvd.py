"""PP-TSVD as a SciPy user would write it: one linear programme for each data set."""

import numpy as np
from scipy.optimize import linprog

from mcflow.common.arrays import Floats


def least_variation(rows: Floats, values: Floats) -> float:
    """Σ |ΔΩ| by SciPy, with Ω as a level and each step's rise and fall."""
    steps = rows @ np.tri(rows.shape[1], rows.shape[1] - 1, -1)
    matrix = np.c_[rows.sum(axis=1), steps, -steps]
    bounds = [(None, None)] + [(0, None)] * (matrix.shape[1] - 1)
    return linprog(np.r_[0, np.ones(matrix.shape[1] - 1)], A_eq=matrix, b_eq=values, bounds=bounds).fun
