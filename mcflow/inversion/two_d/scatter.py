"""The errors that epochs really have, measured from their scatter about each other.

Each epoch e is first fitted with a rotation of its own, so changes of the rotation do not count as scatter.
A datum with the stated error σ, the residual r and the leverage h then has the standardised residual

    t = r / (σ √(1 − h))

which has unit variance if the stated errors are right. Two statistics, also of unit variance, follow:

    difference = (t_e σ_e − t_{e−1} σ_{e−1}) / √(σ_e² + σ_{e−1}²)      of two consecutive epochs
    mean       = Σ_e (t_e / σ_e) / √(Σ_e 1 / σ_e²)                     of all the epochs

An error that repeats in every epoch cancels in the difference, but shows in the mean. The squares of both,
and the products of a mode's differences in a_j and a_{j+2 lag}, are averaged over each band of modes.
`ScatterSums` gathers them, for runs of consecutive epochs that are then joined.
"""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.series import MemberDesign
from mcflow.inversion.two_d.sums import MeanResiduals

#: Correlations are measured between a_j and a_{j+2 lag}, for lags from 1 to this.
LAGS = 2
#: A band's variance or correlation needs this many pairs of values. With fewer, the stated errors stand.
LEAST_PAIRS = 200
#: A residual is used only if the fit leaves it this share of its variance.
LEAST_VARIANCE_LEFT = 0.3
#: The factor on an epoch's errors is known to so many decimals.
SCALE_DECIMALS = 2
#: Data without noise have no variance. It is raised to this before it divides anything.
TINY_VARIANCE = 1e-300


@dataclass(frozen=True)
class Scatter:
    """The measured errors in each band of modes, relative to the stated errors.

    Attributes
    ----------
    variance : (bands,)
        The variance that the differences of consecutive epochs show.
    correlation : (bands, LAGS)
        The correlation of a_j with a_{j+2} and with a_{j+4} of the same mode, from those differences.
    variance_of_mean : (bands,)
        The variance that the mean of all the epochs shows. It is larger if errors repeat between epochs.
    """

    variance: Floats
    correlation: Floats
    variance_of_mean: Floats

    def covariance(self, mode_band: Ints, lag: int) -> Floats:
        """Return the measured covariance of each mode's errors in the splittings a_j and a_{j+2 lag}.

        It is in units of the stated errors, with shape (modes,). ``lag`` is 0 for the variance, or 1 or 2.
        One value serves all j and all the modes in a band of degree; ``mode_band`` is the index of each
        mode's band. The variance is the largest of 1, that shown by the differences of consecutive epochs,
        and that shown by the mean of all.
        """
        variance = np.maximum(self.variance, self.variance_of_mean).clip(min=1)
        if lag == 0:
            return variance[mode_band]
        return (variance * self.correlation[:, lag - 1])[mode_band]


class EpochResiduals:
    """What no rotation explains in one epoch's data, and the factor on its errors that follows from that.

    ``values`` are the data in nHz, shape (the epoch's modes, its coefficients). Single residuals are kept in
    tables of ``columns`` coefficients, which must be enough for the epoch's, or 0 to keep none.

    Attributes
    ----------
    reduced_chi2
        χ² per degree of freedom, with the stated errors. It is NaN if there is no degree of freedom.
    error_scale
        The root of that, as a factor on the stated errors. It never shrinks them.
    standardised, sigma : (the series' modes, columns)
        Residuals that have unit variance if the stated errors are right, and those errors in nHz. Both are
        NaN where there is no usable datum.
    """

    def __init__(self, design: MemberDesign, values: Floats, columns: int) -> None:
        """Fit a rotation to one epoch without smoothing, and keep its reduced χ² and its residuals.

        ``design`` holds its modes and errors σ, and ``values`` its splitting coefficients in nHz, (modes,
        coefficients). ``error_scale``, the factor that its errors need, becomes √max(reduced χ², 1).

        ``standardised`` gets each residual over σ √(1 − leverage), and ``sigma`` gets σ. Both have a row for
        each mode of any epoch, and NaN where there is no usable datum. ``columns`` is their width: at least
        the epoch's number of coefficients, or 0 to keep no residuals.
        """
        residuals = design.free_residuals(values)
        degrees_of_freedom = design.noise.size - design.noise.rank
        self.reduced_chi2 = np.nan
        if degrees_of_freedom > 0:
            self.reduced_chi2 = float(np.square(residuals).sum() / degrees_of_freedom)
        self.error_scale = round(float(np.sqrt(np.fmax(self.reduced_chi2, 1))), SCALE_DECIMALS)

        shape = (len(design.response.kernel), columns)
        self.standardised = np.full(shape, np.nan)
        self.sigma = np.full(shape, np.nan)
        if columns:
            is_usable = (design.sigma > 0) & (design.leverage < 1 - LEAST_VARIANCE_LEFT)
            variance_left = np.where(is_usable, 1 - design.leverage, np.nan)
            self.standardised[design.rows, : design.count] = residuals / np.sqrt(variance_left)
            self.sigma[design.rows, : design.count] = np.where(is_usable, design.sigma, np.nan)


