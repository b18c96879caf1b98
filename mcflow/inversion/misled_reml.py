"""Tests for systematic errors that REML takes for the Sun's own structure.

REML then chooses too small a λ̄, and the solution swings. With Ω_reml the profile at REML's λ̄, and Ω_smooth
one at a λ̄ that such errors hardly move, it swings if

    max |Ω_reml − Ω_smooth| > MAX_SWING × (max Ω_smooth − min Ω_smooth).
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.design import Design
from mcflow.inversion.guide import MAX_SWING, guide_profiles
from mcflow.inversion.lambdas import LambdaScan, LambdaTrials
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Response

#: Data are suspect if χ² per datum of their first SUSPECT_COUNT odd coefficients is above SUSPECT_CHI2, after
#: a fit that leaves the rotation free. HMI's have about 1.2.
SUSPECT_COUNT = 3
SUSPECT_CHI2 = 1.4


def profile_swings(design: Design, splittings: Floats) -> bool:
    """Tell whether the marginal likelihood (REML) smooths so little that a profile swings wildly.

    ``design`` holds the modes and errors of the data ``splittings``. They are inverted by Tikhonov's method,
    on the first derivative, at REML's smoothing weight and at one from the L-curve, which systematic errors
    hardly move. It is true if REML's profile has the wider range, and departs from the other by over twice
    the other's range.
    """
    problem = design.problem(1)
    y, outside = design.reduce(splittings)
    scan = LambdaScan(LambdaTrials(problem), problem.data(y[None], np.array([outside @ outside])))
    _, is_misled = guide_profiles(problem, scan)
    return bool(is_misled.any())


def has_suspect_misfit(data: CoefficientSet, response: Response) -> bool:
    """Tell whether no rotation fits the splittings a₁, a₃ and a₅, a sign of systematic errors.

    That is so if the χ² per datum of these coefficients in ``data`` reaches `SUSPECT_CHI2`, after a fit
    without smoothing. ``response`` holds the matrices that predict them from a rotation.
    """
    lowest = data.first(SUSPECT_COUNT)
    residuals = lowest.design(response).free_residuals(lowest.values)
    return bool(np.mean(residuals[lowest.sigma > 0] ** 2) >= SUSPECT_CHI2)


def map_swings(reml_components: Floats, smooth_components: Floats) -> bool:
    """Tell whether a rotation smoothed by marginal likelihood (REML) swings about a smoother one.

    Each is given by the radial functions of its expansion in latitude, shape (terms, points). It swings if at
    the equator they differ by over `MAX_SWING` times the range of the smoother one.
    """
    # At the equator, the rotation is the plain sum of the Ω_s.
    reml_profile = reml_components.sum(axis=0)
    smooth_profile = smooth_components.sum(axis=0)
    return bool(np.abs(reml_profile - smooth_profile).max() > MAX_SWING * np.ptp(smooth_profile))
