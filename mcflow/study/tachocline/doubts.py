"""The cautions on a tachocline that rest on p-values, and those that the Monte-Carlo noise leaves open."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.mc_error import Verdict, settled_digits
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.analysis.tachocline.verdicts import Significance, any_is_open, choice_tests


def p_value_cautions(results: xr.Dataset) -> Iterator[str]:
    """Yield a warning's text for each significant p-value among a fitted tachocline's ``results``.

    They test whether a variant of the analysis moves the width or the centre, whether another shape fits
    better, and whether χ² is too large. A p-value so near its threshold that another seed could cross it is
    left to `open_verdicts`.
    """
    for claim, advice, tests in _doubts(results):
        culprits = [test.subject for test in tests if test.is_significant is Verdict.YES]
        if culprits:
            sentence = claim.format(", ".join(culprits))
            yield f"{sentence[0].upper()}{sentence[1:]}. {advice}".strip()


def open_verdicts(results: xr.Dataset) -> dict[str, bool]:
    """Describe each test of a fitted tachocline whose outcome another random seed could reverse.

    Those are the p-values in ``results`` that are too near their threshold for their Monte-Carlo error.
    Returns {sentence for the user: whether the p-value is now under the threshold}.
    """
    sentences = {}
    for claim, _, tests in _doubts(results):
        is_settled = any(test.is_significant is Verdict.YES for test in tests)
        if any_is_open(tests) and not is_settled:
            is_likely = any(test.p_value < test.threshold for test in tests)
            sentences[_describe_open_doubt(claim, tests)] = is_likely
    return sentences


class _Doubt(NamedTuple):
    """A ``claim`` that holds if any of the ``tests`` is significant, and the ``advice`` that follows it.

    A {} in the claim stands for the subjects of those tests.
    """

    claim: str
    advice: str
    tests: list[Significance]


def _doubts(results: xr.Dataset) -> list[_Doubt]:
    """List possible warnings on a tachocline's ``results``, as (claim, advice, significance tests).

    A claim, such as "the data prefer another shape", holds if any of its tests is significant. The list is
    empty without simulations, or if the main fit has a serious flag.
    """
    answer = answer_of(results)
    is_calibrated = "width_lower" in answer
    if not is_calibrated or int(answer.status) & SERIOUS:
        return []

    doubts = []
    for name, quantity in {"width": "width", "r_c": "centre"}.items():
        claim = f"the {quantity} moves further than chance allows with {{}}"
        doubts.append(_Doubt(claim, "", choice_tests(answer, f"{name}_move_p")))

    # The first choice is the fit as it is set, and its misfit_p is that of its own χ². Of the others, only
    # those with labels like "shape = logistic" have one.
    misfit_tests = choice_tests(answer, "misfit_p")
    for test in misfit_tests[1:]:
        advice = f'Fit it with inversion.shape = "{test.subject.split()[-1]}".'
        doubts.append(_Doubt("the data prefer another shape", advice, [test]))
    advice = "They hold structure or systematic errors that the interval does not allow for."
    doubts.append(_Doubt("the layer fits the data worse than chance allows", advice, misfit_tests[:1]))
    return doubts


def _describe_open_doubt(claim: str, tests: list[Significance]) -> str:
    """Write the sentence that the simulations are too few to decide a ``claim``.

    It quotes the smallest p-value of the ``tests``, with its Monte-Carlo error and its threshold. A {} in
    ``claim`` stands for that test's subject, such as a variant of the analysis.
    """
    test = min(tests, key=lambda test: test.p_value)
    p_value = f"{test.p_value:.{settled_digits(test.p_value, test.mc_error, 2)}g}"
    return (
        f"It is open whether {claim.format(test.subject)}: p is {p_value} with a Monte-Carlo error of "
        f"{test.mc_error:.1g}, and a caution needs {test.threshold:.1g}. More `realizations` could settle it."
    )
