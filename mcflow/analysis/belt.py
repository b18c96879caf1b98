"""Neyman's confidence belt for one width, from Monte-Carlo samples at a grid of true widths.

At each true width the belt accepts the fitted widths between two quantiles of the samples:

    low = quantile(lower_tail),        high = quantile(lower_tail + level)

The confidence interval is the set of true widths that accept the observed fit. Any lower tail from 0 to
1 − level gives exact coverage, so it is chosen for its behaviour at the boundary of zero width. It is that of
Feldman & Cousins (1998) for a unit Gaussian x whose mean cannot be negative. They accept

    mean − below ≤ x ≤ mean + above,        Φ(above) − Φ(−below) = level
    below = above if mean ≥ above, and else (mean² + above²) / (2 mean)

so that lower_tail = Φ(−below), where Φ is the Gaussian's distribution function. The mean is set to how far
this width's samples lie from the narrowest width's. The narrowest width then accepts every small fitted
width, so no interval is empty, and wide ones get central ranges.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from mcflow.analysis.statistics import Samples
from mcflow.common.arrays import Bools, Floats

#: The confidence levels at which intervals are stored and quoted.
LEVELS = (0.683, 0.95)
#: Quantiles are interpolated to this many true widths between two of the grid's.
REFINE = 20
#: A lucky fit must not exclude what the data have no power to (Cowan et al. 2011). So a one-sided limit has a
#: floor: the limit at the second of the LEVELS, for this quantile of the narrowest width's samples.
POWER = 0.16
#: A lower edge that rejects the fits on the lower bound lies at least this factor above it.
JUST_ABOVE = 1 + 1e-6
#: The Gaussian's accepted range is found by so many bisections, which reach rounding, of so many σ.
BISECTIONS = 50
WIDEST_RANGE = 10.0
#: Its lower tail is tabulated at so many means, and interpolated to within 10⁻⁵.
TABULATED_MEANS = 2001


class BeltBounds(NamedTuple):
    """What a Neyman belt says of the true width, for each observed fit."""

    lower: Floats  #: the ends of the confidence interval
    upper: Floats
    upper_limit: Floats  #: the one-sided limit at the same level
    estimate: Floats  #: the median-unbiased estimate
    lower_off_grid: Bools  #: whether each end lies outside the simulated widths
    upper_off_grid: Bools


@dataclass(frozen=True)
class NeymanBelt:
    """A confidence belt: fitted widths (..., points) as rising functions of the true ``width`` (points,).

    Any leading axes hold several belts, each from simulations of its own.
    """

    width: Floats
    low: Floats  #: the ends of the range of fitted widths that is accepted
    high: Floats
    median: Floats
    one_sided: Floats  #: the least fitted width that a one-sided test accepts
    least_limit: Floats  #: (..., 1): the floor on the one-sided limit
    smallest: Floats  #: (..., 1): the least fitted width of all

    @classmethod
    def build(cls, widths: Floats, values: Floats, level: float, cautious: bool = False) -> Self:
        """Construct Neyman's confidence belt: the range of fitted widths that each true width accepts.

        ``values`` are widths fitted in simulations, shape (..., widths, realizations), at the rising true
        ``widths``. NaN is a missing one. Each range holds the probability ``level``.

        Near zero width many fits end on their lower bound, so none can be rejected as too small, and the
        upper tail rejects more instead. That covers exactly, but a small bias then costs much coverage. A
        ``cautious`` belt leaves the upper tail as it is, and covers more. Either way, the belt of a higher
        level holds that of a lower one.
        """
        samples = Samples(values)
        refined = _RefinedSamples(samples)
        width = refined.interpolate(widths)
        smallest = np.nanmin(samples.sorted[..., 0], axis=-1, keepdims=True).astype(float)

        # The lower tail of Feldman and Cousins, at this level and at the usual one.
        distance = refined.interpolate(_distances_from_narrowest(samples))
        lower_tail = _gaussian_lower_tail(distance, level)
        usual_tail = _gaussian_lower_tail(distance, LEVELS[0])

        # Fits that end on the lower bound are all equal: a tail takes in all of them, or must be empty.
        count_on_bound = np.count_nonzero(values <= smallest[..., None], axis=-1)
        on_bound = refined.interpolate(count_on_bound / samples.count_or_nan)
        tail_is_empty = np.minimum(lower_tail, usual_tail) <= on_bound
        low = np.maximum(refined.quantile(lower_tail), smallest * JUST_ABOVE)
        low = _lowered_to_rise(np.where(tail_is_empty, -np.inf, low))

        # A tail that empties only at a higher level gives back none of what the upper edge had reached then.
        under_high = lower_tail + level
        if not cautious:
            reached = np.where(usual_tail <= on_bound, 0, _gaussian_upper_edge(distance, on_bound))
            under_high = np.where(tail_is_empty, np.maximum(level, reached), under_high)

        # The one-sided limit's floor is the limit for a lucky fit, or its interval's end if that is less.
        lucky_fit = samples.quantile(POWER)[..., 0, :]
        strict_edge = _lowered_to_rise(refined.quantile(1 - max(level, LEVELS[1])))
        lucky_limits = [_widest_accepting(width, edge, lucky_fit, smallest) for edge in (low, strict_edge)]

        return cls(
            width=width,
            low=low,
            high=_raised_to_rise(refined.quantile(under_high)),
            median=_raised_to_rise(refined.quantile(0.5)),
            one_sided=_lowered_to_rise(refined.quantile(1 - level)),
            least_limit=np.minimum(*lucky_limits),
            smallest=smallest,
        )

    def bounds(self, observed: Floats) -> BeltBounds:
        """Read off this confidence belt what each ``observed`` fitted width says of the true width.

        Returns arrays shaped as ``observed``: the interval's ``lower`` and ``upper`` ends, the one-sided
        ``upper_limit``, the median-unbiased ``estimate``, and whether each end lies outside the simulated
        widths. Nothing is excluded past the widest of those, or under the narrowest. The axes of several
        belts come first.
        """
        shape = (*self.high.shape[:-1], *observed.shape)
        observed = _rounded_as_samples(observed)
        lower = _crossing(self.width, self.high, observed, "left")
        lower = np.where(observed <= self.high[..., :1], 0, lower)
        upper = _widest_accepting(self.width, self.low, observed, self.smallest)
        limit = _widest_accepting(self.width, self.one_sided, observed, self.smallest)
        limit = np.maximum(limit, self.least_limit)
        estimate = _crossing(self.width, self.median, observed, "left")

        is_past_widest = observed > self.high[..., -1:]
        is_under_narrowest = (lower == 0) & (self.width[0] > 0)
        one_or_nan = np.where(np.isnan(observed), np.nan, 1)  # a missing fit has no bounds
        bounds = BeltBounds(
            lower=lower * one_or_nan,
            upper=upper * one_or_nan,
            upper_limit=limit * one_or_nan,
            estimate=estimate * one_or_nan,
            lower_off_grid=is_past_widest | is_under_narrowest,
            upper_off_grid=np.isinf(upper * one_or_nan),
        )
        return BeltBounds(*(part.reshape(shape) for part in bounds))


def median_unbiased(widths: Floats, values: Floats, observed: Floats) -> Floats:
    """The true width at which the median simulated fit equals each ``observed`` one: a belt's estimate alone.

    ``values`` are widths fitted in simulations, shape (..., widths, realizations), at the rising true
    ``widths``. The result has the shape (..., *observed.shape).
    """
    refined = _RefinedSamples(Samples(values))
    median = _raised_to_rise(refined.quantile(0.5))
    estimates = _crossing(refined.interpolate(widths), median, _rounded_as_samples(observed), "left")
    return estimates.reshape((*median.shape[:-1], *observed.shape))


def _rounded_as_samples(observed: Floats) -> Floats:
    """Flatten the ``observed`` widths, and round them to single precision as the simulated ones were."""
    return np.ravel(observed).astype(np.float32).astype(float)


class _RefinedSamples:
    """Interpolates the ``samples`` at a grid of true widths linearly onto a grid REFINE times finer."""

    def __init__(self, samples: Samples) -> None:
        """Lay out a grid of true widths that is REFINE times finer than the simulated one.

        ``samples`` has the fitted widths at each simulated true width, shape (..., widths, realizations).
        """
        self.samples = samples
        self.simulated = samples.count.shape[-1]
        # Each fine point's position in steps of the simulated grid, and the simulated width to its left.
        self.position = np.linspace(0, self.simulated - 1, (self.simulated - 1) * REFINE + 1)
        self.left = np.minimum(self.position.astype(int), self.simulated - 2)

    def interpolate(self, values: Floats) -> Floats:
        """Interpolate ``values`` (..., simulated true widths) to a grid that is REFINE times finer."""
        at_left = values[..., self.left]
        fine = at_left + (values[..., self.left + 1] - at_left) * (self.position - self.left)
        fine[..., -1] = values[..., -1]  # exactly, so that a bound can be compared with it
        return np.asarray(fine)

    def quantile(self, p: float | Floats) -> Floats:
        """Quantiles of the fitted width, interpolated to a finer grid of true widths than was simulated.

        ``p`` is one probability, or one for each point of that grid. The result has the shape (..., points).
        """
        if np.ndim(p) == 0:
            return self.interpolate(self.samples.quantile(p)[..., 0])
        at_left = self.samples.quantile_of(self.left, p)
        at_right = self.samples.quantile_of(self.left + 1, p)
        return at_left + (at_right - at_left) * (self.position - self.left)


def _widest_accepting(width: Floats, lower_edge: Floats, observed: Floats, smallest: Floats) -> Floats:
    """Read an upper bound on the true width off a Neyman belt, for each ``observed`` fitted width.

    ``lower_edge`` (..., points) is the least fitted width that is accepted at each true ``width`` (points,),
    for one belt or several. The bound is the greatest true width that accepts the fit, and is infinite if the
    widest does. Values under each belt's ``smallest`` simulated fit (..., 1) count as equal to it.
    ``observed`` is (values,) or (..., values), and the result (..., values).
    """
    widest = _crossing(width, np.maximum(lower_edge, smallest), np.maximum(observed, smallest), "right")
    return np.where(observed >= lower_edge[..., -1:], np.inf, widest)


def _crossing(width: Floats, edge: Floats, observed: Floats, side: Literal["left", "right"]) -> Floats:
    """Find the true width at which a curve of a confidence belt reaches each ``observed`` value.

    The curve ``edge`` is a fitted width at each true ``width``, and never falls. It is interpolated linearly,
    and not extrapolated. Where it is flat at the observed value, ``side`` says which end of the flat part is
    meant. ``edge`` is (..., points), ``observed`` (values,) or (..., values), and the result (..., values).
    """
    observed = np.broadcast_to(observed, (*edge.shape[:-1], observed.shape[-1]))
    after = np.empty(observed.shape, int)
    for belt in np.ndindex(edge.shape[:-1]):
        after[belt] = edge[belt].searchsorted(observed[belt], side)
    after = np.clip(after, 1, len(width) - 1)
    before = after - 1

    edge_before = np.take_along_axis(edge, before, -1)
    edge_after = np.take_along_axis(edge, after, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip(np.nan_to_num((observed - edge_before) / (edge_after - edge_before)), 0, 1)
    return width[before] + share * (width[after] - width[before])


def _lowered_to_rise(edge: Floats) -> Floats:
    """Return the lower ``edge`` of a confidence belt with its bumps cut, so that it never falls.

    The edge has a value for each true width, and its bumps are Monte-Carlo noise. This only widens the belt.
    """
    return np.minimum.accumulate(edge[..., ::-1], axis=-1)[..., ::-1]


def _raised_to_rise(edge: Floats) -> Floats:
    """Return the upper ``edge`` of a confidence belt with its dips filled, so that it never falls.

    The edge has a value for each true width, and its dips are Monte-Carlo noise. This only widens the belt.
    """
    return np.maximum.accumulate(edge, axis=-1)


def _distances_from_narrowest(samples: Samples) -> Floats:
    """Measure, in σ, how far the fits at each true width lie above those at the narrowest.

    ``samples`` has the fitted widths, shape (..., widths, realizations). The distance d, shape (..., widths),
    is that of two unit Gaussians that overlap as much: the upper gives the greater sample with probability
    Φ(d / √2). It is made never to fall as the width rises.
    """
    # Rank each fit among the narrowest width's. The two sides make a tie count half.
    twice_ranks = np.empty(samples.sorted.shape, int)
    for belt in np.ndindex(samples.count.shape[:-1]):
        fits = samples.sorted[belt]
        narrowest = fits[0, : samples.count[belt][0]]
        twice_ranks[belt] = narrowest.searchsorted(fits, "left") + narrowest.searchsorted(fits, "right")

    mean_rank = twice_ranks.sum(axis=-1, where=~np.isnan(samples.sorted)) / (2 * samples.count)
    chance_of_greater = np.clip(mean_rank / samples.count[..., :1], 0.5, 1 - 1e-9)  # so that 0 ≤ d < ∞
    return _raised_to_rise(np.sqrt(2) * ndtri(chance_of_greater))


def _gaussian_lower_tail(mean: Floats, level: float) -> Floats:
    """The probability below the range that Feldman & Cousins accept, for a unit Gaussian of ``mean`` ≥ 0.

    The range holds the probability ``level``. The tail is 0 at a mean of 0, and (1 − level) / 2 far from it.
    """
    means, tails = _table_of_lower_tails(level)
    return np.interp(mean, means, tails)


@lru_cache(maxsize=8)
def _table_of_lower_tails(level: float) -> tuple[Floats, Floats]:
    """Tabulate the probability below Feldman & Cousins' acceptance range, at a confidence ``level``.

    Returns a fine grid of means ≥ 0 of a unit Gaussian, and that probability at each.
    """
    mean = np.linspace(0, WIDEST_RANGE, TABULATED_MEANS)

    # Bisect on how far the accepted range reaches above the mean.
    too_short = np.zeros_like(mean)
    too_long = np.full_like(mean, WIDEST_RANGE)
    for _ in range(BISECTIONS):
        above = (too_short + too_long) / 2
        below = np.where(mean >= above, above, (mean**2 + above**2) / np.maximum(2 * mean, 1e-300))
        undercovers = ndtr(above) - ndtr(-below) < level
        too_short = np.where(undercovers, above, too_short)
        too_long = np.where(undercovers, too_long, above)
    return mean, np.where(mean > 0, ndtr(-below), 0)


def _gaussian_upper_edge(mean: Floats, lower_tail: Floats) -> Floats:
    """The cumulative probability at the upper end of a Feldman–Cousins acceptance range.

    The range is for a unit Gaussian with this ``mean`` ≥ 0, and ``lower_tail`` is the cumulative probability
    at its lower end.
    """
    below = -ndtri(np.clip(lower_tail, 1e-300, 0.5))
    above = np.sqrt(below**2 - np.maximum(below - mean, 0) ** 2)
    return np.asarray(ndtr(above))
