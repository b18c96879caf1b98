"""The sentences that give one inversion's true width and centre, under its table and on the page."""

import numpy as np
import xarray as xr

from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.significance import POOR_FIT_P_VALUE, realizations_for_p_under, realizations_of
from mcflow.common.flags import ADVICE, Flag
from mcflow.report.cells import iter_cells
from mcflow.report.formatting import (
    display_units,
    format_interval,
    format_measurement,
    format_number,
    format_percent,
)
from mcflow.store.names import IN_2D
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
        f"{format_interval(at_level.width_lower, at_level.width_upper)} at {format_percent(at_level.level)}"
        for at_level in iter_cells(result, ["level"])
    )
    highest = result.isel(level=-1)
    upper_limit = format_number(highest.width_upper_limit, 2)
    statement = (
        f"True width in {display_units(result.width_fit)}: {intervals}. "
        f"One-sided {format_percent(highest.level)} upper limit: {upper_limit}."
    )
    return [statement, *_interval_caveats(result)]


def _interval_caveats(result: xr.Dataset) -> list[str]:
    """List warnings about the interval on the tachocline's width in one inversion, ``result``.

    There is a sentence if the interval is unbounded, and one if the erf fits the profile poorly.
    """
    caveats = []
    if result.width_lower[0] == 0 and np.isinf(result.width_upper[0]):
        caveat = "These settings cannot tell one width from another"
        if "lambda_value" in result and result.lambda_value.notnull():
            caveat += '; try "reml", a larger δ, or no slope'
        caveats.append(f"{caveat}.")
    elif np.isinf(result.width_upper).any():
        caveats.append("An upper bound runs off the simulated widths; calibration.widths sets them.")

    if result.fit_p < POOR_FIT_P_VALUE:
        caveats.append(_describe_poor_fit(realizations_of(result)))
    return caveats


def _describe_poor_fit(realizations: int) -> str:
    """Write the warning that the erf fits the observed profile worse than nearly all simulated ones.

    ``realizations`` is their number. If it is too small to rule out chance, the text says so.
    """
    if realizations < realizations_for_p_under(POOR_FIT_P_VALUE):
        return (
            f"The erf fits this profile worse than all {realizations} simulated ones, but they are too few "
            "to rule out chance."
        )
    return (
        f"The erf fits this profile worse than {format_percent(1 - POOR_FIT_P_VALUE)} of the simulated "
        "ones: the data hold structure or systematic errors that the interval does not allow for."
    )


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
    bias = format_number(result.r_c_bias, 2)
    centre = format_measurement(result.r_c_estimate, result.r_c_error)
    return [f"Centre, corrected for its bias of {bias}: {centre} {display_units(result.r_c_fit)}."]
