"""What a Monte-Carlo cube says: the best setting, its errors, and what a fitted width then means.

A ``summary`` is what `mcflow.summarize` returns. The conditions are the dimensions that are not the
analyst's to choose, such as the latitude and the noise scale. Settings are ranked under one set of
conditions, the reference.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import SERIOUS, count_flags
from mcflow.analysis.intervals import interval
from mcflow.analysis.reference import reference_index, relevant_dimensions, with_reference
from mcflow.analysis.selection import TRUTHS, is_setting, label
from mcflow.analysis.significance import realizations_needed
from mcflow.analysis.summary import main_parameter, summarize
from mcflow.common.flags import Flag
from mcflow.report.cautions import HOW_TO_RESUME, flag_cautions, input_notes
from mcflow.report.figures.view import MAX_PROFILES, StoreView
from mcflow.report.findings.common import ONE_SETTING_NOTICE, Findings
from mcflow.report.formatting import (
    display_units,
    format_interval,
    format_measurement,
    format_number,
    format_percent,
    with_units,
)
from mcflow.report.tables.cube import ranking_table, summary_tables
from mcflow.report.tables.methods import comparison_tables
from mcflow.report.tables.text import Table

#: If the tables of all the settings would have more rows than this, only the best setting has one.
MAX_TABLE_ROWS = 600


@dataclass(frozen=True)
class CubeVerdict:
    """A cube's answer and the statistics behind it. Each summary is None until enough is computed."""

    cube: xr.Dataset  #: with the best setting marked as its reference, which the figures show
    cautions: list[str]
    answer: list[str]
    summary: xr.Dataset | None = None  #: of every setting, under all conditions
    reference_summary: xr.Dataset | None = None  #: of every setting, under the reference conditions
    best_summary: xr.Dataset | None = None  #: of the best setting, under the reference conditions


def is_profile_study(cube: xr.Dataset) -> bool:
    """Whether the simulations in ``cube`` are judged by the whole profile, and not by its width."""
    return main_parameter(cube) == "omega" or "width" not in cube.coords


def cube_findings(cube: xr.Dataset) -> Findings:
    """Gather the contents of the report on a Monte-Carlo ``cube``: warnings, conclusions and tables."""
    verdict = judge_cube(cube)
    method_tables = [] if verdict.best_summary is None else comparison_tables(cube)
    return Findings(verdict.cube, verdict.cautions, verdict.answer, _report_tables(verdict), method_tables)


def judge_cube(cube: xr.Dataset) -> CubeVerdict:
    """Find the inversion setting with the smallest RMSE in a Monte-Carlo ``cube``, and describe it.

    Returns the cube with that setting marked as the one for figures to show, any warnings, sentences on how
    well it does, and the statistics of all settings and of the best. The statistics are None until enough is
    computed.
    """
    flag_counts = count_flags(cube)
    total = cube.status.size
    computed = total - flag_counts[Flag.NOT_YET_COMPUTED]

    cautions = input_notes(cube)
    if computed < total:
        cautions.append(
            f"The cube is unfinished: {computed:,} of {total:,} inversions are computed. {HOW_TO_RESUME}"
        )
    if not computed:
        return CubeVerdict(cube, cautions, ["No answer yet: nothing is computed."])
    cautions += flag_cautions(flag_counts, SERIOUS, computed)

    # Take the statistics of every setting.
    of_profiles = is_profile_study(cube)
    if of_profiles:
        summary = summarize(cube.isel(realization=slice(MAX_PROFILES)), "omega")
        if cube.sizes["realization"] > MAX_PROFILES:
            cautions.append(f"This uses the first {MAX_PROFILES:,} realizations; `mcflow summary` uses all.")
    else:
        summary = summarize(cube, "width")

    # Pick the best setting under the reference conditions.
    condition_dims = [str(dim) for dim in summary["rank"].dims if not is_setting(dim)]
    reference_summary = summary.isel({dim: reference_index(cube, dim) for dim in condition_dims})
    rank = reference_summary["rank"]
    if rank.isnull().all():
        answer = ["No answer yet: no setting has results for every true profile."]
        return CubeVerdict(cube, cautions, answer, summary, reference_summary)
    best = reference_summary.isel(rank.argmin(...)) if rank.ndim else reference_summary
    cube = with_reference(cube, {str(dim): best[dim].item() for dim in rank.dims})

    # Say how well it does.
    conditions = label(best, [dim for dim in condition_dims if cube.sizes[dim] > 1])
    if of_profiles:
        answer = [
            _name_best_setting(reference_summary, best, "the profile, over all radii,", conditions),
            _describe_profile_errors(best),
        ]
    else:
        answer = [
            _name_best_setting(reference_summary, best, "the fitted width", conditions),
            _describe_width_errors(best),
            *_example_interval_sentences(cube),
        ]
    return CubeVerdict(cube, cautions, answer, summary, reference_summary, best)


def _name_best_setting(all_settings: xr.Dataset, best: xr.Dataset, quantity: str, conditions: str) -> str:
    """Write which inversion setting has the smallest RMSE, and how many come within its error.

    ``all_settings`` and ``best`` are Monte-Carlo statistics from `summarize`, for every setting and for that
    one. ``quantity`` names what they measure, such as "the fitted width". ``conditions`` names what was held
    fixed, such as "scale = 1", or is empty.
    """
    rank = all_settings["rank"]
    setting_count = int(rank.max())
    setting = label(best, relevant_dimensions(best, rank.dims))
    at_conditions = f" at {conditions}" if conditions else ""
    rmse = with_units(format_measurement(best.overall_rmse, best.overall_rmse_error), best.rmse)
    performance = f"{quantity} has an RMSE of {rmse}"
    if setting_count == 1:
        return f"With {setting or 'these settings'}{at_conditions}, {performance}."

    sentence = f"The best of {setting_count:,} settings{at_conditions} is {setting}: {performance}."
    is_close = all_settings.overall_rmse <= best.overall_rmse + best.overall_rmse_error
    close_count = int(rank.where(is_close).max().fillna(1)) - 1
    if close_count == 1:
        sentence += " 1 more setting is within that error."
    elif close_count > 1:
        sentence += f" {close_count} more settings are within that error."
    return sentence


