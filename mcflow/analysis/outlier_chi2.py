"""How much of a χ² is due to outliers.

With N residuals r in units of their errors, and m the median of the square of a unit Gaussian:

    variance     = max(median(r²) / m, 1)
    outlier_chi2 = Σ r² / N, summed over those r with r² > OUTLIER_SIGMAS² × variance

The robust variance keeps errors that are all too small from making every value an outlier.
"""

import numpy as np

from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.common.arrays import Floats
from mcflow.common.flags import OUTLIER_SIGMAS


def outlier_chi2(squared_residuals: Floats) -> float:
    """Return the part of χ² per datum that is due to outliers, given each (residual / error)².

    An outlier lies beyond `OUTLIER_SIGMAS` times the larger of its error and the residuals' robust scatter.
    """
    variance = max(np.median(squared_residuals) / MEDIAN_SQUARE, 1)
    is_outlier = squared_residuals > OUTLIER_SIGMAS**2 * variance
    return float(np.mean(np.where(is_outlier, squared_residuals, 0)))
