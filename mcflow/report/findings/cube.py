"""What a cube says: the best setting, how far it errs, and what a fitted width then means."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import SERIOUS, count_flags
from mcflow.analysis.intervals import interval, realizations_needed
from mcflow.analysis.reference import reference_index, used_by, with_reference
from mcflow.analysis.selection import TRUTHS, is_setting, label
from mcflow.analysis.summary import main_parameter, summarize
from mcflow.common.flags import Flag
from mcflow.report.figures.view import MOST_PROFILES, View
from mcflow.report.findings.common import Findings, flag_cautions
from mcflow.report.tables.cube import comparison_tables, ranking_table, span, summary_tables
from mcflow.report.tables.text import Table, input_notes, measured, number, percent, units_of

#: Past this many rows, only the best setting has its table.
MOST_ROWS = 600


def is_about_profiles(cube: xr.Dataset) -> bool:
    return main_parameter(cube) == "omega" or "width" not in cube.coords


@dataclass(frozen=True)
class Verdict:
    """A cube's answer. The figures draw ``shown``.

    ``ranked`` is its summary at the reference conditions, and ``best`` that of its best setting.
    """

    shown: xr.Dataset
    cautions: list[str]
    answer: list[str]
    summary: xr.Dataset | None = None
    ranked: xr.Dataset | None = None
    best: xr.Dataset | None = None


def cube_findings(cube: xr.Dataset) -> Findings:
    found = verdict(cube)
    tables = (
        []
        if found.summary is None or found.ranked is None
        else _tables(found.summary, found.ranked, found.shown)
    )
    return Findings(
        found.shown,
        found.cautions,
        found.answer,
        tables,
        comparison_tables(cube) if found.best is not None else [],
    )


def verdict(cube: xr.Dataset) -> Verdict:
    counts, total = count_flags(cube), cube.status.size
    done, cautions = total - counts[Flag.NOT_YET_COMPUTED], input_notes(cube)
    if done < total:
        cautions.append(
            f"The cube is unfinished: {done:,} of {total:,} inversions are computed. "
            "If nothing is running, the same command resumes it."
        )
    if not done:
        return Verdict(cube, cautions, ["No answer yet: nothing is computed."])
    cautions += flag_cautions({flag: counts[flag] for flag in SERIOUS}, done)

    profiles = is_about_profiles(cube)
    if profiles and cube.sizes["realization"] > MOST_PROFILES:
        cautions.append(f"This uses the first {MOST_PROFILES:,} realizations; `mcflow summary` uses all.")
    part = cube.isel(realization=slice(MOST_PROFILES)) if profiles else cube
    summary = summarize(part, "omega" if profiles else "width")
    conditions = [str(dim) for dim in summary["rank"].dims if not is_setting(dim)]
    ranked = summary.isel({dim: reference_index(cube, dim) for dim in conditions})
    if ranked["rank"].isnull().all():
        answer = ["No answer yet: no setting has results for every true profile."]
        return Verdict(cube, cautions, answer, summary, ranked)

    best = ranked.isel(ranked["rank"].argmin(...)) if ranked["rank"].ndim else ranked
    shown = with_reference(cube, {str(dim): best[dim].item() for dim in ranked["rank"].dims})
    answer = [_best_setting(ranked, best, [dim for dim in conditions if cube.sizes[dim] > 1], profiles)]
    answer += _profile_errors(best) if profiles else [*_width_errors(best), *_meaning(shown)]
    return Verdict(shown, cautions, answer, summary, ranked, best)


def _best_setting(ranked: xr.Dataset, best: xr.Dataset, conditions: list[str], profiles: bool) -> str:
    rmse = f"{measured(best.overall_rmse, best.overall_rmse_error)} {units_of(best.rmse)}".strip()
    setting, count = label(best, used_by(best, ranked["rank"].dims)), int(ranked["rank"].max())
    what = "the profile, over all radii," if profiles else "the fitted width"
    at = f" at {label(best, conditions)}" if conditions else ""
    if count == 1:
        return f"With {setting or 'these settings'}{at}, {what} has an RMSE of {rmse}."
    words = f"The best of {count:,} settings{at} is {setting}: {what} has an RMSE of {rmse}."
    close = (
        int(
            ranked["rank"]
            .where(ranked.overall_rmse <= best.overall_rmse + best.overall_rmse_error)
            .max()
            .fillna(1)
        )
        - 1
    )
    return words + (f" {close} more {'is' if close == 1 else 'are'} within that error." if close > 0 else "")


def _extent(values: xr.DataArray) -> str:
    low, high = number(values.min(), 2), number(values.max(), 2)
    return f"{low if low == high else f'{low} to {high}'} {units_of(values)}".strip().replace("-", "−")


def _width_errors(best: xr.Dataset) -> list[str]:
    widths = f"true widths of {_extent(best.width)}" if best.width.size > 1 else "this one true width"
    others = [str(dim) for dim in best.bias.dims if dim in TRUTHS and dim != "width" and best.sizes[dim] > 1]
    where = " and every ".join([f"For {widths}", *others])
    if best.spread.isnull().all():
        return [
            f"{where}, one realization is off by {_extent(best.bias)}. Bias and spread need more of them."
        ]
    return [f"{where}, its bias is {_extent(best.bias)} and its spread {_extent(best.spread)}."]


def _profile_errors(best: xr.Dataset) -> list[str]:
    worst = best.isel(abs(best.bias).argmax(...))
    where = f"{_extent(worst.bias)}, at radius {number(worst.radius)}"
    if best.spread.isnull().all():
        return [f"One realization is off by up to {where}. Bias and spread need more of them."]
    return [f"Its largest bias is {where}. Over the radii its spread is {_extent(best.spread)}."]


def _meaning(cube: xr.Dataset) -> list[str]:
    """The intervals for the fitted width that the narrowest true one typically gives."""
    if cube.sizes.get("width", 1) < 2:
        return []
    view = View.of(cube, "cube", keep={"width": cube.sizes["width"]})
    samples = [one.samples("width_fit") for one in view.each("width")]
    fewest = min(map(len, samples))
    levels = [level for level in LEVELS if fewest >= realizations_needed(level)]
    if not levels:
        return ["There are too few realizations to say what a fitted width means for the true one."]
    fitted = float(f"{np.median(samples[0]):.2g}")
    found = [interval(view.data, fitted, level) for level in levels]
    spans = [
        f"{'not bounded by these widths' if np.isinf(each.upper) else span(each.lower, each.upper)} "
        f"at {percent(level)}"
        for each, level in zip(found, levels, strict=True)
    ]
    others = [dim for dim in cube.status.dims if dim in TRUTHS and dim != "width" and cube.sizes[dim] > 1]
    return [
        f"A fitted width of {fitted:g} {units_of(cube.width_fit)}, typical of the narrowest simulated, "
        f"then means a true width that is {', and '.join(spans)}"
        f"{f' (if {label(view.data, others)})' if others else ''}. `mcflow interval` does this for any other."
    ]


def _tables(summary: xr.Dataset, ranked: xr.Dataset, shown: xr.Dataset) -> list[Table]:
    """The ranking comes first."""
    notes = []
    if summary["mean"].size > MOST_ROWS:
        dims = [str(dim) for dim in summary["mean"].dims if dim not in ("width", "radius")]
        tables = summary_tables(summary.isel({dim: [reference_index(shown, dim)] for dim in dims}))
        notes = [Table("", notes=["One setting is tabulated here; `mcflow summary` gives them all."])]
        summary = ranked
    else:
        tables = summary_tables(summary)
    ranking = [ranking_table(summary)] if summary["rank"].count() > 1 else []
    return [*notes, tables[0], *ranking, *(table for table in tables[1:] if table not in ranking)]
