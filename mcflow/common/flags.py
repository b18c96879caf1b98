"""The flags that say why one result should be doubted.

A result's ``status`` is the sum of its flags. A flagged result is stored and counted, never dropped.
`FLAG_MEANINGS` says when each flag is raised, and `ADVICE` what the user can do about it.
"""

import enum

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools

#: A datum whose residual is over this many σ is reported. Of 2,000 sound data, 0.1 lie so far out by chance.
OUTLIER_SIGMAS = 4.0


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
    SHEAR_UNRESOLVED = 8192


#: If any of these flags is raised, the profile itself is not to be trusted.
FAILED = Flag.NOT_CONVERGED | Flag.LAMBDA_COLLAPSED | Flag.LAMBDA_AT_BOUND | Flag.PROFILE_UNSTABLE

#: When each flag is raised. The manual's table of flags is made from these.
FLAG_MEANINGS = {
    Flag.NOT_YET_COMPUTED: "The run has not yet computed this result.",
    Flag.NOT_CONVERGED: (
        "The solver ran out of steps, or the profile is too large for double precision. "
        "The profile is not to be trusted."
    ),
    Flag.LAMBDA_COLLAPSED: (
        "The regularization parameter λ̄, however it was chosen, is under a quarter of the value that "
        "maximises the marginal likelihood (`reml`). The profile is not to be trusted."
    ),
    Flag.LAMBDA_AT_BOUND: (
        "The best trial value of the regularization parameter λ̄ is the smallest or the largest that was "
        "tried. The profile is not to be trusted."
    ),
    Flag.FIT_AT_BOUND: (
        "The fitted width or centre is on a bound of its allowed range. "
        "This is common for a thin tachocline, and the calibrated interval allows for it."
    ),
    Flag.WIDTH_UNRESOLVED: (
        "The fitted width is under the grid's spacing at the fitted centre r_c; for the method `forward`, it "
        "is the narrowest allowed. This is common for a thin tachocline, and the calibrated interval allows "
        "for it."
    ),
    Flag.JUMP_UNDETERMINED: (
        "The fitted jump in rotation rate is under 5 times the formal error that a linear solution, such as "
        "Tikhonov's, gives it; for the method `forward`, the step lowers χ² by under 25. "
        "The fitted width and centre then mean nothing."
    ),
    Flag.DECONVOLUTION_NOT_REAL: (
        "The width fitted to a linear solution, Tikhonov's or SOLA's, is under that solution's own "
        "resolution, so the deconvolved width is set to 0. For ARTUR this concerns Tikhonov's width alone."
    ),
    Flag.TIKHONOV_FIT_AT_BOUND: (
        "The width or centre fitted to Tikhonov's profile, which is ARTUR's first step, is on a bound of its "
        "allowed range. This does not concern the fit to ARTUR's final profile."
    ),
    Flag.PROFILE_UNSTABLE: (
        "Somewhere in the fit's window, the profile is further from Tikhonov's smooth profile than twice the "
        "whole range of that smooth profile. The profile is not to be trusted."
    ),
    Flag.NO_CLEAR_PEAK: (
        "The sound-speed difference δc²/c² has no clear peak under the convection zone. A clear peak "
        "explains 75% of the variance about a straight line, is four errors high, and falls by a third of "
        "its height on both sides."
    ),
    Flag.BASE_UNDETERMINED: (
        "The radius of the base of the convection zone is uncertain by over 0.008 R☉, "
        "or lies at an end of the range that was tried."
    ),
    Flag.MODEL_FAR: (
        "The solar model is too far from the observed frequencies: δc²/c² passes 0.04, δρ/ρ passes 0.2, or "
        "the corrections to the model do not settle. There is then no answer."
    ),
    Flag.SHEAR_UNRESOLVED: (
        "The modes resolve the shear in neither of the two outer shells under the surface. "
        "There is then no shear in any shell, and no depth."
    ),
}

#: What a message says of each flag: the trouble in brief, and what to do about it.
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
    Flag.SHEAR_UNRESOLVED: "the modes cannot see the layer under the surface; it needs higher degrees",
}


def flag_name(flag: Flag) -> str:
    """A flag's name as stores and messages spell it, such as ``not_converged``."""
    return str(flag.name).lower()


def status_from_flags(*conditions: tuple[Flag, Bools | np.bool_]) -> NDArray[np.uint16]:
    """Combine warning flags into one bit mask for each data set of a batch, shape (batch,).

    Each condition is a flag, and a mask of shape (batch,) that is True where the flag is raised.
    """
    bits = [is_raised * np.uint16(flag) for flag, is_raised in conditions]
    return np.asarray(np.bitwise_or.reduce(bits))
