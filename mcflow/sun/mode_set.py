"""A stand-in for an observed table: modes and errors like those of the LOWL instrument.

The set comes from closed formulas, whose numbers scripts/calibrate_sun.py fits to a year of HMI data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln

from mcflow.common.arrays import Floats, Ints

L_MAX = 99
NU_MAX = 3500.0
ODD_COEFFICIENTS = 18

FREQUENCY_LAW = (1.5972, 4.8917, 0.4412, -0.0412, 0.0148, -0.0019)
ERROR_LAW = (-1.161, 0.292, 4.054, -0.013, -0.705, 0.731, 0.655)


@dataclass(frozen=True, eq=False)
class ModeSet:
    """Modes and their errors, each of shape (mode,), sorted by l and then n.

    `frequency` is in µHz. `sigma` is the error on W = a₁ + a₃ + a₅ at the equator, in nHz.
    """

    l: Ints
    n: Ints
    frequency: Floats
    sigma: Floats


def lowl_like() -> ModeSet:
    """The p modes with 1 ≤ l ≤ 99 and 1550 − 4l < ν < 3500 µHz. Weaker modes, lower down, go unseen."""
    l, n = np.mgrid[1 : L_MAX + 1, 1:31].reshape(2, -1)
    # Rounding hides the last digits, in which processors differ.
    frequency = duvall_frequency(l, n).round(1)
    seen = (frequency > 1550 - 4 * l) & (frequency < NU_MAX)
    l, n, frequency = l[seen], n[seen], frequency[seen]
    return ModeSet(l, n, frequency, splitting_error(l, frequency).round(4))


def coefficient_errors(modes: ModeSet, count: int = ODD_COEFFICIENTS) -> Floats:
    """The errors of a₁, a₃, …, shape (mode, count); 0 where j > 2l.

    Those of a₁, a₃ and a₅ that a mode has share the variance of W evenly. From a₅ on, the errors follow the
    law for a multiplet whose frequencies are all equally well known.
    """
    l, s = modes.l[:, None], np.arange(count)
    has, j = s < l, 2 * np.maximum(s, 2) + 1
    log_variance = np.log(2 * j + 1) - gammaln(2 * l + j + 2) - gammaln(np.maximum(2 * l - j, 0) + 1)
    share = modes.sigma / np.sqrt(np.minimum(modes.l, 3))
    return has * share[:, None] * np.exp((log_variance - log_variance[:, :1]) / 2)


def frequency_errors(modes: ModeSet) -> Floats:
    """Those of the mean frequencies in µHz, for multiplets whose a₁ has the error above."""
    return coefficient_errors(modes, 1)[:, 0] * np.sqrt(modes.l * (modes.l + 1) / 3) / 1e3


def duvall_frequency(l: Ints, n: Ints, law: Sequence[float] = FREQUENCY_LAW) -> Floats:
    """ν in µHz by Duvall's law: ν/(n + α) is a function of L/(n + α) alone. `law` is α, then a polynomial."""
    phase = n + law[0]
    return phase * np.exp(polyval(np.log1p((l + 0.5) / phase), law[1:]))


def splitting_error(l: Ints, frequency: Floats, law: Sequence[float] = ERROR_LAW) -> Floats:
    """σ in nHz: a power of l + ½, times a rise with frequency that is steeper at the lowest degrees."""
    offset = (frequency - 2500) / 1000
    return (l + 0.5) ** law[0] * np.exp(law[1] * offset / (l + 0.5) + polyval(offset, law[2:]))
