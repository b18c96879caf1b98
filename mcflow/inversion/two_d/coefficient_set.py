"""One data set as a table of odd coefficients a₁, a₃, …, and the statistics of such tables.

Row i of a table is a mode, and column s is the coefficient a_j with j = 2s + 1. A datum that is missing has
sigma[i, s] = 0, and carries no weight. Over E data sets e, the typical error is that of the mean weight:

    typical[i, s] = (Σ_e sigma_e[i, s]⁻² / E)^(−1/2)
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.two_d.design import Design2D, inverse_errors
from mcflow.inversion.two_d.kernels import Response


@dataclass(frozen=True, eq=False)
class CoefficientSet:
    """The odd a-coefficients of one data set.

    Attributes
    ----------
    rows : (modes,)
        Where its modes stand among those of the whole study.
    values, sigma : (modes, count)
        a₁, a₃, … and their errors, in nHz. Both are 0 where there is no datum.
    correlation : (modes, count, count) or None
        Between the errors of each mode's coefficients, if the file gives it.
    clipped
        How many values were left out as outliers.
    """

    rows: Ints
    values: Floats
    sigma: Floats
    correlation: Floats | None = None
    clipped: int = 0

    @cached_property
    def design_key(self) -> bytes:
        """A hash of this data set's modes and errors, but not of its values, for use as a cache key.

        Data sets with equal keys have the same least-squares normal matrices.
        """
        return hashlib.sha1(self.rows.tobytes() + self.sigma.tobytes()).digest()

    def design(self, response: Response) -> Design2D:
        """Set up the weighted least-squares fit of a rotation to data with these modes and errors.

        ``response`` holds the matrices from a rotation to the splitting coefficients of a longer list of
        modes, which includes these. The result computes and solves the normal equations.
        """
        return Design2D(response, self.rows, self.sigma)

    def first(self, count: int | None) -> Self:
        """A copy with only the first ``count`` odd coefficients, or with all of them for None."""
        correlation = None if self.correlation is None else self.correlation[:, :count, :count]
        return replace(
            self, values=self.values[:, :count], sigma=self.sigma[:, :count], correlation=correlation
        )

    def only(self, kept: Bools) -> Self:
        """Return a copy of these splitting coefficients with only those where the mask ``kept`` is true.

        The mask is broadcast to (modes, coefficients). The others get a value and an error of 0, which mean
        no datum.
        """
        return replace(self, values=self.values * kept, sigma=self.sigma * kept)


def typical_errors(sets: Sequence[CoefficientSet], mode_count: int) -> Floats:
    """Average each datum's weight 1/σ² over some data sets, and return the σ of that mean, in nHz.

    The shape is (mode_count, odd coefficients), where ``mode_count`` is the number of modes in the whole
    study. A set without the datum adds a weight of 0, so the error is infinite if no set has it.
    """
    count = max(data.sigma.shape[1] for data in sets)
    total_weight = np.zeros((mode_count, count))
    for data in sets:
        total_weight[data.rows, : data.sigma.shape[1]] += np.where(data.sigma > 0, data.sigma, np.inf) ** -2

    variance = np.full(total_weight.shape, np.inf)
    np.divide(len(sets), total_weight, out=variance, where=total_weight > 0)
    return variance**0.5


def weighted_mean(sets: Sequence[CoefficientSet], mode_count: int) -> CoefficientSet:
    """The mean of independent ``sets`` of odd coefficients with the weights 1/σ², with its own errors.

    It has a row for each of the ``mode_count`` modes of the whole study.
    """
    sigma = typical_errors(sets, mode_count) / np.sqrt(len(sets))
    sigma[np.isinf(sigma)] = 0

    weighted_sum = np.zeros(sigma.shape)
    for data in sets:
        weighted_sum[data.rows, : data.sigma.shape[1]] += data.values * inverse_errors(data.sigma) ** 2
    return CoefficientSet(np.arange(mode_count), weighted_sum * sigma**2, sigma)


def clip_coefficients(data: CoefficientSet, response: Response, limit: float) -> CoefficientSet:
    """Drop outliers until all splitting coefficients lie within ``limit`` σ of an unsmoothed fit.

    ``response`` holds the matrices from a rotation to the coefficients. Returns a copy of ``data`` with the
    outliers marked as missing, and counted. Each pass drops only values whose residual is over half the
    largest of their coefficient, since one wild value drags the fit away from its sound neighbours too.
    """
    count_before = np.count_nonzero(data.sigma)
    residuals = np.abs(data.design(response).free_residuals(data.values))
    while residuals.max() > limit:
        data = data.only(residuals <= np.maximum(limit, residuals.max(axis=0) / 2))
        residuals = np.abs(data.design(response).free_residuals(data.values))
    return replace(data, clipped=int(count_before - np.count_nonzero(data.sigma)))


def reduced_chi2(design: Design2D, values: Floats, predicted: Floats) -> float:
    """Compute χ² per datum of the splitting coefficients ``values`` about the ``predicted`` ones.

    Both are in nHz, with shape (modes, odd coefficients). ``design`` holds their errors.
    """
    chi2 = np.square((values - predicted) * design.weights).sum()
    return float(chi2 / design.noise.size)
