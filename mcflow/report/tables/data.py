"""What was inverted: the files, the modes, the outliers, and how well the errors suit them."""

import json

import numpy as np
import xarray as xr

from mcflow.analysis.reference import at_reference
from mcflow.analysis.statistics import MEDIAN_SQUARE
from mcflow.common.flags import OUTLIER
from mcflow.report.tables.text import Table, input_notes
from mcflow.store.opening import IN_1D, IN_2D, calibration_kind

MOST_OUTLIERS = 5
#: Epochs whose typical errors differ by more than this factor get a note.
UNLIKE_ERRORS = 1.5
CALIBRATIONS = {
    IN_2D: "2D: on a Sun fitted to all the odd coefficients",
    IN_1D: "1D: on the fitted profile alone, which leaves out the change with latitude",
}


def source_rows(inversion: xr.Dataset) -> list[list[str]]:
    """The files, the model, and the modes that are used and left out."""
    sources = json.loads(inversion.attrs["inputs"])
    files = [record["name"] for record in sources["observations.file"]]
    rows = [["data", files[0] if len(files) == 1 else f"{len(files)} files, {files[0]} to {files[-1]}"]]
    if models := sources.get("model.kernels", sources.get("model.file")):
        rows.append(["model", ", ".join(record["name"] for record in models[:3])])
    rows.append(["modes used", _range(inversion.modes_used)])
    if "modes_left_out" in inversion:
        counts = inversion.modes_left_out
        rows += [
            ["left out", f"{_range(counts.sel(reason=reason))}: {reason}"] for reason in counts.reason.values
        ]
    return rows


def data_table(inversion: xr.Dataset) -> Table:
    rows = source_rows(inversion)
    if "values_clipped" in inversion:
        rows.append(["clipped", f"{_range(inversion.values_clipped)} values, as outliers"])
    rows.append([f"outliers past {OUTLIER:g} σ", _outliers(inversion)])
    reduced = at_reference(inversion).reduced_chi2
    rows.append(["reduced χ²", _range(reduced, ".3f")])
    if "width_lower" in inversion:
        rows.append(["calibration", CALIBRATIONS[calibration_kind(inversion.attrs)]])
    return Table("Data", rows=rows, notes=input_notes(inversion) + _advice(inversion) + _unlike(inversion))


def _advice(inversion: xr.Dataset) -> list[str]:
    """What to do about a χ² that is beyond what chance gives, and far enough from 1 to matter."""
    one = at_reference(inversion)
    excess = one.reduced_chi2 - 1
    if not (far := abs(excess) > np.maximum(0.2, 4 * np.sqrt(2 / one.modes_used))).any():
        return []
    if "outlier_chi2" in one and one.outlier_chi2.notnull().all():  # χ² is then not that of the sums
        few = one.outlier_chi2 > excess / 2
    else:  # errors that are too small raise the median too, and a few wild modes do not
        few = ((one.residual**2).median("mode") / MEDIAN_SQUARE - 1 < excess / 2) & one.outlier.any("mode")
    wild = far & (excess > 0) & few
    return [
        f"χ² is far above 1 because of a few modes. observations.clip = {OUTLIER:g} leaves them out."
    ] * bool(wild.any()) + [
        "χ² is far from 1, and the intervals trust the stated errors. noise.scale = √χ² rescales them."
    ] * bool((far & ~wild).any())


def _unlike(inversion: xr.Dataset) -> list[str]:
    """How the data that the epochs use differ, and what that does to a comparison."""
    errors = at_reference(inversion).splitting_error.isel(latitude=0, missing_dims="ignore")
    if errors.sizes.get("epoch", 1) < 2:
        return []
    used, notes = errors.notnull(), []
    if (common := used.all("epoch")).sum() < used.any("epoch").sum():
        notes.append(
            f"The epochs do not use quite the same modes: {int(common.sum()):,} are in all. That adds to the "
            "changes between them. For HMI's sets of 72 days it adds under a third of the errors."
        )
    sizes = errors.isel(mode=common).median("mode") if common.any() else None
    if sizes is not None and (ratio := float(sizes.max() / sizes.min())) > UNLIKE_ERRORS:
        notes.append(
            f"The errors of one epoch are {ratio:.1f} times those of another. Smaller errors blur the Sun "
            "less, so a change between such epochs need not be the Sun's."
        )
    return notes


def _range(values: xr.DataArray, form: str = ",") -> str:
    low, high = (format(end.item(), form) for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _outliers(inversion: xr.Dataset) -> str:
    counts = inversion.outlier.sum("mode")
    if not counts.any():
        return "none"
    which = ""
    if counts.ndim == 0:
        misses = at_reference(inversion).residual.isel(mode=inversion.outlier)
        worst = [misses[i] for i in np.argsort(-abs(misses.values))[:MOST_OUTLIERS]]
        if "l" in misses.coords:
            which = ": " + "; ".join(
                f"l = {int(miss.l)}, n = {int(miss.n)} ({float(miss):+.1f} σ)" for miss in worst
            )
    if "outlier_chi2" in inversion:  # these are outliers among the sums, which such a method does not use
        return f"{_range(counts)}{which}"
    return f"{_range(counts)}{which}. They are kept; observations.clip = {OUTLIER:g} leaves them out"