@dataclass(frozen=True)
class ScatterSums:
    """What a run of consecutive epochs shows of the data's errors. Adding a later run gives that of both.

    Attributes
    ----------
    first, last
        The residuals of the epochs at the run's ends, which will be compared with their neighbours.
    products : (LAGS + 1, 2, modes)
        For each lag from 0, each mode's sum of the products of differences, and their number.
    means
        The sums that give each datum's mean residual.
    """

    first: EpochResiduals
    last: EpochResiduals
    products: Floats
    means: MeanResiduals

    @classmethod
    def of_epoch(cls, epoch: EpochResiduals) -> "ScatterSums":
        """Start the sums that measure the data's errors, from the residuals of a single ``epoch``."""
        weighted_sum = np.nan_to_num(epoch.standardised / epoch.sigma)
        total_weight = np.nan_to_num(epoch.sigma**-2)
        no_products = np.zeros((LAGS + 1, 2, len(epoch.sigma)))
        return cls(epoch, epoch, no_products, MeanResiduals(weighted_sum, total_weight))

    def __add__(self, later: "ScatterSums") -> "ScatterSums":
        """Return the sums of this run of epochs and of the ``later`` one, which follows it directly."""
        products = self.products + _difference_products(self.last, later.first) + later.products
        return ScatterSums(self.first, later.last, products, self.means + later.means)

    def scatter(self, mode_band: Ints, band_count: int) -> Scatter:
        """Measure the variances and correlations of the data's errors from these epochs' residuals.

        The modes are pooled in ``band_count`` bands of degree, and ``mode_band`` is the index of each mode's
        band. For each band, relative to the stated errors, it returns the variance from differences of
        consecutive epochs, the correlations of a_j with a_{j+2} and a_{j+4}, and the variance from the mean
        of all the epochs.
        """
        squares, *lagged_products = self.products
        variance = _band_means(squares, mode_band, band_count, default=1)
        covariances = [_band_means(totals, mode_band, band_count, default=0) for totals in lagged_products]
        correlations = np.array(covariances) / np.maximum(variance, TINY_VARIANCE)

        squared_means = _mode_totals(self.means.standardised**2)
        variance_of_mean = _band_means(squared_means, mode_band, band_count, default=1)
        return Scatter(variance, correlations.T, variance_of_mean)


def _difference_products(earlier: EpochResiduals, later: EpochResiduals) -> Floats:
    """Sum over j the products that measure the covariance of each mode's errors in a_j and a_{j+2 lag}.

    Each factor is the difference of the residuals of two consecutive epochs, ``earlier`` and ``later``, over
    its stated error. Returns shape (LAGS + 1, 2, modes): for each lag from 0, the sums and their numbers of
    terms.
    """
    difference_in_nhz = later.standardised * later.sigma - earlier.standardised * earlier.sigma
    difference = difference_in_nhz / np.hypot(later.sigma, earlier.sigma)

    columns = difference.shape[1]
    products = (difference[:, lag:] * difference[:, : columns - lag] for lag in range(LAGS + 1))
    return np.array([_mode_totals(values) for values in products])


def _mode_totals(values: Floats) -> Floats:
    """Sum and count each mode's finite ``values`` (modes, coefficients). Returns shape (2, modes)."""
    return np.array([np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)])


def _band_means(mode_totals: Floats, mode_band: Ints, band_count: int, default: float) -> Floats:
    """Pool each mode's sum and count, the two rows of ``mode_totals``, into a mean for each band of degree.

    ``mode_band`` is the index of each mode's band, of which there are ``band_count``. A band with fewer than
    `LEAST_PAIRS` values gets the ``default``.
    """
    sums, counts = (np.bincount(mode_band, totals, band_count) for totals in mode_totals)
    return np.where(counts >= LEAST_PAIRS, sums / np.maximum(counts, 1), default)
