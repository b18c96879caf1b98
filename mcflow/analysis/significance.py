"""The p-values at which verdicts are given, and the realizations that each verdict and interval needs.

A p-value from N simulations is (1 + k) / (1 + N), where k of them are as extreme as the data. It is never
under 1 / (1 + N). So with too few realizations a verdict cannot be given whatever the data, and its absence
says nothing.

A trend of d standard errors gives the statistic |z|, with z ~ N(d, 1). A simulation without a trend is as
extreme with the probability q = 2 Φ(−|z|), where Φ is the Gaussian's distribution function. If the verdict
allows at most K such simulations, it finds the trend with the probability

    power(d) = the mean over z of P(Binomial(N, q) ≤ K)
"""

import json
import math

import numpy as np
import xarray as xr
from scipy.special import bdtr, chdtri, ndtr, ndtri

from mcflow.analysis.belt import LEVELS

#: A change over the epochs is claimed if the smallest p-value, times the number of tests, is under this.
CHANGE_SIGNIFICANCE = 0.05
#: A change counts as detectable if it is claimed with this probability.
POWER = 0.8
#: Another shape of the layer is called needed if the p-value of its fall in χ² is under this.
SHAPE_SIGNIFICANCE = 0.01
#: The erf is said to fit a profile poorly if under this share of the simulated profiles fit as badly.
POOR_FIT_P_VALUE = 0.01
#: A tachocline's p-value up to this gives a caution. So chance alone gives a caution of a shift this seldom,
#: and one of a misfit as seldom again.
CAUTION_P = 0.02
#: A tail is poorly known with fewer realizations than this in it.
LEAST_IN_TAIL = 5

#: The power is averaged over so many evenly spaced quantiles of the noise, at each of these trends in σ.
NOISE_QUANTILES = 400
TRIAL_TRENDS = np.linspace(1, 7, 61)


def realizations_of(results: xr.Dataset) -> int:
    """How many realizations the errors and p-values of some observed ``results`` rest on."""
    return int(json.loads(results.attrs["workflow"])["realizations"])


def realizations_needed(level: float, tails: int = 2) -> int:
    """The fewest realizations that leave LEAST_IN_TAIL in each of the ``tails`` outside a ``level``."""
    return math.ceil(_without_rounding_error(tails * LEAST_IN_TAIL / (1 - level)))


def realizations_for_p_under(threshold: float) -> int:
    """The fewest realizations with which a Monte-Carlo p-value can be under this ``threshold``."""
    return math.floor(_without_rounding_error(1 / threshold))


def realizations_for_p_up_to(threshold: float) -> int:
    """The fewest realizations with which a Monte-Carlo p-value can be as small as this ``threshold``."""
    return math.ceil(_without_rounding_error(1 / threshold)) - 1


def _without_rounding_error(count: float) -> float:
    """Round a ``count`` that should be whole, so that an error in its last digit does not add or take one."""
    return round(count, 6)


def count_change_tests(results: xr.Dataset) -> int:
    """How many tests for scatter and for a trend over the epochs have a p-value in the ``results``."""
    return sum(int(results[name].count()) for name in ("constancy_p", "change_p") if name in results)


def realizations_for_change(results: xr.Dataset) -> int:
    """The fewest realizations with which each test in the ``results`` can show a change over the epochs."""
    threshold = CHANGE_SIGNIFICANCE / count_change_tests(results)
    if "change_p" in results:
        return realizations_for_p_under(threshold)

    # These p-values are from the χ² distribution. But a width's normal score comes from its rank among the
    # simulations, which is at least ½. The χ² is greatest if half the epochs have that rank, and the rest the
    # highest.
    epochs = max(int(results.constancy_epochs.max()), 2)
    score_needed = math.sqrt(chdtri(epochs - 1, threshold) / epochs)
    for_widths = math.floor(0.5 / ndtr(-score_needed))
    for_errors = realizations_needed(LEVELS[0])
    return max(for_widths, for_errors)


def detectable_change(tests: xr.Dataset, realizations: int) -> xr.DataArray:
    """The size of each linear change at which the verdict over all the ``tests`` finds it, with the POWER.

    ``tests`` are those of a tachocline's epochs. It is infinite if the ``realizations`` allow no verdict.
    """
    threshold = CHANGE_SIGNIFICANCE / max(count_change_tests(tests), 1)
    most_as_extreme = math.ceil(_without_rounding_error(threshold * (realizations + 1))) - 2
    if most_as_extreme < 0:
        return tests.change_error + np.inf

    noise = ndtri((np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES)
    chance_as_extreme = 2 * ndtr(-np.abs(TRIAL_TRENDS[:, None] + noise))
    power = bdtr(most_as_extreme, realizations, chance_as_extreme).mean(axis=1)
    return tests.change_error * float(np.interp(POWER, power, TRIAL_TRENDS))


def too_few_realizations(results: xr.Dataset) -> list[str]:
    """A caution that names each bound and test for which calibrated ``results`` have too few realizations.

    The list is empty if there are enough for all.
    """
    realizations = realizations_of(results)
    unmet = {purpose: needed for purpose, needed in _needs(results).items() if realizations < needed}
    if not unmet:
        return []

    first, *others = (f"{purpose} needs {needed:,}" for purpose, needed in unmet.items())
    sentences = [f"The calibration has {realizations:,} realizations, and {first}."]
    if others:
        sentences.append(f"Also, {'; '.join(others)}.")
    sentences.append(
        "These are the simulated data sets that give the errors and the p-values. "
        f"Ask for {max(unmet.values()):,} realizations or more, with the key `realizations`."
    )
    return [" ".join(sentences)]


def _needs(results: xr.Dataset) -> dict[str, int]:
    """The realizations that each kind of bound and test in calibrated ``results`` needs, by its name."""
    needs = {f"a {level:.1%} bound".replace(".0", ""): realizations_needed(level) for level in LEVELS[::-1]}
    if count_change_tests(results):
        needs["the test for a change over the epochs"] = realizations_for_change(results)
    if results.attrs["kind"] == "inversion":
        needs["the test of the erf's fit"] = realizations_for_p_under(POOR_FIT_P_VALUE)
    if results.attrs["kind"] == "tachocline":
        needs["the test for another shape"] = realizations_for_p_under(SHAPE_SIGNIFICANCE)
        needs["any caution of a misfit or of a choice's effect"] = realizations_for_p_up_to(CAUTION_P)
    return needs
