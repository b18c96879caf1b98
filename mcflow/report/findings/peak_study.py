"""What the Monte-Carlo study of the peak in the sound speed says: does ARTUR measure its width better?"""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import count_flags
from mcflow.analysis.reference import reference_index
from mcflow.analysis.selection import is_setting, label
from mcflow.analysis.structure.comparison import compare_estimators
from mcflow.common.flags import FAILED, Flag
from mcflow.report.cautions import flag_cautions, input_notes, level_cautions
from mcflow.report.cells import iter_cells
from mcflow.report.findings.common import Findings
from mcflow.report.formatting import format_number
from mcflow.report.tables.peak_study import estimator_tables

#: Two RMSEs count as different if they differ by this fraction, and by twice the Monte-Carlo error.
MIN_RELATIVE_GAIN = 0.1

_BETTER = "better than"


def peak_findings(cube: xr.Dataset) -> Findings:
    """Gather the contents of the report on `mcflow run sound-speed`: warnings, conclusions, tables.

    ``cube`` holds its simulations, which test how well each estimator measures the sound-speed peak's width.
    """
    flag_counts = count_flags(cube)
    cautions = input_notes(cube)
    cautions += flag_cautions(flag_counts, FAILED | Flag.NOT_YET_COMPUTED, cube.status.size)

    # The estimators are compared over the true widths, with all else about the Sun and the noise fixed.
    fixed_dims = [
        str(dim) for dim in cube.status.dims if not is_setting(dim) and dim not in ("width", "realization")
    ]
    selected = cube.isel({dim: reference_index(cube, dim) for dim in fixed_dims})
    if flag_counts[Flag.NOT_YET_COMPUTED]:
        return Findings(selected, cautions, ["No answer yet: the study is unfinished."])

    comparison = compare_estimators(selected)
    cautions += level_cautions(cube.sizes["realization"], LEVELS[0], "interval")
    answer = _verdict_sentences(comparison)
    if fixed_dims:
        answer.append(f"That is at {label(selected, fixed_dims)}.")
    return Findings(selected, cautions, answer, answer_tables=estimator_tables(comparison))


def _verdict_sentences(comparison: xr.Dataset) -> list[str]:
    """Write sentences on whether ARTUR measures the sound-speed peak's width better than Tikhonov.

    ``comparison`` has the RMSE and the interval's length along "estimator", for ARTUR, the linear inversion
    and the deconvolved one. It comes from `compare_estimators`.
    """
    artur, linear, deconvolved = iter_cells(comparison, ["estimator"])
    if comparison.overall_rmse_error.isnull().any():
        return ["No answer: one realization is too few to compare the estimators."]
    against_linear = _compare_rmse(artur, linear)
    against_deconvolved = _compare_rmse(artur, deconvolved)

    wins = [against_linear, against_deconvolved].count(_BETTER)
    verdict = {0: "No", 1: "In part", 2: "Yes"}[wins]
    sentences = [
        f"Does ARTUR measure the peak's width better? {verdict}. "
        f"With an RMSE of {format_number(artur.overall_rmse, 2)} R☉ it does "
        f"{against_linear} the linear inversion ({format_number(linear.overall_rmse, 2)}), and "
        f"{against_deconvolved} the deconvolved one ({format_number(deconvolved.overall_rmse, 2)})."
    ]
    if comparison.length.notnull().all():
        sentences.append(
            f"Once each is calibrated for its bias, the 68.3% interval is {format_number(artur.length, 2)} "
            f"R☉ long with ARTUR, and {format_number(linear.length, 2)} with the linear inversion."
        )
    return sentences


def _compare_rmse(estimator: xr.Dataset, rival: xr.Dataset) -> str:
    """Return "better than", "worse than" or "about as well as" for ``estimator`` against ``rival``.

    Each has its Monte-Carlo ``overall_rmse`` and that value's error. A difference counts if it is over 2σ,
    and over a set fraction of the rival's RMSE.
    """
    gain = float(rival.overall_rmse) - float(estimator.overall_rmse)
    gain_error = float(np.hypot(estimator.overall_rmse_error, rival.overall_rmse_error))
    margin = max(MIN_RELATIVE_GAIN * float(rival.overall_rmse), 2 * gain_error)
    if gain > margin:
        return _BETTER
    if gain < -margin:
        return "worse than"
    return "about as well as"
