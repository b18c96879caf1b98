"""What an observed inversion says: its map, the width from one epoch, or the changes over several.

The ``reference`` is the inversion at its main setting. It may still have several epochs and latitudes.
"""

import xarray as xr

from mcflow.analysis.constancy import has_changed
from mcflow.analysis.flags import FAILED, SERIOUS, count_flags
from mcflow.analysis.mc_error import Verdict, mc_error_of
from mcflow.analysis.reference import at_reference, reference_index
from mcflow.analysis.selection import label, text
from mcflow.analysis.significance import count_change_tests
from mcflow.report.cautions import calibration_cautions, flag_cautions
from mcflow.report.findings.common import ONE_SETTING_NOTICE, Findings, no_verdict_on_change
from mcflow.report.findings.width import corrected_centre_sentences, width_sentences
from mcflow.report.formatting import (
    display_units,
    format_number,
    format_parameter,
    format_settled,
    with_units,
)
from mcflow.report.tables.choices import usable_widths_by_choice
from mcflow.report.tables.constancy import CONSTANCY_TITLE
from mcflow.report.tables.data import data_table
from mcflow.report.tables.epoch_means import epoch_means_table
from mcflow.report.tables.inversion import inversion_tables, results_table, squeeze_epoch_and_latitude
from mcflow.report.tables.moments import moments_sentence
from mcflow.report.tables.text import Table
from mcflow.store.opening import explaining_damage, load_small_variables, name_of

#: Of a store with more inversions than this, only the reference setting is tabulated.
MAX_TABLE_ROWS = 300

#: How the sentence on a change over the epochs begins, by whether the change is significant.
VERDICTS_ON_CHANGE = {
    Verdict.YES: "The tachocline is not constant",
    Verdict.NO: "No significant change is seen",
    Verdict.OPEN: "It is open whether the tachocline changes",
}


def inversion_findings(inversion: xr.Dataset) -> Findings:
    """Gather the contents of the report on `mcflow invert`: warnings, conclusions and tables."""
    with explaining_damage(name_of(inversion)):
        loaded = load_small_variables(inversion)
    results = squeeze_epoch_and_latitude(loaded)
    reference = at_reference(results)
    setting_dims = [str(dim) for dim in results.status.dims if dim not in reference.dims]
    is_map = "omega_map" in reference and reference.get("method", "artur2d") == "artur2d"

    # A map is valid even where the rotation has no jump, as at 30°, so that is no caution about a map.
    flag_counts = count_flags(results)
    jump_cautions = flag_cautions(flag_counts, SERIOUS & ~FAILED, results.status.size)
    cautions = data_table(results).notes + flag_cautions(flag_counts, FAILED, results.status.size)
    if not is_map:
        cautions += jump_cautions
    cautions += calibration_cautions(inversion)
    if "constancy_epochs" in results and results.constancy_epochs.max() > results.epoch.size:
        cautions.append("The tests for constancy are over all the store's epochs, and not only those shown.")

    # The answer about the tachocline, and the tables that stand with it.
    tables = _report_tables(results, setting_dims)
    if results.sizes.get("epoch", 1) > 1:
        answer = _constancy_sentences(reference)
        answer_tables = [epoch_means_table(reference)]
        answer_tables += [table for table in tables if table.title == CONSTANCY_TITLE]
    else:
        answer = _one_epoch_sentences(reference)
        answer_tables = [results_table(reference)] if reference.status.size > 1 else []
    tables = [table for table in tables if table not in answer_tables]

    # If there is a map, that is the answer, and the tachocline moves down among the tables.
    answer_figure_count = 0
    if is_map:
        tachocline = Table("The tachocline in this map", notes=[*answer, *jump_cautions])
        tables = [tachocline, *answer_tables, *tables]
        answer = [_describe_map(reference)]
        if "j2" in reference:  # a store of an earlier release has none
            answer.append(moments_sentence(reference))
        answer_tables = []
        answer_figure_count = 1

    varied_dims = [dim for dim in setting_dims if results.sizes[dim] > 1]
    if varied_dims:
        answer.append(f"This is for {label(reference, varied_dims)}; the tables have the other settings.")
    return Findings(loaded, cautions, answer, tables, answer_tables, answer_figure_count)


