"""The compiled search for the best step: pick starts from a bank of shapes, and polish each by Gauss–Newton.

A step has five parameters: its centre at the equator and at 60°, its bulge, and its width's place in the
table at the equator and at 60°. The three terms of the jump are linear, and are projected out. Vectors over
the components of z are rows of SIMD lanes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.algebra import dot, vectors
from mcflow.inversion.simd.lanes import LANES, greatest, load, store, zero

PARAMETERS, JUMPS = 5, 3
BULGE, WIDTH, HIGH_WIDTH = 2, 3, 4
#: The rows of the work array: the jump's three columns, the five derivatives, and the residual.
RESIDUAL = JUMPS + PARAMETERS

#: The polish stops when it expects to gain less χ² than this.
TOLERANCE, MOST_STEPS = 1e-4, 200
#: A peak of the bank is polished if it is within this much χ², and this share of the signal, of the best.
MARGIN, MARGIN_SHARE, MOST_STARTS = 6.0, 0.01, 4


class Model(NamedTuple):
    """A tabulated step at some latitudes.

    Attributes
    ----------
    table : (centres × widths × rows, LANES)
        Spline coefficients of z for a unit step.
    first, spacing, centres, widths, rows
        The table's first centre and their spacing, and its three lengths.
    shares : (latitudes × rows, LANES)
        What each latitude adds to each component.
    terms : (JUMPS + PARAMETERS, latitudes)
        How the jump, the centre and the width at each latitude follow from their parameters.
    ridge : (JUMPS,)
        1/σ² of the jump's prior.
    """

    table: Floats
    first: float
    spacing: float
    centres: int
    widths: int
    rows: int
    shares: Floats
    terms: Floats
    ridge: Floats


class Freedom(NamedTuple):
    """The parameters' bounds, 1/σ of the bulge's prior, and whether the two widths are one."""

    low: Floats
    high: Floats
    bulge_weight: float
    one_width: bool


@inlined
def _spline(place: float, nodes: int) -> tuple:
    """The first of four B-splines, their values, and their slopes; the ends hold past the table."""
    inside = 1.0 if -1e-9 <= place <= nodes - 3 + 1e-9 else 0.0
    place = min(max(place, 0.0), nodes - 3.0)
    cell = min(int(place), nodes - 4)
    t = place - cell
    u = 1 - t
    values = (u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6)
    half = inside / 2
    return cell, values, (-half * u * u, half * t * (3 * t - 4), half * u * (4 - 3 * u), half * t * t)


@inlined
def _at_width(model: Model, place: float, first: int, stop: int, cut: Floats) -> None:
    """For some of the table's centres, the spline's coefficient at one width, and its derivative by that."""
    rows, (k, across, d_across) = model.rows, _spline(place, model.widths)
    for i in range(first, stop):
        for row in range(rows):
            level = slope = zero(cut)
            for b in range(4):
                entry = load(model.table, (i * model.widths + k + b) * rows + row)
                level, slope = level + across[b] * entry, slope + d_across[b] * entry
            store(cut, 2 * (i * rows + row), level)
            store(cut, 2 * (i * rows + row) + 1, slope)


@inner
def _look_up(model: Model, theta: Floats, work: Floats, slopes: Floats, cut: Floats) -> None:
    """The jump's columns into ``work``, and the derivatives by centre and width into ``slopes``."""
    terms, rows = model.terms, model.rows
    for row in range(JUMPS * rows):
        store(work, row, 0.0)
    first = stop = 0  # the centres that ``cut`` has. Latitudes of one width share them.
    for q in range(terms.shape[1]):
        centre = theta[0] * terms[3, q] + theta[1] * terms[4, q] + theta[2] * terms[5, q]
        i, along, d_along = _spline((centre - model.first) / model.spacing, model.centres)
        if not q or theta[WIDTH] != theta[HIGH_WIDTH]:
            first = stop = i
        place = theta[WIDTH] + (theta[HIGH_WIDTH] - theta[WIDTH]) * terms[7, q]
        _at_width(model, place, i, first, cut)
        _at_width(model, place, stop, i + 4, cut)
        first, stop, sizes = min(first, i), max(stop, i + 4), (terms[0, q], terms[1, q], terms[2, q])
        for row in range(rows):
            value = by_centre = by_width = zero(cut)
            for a in range(4):
                level, slope = (
                    load(cut, 2 * ((i + a) * rows + row)),
                    load(cut, 2 * ((i + a) * rows + row) + 1),
                )
                value += along[a] * level
                by_centre += d_along[a] * level
                by_width += along[a] * slope
            share = load(model.shares, q * rows + row)
            value *= share
            store(slopes, 2 * (q * rows + row), by_centre * share)
            store(slopes, 2 * (q * rows + row) + 1, by_width * share)
            for m in range(JUMPS):
                store(work, m * rows + row, load(work, m * rows + row) + sizes[m] * value)


