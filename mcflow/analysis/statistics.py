"""Statistics of samples along the last axis, each with its Monte-Carlo error. NaN is a missing value."""

import numpy as np

from mcflow.common.arrays import Floats

#: The median of the square of a unit Gaussian.
MEDIAN_SQUARE = 0.455


class Samples:
    """Sorted samples of shape (..., realizations)."""

    def __init__(self, values: Floats) -> None:
        self.sorted = np.sort(values, axis=-1)
        self.count = np.count_nonzero(~np.isnan(values), axis=-1)
        self.n = np.where(self.count > 0, self.count, np.nan)

    def quantile(self, p: float | Floats) -> Floats:
        """At probabilities of shape () or (..., any), as `numpy.quantile` interpolates."""
        place = np.clip(p, 0, 1) * np.maximum(self.count - 1, 0)[..., None]
        below, above = (
            np.take_along_axis(self.sorted, to(place).astype(int), -1) for to in (np.floor, np.ceil)
        )
        return below + (above - below) * (place % 1)

    def quantile_with_error(self, p: float) -> tuple[Floats, Floats]:
        """The error is half the span of the order statistics one binomial σ to either side."""
        sigma = np.sqrt(p * (1 - p) / np.maximum(self.count, 1))[..., None]
        low, at, high = np.moveaxis(self.quantile(p + sigma * np.array([-1, 0, 1])), -1, 0)
        return at, np.where(self.count > 1, (high - low) / 2, np.nan)

    def mean_with_error(self, values: Floats) -> tuple[Floats, Floats]:
        """Of any function of the sorted samples."""
        mean = np.nansum(values, axis=-1) / self.n
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        return mean, np.sqrt(np.nansum((values - mean[..., None]) ** 2, axis=-1) / freedom / self.n)


def statistics(values: Floats, truth: Floats, level: float, threshold: float | None) -> dict[str, Floats]:
    """Estimates by name, and their errors as ``NAME_error``. ``truth`` has the shape of one sample."""
    samples = Samples(values)
    x = samples.sorted
    mean, mean_error = samples.mean_with_error(x)
    variance, variance_error = samples.mean_with_error((x - mean[..., None]) ** 2)
    square, square_error = samples.mean_with_error((x - truth[..., None]) ** 2)
    square = np.where(np.isnan(truth), np.nan, square)
    pairs = {
        "mean": (mean, mean_error),
        "median": samples.quantile_with_error(0.5),
        "bias": (mean - truth, mean_error + 0 * truth),
        "spread": (mean_error * np.sqrt(samples.n), _error_of_root(variance, variance_error)),
        "rmse": (np.sqrt(square), _error_of_root(square, square_error)),
        "lower": samples.quantile_with_error((1 - level) / 2),
        "upper": samples.quantile_with_error((1 + level) / 2),
    }
    if threshold is not None:
        hits = np.count_nonzero(x < threshold, axis=-1)
        # Laplace's rule keeps the error above 0 when none, or all, of the samples are under the threshold.
        chance = (hits + 1) / (samples.n + 2)
        pairs["chance_below"] = (hits / samples.n, np.sqrt(chance * (1 - chance) / samples.n))
    found: dict[str, Floats] = {}
    for name, (value, error) in pairs.items():
        found[name], found[f"{name}_error"] = value, error
    return found


def _error_of_root(square: Floats, error: Floats) -> Floats:
    return error / (2 * np.sqrt(np.where(square == 0, 1, square)))
