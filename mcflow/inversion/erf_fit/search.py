"""The compiled search of the erf fit: which shapes to polish so that the global minimum is among them.

A profile's *overlap* with a shape of the bank is their scalar product, and that shape's misfit is
1 − overlap². A *candidate* is a shape whose misfit is near the lowest, and lower than its neighbours' in r_c.
Each candidate is polished unless it cannot win, and the best result competes with the best sharp step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.erf_fit.bank import ShapeBank
from mcflow.inversion.erf_fit.polish import (
    DETRENDED_ERF,
    ERF,
    TOLERANCE,
    WORK_ROWS,
    FitWindow,
    evaluate_erf,
    polish,
)
from mcflow.inversion.erf_fit.sharp_step import best_sharp_step
from mcflow.inversion.simd.algebra import aligned_zeros, dot, max_abs
from mcflow.inversion.simd.lanes import LANES, load, store

#: Polishing lowers the misfit of a shape of the bank by at most this much, so worse shapes need none.
MARGIN = 0.02
#: Misfits that differ by less than this are a tie.
TIE = 10 * TOLERANCE
#: No misfit is above 1, so any fit beats this one.
NO_FIT = 2.0

#: Candidates of neighbouring widths lead to the same minimum if their centres are closer than both their
#: width over the first of these, and the window's span over the second.
NEAR_PER_WIDTH = 4
NEAR_PER_SPAN = 50

#: The columns of the table of candidates.
MISFIT, CENTRE, WIDTH_INDEX = range(3)

#: One-byte flags are scanned as 64-bit words, since nearly all of them are false.
_FLAGS_PER_WORD = 8
#: A flat profile is divided by this in place of its length, which is 0.
_TINY = 1e-300


class BestErfs(NamedTuple):
    """The erf that best fits each of a batch of profiles, which are detrended and of unit length."""

    r_c: Floats  #: (batch,)
    width: Floats  #: (batch,)
    misfit: Floats  #: (batch,), the share of the variance that is left
    amplitude: Floats  #: (batch,), the factor on the erf
    trend: Floats  #: (2, batch), the scalar products of the bare erf with the window's level and tilt
    amplitude_weights: Floats  #: (batch, padded points), whose product with the profile is the amplitude


@compiled
def detrend(window: FitWindow, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Subtract the best constant and slope from each profile, and scale what is left to length 1.

    ``values`` (batch, fitted points) are the profiles, and ``window`` holds the orthonormal constant and
    slope. Returns the new profiles, padded and cut into SIMD vectors, (batch, vectors, 8); the two amplitudes
    that were subtracted, (2, batch); and the lengths that were divided out, (batch,).
    """
    count = len(values)
    rows = len(window.r)
    unit_profiles = aligned_zeros(count * rows)[: count * rows].reshape(-1, rows, LANES)
    by_point = unit_profiles.reshape(count, -1)
    trends = np.empty((2, count))
    lengths = np.empty(count)

    for k in range(count):
        for p in range(values.shape[1]):
            by_point[k, p] = values[k, p]
        profile = unit_profiles[k]

        level = dot(profile, 0, window.level, 0, rows)
        tilt = dot(profile, 0, window.tilt, 0, rows)
        for row in range(rows):
            without_level = load(profile, row) - level * load(window.level, row)
            store(profile, row, without_level - tilt * load(window.tilt, row))

        length = math.sqrt(dot(profile, 0, profile, 0, rows))
        for row in range(rows):
            store(profile, row, load(profile, row) * (1 / max(length, _TINY)))

        trends[0, k] = level
        trends[1, k] = tilt
        lengths[k] = length
    return unit_profiles, trends, lengths


