"""Intervals on a width that are ordered by the likelihood ratio (Feldman & Cousins 1998).

A width is accepted if holding it raises the data's χ² no more than it does in the share ``level`` of the
simulations with that true width. All else is fitted anew, so the likelihood is a profile. A fit that ends on
zero width then still says how strongly it does, and no interval is empty.
"""

from dataclasses import dataclass

import numpy as np

from mcflow.analysis.statistics import Samples
from mcflow.common.arrays import Floats

#: Widths are tried in so many even steps.
STEPS = 12_000


@dataclass(frozen=True)
class Ratios:
    """``rise`` is that of χ² at some rising ``widths``, and ``fitted`` is where χ² is least.

    For the data these have the shapes (widths,) and (). For simulations both are (widths, realizations).
    """

    widths: Floats
    rise: Floats
    fitted: Floats


def likelihood_bounds(data: Ratios, simulated: Ratios, level: float) -> tuple[float, float, float]:
    """The interval, and the one-sided limit. An end past the simulated widths is the cautious one.

    By itself a one-sided test would let a lucky fit exclude every width. So the limit is never under the
    interval that leaves out twice as much.
    """
    first, last = simulated.widths[[0, -1]]
    # The signed root of the rise is nearly straight in the width: on a parabola, and at zero width too.
    knots = np.r_[data.widths, data.fitted]
    roots = np.r_[np.sign(data.widths - data.fitted) * np.sqrt(data.rise), 0][np.argsort(knots)]
    tried = np.linspace(0, last, STEPS + 1)
    observed = np.abs(np.interp(tried, np.sort(knots), roots))

    def accepted(critical: Floats) -> tuple[float, float]:
        inside = np.r_[
            tried[observed <= np.interp(tried, simulated.widths, np.sqrt(critical[:, 0]))], data.fitted
        ]
        low, high = inside.min(), inside.max()
        return 0.0 if low <= first else min(low, last), np.inf if high >= last else max(high, first)

    rises = Samples(simulated.rise)
    too_narrow = Samples(simulated.rise * (simulated.fitted < simulated.widths[:, None]))
    one_sided = np.maximum(too_narrow.quantile(level), rises.quantile(2 * level - 1))
    return *accepted(rises.quantile(level)), accepted(one_sided)[1]
