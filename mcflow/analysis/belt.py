"""Neyman's confidence belt for one width, from Monte-Carlo samples at a grid of true widths.

At each true width the belt accepts a range of fitted widths that holds the share ``level`` of them. Any
split of the rest between the two tails covers exactly, so the split is chosen for its behaviour at the
boundary. It is that of Feldman & Cousins (1998) for a Gaussian that lies as far from the boundary as this
width's samples lie from the narrowest width's. The narrowest width then accepts every small fitted width,
so no interval is empty, and wide ones get central ranges.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy.special import ndtr, ndtri

from mcflow.analysis.statistics import Samples
from mcflow.common.arrays import Floats

#: Quantiles are interpolated to this many true widths between two of the grid's.
REFINE = 20

#: A lucky fit must not exclude what the data have no power to (Cowan et al. 2011). So a one-sided limit has a
#: floor: the limit at the second of the usual levels, for this quantile of the narrowest width's samples.
POWER = 0.16
LEVELS = (0.683, 0.95)


@dataclass(frozen=True)
class Belt:
    """Fitted widths as rising functions of the true ``width``, all of the same shape."""

    width: Floats
    low: Floats  #: the accepted range
    high: Floats
    median: Floats
    one_sided: Floats  #: the least fitted width that a one-sided test accepts
    least_limit: float
    smallest: float  #: the least fitted width of all

    @classmethod
    def build(cls, widths: Floats, values: Floats, level: float, cautious: bool = False) -> Self:
        """From rising ``widths`` and samples of shape (widths, realizations), with NaN for missing ones.

        Where a lower tail has to be empty, the upper one takes its share. That covers exactly, but a small
        bias then costs much coverage. A ``cautious`` belt leaves the upper tail as it is, and covers more.
        Either way, the belt of a higher level holds that of a lower one.
        """
        samples = Samples(values)
        place = np.linspace(0, len(widths) - 1, (len(widths) - 1) * REFINE + 1)
        left = np.minimum(place.astype(int), len(widths) - 2)

        def between(at_grid: Floats) -> Floats:
            return np.interp(place, np.arange(len(widths)), at_grid)

        def quantile(p: float | Floats) -> Floats:
            table = samples.quantile(np.broadcast_to(p, (len(widths), len(place))))
            below, above = (table[left + step, np.arange(len(place))] for step in (0, 1))
            return below + (above - below) * (place - left)

        distance, smallest = between(_distances(samples)), float(np.nanmin(values))
        tail, usual_tail = (_lower_tail(distance, each) for each in (level, LEVELS[0]))
        # Fits that end on the lower bound are all equal: a tail takes in all of them, or must be empty.
        on_bound = between(np.count_nonzero(values <= smallest, axis=-1) / samples.n)
        empty = np.minimum(tail, usual_tail) <= on_bound
        low = np.where(empty, -np.inf, np.maximum(quantile(tail), smallest * (1 + 1e-6)))
        # A tail that empties only at a higher level gives back none of what the upper edge had reached then.
        reached = np.where(usual_tail <= on_bound, 0, _upper_edge(distance, on_bound))
        top = tail + level if cautious else np.where(empty, np.maximum(level, reached), tail + level)
        width, low, weakest = between(widths), _rising(low, by_lowering=True), quantile(POWER)[0]
        strict = _rising(quantile(1 - max(level, LEVELS[1])), by_lowering=True)
        return cls(
            width=width,
            low=low,
            high=_rising(quantile(top), by_lowering=False),
            median=_rising(quantile(0.5), by_lowering=False),
            one_sided=_rising(quantile(1 - level), by_lowering=True),
            least_limit=float(min(_last_accepting(width, edge, weakest, smallest) for edge in (low, strict))),
            smallest=smallest,
        )

    def bounds(self, observed: Floats) -> tuple[Floats, ...]:
        """The interval, the one-sided limit, the estimate, and whether either end is off the grid.

        Past the widest width nothing is excluded, and neither is anything under the narrowest.
        """
        observed = observed.astype(np.float32).astype(float)  # as the samples were rounded
        lower = np.where(observed <= self.high[0], 0, _crossing(self.width, self.high, observed, "left"))
        upper, limit = (
            _last_accepting(self.width, edge, observed, self.smallest) for edge in (self.low, self.one_sided)
        )
        limit, estimate = (
            np.maximum(limit, self.least_limit),
            _crossing(self.width, self.median, observed, "left"),
        )
        lower_off = (observed > self.high[-1]) | ((lower == 0) & (self.width[0] > 0))
        known = np.where(np.isnan(observed), np.nan, 1)
        return (
            lower * known,
            upper * known,
            limit * known,
            estimate * known,
            lower_off,
            np.isinf(upper * known),
        )


def _last_accepting(width: Floats, edge: Floats, observed: Floats, smallest: float) -> Floats:
    found = _crossing(width, np.maximum(edge, smallest), np.maximum(observed, smallest), "right")
    return np.where(observed >= edge[-1], np.inf, found)


def _crossing(width: Floats, edge: Floats, observed: Floats, side: Literal["left", "right"]) -> Floats:
    """The true width at which a rising edge passes each observed value."""
    after = np.clip(np.searchsorted(edge, observed, side=side), 1, len(edge) - 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip(np.nan_to_num((observed - edge[after - 1]) / (edge[after] - edge[after - 1])), 0, 1)
    return width[after - 1] + share * (width[after] - width[after - 1])


def _rising(edge: Floats, by_lowering: bool) -> Floats:
    """Monte-Carlo noise can make an edge dip. Mending it only ever widens the belt."""
    return np.minimum.accumulate(edge[::-1])[::-1] if by_lowering else np.maximum.accumulate(edge)


def _distances(samples: Samples) -> Floats:
    """How far each width's samples lie above the first's, in σ of Gaussians that overlap as much."""
    first = samples.sorted[0, : samples.count[0]]
    chances = [
        np.mean([np.searchsorted(first, row[:count], side=side) for side in ("left", "right")]) / len(first)
        for row, count in zip(samples.sorted, samples.count, strict=True)
    ]
    return np.maximum.accumulate(np.sqrt(2) * ndtri(np.clip(chances, 0.5, 1 - 1e-9)))


def _upper_edge(mean: Floats, tail: Floats) -> Floats:
    """The quantile at which the range of `_lower_tail` ends, at the level that leaves out this ``tail``."""
    below = -ndtri(np.clip(tail, 1e-300, 0.5))
    return np.asarray(ndtr(np.sqrt(below**2 - np.maximum(below - mean, 0) ** 2)))


def _lower_tail(mean: Floats, level: float) -> Floats:
    """The lower tail that likelihood-ratio ordering leaves out, for a unit Gaussian whose mean is ≥ 0."""
    low, high = np.zeros_like(mean), np.full_like(mean, 10.0)
    for _ in range(50):  # bisect on how far the accepted range reaches above the mean
        reach = (low + high) / 2
        below = np.where(mean >= reach, reach, (mean**2 + reach**2) / np.maximum(2 * mean, 1e-300))
        short = ndtr(reach) - ndtr(-below) < level
        low, high = np.where(short, reach, low), np.where(short, high, reach)
    return np.where(mean > 1e-9, ndtr(-below), 0)