def _report_tables(results: xr.Dataset, setting_dims: list[str]) -> list[Table]:
    """Make the tables for the report on the ``results`` of `mcflow invert`.

    ``setting_dims`` are the dimensions of the inversion's settings, such as delta. If the tables would be too
    long, they have only the main value of each.
    """
    has_several_settings = any(results.sizes[dim] > 1 for dim in setting_dims)
    if has_several_settings and results.status.size > MAX_TABLE_ROWS:
        one_setting = results.isel({dim: [reference_index(results, dim)] for dim in setting_dims})
        return [ONE_SETTING_NOTICE, *inversion_tables(one_setting)]
    return inversion_tables(results)


def _describe_map(reference: xr.Dataset) -> str:
    """Write sentences on how deep, and up to which latitude, the data constrain a rotation map.

    ``reference`` is the 2D inversion at its main setting. It may have several epochs.
    """
    subject = "This is the Sun's rotation in radius and latitude"
    epoch_count = reference.sizes.get("epoch", 1)
    if epoch_count > 1:
        subject += f", from {epoch_count} epochs"

    # A point counts as constrained if it is so in most of the epochs.
    other_dims = set(reference.constrained.dims) - {"map_latitude", "radius"}
    is_constrained = reference.constrained.mean(other_dims) > 0.5
    if not is_constrained.any():
        return f"{subject}. The data constrain none of it."

    deepest = is_constrained.radius[is_constrained.any("map_latitude")].min()
    highest = is_constrained.map_latitude[is_constrained.any("radius")].max()
    return (
        f"{subject}. The data constrain it down to r = {format_number(deepest, 2)} R☉, and up to a latitude "
        f"of {float(highest):.0f}°. The tables say what it shows of the tachocline, which "
        "`mcflow tachocline` measures more sharply."
    )


def _one_epoch_sentences(reference: xr.Dataset) -> list[str]:
    """Write the sentences that give the tachocline's width, jump and centre from one epoch's data.

    ``reference`` is the inversion at its main setting. Of several latitudes only one is described, by default
    the nearest to the equator.
    """
    dims = [str(dim) for dim in reference.status.dims]
    result = reference.isel({dim: reference_index(reference, dim) for dim in dims})

    sentences = width_sentences(result)
    if dims:
        sentences[0] = f"At {label(result, dims)}. {sentences[0]}"
    if int(result.status) & SERIOUS:
        return sentences

    jump = with_units(format_parameter(result, "jump"), result.jump_fit)
    centre = with_units(format_parameter(result, "r_c"), result.r_c_fit)
    units = display_units(result.width_fit)
    fitted_width = format_number(result.width_fit, 2)
    sentences.append(
        f"The profile jumps by {jump} at a radius of {centre}. "
        f"Its fitted width, before calibration by simulations, is {fitted_width} {units}."
    )
    sentences += corrected_centre_sentences(result)

    widths = usable_widths_by_choice(result)
    if widths.count() > 1:
        sentences.append(
            f"Changing one of the analyst's choices gives fitted widths from "
            f"{format_number(widths.min(), 2)} to {format_number(widths.max(), 2)} {units}. "
            "No interval here includes that spread."
        )
    return sentences


def _constancy_sentences(series: xr.Dataset) -> list[str]:
    """Write sentences on whether the tachocline changes over ``series``, several epochs' inversions.

    The verdict rests on the smallest p-value, with Bonferroni's correction for the number of tests.
    """
    epochs = f"{len(series.epoch)} epochs"
    if "constancy_p" not in series:
        return [f"Not calibrated: the {epochs} have no errors, and no test for constancy, until they are."]
    p_values = series.constancy_p
    test_count = count_change_tests(series)
    if not test_count:
        return [f"No answer: too few of the {epochs} are free of serious flags to test for a change."]
    if too_few := no_verdict_on_change(series):
        return too_few

    strongest = p_values.argmin(...)
    smallest_p = p_values.isel(strongest)
    mc_error = float(mc_error_of(series, "constancy_p").isel(strongest))
    corrected_p = min(1.0, test_count * float(smallest_p))
    smallest_text = format_settled(float(smallest_p), mc_error)
    corrected_text = format_settled(corrected_p, test_count * mc_error)
    verdict = VERDICTS_ON_CHANGE[has_changed(series)]

    quantity = smallest_p.tested.item()
    if "latitude" in p_values.dims:
        quantity += f" at latitude {text(smallest_p.latitude.values)}°"
    return [
        f"{verdict} over the {epochs}, in jump, position or width.",
        f"The smallest p-value of {test_count} tests is {smallest_text}, for {quantity}. "
        f"Corrected for the number of tests, it is {corrected_text}. The tests assume that "
        "the stated errors are right, and that the epochs are independent.",
    ]
