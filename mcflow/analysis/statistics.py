"""Statistics of samples along the last axis, each with its Monte-Carlo error. NaN is a missing value.

For n samples, the Monte-Carlo (standard) errors are

    of a mean:               the samples' standard deviation / √n
    of the root of a mean:   the mean's error / (2 × the root)
    of the quantile at p:    half the distance between the quantiles at p ± √(p (1 − p) / n)
    of a share q:            √(q (1 − q) / n)
"""

import numpy as np

from mcflow.common.arrays import Floats

#: The median of the square of a unit Gaussian.
MEDIAN_SQUARE = 0.455


class Samples:
    """Sets of samples, shape (..., realizations), sorted once so that many quantiles are cheap.

    ``count`` (...) is the number of each set's samples that are not NaN, which come first in ``sorted``.
    """

    def __init__(self, values: Floats) -> None:
        """Sort and count each set of samples in ``values``, shape (..., realizations). NaN is missing."""
        self.sorted = np.array(values, order="C")
        self.sorted.sort(axis=-1)
        self.count = np.count_nonzero(~np.isnan(self.sorted), axis=-1)
        self.count_or_nan = np.where(self.count > 0, self.count, np.nan)  # safe to divide by

    def quantile(self, p: float | Floats) -> Floats:
        """Return the quantiles at ``p`` of the samples (..., realizations), along their last axis.

        They are interpolated linearly, as by `numpy.nanquantile`. For one probability the shape is (..., 1).
        For ``p`` of shape (..., any) it is the same as p's.
        """
        position = np.clip(p, 0, 1) * np.maximum(self.count - 1, 0)[..., None]
        below = np.take_along_axis(self.sorted, np.floor(position).astype(int), -1)
        above = np.take_along_axis(self.sorted, np.ceil(position).astype(int), -1)
        return below + (above - below) * (position % 1)

    def quantile_of(self, sets: np.ndarray, p: float | Floats) -> Floats:
        """Return a quantile of each of some ``sets``, which index the samples (..., sets, realizations).

        ``p`` has a probability for each of them, shape (..., len(sets)), and so has the result.
        """
        count = self.count[..., sets]
        position = np.clip(p, 0, 1) * np.maximum(count - 1, 0)
        below = np.floor(position)

        # One index into the flattened samples is much quicker than one for each axis.
        starts = self.sorted.shape[-1] * np.arange(self.count.size).reshape(self.count.shape)[..., sets]
        low = self.sorted.take(starts + below.astype(int))
        high = self.sorted.take(starts + np.ceil(position).astype(int))
        return np.asarray(low + (high - low) * (position - below))

    def quantile_with_error(self, p: float) -> tuple[Floats, Floats]:
        """Return the samples' quantile at the probability ``p``, and its Monte-Carlo error.

        The samples are (..., realizations), and both results have the shape (...).
        """
        binomial_sigma = np.sqrt(p * (1 - p) / np.maximum(self.count, 1))[..., None]
        low, quantile, high = np.moveaxis(self.quantile(p + binomial_sigma * np.array([-1, 0, 1])), -1, 0)
        return quantile, np.where(self.count > 1, (high - low) / 2, np.nan)

    def mean_with_error(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the mean of ``values`` over the realizations, their last axis, and its standard error.

        ``values`` is any function of the samples, with their shape, and NaN where they are missing.
        """
        mean = np.nansum(values, axis=-1) / self.count_or_nan
        degrees_of_freedom = np.where(self.count > 1, self.count - 1, np.nan)
        variance = np.nansum((values - mean[..., None]) ** 2, axis=-1) / degrees_of_freedom
        return mean, np.sqrt(variance / self.count_or_nan)

    def share_below(self, threshold: float) -> tuple[Floats, Floats]:
        """Return the fraction of the realizations under ``threshold``, and its binomial standard error.

        The samples are (..., realizations), and both results have the shape (...).
        """
        n = self.count_or_nan
        below = np.count_nonzero(self.sorted < threshold, axis=-1)
        # Laplace's rule keeps the error above 0 when none, or all, of the samples are under the threshold.
        probability = (below + 1) / (n + 2)
        return below / n, np.sqrt(probability * (1 - probability) / n)


def sample_statistics(
    values: Floats, truth: Floats, level: float, threshold: float | None
) -> dict[str, Floats]:
    """The statistics of estimates ``values`` (..., realizations) of a ``truth`` (...), by name.

    They are the mean, median, bias, spread (standard deviation) and rmse, the lower and upper ends of the
    central range of probability ``level``, and with a ``threshold`` the chance_below it. NAME_error is the
    Monte-Carlo error of each.
    """
    samples = Samples(values)
    mean, mean_error = samples.mean_with_error(samples.sorted)
    variance, variance_error = samples.mean_with_error((samples.sorted - mean[..., None]) ** 2)
    mean_square, mean_square_error = samples.mean_with_error((samples.sorted - truth[..., None]) ** 2)
    mean_square = np.where(np.isnan(truth), np.nan, mean_square)

    with_errors = {
        "mean": (mean, mean_error),
        "median": samples.quantile_with_error(0.5),
        "bias": (mean - truth, np.where(np.isfinite(truth), mean_error, np.nan)),
        "spread": (mean_error * np.sqrt(samples.count_or_nan), _error_of_root(variance, variance_error)),
        "rmse": (np.sqrt(mean_square), _error_of_root(mean_square, mean_square_error)),
        "lower": samples.quantile_with_error((1 - level) / 2),
        "upper": samples.quantile_with_error((1 + level) / 2),
    }
    if threshold is not None:
        with_errors["chance_below"] = samples.share_below(threshold)

    statistics: dict[str, Floats] = {}
    for name, (value, error) in with_errors.items():
        statistics[name] = value
        statistics[f"{name}_error"] = error
    return statistics


def _error_of_root(square: Floats, error: Floats) -> Floats:
    """The standard error of √square, to first order, from the standard ``error`` of ``square``."""
    return error / (2 * np.sqrt(np.where(square == 0, 1, square)))
