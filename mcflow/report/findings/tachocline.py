"""What a direct fit of the tachocline says.

The ``results`` are the whole store. The ``answer`` is the fit that is quoted: that of the only data set, or
the joint fit to all the epochs.
"""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.analysis.significance import (
    CHANGE_SIGNIFICANCE,
    detectable_change,
    realizations_needed,
    realizations_of,
)
from mcflow.analysis.tachocline.answer import answer_of
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.cautions import calibration_cautions, input_notes
from mcflow.report.cells import iter_cells, iter_rows
from mcflow.report.findings.common import Findings, no_verdict_on_change
from mcflow.report.formatting import format_interval, format_number, format_parameter, format_percent
from mcflow.report.tables.tachocline import tachocline_tables

#: Corbard et al. (1999) found that the width is very likely under this, in R☉. The answer says if it is.
PUBLISHED_LIMIT = 0.05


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

    upper_limit = _describe_upper_limit(answer, realizations_of(results))
    return [
        f"{opening} tachocline's width w is {_width_intervals(answer)}. {upper_limit}",
        _describe_centre(answer),
        f"As the half-width w_d of a logistic step, the width is {_width_intervals(answer, W_OVER_WD)}.",
        *_constancy_sentences(results),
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
        interval = format_interval(at_level.width_lower / divisor, at_level.width_upper / divisor)
        if interval != "unconstrained":
            interval += " R☉"
        phrases.append(f"{interval} at {format_percent(at_level.level)}")
    return ", and ".join(phrases)


def _describe_upper_limit(answer: xr.Dataset, realizations: int) -> str:
    """Write a sentence with the one-sided 95% upper limit on the width of the fit ``answer``.

    It says whether that is under 0.05 R☉, the limit of Corbard et al. (1999), or is too close to tell with
    the number of ``realizations`` that were simulated.
    """
    highest = answer.isel(level=-1)
    level = format_percent(highest.level)
    limit = float(highest.width_upper_limit)
    if np.isinf(limit):
        return f"No upper limit is found at {level}."

    statement = f"The one-sided {level} limit is {format_number(limit)} R☉"
    published = f"{PUBLISHED_LIMIT}, the limit of Corbard et al. (1999)"
    relative_monte_carlo_error = realizations**-0.5  # roughly
    is_too_near = abs(limit / PUBLISHED_LIMIT - 1) < relative_monte_carlo_error
    if is_too_near or realizations < realizations_needed(float(highest.level), tails=1):
        return f"{statement}, which {realizations:,} realizations cannot tell from {published}."
    if limit < PUBLISHED_LIMIT:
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

    p_values = _p_values_of_change(results)
    test_name = min(p_values, key=lambda name: p_values[name])
    smallest_p = p_values[test_name]
    if len(p_values) * smallest_p < CHANGE_SIGNIFICANCE:
        verdict = "It is not constant"
    else:
        verdict = "No significant change is seen"

    statement = (
        f"{verdict} over the epochs: the smallest p-value of {len(p_values)} tests is "
        f"{format_number(smallest_p, 2)}, for {test_name}."
    )
    return [" ".join([statement, *_detectable_trend_sentences(results)])]


def _p_values_of_change(results: xr.Dataset) -> dict[str, float]:
    """The p-value of each test for scatter or a trend over the epochs, by a phrase that names the test."""
    p_values = {f"the scatter of {p.tested.item()}": float(p) for p in results.constancy_p}
    if "change_p" in results:
        for test in iter_rows(results, ["tested", "against"]):
            p_values[f"{test['tested']} against {test['against']}"] = test["change_p"]
    return {name: p for name, p in p_values.items() if np.isfinite(p)}


def _detectable_trend_sentences(results: xr.Dataset) -> list[str]:
    """Write a sentence on how large a trend in the tachocline these epochs could have shown.

    It covers the centre, jump and width in ``results``. Returns it in a list, which is empty if that is
    unknown.
    """
    if "change_p" not in results:
        return []
    detectable = detectable_change(results, realizations_of(results))
    detectable = detectable.reindex(against=["time"], tested=["width", "r_c", "jump"])
    if detectable.isnull().any():  # as when a selection has left one out
        return []

    # The trend in the width is tested in its square.
    squared_width_change, centre_change, jump_change = detectable.values.ravel()
    final_width = np.sqrt(float(answer_of(results).width_fit) ** 2 + squared_width_change)
    return [
        f"These data could have shown a trend of {format_number(centre_change, 2)} R☉ in r_c, "
        f"of {format_number(jump_change, 2)} nHz in the jump, or from the fitted width to "
        f"{format_number(final_width, 2)} R☉."
    ]
