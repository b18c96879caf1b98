"""The verdicts on a tachocline that rest on p-values. Each is yes, no, or open if the seed could turn it.

A tachocline's ``answer`` is the fit that is quoted: that of the only data set, or of all the epochs together.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import Verdict, is_p_under, mc_error_of
from mcflow.analysis.significance import CAUTION_P, CHANGE_SIGNIFICANCE, SHAPE_SIGNIFICANCE


class Significance(NamedTuple):
    """A test of a ``subject``, which is significant if its p-value is under the ``threshold``."""

    subject: str
    p_value: float
    mc_error: float
    threshold: float

    @property
    def is_significant(self) -> Verdict:
        """YES or NO for whether the p-value is under the threshold; OPEN if the seed could change that."""
        return is_p_under(self.p_value, self.mc_error, self.threshold)


def any_is_open(tests: list[Significance]) -> bool:
    """Whether any of the ``tests`` has a p-value so near its threshold that the seed could decide it."""
    return any(test.is_significant is Verdict.OPEN for test in tests)


def choice_tests(answer: xr.Dataset, name: str) -> list[Significance]:
    """List a significance test for each variant of the analysis of a fitted tachocline.

    ``answer`` holds the main fit's results. ``name`` picks the p-value: "width_move_p" or "r_c_move_p" for a
    shift of the width or centre, or "misfit_p" for χ². Each test has the variant's label, the p-value, its
    Monte-Carlo error and the threshold, 0.02. A p-value of NaN is left out.
    """
    threshold = CAUTION_P * (1 + 1e-9)  # a p-value of just CAUTION_P counts
    return _tests(answer, name, answer.choice.values, threshold)


def shape_tests(answer: xr.Dataset) -> list[Significance]:
    """List the tests of whether another model of the tachocline, such as a logistic step, is needed.

    ``answer`` holds the main fit's results. Each test has the model's name, the p-value of its fall in χ²,
    that value's Monte-Carlo error and the threshold, 0.01.
    """
    return _tests(answer, "shape_p", answer.tested_shape.values, SHAPE_SIGNIFICANCE)


def strongest_change_test(results: xr.Dataset) -> tuple[Significance, int]:
    """Find the test for a change over the epochs that has the smallest p-value in ``results``.

    Returns it with the number of tests, by which its threshold is divided (Bonferroni's correction).
    """
    quantities = np.ravel(results.tested)
    tests = _tests(results, "constancy_p", [f"the scatter of {name}" for name in quantities])
    if "change_p" in results:
        subjects = [f"{name} against {index}" for name in quantities for index in np.ravel(results.against)]
        tests += _tests(results, "change_p", subjects)

    strongest = min(tests, key=lambda test: test.p_value)
    return strongest._replace(threshold=CHANGE_SIGNIFICANCE / len(tests)), len(tests)


def _tests(
    results: xr.Dataset, name: str, subjects: list[str] | np.ndarray, threshold: float = np.nan
) -> list[Significance]:
    """Pair each p-value in ``results[name]`` with a label, its Monte-Carlo error and a ``threshold``.

    ``subjects`` has the labels, which say what is tested, in the order of the flattened values. A p-value of
    NaN is left out of the list.
    """
    p_values = results[name].values.ravel()
    mc_errors = mc_error_of(results, name).values.ravel()
    return [
        Significance(str(subject), float(p_value), float(mc_error), threshold)
        for subject, p_value, mc_error in zip(subjects, p_values, mc_errors, strict=True)
        if np.isfinite(p_value)
    ]
