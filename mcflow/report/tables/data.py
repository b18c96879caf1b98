"""The table of what was inverted: the files, the modes, the outliers, and how well the errors suit them."""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.reference import at_reference
from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.common.flags import OUTLIER_SIGMAS
from mcflow.report.cautions import input_notes
from mcflow.report.formatting import format_range
from mcflow.report.tables.text import Table
from mcflow.store.names import IN_1D, IN_2D
from mcflow.store.opening import calibration_kind

MAX_LISTED_OUTLIERS = 5
MAX_LISTED_MODEL_FILES = 3

#: A reduced χ² gets advice if it is at least this far from 1, which is enough to matter,
CHI2_TOLERANCE = 0.2
#: and also this many of its standard deviations, which is beyond chance.
CHI2_STANDARD_DEVIATIONS = 4

#: Epochs whose typical errors differ by more than this factor get a note.
MAX_ERROR_RATIO = 1.5

CALIBRATION_DESCRIPTIONS = {
    IN_2D: "2D: on a Sun fitted to all the odd coefficients",
    IN_1D: "1D: on the fitted profile alone, which leaves out the change with latitude",
}


def data_table(inversion: xr.Dataset) -> Table:
    """Tabulate an inversion's input files, modes, outliers and χ², with advice in the notes."""
    rows = input_rows(inversion)
    if "values_clipped" in inversion:
        rows.append(["clipped", f"{format_range(inversion.values_clipped)} values, as outliers"])
    rows.append([f"outliers past {OUTLIER_SIGMAS:g} σ", _describe_outliers(inversion)])
    rows.append(["reduced χ²", format_range(at_reference(inversion).reduced_chi2, ".3f")])
    if "width_lower" in inversion:
        rows.append(["calibration", CALIBRATION_DESCRIPTIONS[calibration_kind(inversion.attrs)]])

    cautions = [f"Caution: {caution}" for caution in inversion.attrs.get("cautions", "").splitlines()]
    notes = input_notes(inversion) + cautions + _chi2_advice(inversion) + _notes_on_unlike_epochs(inversion)
    return Table("Data", rows=rows, notes=notes)


def input_rows(results: xr.Dataset) -> list[list[str]]:
    """Table rows that name the data files and the solar model, and count the modes used and left out."""
    inputs = json.loads(results.attrs["inputs"])

    files = [record["name"] for record in inputs["observations.file"]]
    if len(files) == 1:
        rows = [["data", files[0]]]
    else:
        rows = [["data", f"{len(files)} files, {files[0]} to {files[-1]}"]]

    model_records = inputs.get("model.kernels", inputs.get("model.file"))
    if model_records:
        model_files = [record["name"] for record in model_records[:MAX_LISTED_MODEL_FILES]]
        if json.loads(results.attrs.get("seismic", "{}")).get("corrected"):
            model_files.append("corrected to the data's frequencies")
        rows.append(["model", ", ".join(model_files)])

    rows.append(["modes used", format_range(results.modes_used)])
    if "modes_left_out" in results:
        for reason in results.modes_left_out.reason.values:
            counts = results.modes_left_out.sel(reason=reason)
            rows.append(["left out", f"{format_range(counts)}: {reason}"])
    return rows


def _describe_outliers(inversion: xr.Dataset) -> str:
    """Say how many modes are outliers and, for a single inversion, which are the worst."""
    counts = inversion.outlier.sum("mode")
    if not counts.any():
        return "none"

    description = format_range(counts)
    if counts.ndim == 0 and "l" in inversion.coords:
        description += f": {_list_worst_outliers(inversion)}"

    # A method that stores outlier_chi2 fits the coefficients one by one. The outliers counted here are
    # among the sums of coefficients, which it does not use, so there is nothing to advise.
    if "outlier_chi2" in inversion:
        return description
    return f"{description}. They are kept; observations.clip = {OUTLIER_SIGMAS:g} leaves them out"


def _list_worst_outliers(inversion: xr.Dataset) -> str:
    """List the largest outliers of a single inversion, each as "l = 20, n = 5 (+6.1 σ)"."""
    residuals = at_reference(inversion).residual.isel(mode=inversion.outlier)
    largest_first = np.argsort(-abs(residuals.values))
    worst = [residuals[index] for index in largest_first[:MAX_LISTED_OUTLIERS]]
    return "; ".join(f"l = {int(mode.l)}, n = {int(mode.n)} ({float(mode):+.1f} σ)" for mode in worst)


def _chi2_advice(inversion: xr.Dataset) -> list[str]:
    """Advice for a reduced χ² that is far from 1: to clip outliers, or to rescale the stated errors."""
    reference = at_reference(inversion)
    excess = reference.reduced_chi2 - 1
    standard_deviation = np.sqrt(2 / reference.modes_used)
    is_far = abs(excess) > np.maximum(CHI2_TOLERANCE, CHI2_STANDARD_DEVIATIONS * standard_deviation)
    if not is_far.any():
        return []

    is_from_outliers = is_far & (excess > 0) & _outliers_explain_excess(reference, excess)
    advice = []
    if is_from_outliers.any():
        advice.append(
            "χ² is far above 1 because of a few modes. "
            f"observations.clip = {OUTLIER_SIGMAS:g} leaves them out."
        )
    if (is_far & ~is_from_outliers).any():
        advice.append(
            "χ² is far from 1, and the intervals trust the stated errors. noise.scale = √χ² rescales them."
        )
    return advice


def _outliers_explain_excess(inversion: xr.Dataset, excess: xr.DataArray) -> xr.DataArray:
    """Return a mask over the results in ``inversion``: True where a few outliers explain a high χ².

    They must cause over half of ``excess``, which is each result's reduced χ² minus 1.
    """
    # With such a method χ² is not that of the stored residuals, which belong to sums of coefficients.
    if "outlier_chi2" in inversion and inversion.outlier_chi2.notnull().all():
        return inversion.outlier_chi2 > excess / 2

    # Errors that are too small raise the median squared residual too, and a few outliers do not.
    robust_excess = (inversion.residual**2).median("mode") / MEDIAN_SQUARE - 1
    return (robust_excess < excess / 2) & inversion.outlier.any("mode")


def _notes_on_unlike_epochs(inversion: xr.Dataset) -> list[str]:
    """Notes for epochs that differ in their modes or their errors, which can mimic a change in the Sun."""
    errors = at_reference(inversion).splitting_error.isel(latitude=0, missing_dims="ignore")
    if errors.sizes.get("epoch", 1) < 2:
        return []

    notes = []
    is_used = errors.notnull()
    in_every_epoch = is_used.all("epoch")
    if in_every_epoch.sum() < is_used.any("epoch").sum():
        notes.append(
            f"The epochs do not use quite the same modes: {int(in_every_epoch.sum()):,} are in all. That "
            "adds to the changes between them. For HMI's sets of 72 days it adds under a third of the errors."
        )

    if in_every_epoch.any():
        typical_errors = errors.isel(mode=in_every_epoch).median("mode")
        ratio = float(typical_errors.max() / typical_errors.min())
        if ratio > MAX_ERROR_RATIO:
            notes.append(
                f"The errors of one epoch are {ratio:.1f} times those of another. Smaller errors give a "
                "sharper inversion, so a change between such epochs need not be the Sun's."
            )
    return notes
