"""The sentences that give one inversion's true width and centre, under its table and on the page."""

import numpy as np
import xarray as xr

from mcflow.analysis.calibration import poor_fit_verdicts
from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.mc_error import IS_OPEN, Verdict, mc_error_of
from mcflow.analysis.significance import POOR_FIT_P_VALUE, realizations_for_p_under, realizations_of
from mcflow.common.flags import ADVICE, Flag
from mcflow.report.cells import iter_cells
from mcflow.report.findings.common import open_bound_sentences
from mcflow.report.formatting import (
    display_units,
    format_bias,
    format_bounds,
    format_calibrated,
    format_end,
    format_measurement,
    format_number,
    format_percent,
)
from mcflow.store.names import CALIBRATION, IN_2D
from mcflow.store.opening import calibration_kind


def width_sentences(result: xr.Dataset) -> list[str]:
    """Write sentences with the confidence intervals on the tachocline's width, or why there are none.

    ``result`` is one inversion of observed data.
    """
    flags = Flag(int(result.status))
    if flags & FAILED:
        return [f"No answer: {ADVICE[flag]}." for flag in flags & FAILED]
    if flags & Flag.JUMP_UNDETERMINED:
        return ["There is no significant jump, so the width and the position are undetermined."]
    if "width_lower" not in result:
        return ["Not calibrated: a fitted width is biased, and has no error until simulations measure it."]

    intervals = "; ".join(
        f"{format_bounds(at_level, 'width')} at {format_percent(at_level.level)}"
        for at_level in iter_cells(result, ["level"])
    )
    highest = result.isel(level=-1)
    upper_limit = format_end(highest, "width_upper_limit")
    statement = (
        f"True width in {display_units(result.width_fit)}: {intervals}. "
        f"One-sided {format_percent(highest.level)} upper limit: {upper_limit}."
    )
    return [statement, *_interval_caveats(result), *_poor_fit_sentences(result)]


def _interval_caveats(result: xr.Dataset) -> list[str]:
    """Write a sentence for each reason why a confidence interval on the width lacks a bound.

    ``result`` is one inversion of observed data. Either its simulations give no such bound, or they give one
    only with some seeds.
    """
    caveats = []
    surely_lacks_lower = (result.width_lower == 0) & ~result.get(f"width_lower{IS_OPEN}", np.False_)
    surely_lacks_upper = np.isinf(result.width_upper) & ~result.get(f"width_upper{IS_OPEN}", np.False_)
    if surely_lacks_lower[0] and surely_lacks_upper[0]:
        caveat = "These settings cannot tell one width from another"
        if "lambda_value" in result and result.lambda_value.notnull():
            caveat += '; try "reml", a larger δ, or no slope'
        caveats.append(f"{caveat}.")
    elif surely_lacks_upper.any():
        caveats.append("An upper bound runs off the simulated widths; calibration.widths sets them.")

    caveats += open_bound_sentences(result, "width", "the width")
    if result.isel(level=-1).get(f"width_upper_limit{IS_OPEN}"):
        caveats.append("It is open whether there is a one-sided limit, so none is given.")
    return caveats


def _poor_fit_sentences(result: xr.Dataset) -> list[str]:
    """Warn if the erf fits the inverted profile in ``result`` worse than nearly all simulated ones.

    The text says so if the simulations are too few to rule out chance, or another seed could change the
    verdict. Returns a list of one text, or an empty one if the fit is good.
    """
    verdicts = poor_fit_verdicts(result)
    realizations = realizations_of(result, CALIBRATION)
    if realizations < realizations_for_p_under(POOR_FIT_P_VALUE) and Verdict.YES in verdicts:
        return [
            f"The erf fits this profile worse than all {realizations} simulated ones, but they are too few "
            "to rule out chance."
        ]
    if Verdict.YES in verdicts:
        return [
            f"The erf fits this profile worse than {format_percent(1 - POOR_FIT_P_VALUE)} of the simulated "
            "ones: the data hold structure or systematic errors that the interval does not allow for."
        ]
    if Verdict.OPEN in verdicts:
        return [
            "It is open whether the erf fits this profile worse than chance allows: p is "
            f"{format_calibrated(result, 'fit_p')} with a Monte-Carlo error of "
            f"{format_number(mc_error_of(result, 'fit_p'), 1)}, and a poor fit needs {POOR_FIT_P_VALUE:g}. "
            "More `realizations` could settle it."
        ]
    return []


def has_corrected_centre(inversion: xr.Dataset) -> bool:
    """Whether an ``inversion`` has the tachocline's central radius r_c corrected for its bias.

    It does if its errors came from simulations of a Sun whose rotation varies with both radius and latitude.
    """
    return "r_c_estimate" in inversion and calibration_kind(inversion.attrs) == IN_2D


def corrected_centre_sentences(result: xr.Dataset) -> list[str]:
    """Write a sentence with one inversion's tachocline centre r_c, corrected for bias, and its error.

    Returns it in a list, which is empty if the bias was not measured or ``result`` has a serious flag.
    """
    if not has_corrected_centre(result) or int(result.status) & SERIOUS:
        return []
    bias = format_bias(result.r_c_bias, mc_error_of(result, "r_c_bias"))
    mc_error = max(float(mc_error_of(result, name)) for name in ("r_c_estimate", "r_c_error"))
    centre = format_measurement(result.r_c_estimate, result.r_c_error, mc_error=mc_error)
    return [f"Centre, corrected for its bias of {bias}: {centre} {display_units(result.r_c_fit)}."]
