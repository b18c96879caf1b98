"""The reasons to doubt an inversion for the structure, in words."""

import xarray as xr

from mcflow.analysis.selection import text
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.study.structure.problem import BASES, Reference

#: A reduced χ² beyond these is more than the stated errors of real tables explain.
POOR_FIT, TOO_GOOD = 3.0, 0.1
MOST_NAMED = 3


def cautions(results: xr.Dataset, reference: Reference) -> list[str]:
    model, found = reference.model, []
    if model.builtin:
        found.append(
            "The built-in Sun is no reference for real frequencies: it is a polytrope that was fitted to "
            "them, so the differences from it say nothing of the Sun's physics. Give a solar model with "
            "--model."
        )
    if model.molecular_weight is None:
        found.append(
            "The base of the convection zone and the mixing need the model's composition, and this one "
            "has none. FGONG files have it, and so do MESA profiles with the column h1 or mu."
        )
    elif not reference.has_mixing:
        found.append(
            f"The base and the mixing are not fitted: the convection zone of {model.name} does not end "
            f"between {BASES[0]} and {BASES[1]}."
        )
    doubts = {
        f"Flagged {flag_name(flag)}": ((results.status & flag.value) > 0, ADVICE[flag]) for flag in Flag
    }
    doubts["A poor fit"] = (
        results.reduced_chi2 > POOR_FIT,
        f"the reduced χ² is over {POOR_FIT:g}, and the errors are scaled to match; look at the residuals",
    )
    doubts["Too good a fit"] = (
        results.reduced_chi2 < TOO_GOOD,
        f"the reduced χ² is under {TOO_GOOD:g}; check that the errors have the unit of the frequencies",
    )
    doubts["Outliers"] = (
        results.outlier.sum("mode") > 0.01 * results.modes_used,
        "over 1% of the modes are clipped; check their l and n",
    )
    for reason in results.reason.values if "reason" in results.dims else ():
        if "the model" in reason:
            doubts[f"Modes are left out as {reason.partition(':')[0]}"] = (
                results.modes_left_out.sel(reason=reason) > 0,
                "check their l and n",
            )
    return found + [f"{what}{_where(hit)}: {advice}." for what, (hit, advice) in doubts.items() if hit.any()]


def _where(hit: xr.DataArray) -> str:
    if "epoch" not in hit.dims:
        return ""
    names = [text(each) for each in hit.epoch.values[hit.values]]
    more = f" and {len(names) - MOST_NAMED} more" * (len(names) > MOST_NAMED)
    return f" in {', '.join(names[:MOST_NAMED])}{more}"
