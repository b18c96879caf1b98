"""What a direct fit of the tachocline says.

The ``results`` are the whole store. The ``answer`` is the fit that is quoted: that of the only data set, or
the joint fit to all the epochs.
"""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.mc_error import Verdict, is_under, mc_error_of
from mcflow.analysis.selection import text
from mcflow.analysis.significance import (
    counts_reached,
    detectable_change,
    realizations_needed,
    realizations_of,
)
from mcflow.analysis.tachocline.answer import answer_folder, answer_of
from mcflow.analysis.tachocline.verdicts import strongest_change_test
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.cautions import calibration_cautions, input_notes
from mcflow.report.cells import iter_cells
from mcflow.report.findings.common import (
    Findings,
    no_verdict_on_change,
    open_bound_sentences,
    open_verdict_sentences,
)
from mcflow.report.formatting import (
    format_bounds,
    format_end,
    format_number,
    format_parameter,
    format_percent,
    format_settled,
)
from mcflow.report.tables.tachocline import tachocline_tables

#: Corbard et al. (1999) found that the width is very likely under this, in R☉. The answer says if it is.
PUBLISHED_LIMIT = 0.05

#: How the sentence on a change over the epochs begins, by whether the change is significant.
VERDICTS_ON_CHANGE = {
    Verdict.YES: "It is not constant",
    Verdict.NO: "No significant change is seen",
    Verdict.OPEN: "It is open whether it changes",
}


def tachocline_findings(results: xr.Dataset) -> Findings:
    """Gather the contents of the report on `mcflow tachocline`: warnings, conclusions and tables."""
    *tables, answer_table = tachocline_tables(results)
    return Findings(results, tachocline_cautions(results), _answer_sentences(results), tables, [answer_table])


def tachocline_cautions(results: xr.Dataset) -> list[str]:
    """List all the warnings about the ``results`` of `mcflow tachocline`, as sentences.

    They concern the input files, the fit, and the simulations that give its errors.
    """
    return [
        *input_notes(results),
        *results.attrs["cautions"].splitlines(),
        *calibration_cautions(results),
        *_simulated_widths_cautions(results),
    ]


def _simulated_widths_cautions(results: xr.Dataset) -> list[str]:
    """Warn if the true widths that the user chose to simulate cannot support the width's interval.

    That is so if its upper bound lies beyond them all, or has fewer than two under it. ``results`` are those
    of `mcflow tachocline`. Returns a list of one sentence, or an empty one.
    """
    answer = answer_of(results)
    simulated_widths = json.loads(results.attrs["workflow"])["calibration"]["widths"]
    if not simulated_widths or "width_upper" not in answer or int(answer.status) & SERIOUS:
        return []

    upper_bound = float(answer.width_upper.max())
    if np.isinf(upper_bound):
        return ["The interval runs off the simulated widths. Add wider ones to calibration.widths."]
    if sum(width <= upper_bound for width in simulated_widths) < 2:
        return [
            f"Too few widths under {format_number(upper_bound, 2)} were simulated for the interval to be "
            "trusted. Add some to calibration.widths."
        ]
    return []


def _answer_sentences(results: xr.Dataset) -> list[str]:
    """State the fitted tachocline's width and centre, and whether it changes over the epochs."""
    answer = answer_of(results).drop_dims("mode").load()
    if int(answer.status) & SERIOUS:
        return ["No answer: these data do not show a tachocline that can be measured."]

    opening = "From all the epochs together, the" if "joint_status" in results else "The"
    if "width_lower" not in answer:
        fitted_width = format_number(answer.width_fit, 2)
        return [
            f"{opening} fitted width is {fitted_width} R☉. It has no error until it is calibrated.",
            _describe_centre(answer),
        ]

    upper_limit = _describe_upper_limit(answer)
    open_verdicts = [*open_bound_sentences(answer, "width", "the width"), *open_verdict_sentences(results)]
    return [
        f"{opening} tachocline's width w is {_width_intervals(answer)}. {upper_limit}",
        _describe_centre(answer),
        f"As the half-width w_d of a logistic step, the width is {_width_intervals(answer, W_OVER_WD)}.",
        *_constancy_sentences(results),
        *open_verdicts,
    ]


