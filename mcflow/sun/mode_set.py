"""A stand-in for an observed table: modes and errors like those of the LOWL instrument.

The set comes from closed formulas, whose numbers scripts/calibrate_sun.py fits to a year of HMI data. For a
mode of degree l and order n, with L = l + ½:

    ν = (n + α) exp F(ln(1 + L/(n + α)))      Duvall's law, in µHz
    σ = L^power exp(steepening v/L + G(v))    the error of W = a₁ + a₃ + a₅, in nHz

F and G are polynomials, and v = (ν − 2500 µHz)/(1000 µHz). Past a₅, the errors σⱼ of the a-coefficients
are those of a multiplet whose frequencies are all equally well known:

    σⱼ² ∝ (2j + 1) / ((2l + j + 1)! (2l − j)!)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln

from mcflow.common.arrays import Floats, Ints

L_MAX = 99
NU_MAX = 3500.0  # µHz
#: As many as in Stanford's longest tables.
ODD_COEFFICIENTS = 18

#: α, and then the coefficients of F from the constant up.
FREQUENCY_LAW = (1.5972, 4.8917, 0.4412, -0.0412, 0.0148, -0.0019)
#: The power, the steepening, and then the coefficients of G from the constant up.
ERROR_LAW = (-1.161, 0.292, 4.054, -0.013, -0.705, 0.731, 0.655)

#: No mode of a higher order lies under NU_MAX.
_N_MAX = 30
#: W is the sum of so many odd coefficients.
_TERMS_OF_W = 3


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
    """Make the built-in set of modes, like the LOWL instrument's, with frequencies and errors.

    They are the p modes with 1 ≤ l ≤ 99 and 1550 − 4l < ν < 3500 µHz: lower ones are too weak to be seen. The
    error ``sigma`` is that of a₁ + a₃ + a₅, in nHz.
    """
    l, n = np.mgrid[1 : L_MAX + 1, 1 : _N_MAX + 1].reshape(2, -1)

    # Rounding hides the last digits, in which processors differ.
    frequency = duvall_frequency(l, n).round(1)
    is_seen = (frequency > 1550 - 4 * l) & (frequency < NU_MAX)
    l, n, frequency = l[is_seen], n[is_seen], frequency[is_seen]
    return ModeSet(l, n, frequency, sigma=splitting_error(l, frequency).round(4))


def coefficient_errors(modes: ModeSet, count: int = ODD_COEFFICIENTS) -> Floats:
    """Return likely errors in nHz of the first `count` of a₁, a₃, …, shape (mode, count).

    `modes.sigma` is the error of a₁ + a₃ + a₅, and those of the three that a mode has share its variance
    evenly. Higher ones scale from a₅'s as in a fit to a multiplet whose frequencies all have the same error.
    An aⱼ with j > 2l gets 0.
    """
    a1_error = modes.sigma / np.sqrt(np.minimum(modes.l, _TERMS_OF_W))

    # Coefficient s is a₂ₛ₊₁. The law is taken at j = 5 for a₁ and a₃ too, so the first three come out equal.
    l = modes.l[:, None]
    s = np.arange(count)
    j = 2 * np.maximum(s, _TERMS_OF_W - 1) + 1
    log_variance = np.log(2 * j + 1) - gammaln(2 * l + j + 2) - gammaln(np.maximum(2 * l - j, 0) + 1)
    ratio_to_a1 = np.exp((log_variance - log_variance[:, :1]) / 2)

    return np.where(s < l, a1_error[:, None] * ratio_to_a1, 0.0)


def frequency_errors(modes: ModeSet) -> Floats:
    """The errors of the mean frequencies of a built-in mode set in µHz, shape (mode,).

    If all m are equally well known, that error is a₁'s times the rms of m, √(l(l+1)/3).
    """
    a1_error = coefficient_errors(modes, 1)[:, 0]
    rms_m = np.sqrt(modes.l * (modes.l + 1) / 3)
    return a1_error * rms_m / 1e3  # from nHz


def duvall_frequency(l: Ints, n: Ints, law: Sequence[float] = FREQUENCY_LAW) -> Floats:
    """Return the frequency ν of each mode (l, n) in µHz, by Duvall's law.

    With u = ln(1 + (l + ½)/(n + α)), it is ν = (n + α) exp(c₀ + c₁u + …). `law` is (α, c₀, c₁, …).
    """
    alpha, *polynomial = law
    phase = n + alpha
    return phase * np.exp(polyval(np.log1p((l + 0.5) / phase), polynomial))


def splitting_error(l: Ints, frequency: Floats, law: Sequence[float] = ERROR_LAW) -> Floats:
    """Model the error of each mode's a₁ + a₃ + a₅ in nHz, from its degree and its frequency in µHz.

    With L = l + ½ and v = (frequency − 2500)/1000, it is L^p exp(b v/L + c₀ + c₁v + …). ``law`` is (p, b, c₀,
    c₁, …).
    """
    power, steepening, *polynomial = law
    v = (frequency - 2500) / 1000
    return (l + 0.5) ** power * np.exp(steepening * v / (l + 0.5) + polyval(v, polynomial))