@inlined
def _dot(a: Floats, i: int, b: Floats, j: int, rows: int) -> float:
    return dot(a, i * rows, b, j * rows, rows)


@inner
def _eliminate(gram: Floats, pivot: int) -> None:
    """One step of Gauss–Jordan on a square system whose last column is the right-hand side."""
    for i in range(len(gram) - 1):
        if i != pivot:
            factor = gram[i, pivot] / gram[pivot, pivot]
            for j in range(len(gram)):
                gram[i, j] -= factor * gram[pivot, j]


@inner
def _misfit(model: Model, z: Floats, jump: Floats, work: Floats, gram: Floats) -> float:
    """χ² with the best jump, for the columns in ``work``.

    That goes into ``jump``, its Gram matrix into ``gram``, the residual into ``work``.
    """
    rows = model.rows
    for i in range(JUMPS):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot(work, i, work, j, rows)
        gram[i, i] += model.ridge[i]
    y0, y1, y2 = _dot(work, 0, z, 0, rows), _dot(work, 1, z, 0, rows), _dot(work, 2, z, 0, rows)
    l10, l20 = gram[1, 0] / gram[0, 0], gram[2, 0] / gram[0, 0]
    d1 = gram[1, 1] - l10 * gram[1, 0]
    l21 = (gram[2, 1] - l20 * gram[1, 0]) / d1
    y1 -= l10 * y0
    jump[2] = (y2 - l20 * y0 - l21 * y1) / (gram[2, 2] - l20 * gram[2, 0] - l21 * l21 * d1)
    jump[1] = y1 / d1 - l21 * jump[2]
    jump[0] = y0 / gram[0, 0] - l10 * jump[1] - l20 * jump[2]
    for row in range(rows):
        left = load(z, row)
        for m in range(JUMPS):
            left -= jump[m] * load(work, m * rows + row)
        store(work, RESIDUAL * rows + row, left)
    chi2 = _dot(work, RESIDUAL, work, RESIDUAL, rows)
    for m in range(JUMPS):
        chi2 += model.ridge[m] * jump[m] ** 2
    return chi2


@inner
def _normal_equations(
    model: Model, one_width: bool, jump: Floats, work: Floats, slopes: Floats, gram: Floats
) -> None:
    """Fill in ``gram`` for the five parameters, with the jump eliminated. Its last column points downhill."""
    terms, rows = model.terms, model.rows
    for row in range(rows):
        d0 = d1 = d2 = d3 = d4 = zero(work)
        for q in range(terms.shape[1]):
            size = jump[0] * terms[0, q] + jump[1] * terms[1, q] + jump[2] * terms[2, q]
            by_centre = size / model.spacing * load(slopes, 2 * (q * rows + row))
            by_width = size * load(slopes, 2 * (q * rows + row) + 1)
            d0, d1, d2 = (
                d0 + terms[3, q] * by_centre,
                d1 + terms[4, q] * by_centre,
                d2 + terms[5, q] * by_centre,
            )
            d3, d4 = d3 + terms[6, q] * by_width, d4 + terms[7, q] * by_width
        if one_width:
            d3, d4 = d3 + d4, zero(work)
        for i, column in enumerate((d0, d1, d2, d3, d4)):
            store(work, (JUMPS + i) * rows + row, column)
    for i in range(JUMPS, RESIDUAL):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = _dot(work, i, work, j, rows)
        gram[i, RESIDUAL] = _dot(work, i, work, RESIDUAL, rows)
    for m in range(JUMPS):
        for i in range(m + 1, RESIDUAL):
            factor = gram[i, m] / gram[m, m]
            for j in range(m + 1, RESIDUAL):
                gram[i, j] -= factor * gram[m, j]


