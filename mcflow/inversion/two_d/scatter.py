"""The errors that data sets really have, from their scatter about each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.series import MemberDesign

#: Correlations are measured between coefficients up to so many steps of s apart.
LAGS = 2
#: A figure needs this many pairs of values; with fewer the stated errors stand.
LEAST_PAIRS = 200
#: A residual counts if the fit leaves it this share of its variance.
LEAST_LEFT = 0.3


@dataclass(frozen=True)
class Scatter:
    """For each band of modes, relative to the stated errors.

    Attributes
    ----------
    variance : (bands,)
        From the differences of consecutive data sets.
    correlation : (bands, LAGS)
        Of a_j with a_{j+2} and with a_{j+4} of the same mode, from those differences.
    variance_of_mean : (bands,)
        From the mean of all the data sets. It is larger if errors repeat from one to the next.
    """

    variance: Floats
    correlation: Floats
    variance_of_mean: Floats

    def covariance(self, band: Ints, lag: int) -> Floats:
        """Of coefficients ``lag`` apart, for modes in these bands.

        The largest variance counts, the stated too.
        """
        variance = np.maximum(self.variance, self.variance_of_mean).clip(1)
        return (variance * (self.correlation[:, lag - 1] if lag else 1))[band]


class Misfit:
    """What no rotation explains in a data set. With a ``count`` of 0 coefficients it keeps no scores.

    Attributes
    ----------
    scores, sigma : (modes of the response, coefficients)
        Residuals that have unit variance if the stated errors are right, and those errors. NaN is no datum.
    scale
        The factor on the errors. It never shrinks them, and has the two decimals that it is known to.
    """

    def __init__(self, design: MemberDesign, values: Floats, count: int) -> None:
        residuals, freedom = design.free_residuals(values), design.noise.size - design.noise.rank
        self.reduced_chi2 = float(np.square(residuals).sum() / freedom) if freedom > 0 else np.nan
        self.scale = round(float(np.sqrt(np.fmax(self.reduced_chi2, 1))), 2)
        self.scores, self.sigma = np.full((2, len(design.response.kernel), count), np.nan)
        if count:
            counts = (design.sigma > 0) & (design.leverage < 1 - LEAST_LEFT)
            self.scores[design.rows, : design.count] = residuals / np.sqrt(
                np.where(counts, 1 - design.leverage, np.nan)
            )
            self.sigma[design.rows, : design.count] = np.where(counts, design.sigma, np.nan)


def measure_scatter(misfits: Sequence[Misfit], band: Ints, bands: int) -> Scatter:
    """From data sets in order of time. ``band`` is that of each mode of the response.

    Each data set is taken about its own best rotation, so changes of the rotation do not count as scatter.
    """
    shape, spread_out = misfits[0].scores.shape, [(each.scores, each.sigma) for each in misfits]

    def totals(values: Floats) -> Floats:
        """The sum and the number of the values in each band."""
        return np.array(
            [
                np.bincount(band, each, bands)
                for each in (np.nansum(values, axis=1), np.isfinite(values).sum(axis=1))
            ]
        )

    products, (weighted, weight) = np.zeros((LAGS + 1, 2, bands)), np.zeros((2, *shape))
    for (before, its_sigma), (scores, sigma) in pairwise(spread_out):
        change = (scores * sigma - before * its_sigma) / np.hypot(sigma, its_sigma)
        products += [totals(change[:, lag:] * change[:, : shape[1] - lag]) for lag in range(LAGS + 1)]
    for scores, sigma in spread_out:
        weighted, weight = weighted + np.nan_to_num(scores / sigma), weight + np.nan_to_num(sigma**-2)

    def mean(sums: Floats, otherwise: float) -> Floats:
        return np.where(sums[1] >= LEAST_PAIRS, sums[0] / np.maximum(sums[1], 1), otherwise)

    variance = mean(products[0], 1)
    correlation = np.transpose([mean(each, 0) / np.maximum(variance, 1e-300) for each in products[1:]])
    return Scatter(variance, correlation, mean(totals(weighted**2 / np.where(weight > 0, weight, np.nan)), 1))
