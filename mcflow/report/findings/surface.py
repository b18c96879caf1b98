"""What a measurement of the shear under the surface says: its size, its depth, and whether it changes."""

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import Verdict, is_p_under
from mcflow.analysis.selection import text
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE, realizations_for_p_under, realizations_of
from mcflow.common.flags import FAILED, Flag
from mcflow.report.cautions import calibration_cautions, input_notes
from mcflow.report.cells import iter_cells
from mcflow.report.findings.common import Findings
from mcflow.report.formatting import format_measurement, format_number
from mcflow.report.tables.moments import moments_table
from mcflow.report.tables.structure import SOLAR_RADIUS_MM
from mcflow.report.tables.surface import (
    format_measured,
    nearest_equator,
    outermost_first,
    shear_change_table,
    shear_table,
    shell_name,
    surface_choices_table,
    surface_data_table,
    surface_epochs_tables,
)
from mcflow.store.names import CONSTANCY

#: With one of these flags an epoch has no shear to quote.
NO_SHEAR = FAILED | Flag.SHEAR_UNRESOLVED


def surface_findings(results: xr.Dataset) -> Findings:
    """Gather the contents of the report on the shear under the surface: warnings, conclusions and tables."""
    cautions = [
        *input_notes(results),
        *results.attrs["cautions"].splitlines(),
        *calibration_cautions(results),
    ]
    light = results.drop_dims(["radius", "shear_radius", "mode"]).load()
    tables = [surface_data_table(light)]
    is_usable = (light.status & NO_SHEAR.value) == 0
    if not is_usable.any():
        return Findings(results, cautions, [_why_no_answer(light.status)], tables)

    if light.status.size == 1:
        epoch = light.isel(epoch=0, missing_dims="ignore")
        tables.append(surface_choices_table(epoch))
        answer_tables = [shear_table(epoch, "The shear dlnΩ/dlnr, against latitude")]
        answer = [_describe_shear(epoch)]
    else:
        typical = median_epoch(light)
        tables += surface_epochs_tables(light)
        answer_tables = [shear_table(typical, "The shear dlnΩ/dlnr against latitude, in the median epoch")]
        answer = [
            f"{_describe_shear(typical)} These are medians; observations.average gives the files' mean."
        ]

    tables.append(moments_table(light))
    if "any_change_p" in light:
        tests = [test for test in iter_cells(light, ["against"]) if test.any_change_p.notnull()]
        answer_tables += [shear_change_table(test) for test in tests]
        answer += _describe_changes(tests, realizations_of(results, CONSTANCY))
    if "level" in light.dims:
        answer.append("The errors allow for the noise, the blur and the analyst's choices.")
    else:
        answer.append(
            "These have no errors until they are calibrated, and the noise is only a part of those."
        )
    return Findings(results, cautions, answer, tables, answer_tables, answer_figure_count=1)


def median_epoch(results: xr.Dataset) -> xr.Dataset:
    """Take the median over the epochs in ``results`` of the near-surface shear dlnΩ/dlnr.

    Returns shear (by range of radii), shear_profile, shear_depth (where the layer ends) and their errors.
    Epochs that failed or cannot resolve the shear are left out. A value that most of the rest lack is NaN.
    """
    names = [f"shear{what}{part}" for what in ("", "_profile", "_depth") for part in ("", "_error")]
    is_usable = (results.status.values & NO_SHEAR.value) == 0
    usable = results[[name for name in names if name in results]].isel(epoch=is_usable).load()

    # numpy warns of a median of nothing but NaN, so fill those places first and mask them afterwards.
    is_in_most = usable.notnull().mean("epoch") >= 0.5
    return usable.where(is_in_most, 0).median("epoch", keep_attrs=True).where(is_in_most)


def _why_no_answer(status: xr.DataArray) -> str:
    """Write a sentence on why no epoch gives a near-surface shear: it is unresolved, or they failed.

    ``status`` has each epoch's warning flags, as a bit mask.
    """
    if (status & Flag.SHEAR_UNRESOLVED.value).any():
        return "No answer: these modes cannot see the shear layer under the surface."
    return "No answer: the map is flagged, and its numbers should not be quoted."


