"""The compiled search of the erf fit: which shapes to polish so that the global minimum is among them."""

import math

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import vectorised
from mcflow.inversion.erf_fit.polish import TOLERANCE, Bounds, evaluate, polish

#: Polishing gains at most this much on a shape of the bank, so worse shapes need none.
MARGIN = 0.02


@vectorised
def _sharpest(d: Floats, r: Floats, lines: Floats, width: float) -> tuple[float, float]:
    """The best misfit and r_c at the narrowest width, in closed form.

    Such an erf is −1 below one grid point, +1 above it, and takes any value s between at the point itself.
    """
    last = len(r) - 1
    overlap, level, tilt = d.sum(), lines[0].sum(), lines[1].sum()
    best, point, value = -1.0, 0, 0.0
    for p in range(len(r)):
        overlap, level, tilt = overlap - d[p], level - lines[0, p], tilt - lines[1, p]
        # The shape's squared length is c0 + 2 c1 s + c2 s², and its overlap with d is overlap + d[p] s.
        c0 = last - level * level - tilt * tilt
        c1 = -level * lines[0, p] - tilt * lines[1, p]
        c2 = 1 - lines[0, p] ** 2 - lines[1, p] ** 2
        least, most = 0.0 if p == last else -1.0, 0.0 if p == 0 else 1.0
        stationary = (d[p] * c0 - overlap * c1) / (overlap * c2 - d[p] * c1)
        for s in (least, stationary if least < stationary < most and 0 < p < last else least):
            explained = (overlap + d[p] * s) ** 2 / (c0 + 2 * c1 * s + c2 * s * s)
            if explained > best:
                best, point, value = explained, p, s
        overlap, level, tilt = overlap - d[p], level - lines[0, p], tilt - lines[1, p]
    if value == -1:
        return 1 - best, (r[point] + r[point + 1]) / 2
    z = 0.0
    for _ in range(30):  # erf z = value
        miss = math.erf(z) - value
        if abs(miss) < 1e-9:
            break
        z -= miss * math.exp(z * z) * (math.sqrt(math.pi) / 2)
    return 1 - best, r[point] - z * width / 2


@vectorised
def _peaks(match: NDArray, centres: Floats, row_starts: Ints, peaks: Floats) -> int:
    """List (misfit, r_c, row) for the shapes that are near the best and beat their neighbours in r_c."""
    bits, tops = match.view(np.int32), np.empty(len(row_starts) - 1, np.float32)
    for row in range(len(tops)):  # magnitudes order as their bits do, and a maximum of integers vectorises
        top, part = np.int32(0), bits[row_starts[row] : row_starts[row + 1]]
        for i in range(len(part)):
            top = max(top, np.int32(part[i] & 0x7FFFFFFF))
        tops[row] = np.int32(top).view(np.float32)
    floor = np.float32(math.sqrt(max(tops.max() ** 2 - MARGIN, 0.0)))
    count = 0
    for row in range(len(tops)):
        if tops[row] < floor:
            continue
        start, stop = row_starts[row], row_starts[row + 1]
        for i in range(start, stop):
            at = abs(match[i])
            if at < floor:
                continue
            before, after = abs(match[max(i - 1, start)]), abs(match[min(i + 1, stop - 1)])
            if (i > start and before >= at) or after > at:
                continue
            height, r_c = float(at), centres[i]
            if start < i < stop - 1 and 2 * at - before - after < 2 * MARGIN:  # not across a gap in the row
                shift = (after - before) / (2 * (2.0 * at - before - after))
                height += shift * (after - before) / 4
                r_c += shift * min(centres[i] - centres[i - 1], centres[i + 1] - centres[i])
            peaks[count, 0], peaks[count, 1], peaks[count, 2] = 1 - height * height, r_c, row
            count += 1
    return count


@vectorised
def _on_a_slope(peaks: Floats, count: int, i: int, widths: Floats) -> bool:
    """Whether a better peak at the next width leads to the same minimum."""
    row = int(peaks[i, 2])
    near = min(widths[row] / 4, widths[-1] / 50)
    for j in range(count):
        beside = abs(peaks[j, 2] - row) == 1 and abs(peaks[j, 1] - peaks[i, 1]) < near
        if beside and peaks[j, 0] < peaks[i, 0]:
            return True
    return False


@vectorised
def search(
    profiles: Floats,
    match: NDArray,
    r: Floats,
    lines: Floats,
    centres: Floats,
    widths: Floats,
    row_starts: Ints,
    bounds: Bounds,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each profile's best r_c and width, its misfit, and the erf's values at ``r``."""
    best = np.empty((3, len(profiles)))
    shapes = np.empty(profiles.shape)
    work, peaks = np.empty((4, len(r))), np.empty((len(centres), 3))
    for k in range(len(profiles)):
        d = profiles[k]
        count = _peaks(match[k], centres, row_starts, peaks)
        misfit, r_c = _sharpest(d, r, lines, bounds[2])
        width = bounds[2]
        for i in range(count):
            if peaks[i, 0] > misfit + MARGIN / 2 or _on_a_slope(peaks, count, i, widths):
                continue
            found = polish(d, r, lines, peaks[i, 1], widths[int(peaks[i, 2])], bounds, work)
            if found[0] < misfit - 10 * TOLERANCE:  # a tie goes to the bound
                misfit, r_c, width = found
        misfit = evaluate(d, r, lines, r_c, width, work)[0]
        best[0, k], best[1, k], best[2, k] = r_c, width, max(misfit, 0.0)
        for p in range(len(r)):
            shapes[k, p] = work[1, p]
    return best[0], best[1], best[2], shapes