@compiled
def find_best_erfs(
    window: FitWindow,
    r: Floats,
    trend_basis: Floats,
    bank: ShapeBank,
    unit_profiles: Floats,
    overlaps: NDArray,
) -> BestErfs:
    """Find the erf that fits each profile best by least squares, over all centres and widths.

    Parameters
    ----------
    window
        The search's bounds, the fitted radii, and orthonormal vectors for a constant and a slope, padded for
        SIMD.
    r : (points,), trend_basis : (2, points)
        Those radii and vectors without the padding.
    bank
        A table of erfs to start from.
    unit_profiles : (batch, SIMD vectors, 8)
        The profiles, with their constant and slope removed, and of unit length.
    overlaps : (batch, erfs in the table)
        The scalar products of the profiles with those erfs.

    Returns each best erf's centre, width and amplitude, the share of the variance that it leaves, its
    components along the constant and the slope, and the weights that give its amplitude from a profile.
    """
    count = len(unit_profiles)
    rows = len(window.r)
    narrowest = window.bounds[2]
    by_point = unit_profiles.reshape(count, -1)
    best = BestErfs(
        r_c=np.empty(count),
        width=np.empty(count),
        misfit=np.empty(count),
        amplitude=np.empty(count),
        trend=np.empty((2, count)),
        amplitude_weights=np.empty(by_point.shape),
    )

    work = aligned_zeros(WORK_ROWS * rows)
    candidates = np.empty((len(bank.centres), 3))
    flag_words = np.zeros(len(bank.centres) // _FLAGS_PER_WORD, np.int64)

    for k in range(count):
        profile = unit_profiles[k]
        candidate_count = _list_candidates(overlaps[k], bank, flag_words, candidates)

        # Polish each candidate that could still win.
        misfit, r_c, width = NO_FIT, r[0], narrowest
        for i in range(candidate_count):
            is_hopeless = candidates[i, MISFIT] > misfit + MARGIN / 2
            if is_hopeless or _has_better_neighbour(candidates, candidate_count, i, bank.widths):
                continue
            start_width = bank.widths[int(candidates[i, WIDTH_INDEX])]
            new_misfit, new_r_c, new_width = polish(window, profile, candidates[i, CENTRE], start_width, work)
            if new_misfit < misfit - TIE:
                misfit, r_c, width = new_misfit, new_r_c, new_width

        # A sharp step, at the width's lower bound, wins a tie.
        step_misfit, step_r_c = best_sharp_step(by_point[k], r, trend_basis, narrowest, misfit + TIE)
        if step_misfit < math.inf:
            r_c, width = step_r_c, narrowest

        # Evaluate the winner once more, for its linear parameters.
        misfit, amplitude, length_squared = evaluate_erf(window, profile, r_c, width, work)
        best.r_c[k] = r_c
        best.width[k] = width
        best.misfit[k] = max(misfit, 0.0)
        best.amplitude[k] = amplitude
        best.trend[0, k] = dot(window.level, 0, work, ERF, rows, WORK_ROWS)
        best.trend[1, k] = dot(window.tilt, 0, work, ERF, rows, WORK_ROWS)
        for row in range(rows):
            detrended_erf = load(work, row * WORK_ROWS + DETRENDED_ERF)
            store(best.amplitude_weights, k * rows + row, detrended_erf * (1 / length_squared))
    return best


@inner
def _list_candidates(overlaps: NDArray, bank: ShapeBank, flag_words: NDArray, candidates: Floats) -> int:
    """List the tabulated erfs from which Newton's method should start, to fit one profile.

    ``overlaps`` are the profile's scalar products with the erfs in the table ``bank``, all of unit length. An
    erf is listed if it fits nearly as well as the best, and better than its two neighbours in centre. It gets
    a row (1 − overlap², centre, index of its width) in ``candidates``. ``flag_words`` is int64 scratch, with
    a byte for each erf. Returns the number of rows written.
    """
    # Flag the local maxima of |overlap| that are high enough. There is no branch, so the loop is vectorised.
    is_candidate = flag_words.view(np.bool_)
    threshold = np.float32(math.sqrt(max(max_abs(overlaps) ** 2 - MARGIN, 0.0)))
    for i in range(len(overlaps) - 2):
        height = abs(overlaps[i + 1])
        is_peak = (height > abs(overlaps[i])) & (height >= abs(overlaps[i + 2]))
        is_candidate[i + 1] = (height >= threshold) & is_peak

    count = 0
    for word in range(len(flag_words)):
        if flag_words[word] == 0:
            continue
        for i in range(_FLAGS_PER_WORD * word, _FLAGS_PER_WORD * (word + 1)):
            if is_candidate[i]:
                overlap, r_c = _interpolate_peak(overlaps, bank.centres, i)
                candidates[count, MISFIT] = 1 - overlap * overlap
                candidates[count, CENTRE] = r_c
                candidates[count, WIDTH_INDEX] = bank.width_indices[i]
                count += 1
    return count


@inlined
def _interpolate_peak(overlaps: NDArray, centres: Floats, i: int) -> tuple:
    """Refine the local maximum of |overlaps| at index i by a parabola. Returns (height, centre).

    ``overlaps`` are a profile's scalar products with tabulated erfs, and ``centres`` are those erfs' central
    radii.
    """
    before = abs(overlaps[i - 1])
    height = np.float64(abs(overlaps[i]))
    after = abs(overlaps[i + 1])

    # A neighbour of 0 marks the end of a width's shapes. A sharp peak has a gap in the centres beside it.
    curvature = 2 * height - before - after
    if before * after == 0 or not curvature < 2 * MARGIN:
        return height, centres[i]

    shift = (after - before) / (2 * curvature)
    spacing = min(centres[i] - centres[i - 1], centres[i + 1] - centres[i])
    return height + shift * (after - before) / 4, centres[i] + shift * spacing


@inner
def _has_better_neighbour(candidates: Floats, count: int, i: int, widths: Floats) -> bool:
    """Tell whether starting point i of the erf fit can be skipped, as a better one lies beside it.

    The first ``count`` rows of ``candidates`` are the starting points, as (misfit, centre, index into
    ``widths``). One with a lower misfit, nearly the same centre and an adjacent width leads to the same
    minimum.
    """
    width_index = int(candidates[i, WIDTH_INDEX])
    near = min(widths[width_index] / NEAR_PER_WIDTH, widths[-1] / NEAR_PER_SPAN)
    for j in range(count):
        is_next_width = abs(candidates[j, WIDTH_INDEX] - width_index) == 1
        is_beside = is_next_width and abs(candidates[j, CENTRE] - candidates[i, CENTRE]) < near
        if is_beside and candidates[j, MISFIT] < candidates[i, MISFIT]:
            return True
    return False