@inner
def _bounded_step(
    gram: Floats, theta: Floats, freedom: Freedom, step: Floats, system: Floats, held: Bools
) -> float:
    """Gauss–Newton's step, with each parameter that would pass a bound held on it.

    Returns the gain expected.
    """
    for i in range(PARAMETERS):
        pull = gram[JUMPS + i, RESIDUAL]
        held[i] = (theta[i] <= freedom.low[i] and pull <= 0) or (theta[i] >= freedom.high[i] and pull >= 0)
        step[i] = 0.0
    held[HIGH_WIDTH] |= freedom.one_width
    for _ in range(PARAMETERS + 1):
        for i in range(PARAMETERS):
            for j in range(PARAMETERS + 1):
                system[i, j] = 0.0 if held[i] else gram[JUMPS + i, JUMPS + j]
            system[i, i] = 1.0 if held[i] else system[i, i] * (1 + 1e-10) + 1e-12
            system[i, PARAMETERS] = step[i] if held[i] else system[i, PARAMETERS]
        for i in range(PARAMETERS):
            _eliminate(system, i)
        first, soonest = -1, 1.0
        for i in range(PARAMETERS):
            if not held[i]:
                step[i] = system[i, PARAMETERS] / system[i, i]
                room = (freedom.high[i] if step[i] > 0 else freedom.low[i]) - theta[i]
                if abs(room) < soonest * abs(step[i]):
                    first, soonest = i, room / step[i]
        if first < 0:
            break
        held[first], step[first] = True, step[first] * soonest
        if (
            soonest > 0.01 and _slope(gram, step) > 0
        ):  # the way to a bound that is still far is taken as it is
            for i in range(PARAMETERS):
                step[i] *= 1.0 if i == first else soonest
            break
    return _slope(gram, step)


@inner
def _slope(gram: Floats, step: Floats) -> float:
    """Half the rate at which χ² falls along a step."""
    slope = 0.0
    for i in range(PARAMETERS):
        slope += gram[JUMPS + i, RESIDUAL] * step[i]
    return slope


class Scratch(NamedTuple):
    work: Floats
    slopes: Floats
    cut: Floats
    gram: Floats
    system: Floats
    held: Bools
    step: Floats
    trial: Floats
    jump: Floats


@compiled
def _scratch(model: Model) -> Scratch:
    return Scratch(
        vectors((RESIDUAL + 1) * model.rows),
        vectors(2 * model.terms.shape[1] * model.rows),
        vectors(2 * model.centres * model.rows),
        np.zeros((RESIDUAL + 1, RESIDUAL + 1)),
        np.zeros((PARAMETERS + 1, PARAMETERS + 1)),
        np.zeros(PARAMETERS, np.bool_),
        np.zeros(PARAMETERS),
        np.zeros(PARAMETERS),
        np.zeros(JUMPS),
    )


@inner
def _polish(
    model: Model, freedom: Freedom, z: Floats, prior: float, theta: Floats, jump: Floats, room: Scratch
) -> tuple:
    """Move ``theta`` and ``jump`` to the nearest minimum. Returns its χ², and whether it was reached.

    ``prior`` is the centre of the bulge's prior, in its σ.
    """
    work, slopes, cut, gram, system, held, step, trial, trial_jump = room
    best, length, expected = math.inf, 0.0, 0.0
    for _ in range(MOST_STEPS):
        for i in range(PARAMETERS):
            trial[i] = theta[i] + length * step[i] if length else theta[i]
            margin = 1e-12 * (freedom.high[i] - freedom.low[i])
            trial[i] = freedom.low[i] if trial[i] < freedom.low[i] + margin else trial[i]
            trial[i] = freedom.high[i] if trial[i] > freedom.high[i] - margin else trial[i]
        if freedom.one_width:
            trial[HIGH_WIDTH] = trial[WIDTH]
        off = prior - freedom.bulge_weight * trial[BULGE] if freedom.bulge_weight else 0.0
        _look_up(model, trial, work, slopes, cut)
        chi2 = _misfit(model, z, trial_jump, work, gram) + off * off
        # The parabola through this point, the last and its slope says how long the step should have been.
        ideal = (
            length * length * expected / max(chi2 - best + 2 * length * expected, 1e-300) if length else 1.0
        )
        if not chi2 < best:
            length = max(ideal, 0.1 * length) if math.isfinite(chi2) else 0.1 * length
            if not length * expected > 1e-3 * TOLERANCE:
                return best, math.isfinite(best)
            continue
        best = chi2
        for i in range(PARAMETERS):
            theta[i] = trial[i]
        for m in range(JUMPS):
            jump[m] = trial_jump[m]
        _normal_equations(model, freedom.one_width, jump, work, slopes, gram)
        gram[JUMPS + BULGE, JUMPS + BULGE] += freedom.bulge_weight**2
        gram[JUMPS + BULGE, RESIDUAL] += freedom.bulge_weight * off
        expected = _bounded_step(gram, theta, freedom, step, system, held)
        if not expected > TOLERANCE:
            return best, True
        length = 1.0 if 0.6 < ideal < 1.6 else min(max(ideal, 0.3), 3.0)
    return best, False


