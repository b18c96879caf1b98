"""A smooth profile that systematic errors do not upset, by which other profiles and choices are judged."""

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.lambdas import Scan, Strategy
from mcflow.inversion.tikhonov import Problem

#: On sound solar data it is near REML's λ̄, and a misfit hardly moves it.
STEADY = "lcurve/10"
#: REML is misled if it moves the steady profile by so many times its range. On sound files it is under 1.
SWING = 2


def guide(problem: Problem, scan: Scan) -> tuple[Floats, Bools]:
    """Tikhonov's profiles at REML's λ̄, or at the steady one where those swing; and where that is."""
    likeliest, steady = (
        problem.profile(scan.data, problem.tikhonov(scan.data, Strategy.parse(each).choose(scan)[0]))
        for each in ("reml", STEADY)
    )
    span = np.ptp(steady, axis=1)
    misled = (np.abs(likeliest - steady).max(axis=1) > SWING * span) & (np.ptp(likeliest, axis=1) > span)
    return np.where(misled[:, None], steady, likeliest), misled
