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
        """Whether the p-value is under the threshold, or so near it that the Monte-Carlo noise decides."""
        return is_p_under(self.p_value, self.mc_error, self.threshold)


def any_is_open(tests: list[Significance]) -> bool:
    """Whether the Monte-Carlo noise could turn the verdict of any of the ``tests``."""
    return any(test.is_significant is Verdict.OPEN for test in tests)


def choice_tests(answer: xr.Dataset, name: str) -> list[Significance]:
    """List the tests in the p-value ``name`` of a tachocline's ``answer``, by variant of the analysis.

    ``name`` is "width_move_p", "r_c_move_p" or "misfit_p". A test's subject is the label of its variant.
    """
    threshold = CAUTION_P * (1 + 1e-9)  # a p-value of just CAUTION_P counts
    return _tests(answer, name, answer.choice.values, threshold)


def shape_tests(answer: xr.Dataset) -> list[Significance]:
    """List the tests of whether a tachocline's ``answer`` needs another shape. The subject is its name."""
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
    """List the test of each p-value in the variable ``name``, by its ``subjects``. NaN is left out."""
    p_values = results[name].values.ravel()
    mc_errors = mc_error_of(results, name).values.ravel()
    return [
        Significance(str(subject), float(p_value), float(mc_error), threshold)
        for subject, p_value, mc_error in zip(subjects, p_values, mc_errors, strict=True)
        if np.isfinite(p_value)
    ]
