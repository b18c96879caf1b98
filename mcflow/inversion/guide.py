"""A smooth profile that systematic errors do not upset, by which other profiles and choices are judged.

REML usually chooses λ̄ well. But it can take systematic errors for structure in the Sun, and then chooses so
small a λ̄ that the profile swings wildly. A strategy based on the L-curve is hardly moved by them.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.lambdas import LambdaScan, LambdaStrategy
from mcflow.inversion.tikhonov import TikhonovProblem

#: A strategy whose λ̄ is near REML's on sound solar data, and which a misfit hardly moves.
ROBUST_STRATEGY = "lcurve/10"
#: REML is misled if its profile departs from the robust one by more than this many times the robust one's
#: range. On sound files the ratio is under 1.
MAX_SWING = 2


class GuideProfiles(NamedTuple):
    """A trustworthy smooth profile for each data set of a batch."""

    omega: Floats  #: (batch, points)
    reml_is_misled: Bools  #: (batch,), true where the profile is that of `ROBUST_STRATEGY` and not REML's


def guide_profiles(problem: TikhonovProblem, scan: LambdaScan) -> GuideProfiles:
    """Find a trustworthy smooth profile for each data set, by Tikhonov's inversion ``problem``.

    ``scan`` holds the batch of data sets. The smoothing weight is that of greatest marginal likelihood
    (REML), or a robust one from the L-curve if REML's profile swings wildly. Returns the profiles (batch,
    points), and a mask (batch,) of the data sets that got the robust weight.
    """
    by_reml = _tikhonov_profiles(problem, scan, "reml")
    robust = _tikhonov_profiles(problem, scan, ROBUST_STRATEGY)

    robust_range = np.ptp(robust, axis=1)
    departs = np.abs(by_reml - robust).max(axis=1) > MAX_SWING * robust_range
    has_wider_range = np.ptp(by_reml, axis=1) > robust_range
    is_misled = departs & has_wider_range
    return GuideProfiles(np.where(is_misled[:, None], robust, by_reml), is_misled)


def _tikhonov_profiles(problem: TikhonovProblem, scan: LambdaScan, strategy: str) -> Floats:
    """Invert each data set in ``scan`` by Tikhonov's method, into profiles (batch, points).

    ``strategy`` names the rule that picks each one's smoothing weight λ̄, such as "reml" or "lcurve/10".
    """
    lam = LambdaStrategy.parse(strategy).choose(scan).lam
    return problem.profile(scan.data, problem.tikhonov(scan.data, lam))
