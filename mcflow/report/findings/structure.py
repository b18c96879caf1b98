"""What an inversion for the Sun's structure says: the sound speed, its peak, and the mixing."""

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import Verdict, is_under, mc_error_of
from mcflow.common.flags import FAILED, Flag
from mcflow.report.cautions import calibration_cautions, input_notes
from mcflow.report.cells import iter_cells
from mcflow.report.findings.common import Findings, open_bound_sentences
from mcflow.report.formatting import (
    format_bounds,
    format_measurement,
    format_number,
    format_parameter,
    format_percent,
)
from mcflow.report.tables.structure import (
    NO_BASE,
    NO_PEAK,
    OF_THE_MODEL,
    RELIABLE_RADII,
    load_without_kernels,
    structure_tables,
)


def structure_findings(results: xr.Dataset) -> Findings:
    """Gather the contents of the report on `mcflow structure`: warnings, conclusions and tables."""
    cautions = [
        *input_notes(results),
        *results.attrs["cautions"].splitlines(),
        *calibration_cautions(results),
    ]
    loaded = load_without_kernels(results)
    if loaded.status.size > 1:
        answer = _several_epochs_sentences(loaded)
    else:
        answer = _one_epoch_sentences(loaded.isel(epoch=0, missing_dims="ignore"))
    return Findings(results, cautions, answer, structure_tables(results))


def _one_epoch_sentences(epoch: xr.Dataset) -> list[str]:
    """Write the sentences that conclude the structure inversion of one data set, ``epoch``.

    They give the largest δc²/c² from the model, the peak of δc²/c² under the convection zone, the zone's
    base, and the depth of mixing. For a failed inversion they say that there is no answer.
    """
    status = int(epoch.status)
    if status & (FAILED | Flag.MODEL_FAR):
        return ["No answer: the inversion is flagged, and its numbers should not be quoted."]

    sentences = []
    reliable_part = epoch.sel(radius=RELIABLE_RADII)
    if reliable_part.radius.size:
        sentences.append(_describe_largest_difference(reliable_part))
    sentences.append(f"The differences, and any peak in them, {OF_THE_MODEL}")

    if status & NO_PEAK:
        sentences.append("There is no clear peak under the convection zone, and so no width.")
    else:
        sentences.append(
            f"The peak under the convection zone is {format_parameter(epoch, 'peak_height')} high, at "
            f"{format_parameter(epoch, 'peak_centre')} R☉. Its full width at half maximum is "
            f"{_fit_and_intervals(epoch, 'peak_width')}."
        )

    if status & NO_BASE:
        sentences.append("These data do not determine the base of the convection zone, or the mixing.")
    elif "r_cz_fit" in epoch:
        base = f"The convection zone ends at {format_parameter(epoch, 'r_cz')} R☉."
        sentences.append(f"{base} {_describe_mixing(epoch)}")

    if "level" not in epoch.dims:
        sentences.append("These have no errors, and the width is blurred, until they are calibrated.")
    sentences += open_bound_sentences(epoch, "peak_width", "the peak's width")
    return sentences + open_bound_sentences(epoch, "mixing_depth", "the depth of mixing")


def _describe_mixing(epoch: xr.Dataset) -> str:
    """Write sentences on how deep the gas is mixed under the convection zone, or why that is unknown.

    ``epoch`` is the structure inversion of one data set. The text warns that the depth depends on the solar
    model.
    """
    if epoch.mixing_depth_fit.isnull():
        return "There is no mixing depth, since the model has no settled helium to mix."
    return (
        f"The depth under it at which the gas is half mixed is {_fit_and_intervals(epoch, 'mixing_depth')}. "
        "The base is the Sun's, but the depth belongs to the model: it is the mixing that this model's "
        "settled helium needs."
    )


def _describe_largest_difference(profiles: xr.Dataset) -> str:
    """Write a sentence on where the Sun's sound speed differs most from the model's, by 2σ or more.

    ``profiles`` is one epoch's structure inversion, cut to the radii at which it is reliable.
    """
    difference = profiles.sound_speed_difference.values
    size = np.abs(difference)
    error = mc_error = np.full(difference.shape, np.nan)
    verdicts = np.full(difference.shape, Verdict.YES)  # without errors, every difference counts
    if "sound_speed_difference_error" in profiles:
        error = profiles.sound_speed_difference_error.values
        mc_error = mc_error_of(profiles, "sound_speed_difference_error").values
        verdicts = np.array(list(map(is_under, 2 * error, 2 * mc_error, size)))

    subject = f"Between {RELIABLE_RADII.start} and {RELIABLE_RADII.stop} R☉"
    if Verdict.YES in verdicts:
        index = np.where(verdicts == Verdict.YES, size, 0).argmax()
        largest = format_measurement(difference[index], error[index], mc_error=mc_error[index])
        return (
            f"{subject} the sound speed is farthest from the model's at {profiles.radius.values[index]:.3f} "
            f"R☉, where δc²/c² is {largest}."
        )
    if Verdict.OPEN in verdicts:
        return f"{subject} it is open whether the sound speed is anywhere over 2σ from the model's."
    return f"{subject} the sound speed is within 2σ of the model's."


def _fit_and_intervals(epoch: xr.Dataset, name: str) -> str:
    """Write a fitted length in R☉ as a phrase, with its confidence intervals if it has them.

    ``name`` is "peak_width" or "mixing_depth", and ``epoch`` is the structure inversion of one data set.
    """
    fitted = f"{format_number(epoch[f'{name}_fit'], 2)} R☉"
    if "level" not in epoch.dims:
        return fitted

    intervals = []
    for at_level in iter_cells(epoch, ["level"]):
        intervals.append(f"{format_bounds(at_level, name)} at {format_percent(at_level.level)}")
    return f"{fitted} as fitted; calibrated, it is {', and '.join(intervals)}"


def _several_epochs_sentences(results: xr.Dataset) -> list[str]:
    """Write sentences with the range of a structure inversion's ``results`` over its epochs.

    They cover the width of the peak in δc²/c², the radius of the convection zone's base, and the depth of
    mixing under it.
    """
    sentences = [
        _describe_range(results, name, description, disqualifying_flags)
        for name, description, disqualifying_flags in (
            ("peak_width_fit", "the peak's fitted width", NO_PEAK | Flag.MODEL_FAR),
            ("r_cz_fit", "the base of the convection zone", NO_BASE | Flag.MODEL_FAR),
            ("mixing_depth_fit", "the depth of mixing", NO_BASE | Flag.MODEL_FAR),
        )
        if name in results
    ]
    return [*sentences, "The epochs share most of their errors, which therefore do not shrink in a mean."]


def _describe_range(results: xr.Dataset, name: str, description: str, disqualifying_flags: Flag) -> str:
    """Write a sentence with the least and greatest value of the variable ``name`` over the epochs.

    ``description`` is what the sentence calls it, and the values are in R☉. Epochs that have any of
    ``disqualifying_flags`` are left out.
    """
    is_usable = (results.status.values & disqualifying_flags.value) == 0
    values = results[name].values[is_usable & results[name].notnull().values]
    if not len(values):
        return f"No epoch gives {description}."

    total = results.status.size
    count = f"all {total}" if len(values) == total else f"{len(values)} of the {total}"
    return f"Over {count} epochs, {description} runs from {values.min():.4f} to {values.max():.4f} R☉."
