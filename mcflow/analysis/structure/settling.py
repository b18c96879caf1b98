"""How many realizations each folder of a structure inversion needs, for its limits to be settled.

The limits on the depth of mixing rest on one folder, "mixing". Those on the peak's width rest on two,
"calibration" and "band". Each such limit asks for more of the folder that gives it more noise.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from mcflow.analysis.mc_error import IS_OPEN, MC_ERROR
from mcflow.analysis.settling import count_for_precision, count_for_verdicts
from mcflow.analysis.structure.calibration import DEPTH_ENDS, PEAK_ENDS, StructureCalibrator
from mcflow.common.arrays import Bools, Floats
from mcflow.common.flags import FAILED, Flag
from mcflow.store.names import BAND, CALIBRATION, MIXING

#: With one of these flags nothing is quoted, so nothing needs to be settled.
NO_ANSWER = FAILED | Flag.MODEL_FAR
#: Δχ² is flat in the depth, so a limit from few realizations can stray far, and overstate what is needed.
#: These simulations are costly too. So a round multiplies a count by no more than this.
MOST_GROWTH = 4


def next_structure_counts(
    fits: xr.Dataset, kinds: np.ndarray, cubes: Mapping[str, xr.Dataset], precision: float
) -> dict[str, int]:
    """Return how many realizations each set of a structure inversion's simulations should have next.

    ``cubes`` holds the sets by name: "band", "calibration" and perhaps "mixing". Every confidence limit needs
    a Monte-Carlo error within ``precision``, in R☉. A count also rises if another seed could give or take
    away a bound. All the data sets share each count. ``fits`` has the observed results under each variant of
    the analysis, and ``kinds`` says what each variant changes.
    """
    wanted: dict[str, int] = {}
    for index in np.flatnonzero((fits.status.values & NO_ANSWER.value) == 0):
        calibrator = StructureCalibrator(fits, kinds, cubes, int(index))
        for folder, mc_errors, is_open in _noise_by_folder(calibrator):
            count = cubes[folder].sizes["realization"]
            for_precision = count_for_precision(count, mc_errors, precision, MOST_GROWTH)
            wanted[folder] = max(wanted.get(folder, 0), for_precision, count_for_verdicts(count, is_open))
    return wanted


def limit_mc_errors(results: xr.Dataset) -> Floats:
    """Gather the Monte-Carlo errors, in R☉, of the confidence limits of a structure inversion.

    They are the limits in ``results`` on the sound-speed peak's width and on any depth of mixing. The shape
    is (limits, data sets, confidence levels), without data sets that failed or lie too far from the model.
    """
    has_answer = (results.status.values & NO_ANSWER.value) == 0
    ends = [name for name in PEAK_ENDS | DEPTH_ENDS if name in results]
    return _of_ends(results, ends, MC_ERROR)[:, has_answer]


def _noise_by_folder(calibrator: StructureCalibrator) -> Iterator[tuple[str, Floats, Bools]]:
    """Yield, for each set of simulations, the Monte-Carlo noise of the limits that rest most on it.

    ``calibrator`` has the simulations of one data set's structure inversion. The limits are those on the
    depth of mixing and the sound-speed peak's width. Each item is the set's name, such as "mixing"; the
    limits' Monte-Carlo errors in R☉; and a mask of the bounds that another seed could give or take away.
    """
    if MIXING in calibrator.cubes:
        depth = calibrator.depth_intervals()
        yield MIXING, _of_ends(depth, DEPTH_ENDS, MC_ERROR), _of_ends(depth, DEPTH_ENDS, IS_OPEN)

    peak = calibrator.peak_errors()
    mc_errors = _of_ends(peak, PEAK_ENDS, MC_ERROR)
    if "peak_width_miss" not in calibrator.cubes[BAND]:
        yield CALIBRATION, mc_errors, _of_ends(peak, PEAK_ENDS, IS_OPEN)
        yield BAND, np.zeros(0), np.zeros(0, bool)  # it still needs enough realizations to judge
        return

    of_gaussian = calibrator.peak_errors(held=BAND)
    of_kinked = calibrator.peak_errors(held=CALIBRATION)
    is_kinked_noisier = _of_ends(of_kinked, PEAK_ENDS, MC_ERROR) > _of_ends(of_gaussian, PEAK_ENDS, MC_ERROR)
    yield CALIBRATION, mc_errors[~is_kinked_noisier], _of_ends(of_gaussian, PEAK_ENDS, IS_OPEN)
    yield BAND, mc_errors[is_kinked_noisier], _of_ends(of_kinked, PEAK_ENDS, IS_OPEN)


def _of_ends(figures: xr.Dataset, ends: Iterable[str], suffix: str) -> np.ndarray:
    """Stack the variables NAME + ``suffix`` of the results ``figures``, for each NAME in ``ends``.

    Those name ends of intervals, such as "peak_width_lower", and ``suffix`` is "_mc_error" or "_is_open". The
    shape is (ends, ..., confidence levels).
    """
    return np.array([figures[name + suffix].values for name in ends])