def _range_with_units(values: xr.DataArray) -> str:
    """Write the smallest and largest of some values for a sentence, as "−0.0040 to 0.010 R☉"."""
    smallest = format_number(values.min(), 2)
    largest = format_number(values.max(), 2)
    extent = smallest if smallest == largest else f"{smallest} to {largest}"
    return with_units(extent, values).replace("-", "−")


def _other_varied_truths(values: xr.DataArray) -> list[str]:
    """Name the parameters of the simulated true profile, width apart, that vary in ``values``.

    They are those of its dimensions, such as "r_c", that describe the truth and are longer than 1.
    """
    return [str(dim) for dim, size in values.sizes.items() if dim in TRUTHS and dim != "width" and size > 1]


def _describe_width_errors(summary: xr.Dataset) -> str:
    """Write a sentence on the range of the fitted width's bias and spread, over the simulated truths.

    ``summary`` has the Monte-Carlo statistics of one setting of the inversion, from `summarize`.
    """
    if summary.width.size > 1:
        scope = f"For true widths of {_range_with_units(summary.width)}"
    else:
        scope = "For this one true width"
    for parameter in _other_varied_truths(summary.bias):
        scope += f" and every {parameter}"

    bias = _range_with_units(summary.bias)
    if summary.spread.isnull().all():
        return f"{scope}, one realization is off by {bias}. Bias and spread need more of them."
    return f"{scope}, its bias is {bias} and its spread {_range_with_units(summary.spread)}."


def _describe_profile_errors(summary: xr.Dataset) -> str:
    """Write a sentence on the inverted profile's largest bias, and on the range of its spread.

    ``summary`` has the Monte-Carlo statistics of one setting of the inversion, from `summarize`.
    """
    worst = summary.isel(abs(summary.bias).argmax(...))
    largest_bias = f"{_range_with_units(worst.bias)}, at radius {format_number(worst.radius)}"
    if summary.spread.isnull().all():
        return f"One realization is off by up to {largest_bias}. Bias and spread need more of them."
    spread = _range_with_units(summary.spread)
    return f"Its largest bias is {largest_bias}. Over the radii its spread is {spread}."


def _example_interval_sentences(cube: xr.Dataset) -> list[str]:
    """Write an example of what a fitted width implies for the true one, by a Monte-Carlo ``cube``.

    It uses the setting that is marked to be shown, and the median fitted width of the narrowest true one.
    Returns a list of one text, which is empty if the cube has a single true width.
    """
    if cube.sizes.get("width", 1) < 2:
        return []
    view = StoreView.select(cube, "cube", keep={"width": cube.sizes["width"]})
    samples_by_width = [cell.samples("width_fit") for cell in view.along("width")]

    realizations = min(len(samples) for samples in samples_by_width)
    levels = [level for level in LEVELS if realizations >= realizations_needed(level)]
    if not levels:
        return ["There are too few realizations to say what a fitted width means for the true one."]

    # Round it as it is printed, so that `mcflow interval` gives the same for the printed number.
    fitted_width = float(f"{np.median(samples_by_width[0]):.2g}")
    true_width = ", and ".join(_describe_interval(view.data, fitted_width, level) for level in levels)
    other_truths = _other_varied_truths(cube.status)
    if other_truths:
        true_width += f" (if {label(view.data, other_truths)})"

    return [
        f"A fitted width of {fitted_width:g} {display_units(cube.width_fit)}, typical of the narrowest "
        f"simulated, then means a true width that is {true_width}. "
        "`mcflow interval` does this for any other."
    ]


def _describe_interval(cube: xr.Dataset, fitted_width: float, level: float) -> str:
    """Write the interval on the true width that ``fitted_width`` implies, as "under 0.038 at 68.3%".

    ``cube`` has the simulations of one inversion setting at several true widths. ``level`` is such as 0.683.
    """
    bounds = interval(cube, fitted_width, level)
    if np.isinf(bounds.upper):
        return f"not bounded by these widths at {format_percent(level)}"
    return f"{format_interval(bounds.lower, bounds.upper)} at {format_percent(level)}"


def _report_tables(verdict: CubeVerdict) -> list[Table]:
    """Make the tables of statistics for the report on a Monte-Carlo cube, from those in ``verdict``.

    They are the tables of `mcflow summary`, with the ranking of the settings moved to the front. If they
    would be long, only the best setting is tabulated.
    """
    if verdict.summary is None or verdict.reference_summary is None:
        return []

    if verdict.summary["mean"].size > MAX_TABLE_ROWS:
        dims = [str(dim) for dim in verdict.summary["mean"].dims if dim not in ("width", "radius")]
        tabulated = verdict.summary.isel({dim: [reference_index(verdict.cube, dim)] for dim in dims})
        ranked = verdict.reference_summary
        tables = [ONE_SETTING_NOTICE]
    else:
        tabulated = verdict.summary
        ranked = verdict.summary
        tables = []

    heading, *details = summary_tables(tabulated)
    tables.append(heading)
    if ranked["rank"].count() > 1:
        ranking = ranking_table(ranked)
        tables.append(ranking)
        details = [table for table in details if table != ranking]
    return tables + details
