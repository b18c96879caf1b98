"""What an inversion for the structure says, and what the study of the peak does."""

import numpy as np
import xarray as xr

from mcflow.analysis.flags import count_flags
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import is_setting, label
from mcflow.analysis.structure.comparison import compare_estimators
from mcflow.common.flags import FAILED, Flag
from mcflow.report.findings.common import Findings, calibration_cautions, flag_cautions
from mcflow.report.tables.cube import span
from mcflow.report.tables.structure import (
    NO_BASE,
    NO_PEAK,
    estimator_tables,
    light,
    structure_tables,
    with_error,
)
from mcflow.report.tables.text import cells, input_notes, measured, number, percent

#: One estimator beats another if its RMSE is lower by this share, and by twice the Monte-Carlo error.
GAIN = 0.1


def structure_findings(store: xr.Dataset) -> Findings:
    cautions = [*input_notes(store), *store.attrs["cautions"].splitlines(), *calibration_cautions(store)]
    return Findings(store, cautions, _answer(light(store)), structure_tables(store))


def _answer(store: xr.Dataset) -> list[str]:
    if store.status.size > 1:
        return _of_epochs(store)
    one = store.isel(epoch=0, missing_dims="ignore")
    if int(one.status) & (FAILED | Flag.MODEL_FAR):
        return ["No answer: the inversion is flagged, and its numbers should not be quoted."]
    found = (
        [_farthest(one.sel(radius=slice(0.2, 0.9)))] if one.sel(radius=slice(0.2, 0.9)).radius.size else []
    )
    if int(one.status) & NO_PEAK:
        found.append("There is no clear peak under the convection zone, and so no width.")
    else:
        found.append(
            f"The peak under the convection zone is {with_error(one, 'peak_height')} high, at "
            f"{with_error(one, 'peak_centre')} R☉. Its full width at half maximum is "
            f"{_spans(one, 'peak_width')}."
        )
    if int(one.status) & NO_BASE:
        found.append("These data do not determine the base of the convection zone, or the mixing.")
    elif "r_cz_fit" in one:
        found.append(
            f"The convection zone ends at {with_error(one, 'r_cz')} R☉. The depth under it at which the gas "
            f"is half mixed is {_spans(one, 'mixing_depth')}."
        )
    return found + ["These have no errors, and the width is blurred, until they are calibrated."] * (
        "level" not in one.dims
    )


def _farthest(inside: xr.Dataset) -> str:
    """Of the differences that exceed two errors."""
    value = inside.sound_speed_difference.values
    error = inside.get("sound_speed_difference_error", inside.radius * np.nan).values
    sizes = np.where(np.abs(value) < 2 * error, 0, np.abs(value))
    if not sizes.any():
        return "Between 0.2 and 0.9 R☉ the sound speed is within two errors of the model's."
    most = sizes.argmax()
    return (
        f"Between 0.2 and 0.9 R☉ the sound speed is farthest from the model's at "
        f"{inside.radius.values[most]:.3f} R☉, where δc²/c² is {measured(value[most], error[most])}."
    )


def _spans(one: xr.Dataset, name: str) -> str:
    fitted = f"{number(one[f'{name}_fit'], 2)} R☉"
    if "level" not in one.dims:
        return fitted
    spans = (
        f"{span(at[f'{name}_lower'], at[f'{name}_upper'])} at {percent(at.level)}"
        for at in cells(one, ["level"])
    )
    return f"{fitted} as fitted; calibrated, it is {', and '.join(spans)}"


def _of_epochs(store: xr.Dataset) -> list[str]:
    found, count = [], store.status.size
    for name, words, bad in (
        ("peak_width", "the peak's fitted width", NO_PEAK),
        ("r_cz", "the base of the convection zone", NO_BASE),
        ("mixing_depth", "the depth of mixing", NO_BASE),
    ):
        if f"{name}_fit" in store:
            values = store[f"{name}_fit"].values[(store.status.values & (bad | Flag.MODEL_FAR).value) == 0]
            where = f"all {count}" if len(values) == count else f"{len(values)} of the {count}"
            found.append(
                f"Over {where} epochs, {words} runs from {values.min():.4f} to {values.max():.4f} R☉."
                if len(values)
                else f"No epoch gives {words}."
            )
    return [*found, "The epochs share most of their errors, which therefore do not shrink in a mean."]


def peak_findings(cube: xr.Dataset) -> Findings:
    counts = count_flags(cube)
    cautions = input_notes(cube) + flag_cautions(
        {flag: counts[flag] for flag in FAILED | Flag.NOT_YET_COMPUTED}, cube.status.size
    )
    others = [dim for dim in cube.status.dims if not is_setting(dim) and dim not in ("width", "realization")]
    shown = cube.isel({dim: reference_index(cube, str(dim)) for dim in others})
    if counts[Flag.NOT_YET_COMPUTED]:
        return Findings(shown, cautions, ["No answer yet: the study is unfinished."], [])
    compared = compare_estimators(shown)
    where = [f"That is at {label(shown, others)}."] * bool(others)
    return Findings(shown, cautions, _verdict(compared) + where, [], estimator_tables(compared))


def _verdict(compared: xr.Dataset) -> list[str]:
    artur, *rivals = cells(compared, ["estimator"])
    found, better = [], []
    for rival, words in zip(rivals, ("the linear inversion", "the deconvolved one"), strict=True):
        ours, theirs = float(artur.overall_rmse), float(rival.overall_rmse)
        margin = max(GAIN * theirs, 2 * float(np.hypot(artur.overall_rmse_error, rival.overall_rmse_error)))
        better.append(theirs - ours > margin)
        how = "better than" if better[-1] else "worse than" if ours - theirs > margin else "about as well as"
        found.append(f"{how} {words} ({number(theirs, 2)})")
    lead = "Yes" if all(better) else "In part" if any(better) else "No"
    said = [
        f"Does ARTUR measure the peak's width better? {lead}. With an RMSE of "
        f"{number(artur.overall_rmse, 2)} R☉ it does {', and '.join(found)}."
    ]
    if compared.length.notnull().all():
        said.append(
            f"Once each is calibrated for its bias, the 68.3% interval is {number(artur.length, 2)} R☉ "
            f"long with ARTUR, and {number(rivals[0].length, 2)} with the linear inversion."
        )
    return said