def _describe_shear(epoch: xr.Dataset) -> str:
    """Write sentences with one ``epoch``'s near-surface shear dlnΩ/dlnr, and the depth where it ends.

    The shear is the mean over the outermost range of radii that the modes resolve, at the lowest and the
    highest latitude.
    """
    shells = [shell for shell in outermost_first(epoch) if shell.shear.notnull().all()]
    if not shells:
        return "The modes resolve none of these shells."

    low = nearest_equator(shells[0])
    high = shells[0].isel(latitude=np.abs(epoch.latitude.values).argmax())
    places = [low] if low.latitude == high.latitude else [low, high]
    shears = ", and ".join(f"{format_measured(place, 'shear')} {_at_latitude(place)}" for place in places)
    return f"At {shell_name(low)} R☉ the shear dlnΩ/dlnr is {shears}. {_describe_depth(low)}"


def _describe_depth(place: xr.Dataset) -> str:
    """Write a sentence with the depth at which the near-surface shear ends, or why none is found.

    It ends where dlnΩ/dlnr has fallen to a quarter of its outermost value. ``place`` has one epoch's results
    at one latitude.
    """
    if place.shear_depth.isnull():
        return (
            f"It has no depth {_at_latitude(place)}. That takes all four shells, a clear shear in the top "
            "one, and a fall to a quarter of it above 0.85 R☉."
        )
    megametres = SOLAR_RADIUS_MM * float(place.shear_depth)
    return (
        f"It ends at a depth of {format_measured(place, 'shear_depth')} R☉ ({megametres:.0f} Mm) "
        f"{_at_latitude(place)}, where it has fallen to a quarter."
    )


def _at_latitude(place: xr.Dataset) -> str:
    """Name the one latitude of some results, as "at the equator" or "at 30°"."""
    return "at the equator" if place.latitude == 0 else f"at {text(place.latitude.values)}°"


def _describe_changes(tests: list[xr.Dataset], realizations: int) -> list[str]:
    """Write sentences on whether the near-surface shear changes with time, and with solar activity.

    ``tests`` has a Dataset of trends and their p-value for each of the two that was tested. If the
    simulations behind them, ``realizations`` in number, are too few, one sentence says that instead.
    """
    needed = realizations_for_p_under(CHANGE_SIGNIFICANCE)
    if realizations < needed:
        return [f"A test for a change of the shear needs {needed} realizations, and has {realizations}."]

    sentences = [_describe_change(test) for test in tests]
    if not any(test.against == "activity" for test in tests):
        sentences.append("The files' frequencies give no index of activity, so that is not tested.")
    return sentences


def _describe_change(test: xr.Dataset) -> str:
    """Write whether the near-surface shear changes significantly with time, or with solar activity.

    ``test`` has the trends against one of those, by radius and latitude, and one p-value for them all. The
    text gives the clearest change, or the size that would have shown, or says that Monte-Carlo noise leaves
    it undecided.
    """
    against = str(test.against.values)
    p_value = f"p = {format_number(test.any_change_p, 2)}"
    verdict = is_p_under(float(test.any_change_p), float(test.any_change_p_mc_error), CHANGE_SIGNIFICANCE)
    if verdict is Verdict.OPEN:
        return (
            f"Whether the shear changes with {against} is open ({p_value}): more realizations may settle it."
        )

    if verdict is Verdict.NO:
        detectable = test.shear_change_detectable
        if detectable.isnull().all():  # a selection has left none of the places that were tested
            return f"No significant change with {against} is seen ({p_value})."
        return (
            f"No significant change with {against} is seen ({p_value}). One of "
            f"{format_number(detectable.median(), 2)} would show, in a typical shell and latitude."
        )

    place = test.isel(test.shear_change_significance.fillna(0).argmax(...))
    return (
        f"The shear changes with {against} ({p_value}). Of the places shown, the clearest is "
        f"{shell_name(place)} R☉ {_at_latitude(place)}, where it changes by "
        f"{format_measurement(place.shear_change, place.shear_change_error)}."
    )
