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
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import bdtr, chdtri, ndtr, ndtri

from mcflow.analysis.belt import LEVELS
from mcflow.store.names import BAND, CALIBRATION, CHOICES, CONSTANCY, MIXING, REACHED, SHAPE_TESTS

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


def realizations_of(results: xr.Dataset, folder: str | None = None) -> int:
    """Return how many realizations the errors and p-values of some observed ``results`` rest on.

    ``folder`` names one set of simulations in their store, such as "calibration". Without it, or if its count
    is not recorded, the result is the setting `realizations`, with which every set began.
    """
    first_count = json.loads(results.attrs["workflow"])["realizations"]
    return int(counts_reached(results).get(folder or "", first_count))


def counts_reached(results: xr.Dataset) -> dict[str, int]:
    """Return how many realizations of each set of simulations the errors in ``results`` rest on.

    The keys are the sets' folders in the store, such as "calibration". The dict is empty if the store does
    not say.
    """
    return dict(json.loads(results.attrs.get(REACHED, "{}")))


def realizations_needed(level: float, tails: int = 2) -> int:
    """Return the fewest Monte-Carlo realizations that can set a bound at the confidence ``level``.

    Each tail outside the bound must expect five of them (`LEAST_IN_TAIL`). ``tails`` is 2 for an interval,
    and 1 for a one-sided limit.
    """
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
    """Count the p-values in ``results`` that test whether the tachocline changes between epochs.

    They are the values of constancy_p (for scatter) and change_p (for a trend) that are not NaN.
    """
    return sum(int(results[name].count()) for name in ("constancy_p", "change_p") if name in results)


def realizations_for_change(results: xr.Dataset) -> int:
    """Return the fewest Monte-Carlo realizations with which a change between epochs can be detected.

    With fewer, some test for a change in ``results`` could never reach p < 0.05 / the number of tests,
    whatever the data.
    """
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


def detectable_change(results: xr.Dataset) -> xr.DataArray:
    """Return the size of a linear change over the epochs that would be detected four times in five.

    There is one for each trend that is tested in the tachocline's ``results``, in the units of the quantity
    that changes. The test is at 5%, with Bonferroni's correction.
    """
    return results.change_error * detectable_multiple(results, realizations_of(results, CONSTANCY))


def detectable_multiple(tests: xr.Dataset, realizations: int) -> float:
    """Return the linear trend over epochs, in standard errors, that is detected four times in five.

    A trend is detected if its Monte-Carlo p-value is under 0.05 over the number of p-values in ``tests``, the
    results of the tests for a change. The result is infinite if so many ``realizations`` cannot give so small
    a p-value.
    """
    threshold = CHANGE_SIGNIFICANCE / max(count_change_tests(tests), 1)
    most_as_extreme = math.ceil(_without_rounding_error(threshold * (realizations + 1))) - 2
    if most_as_extreme < 0:
        return math.inf

    noise = ndtri((np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES)
    chance_as_extreme = 2 * ndtr(-np.abs(TRIAL_TRENDS[:, None] + noise))
    power = bdtr(most_as_extreme, realizations, chance_as_extreme).mean(axis=1)
    return float(np.interp(POWER, power, TRIAL_TRENDS))


class _Need(NamedTuple):
    """A bound or test, worded as a ``purpose``: the realizations that it ``needs``, and those it ``has``."""

    purpose: str
    needs: int
    has: int


def too_few_realizations(results: xr.Dataset) -> list[str]:
    """Return a warning, in a list, if the errors of observed ``results`` rest on too few simulations.

    Its text names each confidence bound and test that needs more realizations, and how many. The list is
    empty if there are enough for all.
    """
    unmet = [need for need in _needs(results) if need.has < need.needs]
    if not unmet:
        return []

    first, *others = (f"{need.purpose} needs {need.needs:,}" for need in unmet)
    sentences = [f"The calibration has {unmet[0].has:,} realizations, and {first}."]
    if others:
        sentences.append(f"Also, {'; '.join(others)}.")
    sentences.append(
        "These are the simulated data sets that give the errors and the p-values. "
        f"Ask for {max(need.needs for need in unmet):,} realizations or more, with the key `realizations`."
    )
    return [" ".join(sentences)]


def _needs(results: xr.Dataset) -> list[_Need]:
    """List each confidence bound and test in ``results``, with the realizations that it needs and has.

    A run to a precision grows only some sets of simulations, so each is judged by the sets that it rests on.
    """
    reached = counts_reached(results)

    def fewest_in(*folders: str) -> int:
        """The least count of realizations among those of these sets of simulations that were made."""
        counts = [reached[folder] for folder in folders if folder in reached]
        return min(counts, default=realizations_of(results))

    narrow_level, wide_level = LEVELS
    needs = [
        _Need("a 95% bound", realizations_needed(wide_level), fewest_in(CALIBRATION, MIXING)),
        _Need("a 68.3% bound", realizations_needed(narrow_level), fewest_in(CALIBRATION, MIXING, BAND)),
    ]
    if count_change_tests(results):
        # `mcflow invert` tests for a change with the simulations of its widths.
        has = fewest_in(CONSTANCY if CONSTANCY in reached else CALIBRATION)
        needs.append(_Need("the test for a change over the epochs", realizations_for_change(results), has))
    if results.attrs["kind"] == "inversion":
        for_fit = realizations_for_p_under(POOR_FIT_P_VALUE)
        needs.append(_Need("the test of the erf's fit", for_fit, fewest_in(CALIBRATION)))
    if results.attrs["kind"] == "tachocline":
        for_shape = realizations_for_p_under(SHAPE_SIGNIFICANCE)
        for_caution = realizations_for_p_up_to(CAUTION_P)
        needs += [
            _Need("the test for another shape", for_shape, fewest_in(SHAPE_TESTS)),
            _Need("any caution of a misfit or of a choice's effect", for_caution, fewest_in(CHOICES)),
        ]
    return needs
