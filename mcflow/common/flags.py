"""The flags that say why one inversion should be doubted."""

import enum

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools

#: Past this many σ a datum is reported. Of 2,000 sound ones, 0.1 lie so far out.
OUTLIER = 4.0


class Flag(enum.IntFlag):
    """Bits of the ``status`` variable; 0 is a clean result. Stores keep these values for good."""

    NOT_YET_COMPUTED = 1
    NOT_CONVERGED = 2
    LAMBDA_COLLAPSED = 4
    LAMBDA_AT_BOUND = 8
    FIT_AT_BOUND = 16
    WIDTH_UNRESOLVED = 32
    JUMP_UNDETERMINED = 64
    DECONVOLUTION_NOT_REAL = 128
    TIKHONOV_FIT_AT_BOUND = 256
    PROFILE_UNSTABLE = 512
    NO_CLEAR_PEAK = 1024
    BASE_UNDETERMINED = 2048
    MODEL_FAR = 4096


#: With one of these the profile itself is not to be trusted.
FAILED = Flag.NOT_CONVERGED | Flag.LAMBDA_COLLAPSED | Flag.LAMBDA_AT_BOUND | Flag.PROFILE_UNSTABLE

#: What each flag means to the user, and what to do about it.
ADVICE = {
    Flag.NOT_YET_COMPUTED: "the run has not got this far; run the same command again to finish it",
    Flag.NOT_CONVERGED: "the solver stopped before it converged; try a larger delta",
    Flag.LAMBDA_COLLAPSED: (
        "λ̄ has collapsed and the profile follows the noise; "
        'use inversion.lambda_strategy = "reml" or "lcurve/10" instead'
    ),
    Flag.LAMBDA_AT_BOUND: (
        "the strategy found no λ̄ inside its range; "
        'set inversion.lambda_strategy to "reml" or, failing that, a number'
    ),
    Flag.FIT_AT_BOUND: "the fitted width or position ended on a bound; quote the calibrated interval",
    Flag.WIDTH_UNRESOLVED: "the fitted width is too small to resolve; quote the calibrated upper limit",
    Flag.JUMP_UNDETERMINED: "there is no significant jump, so width and position are undetermined",
    Flag.DECONVOLUTION_NOT_REAL: (
        "a linear method's width is under its own resolution, so the deconvolved width is set to 0"
    ),
    Flag.TIKHONOV_FIT_AT_BOUND: "the fit to Tikhonov's profile ended on a bound",
    Flag.PROFILE_UNSTABLE: (
        "the profile swings with the noise; "
        "use a larger delta or a convex penalty, or with mtsvd and pptsvd a smaller inversion.truncation"
    ),
    Flag.NO_CLEAR_PEAK: "the sound speed has no clear peak under the convection zone; its fit means nothing",
    Flag.BASE_UNDETERMINED: (
        "the data do not fix the base of the convection zone, or put it over 0.03 from the model's"
    ),
    Flag.MODEL_FAR: "the model is too far from the data, even when it is corrected; use a closer one",
}


def flag_name(flag: Flag) -> str:
    """The flag's word in ``flag_meanings``."""
    return str(flag.name).lower()


def flags(*raised: tuple[Flag, Bools | np.bool_]) -> NDArray[np.uint16]:
    """The status of each data set of a batch, from pairs of a flag and where it applies."""
    return np.asarray(np.bitwise_or.reduce([where * np.uint16(flag) for flag, where in raised]))