@inlined
def _is_beaten(scores: NDArray, shape: tuple, i: int) -> bool:
    """By a neighbour in the bank. A tie goes to the earlier."""
    a, b, c = i // (shape[1] * shape[2]), i // shape[2] % shape[1], i % shape[2]
    for x in range(max(a - 1, 0), min(a + 2, shape[0])):
        for y in range(max(b - 1, 0), min(b + 2, shape[1])):
            for w in range(max(c - 1, 0), min(c + 2, shape[2])):
                other = (x * shape[1] + y) * shape[2] + w
                if scores[other] > scores[i] or (scores[other] == scores[i] and other < i):
                    return True
    return False


@inner
def _peaks(match: NDArray, shape: tuple, scores: NDArray, peaks: NDArray) -> int:
    """List the bank's best local maxima, best first."""
    lanes, rows, top = 2 * LANES, len(scores) // (2 * LANES), zero(match)
    for row in range(rows):
        first, second, third = load(match, row), load(match, rows + row), load(match, 2 * rows + row)
        store(scores, row, first * first + second * second + third * third)
        top = max(top, load(scores, row))
    floor, count = greatest(top) * (1 - MARGIN_SHARE) - MARGIN, 0
    for row in range(rows):
        if not greatest(load(scores, row)) >= floor:
            continue
        for i in range(row * lanes, min((row + 1) * lanes, shape[0] * shape[1] * shape[2])):
            if not scores[i] >= floor or _is_beaten(scores, shape, i):
                continue
            place, count = count, min(count + 1, MOST_STARTS)
            while place and scores[peaks[place - 1]] < scores[i]:
                peaks[place], place = peaks[place - 1], place - 1
            peaks[place] = i
    return count


@compiled
def search(
    model: Model,
    freedom: Freedom,
    data: Floats,
    match: NDArray,
    nodes: Floats,
    guesses: Floats,
) -> tuple[Floats, Floats, Floats, Bools]:
    """Each data set's best parameters, jump and χ², and whether the polish converged.

    ``data`` holds z and then the centre of the bulge's prior. ``match`` is z on the orthonormal columns of
    each of the bank's ``nodes``. ``guesses`` (batch, any, PARAMETERS) are further starts.
    """
    count, room, z = len(data), _scratch(model), vectors(model.rows)
    thetas, jumps = np.full((count, PARAMETERS), np.nan), np.full((count, JUMPS), np.nan)
    chi2s, converged = np.full(count, np.inf), np.zeros(count, np.bool_)
    starts, flat = nodes.reshape(-1, PARAMETERS), z.reshape(-1)
    scores, peaks = np.empty(match.shape[1] // JUMPS, np.float32), np.empty(MOST_STARTS + 1, np.int64)
    theta, jump = np.empty(PARAMETERS), np.empty(JUMPS)
    for k in range(count):
        for i in range(data.shape[1] - 1):
            flat[i] = data[k, i]
        found = _peaks(match[k], nodes.shape, scores, peaks)
        for start in range(found + guesses.shape[1]):
            for i in range(PARAMETERS):
                theta[i] = starts[peaks[start], i] if start < found else guesses[k, start - found, i]
            chi2, reached = _polish(model, freedom, z, data[k, -1], theta, jump, room)
            if chi2 < chi2s[k]:
                chi2s[k], converged[k] = chi2, reached
                for i in range(PARAMETERS):
                    thetas[k, i] = theta[i]
                for m in range(JUMPS):
                    jumps[k, m] = jump[m]
    return thetas, jumps, chi2s, converged


@compiled
def columns(model: Model, thetas: Floats) -> Floats:
    """The z of each term of the jump, for each row of parameters: shape (rows, JUMPS, padded components)."""
    room = _scratch(model)
    flat = room.work.reshape(-1)
    found = np.empty((len(thetas), JUMPS * model.rows * room.work.shape[1]))
    for k in range(len(thetas)):
        _look_up(model, thetas[k], room.work, room.slopes, room.cut)
        for i in range(found.shape[1]):
            found[k, i] = flat[i]
    return found.reshape(len(thetas), JUMPS, -1)
