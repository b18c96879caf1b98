"""Confidence intervals that are ordered by the likelihood ratio (Feldman & Cousins 1998).

The parameter θ is a width or a depth, and cannot be negative. The test statistic is

    Δχ²(θ) = χ²(θ) − χ²(the best fit)

with all other parameters fitted anew, or integrated out. Its critical value at θ is the quantile ``level`` of
Δχ²(θ) in simulations where θ is true. The interval spans the θ whose observed Δχ² is no greater than that.
A fit that ends on θ = 0 then still says how strongly it does, and no interval is empty.

`accepted_interval` inverts the test, for the tachocline's width and for the depth of mixing alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.analysis.statistics import Samples
from mcflow.common.arrays import Floats

#: The tachocline's width is tested in so many even steps.
WIDTH_STEPS = 12_000


@dataclass(frozen=True)
class ObservedStatistic:
    """The observed value of a test ``statistic`` at each of a fine grid of ``tested`` values of a parameter.

    ``best_fit`` is the parameter's estimate, which is always accepted.
    """

    tested: Floats
    statistic: Floats
    best_fit: float | Floats


def accepted_interval(
    observed: ObservedStatistic, simulated_at: Floats, critical: Floats
) -> tuple[Floats, Floats]:
    """Invert a test: return the least and greatest value of a parameter that the data do not reject.

    ``observed`` has the data's test statistic on a fine grid of the parameter. A value is accepted where that
    is within the ``critical`` value, which is known at the rising true values ``simulated_at``, and is
    interpolated. Nothing outside those is excluded: an interval that reaches the first starts at 0, and one
    that reaches the last ends at infinity. ``critical`` has the shape (..., values), and each end (...).
    """
    # What the least of the critical values accept, they all do. What the greatest reject, they all do.
    by_value = critical.reshape(-1, len(simulated_at))
    is_certain = observed.statistic <= np.interp(observed.tested, simulated_at, by_value.min(axis=0))
    is_possible = observed.statistic <= np.interp(observed.tested, simulated_at, by_value.max(axis=0))
    certain = np.append(observed.tested[is_certain], observed.best_fit)
    lowest = np.full(critical.shape[:-1], certain.min())
    highest = np.full(critical.shape[:-1], certain.max())

    # Only the values beyond those can move an end.
    is_beyond = (observed.tested < certain.min()) | (observed.tested > certain.max())
    tested = observed.tested[is_possible & is_beyond]
    statistic = observed.statistic[is_possible & is_beyond]

    for index in np.ndindex(lowest.shape):
        accepted = tested[statistic <= np.interp(tested, simulated_at, critical[index])]
        lowest[index] = accepted.min(initial=lowest[index])
        highest[index] = accepted.max(initial=highest[index])

    first, last = simulated_at[[0, -1]]
    lower = np.where(lowest <= first, 0.0, np.minimum(lowest, last))
    upper = np.where(highest >= last, np.inf, np.maximum(highest, first))
    return lower, upper


@dataclass(frozen=True)
class WidthLikelihood:
    """The profile likelihood of a width: ``delta_chi2`` at rising ``widths``, and the ``fitted`` width.

    For observed data, ``delta_chi2`` has the shape (widths,) and ``fitted`` is one number. For simulations
    both are (..., widths, realizations): each row is simulated with that true width, and has Δχ² at it.
    """

    widths: Floats
    delta_chi2: Floats
    fitted: Floats


def likelihood_bounds(
    observed: WidthLikelihood, simulated: WidthLikelihood, levels: Sequence[float]
) -> list[tuple[Floats, Floats, Floats]]:
    """Compute (lower, upper, one-sided limit) on a width by the likelihood ratio, for each of ``levels``.

    ``observed`` has the data's Δχ² against width. ``simulated`` has each simulation's Δχ² at its own true
    width, which gives the critical values. By itself a one-sided test would let a lucky fit exclude every
    width. So the limit is never under the upper end of the two-sided interval at 2 × level − 1. Each result
    has the shape of any leading axes of the simulations.
    """
    root = _root_of_delta_chi2(observed, widest=simulated.widths[-1])

    # The one-sided test counts only the Δχ² of fits that are narrower than the truth.
    two_sided = Samples(simulated.delta_chi2)
    is_too_narrow = simulated.fitted < simulated.widths[:, None]
    one_sided = Samples(simulated.delta_chi2 * is_too_narrow)

    bounds = []
    for level in levels:
        critical = two_sided.quantile(level)[..., 0]
        lower, upper = accepted_interval(root, simulated.widths, np.sqrt(critical))

        critical = np.maximum(one_sided.quantile(level), two_sided.quantile(2 * level - 1))[..., 0]
        _, limit = accepted_interval(root, simulated.widths, np.sqrt(critical))
        bounds.append((lower, upper, limit))
    return bounds


def _root_of_delta_chi2(observed: WidthLikelihood, widest: float) -> ObservedStatistic:
    """Interpolate √Δχ² of the ``observed`` data to a fine grid of widths from 0 to ``widest``.

    Returns that grid, the roots, and the best-fitting width. What is interpolated has a minus sign under that
    width, which makes it nearly straight: where χ² is a parabola, and at 0 too.
    """
    widths = np.r_[observed.widths, observed.fitted]
    signed_roots = np.r_[np.sign(observed.widths - observed.fitted) * np.sqrt(observed.delta_chi2), 0]
    order = np.argsort(widths)

    tested = np.linspace(0, widest, WIDTH_STEPS + 1)
    roots = np.abs(np.interp(tested, widths[order], signed_roots[order]))
    return ObservedStatistic(tested, roots, observed.fitted)