def _describe_centre(answer: xr.Dataset) -> str:
    """Write a sentence with the tachocline's central radius at the first and the last latitude.

    It also gives the prolateness, the centre at 60° less that at the equator. ``answer`` is the fit that is
    quoted: the joint fit to all epochs, or that of the only data set.
    """
    centres = []
    for index in sorted({0, answer.latitude.size - 1}):
        fit = answer.isel(latitude=index)
        centres.append(f"{format_parameter(fit, 'r_c')} R☉ at {text(fit.latitude.values)}°")
    prolateness = format_parameter(answer, "prolateness")
    return f"Its centre is at {' and '.join(centres)}, and its prolateness is {prolateness} R☉."


def _width_intervals(answer: xr.Dataset, divisor: float = 1) -> str:
    """Write the confidence intervals on the tachocline's width: "under 0.028 R☉ at 68.3%, and ...".

    ``answer`` is the fit that is quoted. The bounds are divided by ``divisor``, which converts them to
    another definition of the width.
    """
    phrases = []
    for at_level in iter_cells(answer, ["level"]):
        interval = format_bounds(at_level, "width", divisor)
        if interval != "unconstrained":
            interval += " R☉"
        phrases.append(f"{interval} at {format_percent(at_level.level)}")
    return ", and ".join(phrases)


def _describe_upper_limit(answer: xr.Dataset) -> str:
    """Write a sentence with the one-sided 95% upper limit on the width of the fit ``answer``.

    It says whether that is under 0.05 R☉, the limit of Corbard et al. (1999), or that the Monte-Carlo noise
    leaves this open.
    """
    highest = answer.isel(level=-1)
    level = format_percent(highest.level)
    limit = float(highest.width_upper_limit)
    if np.isinf(limit):
        return f"No upper limit is found at {level}."

    realizations = realizations_of(answer, answer_folder(counts_reached(answer)))
    mc_error = float(mc_error_of(highest, "width_upper_limit"))
    statement = f"The one-sided {level} limit is {format_end(highest, 'width_upper_limit', digits=3)} R☉"
    if np.isfinite(mc_error):
        statement += f", with a Monte-Carlo error of {format_number(mc_error, 1)}"
    else:
        mc_error = limit / np.sqrt(realizations)  # roughly

    published = f"{PUBLISHED_LIMIT}, the limit of Corbard et al. (1999)"
    verdict = is_under(limit, mc_error, PUBLISHED_LIMIT)
    if verdict is Verdict.OPEN or realizations < realizations_needed(float(highest.level), tails=1):
        return f"{statement}, which {realizations:,} realizations cannot tell from {published}: that is open."
    if verdict is Verdict.YES:
        return f"{statement}, so the data put it under {published}."
    return f"{statement}, so the data do not put it under {published}."


def _constancy_sentences(results: xr.Dataset) -> list[str]:
    """Say whether the fitted tachocline changes over the epochs, in a list of one text.

    The verdict rests on the smallest p-value of the tests for scatter and trends, with Bonferroni's
    correction. Without tests the list is empty.
    """
    if "constancy_p" not in results or not results.constancy_p.count():
        return []
    if too_few := no_verdict_on_change(results):
        return too_few

    test, test_count = strongest_change_test(results)
    smallest_p = format_settled(test.p_value, test.mc_error)
    statement = (
        f"{VERDICTS_ON_CHANGE[test.is_significant]} over the epochs: the smallest p-value of {test_count} "
        f"tests is {smallest_p}, for {test.subject}."
    )
    return [" ".join([statement, *_detectable_trend_sentences(results)])]


def _detectable_trend_sentences(results: xr.Dataset) -> list[str]:
    """Write a sentence on how large a trend in the tachocline these epochs could have shown.

    It covers the centre, jump and width in ``results``. Returns it in a list, which is empty if that is
    unknown.
    """
    if "change_p" not in results:
        return []
    detectable = detectable_change(results)
    detectable = detectable.reindex(against=["time"], tested=["width", "r_c", "jump"])
    if detectable.isnull().any():  # as when a selection has left one out
        return []

    # The trend in the width is tested in its square.
    squared_width_change, centre_change, jump_change = detectable.values.ravel()
    final_width = np.sqrt(float(answer_of(results).width_fit) ** 2 + squared_width_change)
    mc_errors = mc_error_of(results, "change_detectable").reindex_like(detectable)
    _, centre_mc_error, jump_mc_error = mc_errors.values.ravel()
    centre_text = format_settled(centre_change, centre_mc_error)
    jump_text = format_settled(jump_change, jump_mc_error)
    return [
        f"These data could have shown a trend of {centre_text} R☉ in r_c, of {jump_text} nHz in the jump, or "
        f"from the fitted width to {format_number(final_width, 2)} R☉."
    ]
