"""The compiled search of the erf fit: which shapes to polish so that the global minimum is among them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.common.compiled import compiled, inner
from mcflow.inversion.erf_fit.polish import FREE, KEPT, SHAPE, TOLERANCE, Window, evaluate, polish
from mcflow.inversion.simd.algebra import dot, largest, vectors
from mcflow.inversion.simd.lanes import LANES, load, store

#: Polishing gains at most this much on a shape of the bank, so worse shapes need none.
MARGIN = 0.02


class Bank(NamedTuple):
    """Each shape's centre, and its place among the ``widths``.

    Those of one width follow each other. Before and after them stand zeros, which fill whole rows of lanes.
    """

    centres: Floats
    rows: Ints
    widths: Floats


@inner
def _sharpest(d: Floats, r: Floats, lines: Floats, width: float, rival: float) -> tuple[float, float]:
    """The best misfit and r_c at the narrowest width, in closed form, if that is under the ``rival`` misfit.

    Such an erf is −1 below one grid point, +1 above it, and takes any value s between at the point itself.
    """
    last = len(r) - 1
    overlap, level, tilt = 0.0, lines[0, 0] * len(r), 0.0  # all but the level are orthogonal to it
    best, point, value = 1 - rival, -1, 0.0
    for p in range(len(r)):
        overlap, level, tilt = overlap - d[p], level - lines[0, p], tilt - lines[1, p]
        # The shape's squared length is c0 + 2 c1 s + c2 s², and its overlap with d is overlap + d[p] s.
        c0 = last - level * level - tilt * tilt
        c1 = -level * lines[0, p] - tilt * lines[1, p]
        c2 = 1 - lines[0, p] ** 2 - lines[1, p] ** 2
        above, under = d[p] * c0 - overlap * c1, overlap * c2 - d[p] * c1
        if d[p] * above + overlap * under > best * (c0 * c2 - c1 * c1) - 1e-9:  # or else no s at all will do
            least, stationary = 0.0 if p == last else -1.0, above / under
            for s in (least, stationary if -1 < stationary < 1 and 0 < p < last else least):
                explained = (overlap + d[p] * s) ** 2 / (c0 + 2 * c1 * s + c2 * s * s)
                if explained > best:
                    best, point, value = explained, p, s
        overlap, level, tilt = overlap - d[p], level - lines[0, p], tilt - lines[1, p]
    if point < 0:
        return math.inf, math.nan
    if value == -1:
        return 1 - best, (r[point] + r[point + 1]) / 2
    z = 0.0
    for _ in range(30):  # erf z = value
        miss = math.erf(z) - value
        if abs(miss) < 1e-9:
            break
        z -= miss * math.exp(z * z) * (math.sqrt(math.pi) / 2)
    return 1 - best, r[point] - z * width / 2


@inner
def _peaks(match: NDArray, bank: Bank, marks: NDArray, peaks: Floats) -> int:
    """List (misfit, r_c, row) for the shapes that are near the best and beat their neighbours in r_c."""
    count, centres, flags = 0, bank.centres, marks.view(np.bool_)
    floor = np.float32(math.sqrt(max(largest(match) ** 2 - MARGIN, 0.0)))
    for i in range(len(match) - 2):
        at = abs(match[i + 1])
        flags[i + 1] = (at >= floor) & (at > abs(match[i])) & (at >= abs(match[i + 2]))
    for word in range(len(marks)):  # eight flags at a time
        for i in range(8 * word, 8 * word + 8 * (marks[word] != 0)):
            if not flags[i]:
                continue
            before, at, after, r_c = abs(match[i - 1]), float(abs(match[i])), abs(match[i + 1]), centres[i]
            if 2 * at - before - after < 2 * MARGIN and before * after:  # not at an end, nor across a gap
                shift = (after - before) / (2 * (2 * at - before - after))
                at += shift * (after - before) / 4
                r_c += shift * min(centres[i] - centres[i - 1], centres[i + 1] - centres[i])
            peaks[count, 0], peaks[count, 1], peaks[count, 2] = 1 - at * at, r_c, bank.rows[i]
            count += 1
    return count


@inner
def _on_a_slope(peaks: Floats, count: int, i: int, widths: Floats) -> bool:
    """Whether a better peak at the next width leads to the same minimum."""
    row = int(peaks[i, 2])
    near = min(widths[row] / 4, widths[-1] / 50)
    for j in range(count):
        beside = abs(peaks[j, 2] - row) == 1 and abs(peaks[j, 1] - peaks[i, 1]) < near
        if beside and peaks[j, 0] < peaks[i, 0]:
            return True
    return False


@compiled
def reduce(window: Window, values: Floats) -> tuple[Floats, Floats]:
    """Profiles without their level and slope and of unit length, in rows of lanes.

    And for each the amplitudes of that level and slope, and the length that was left.
    """
    rows = len(window.r)
    reduced = vectors(len(values) * rows)[: len(values) * rows].reshape(-1, rows, LANES)
    flat, taken = reduced.reshape(len(values), -1), np.empty((3, len(values)))
    for k in range(len(values)):
        for p in range(values.shape[1]):
            flat[k, p] = values[k, p]
        d = reduced[k]
        mean, lean = dot(d, 0, window.level, 0, rows), dot(d, 0, window.tilt, 0, rows)
        for row in range(rows):
            store(d, row, load(d, row) - mean * load(window.level, row) - lean * load(window.tilt, row))
        size = math.sqrt(dot(d, 0, d, 0, rows))
        for row in range(rows):
            store(d, row, load(d, row) * (1 / max(size, 1e-300)))
        taken[0, k], taken[1, k], taken[2, k] = mean, lean, size
    return reduced, taken


@compiled
def search(
    window: Window, r: Floats, lines: Floats, bank: Bank, reduced: Floats, match: NDArray
) -> tuple[Floats, Floats]:
    """Each profile's best r_c and width, its misfit, and that erf's amplitude, level and slope.

    And the weights with which a profile gives the amplitude.
    """
    best, weights = np.empty((6, len(reduced))), np.empty(reduced.shape)
    work, peaks = vectors(KEPT * len(window.r)), np.empty((len(bank.centres), 3))
    flat, narrowest = reduced.reshape(len(reduced), -1), window.bounds[2]
    marks = np.zeros(len(bank.centres) // 8, np.int64)
    for k in range(len(reduced)):
        d, count = reduced[k], _peaks(match[k], bank, marks, peaks)
        misfit, r_c, width = 2.0, r[0], narrowest
        for i in range(count):
            if peaks[i, 0] > misfit + MARGIN / 2 or _on_a_slope(peaks, count, i, bank.widths):
                continue
            found = polish(window, d, peaks[i, 1], bank.widths[int(peaks[i, 2])], work)
            if found[0] < misfit - 10 * TOLERANCE:
                misfit, r_c, width = found
        sharpest = _sharpest(flat[k], r, lines, narrowest, misfit + 10 * TOLERANCE)  # a tie goes to the bound
        if sharpest[0] < math.inf:
            r_c, width = sharpest[1], narrowest
        misfit, amplitude, length = evaluate(window, d, r_c, width, work)
        best[0, k], best[1, k], best[2, k], best[3, k] = r_c, width, max(misfit, 0.0), amplitude
        best[4, k] = dot(window.level, 0, work, SHAPE, len(d), KEPT)
        best[5, k] = dot(window.tilt, 0, work, SHAPE, len(d), KEPT)
        for row in range(len(d)):
            store(weights, k * len(d) + row, load(work, row * KEPT + FREE) * (1 / length))
    return best, weights.reshape(flat.shape)
