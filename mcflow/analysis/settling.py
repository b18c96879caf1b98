"""How many realizations an answer needs before it is settled.

A Monte-Carlo error falls as 1 / √n. So with n realizations and an error that is too large,

    realizations needed = n × (the error / the error that is wanted)²

The error is itself only an estimate, so the count is raised in rounds until it is met. Each count follows
from the realizations before it, and so from the seed and the settings alone.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

#: `tachocline` and `structure` aim for this Monte-Carlo error on their limits, in R☉.
DEFAULT_PRECISION = 0.0005

#: No precision takes a count past this cap.
MOST_REALIZATIONS = 100_000
#: An open verdict raises a count to this. A figure may lie right on its threshold, where no count settles it.
MOST_FOR_VERDICT = 2_000

#: A round asks for this factor more than seems needed, so that it is usually the last.
MARGIN = 1.25
#: It multiplies the count by at least the first factor, and by at most the second.
LEAST_GROWTH = 1.5
MOST_GROWTH = 32
#: Its count is a multiple of this.
ROUND_COUNT = 500
#: The errors from fewer realizations than this are too rough to stop on.
FEWEST_TO_JUDGE = 100


def first_count(realizations: int) -> int:
    """Return ``realizations``, or a larger count if they are too few to judge a Monte-Carlo error by."""
    return realizations if realizations >= FEWEST_TO_JUDGE else ROUND_COUNT


def count_for_precision(
    count: int, mc_errors: ArrayLike, precision: float, most_growth: float = MOST_GROWTH
) -> int:
    """Return the number of realizations to run to next, to bring ``mc_errors`` down to ``precision``.

    Those are the Monte-Carlo errors with ``count`` realizations; any that are not finite are ignored. The
    result is ``count`` itself if the precision or the cap `MOST_REALIZATIONS` is reached. Otherwise it is up
    to ``most_growth`` times that, rounded up to a multiple of 500. A count under 100 is too few to judge by,
    and always gives 500.
    """
    if count < FEWEST_TO_JUDGE:
        return first_count(count)

    excess = worst_error(mc_errors) / precision
    if excess <= 1 or count >= MOST_REALIZATIONS:
        return count
    growth = np.clip(MARGIN * min(excess, MOST_GROWTH) ** 2, LEAST_GROWTH, most_growth)
    return min(math.ceil(count * growth / ROUND_COUNT) * ROUND_COUNT, MOST_REALIZATIONS)


def count_for_verdicts(count: int, is_open: ArrayLike) -> int:
    """Return the number of realizations to run to next, if another seed could change a conclusion.

    ``is_open`` says for each conclusion whether it could. If any is true, the present ``count`` is raised to
    at least 2,000 (`MOST_FOR_VERDICT`). Otherwise it is returned as it is.
    """
    if not np.any(is_open):
        return count
    return max(count, MOST_FOR_VERDICT)


def worst_error(mc_errors: ArrayLike) -> float:
    """The greatest of the Monte-Carlo errors that are finite, or 0 if none is."""
    errors = np.asarray(mc_errors, float)
    return float(errors[np.isfinite(errors)].max(initial=0))


def unreached_precision(mc_errors: ArrayLike, precision: float | None, subject: str) -> list[str]:
    """Return a warning, in a list, if any Monte-Carlo error is still above ``precision``, in R☉.

    It says that the greatest allowed number of realizations is reached. ``subject`` names what the
    ``mc_errors`` belong to, as in "the limits on the width". The list is empty if all are within the
    precision, or if that is None.
    """
    worst = worst_error(mc_errors)
    if precision is None or worst <= precision:
        return []
    return [
        f"The cap of {MOST_REALIZATIONS:,} realizations is reached. The Monte-Carlo error of {subject} is "
        f"still {worst:.2g} R☉, where the precision is {precision:g}. The key `realizations` has no cap."
    ]
