"""The least Σ|d| with A d = b, by the simplex method of Barrodale & Roberts (1973).

Any choice of as many columns as there are rows is a feasible basis, since d may have either sign. A step goes
on past the points where a basic value changes sign, for as long as the sum still falls.
"""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import vectorised

TOLERANCE = 1e-9
#: The method takes one or two steps to a row. Ten times as many mean that it cycles.
MOST_STEPS_PER_ROW = 20


@vectorised
def _pivot(tableau: Floats, rows: int, row: int, column: int, scaled: Floats) -> None:
    scale = 1 / tableau[row, column]
    for j in range(len(scaled)):
        scaled[j] = tableau[row, j] * scale
    for i in range(rows):
        share, target = tableau[i, column], tableau[i]
        for j in range(len(scaled)):
            target[j] -= share * scaled[j]
        target[column] = 0.0
    scaled[column] = 1.0
    for j in range(len(scaled)):
        tableau[row, j] = scaled[j]


@vectorised
def _largest(values: Floats) -> int:
    best, place = -1.0, 0
    for j in range(len(values)):
        if abs(values[j]) > best:
            best, place = abs(values[j]), j
    return place


@vectorised
def least_variation(matrix: Floats, targets: Floats, counts: Ints) -> tuple[Floats, Ints, Bools]:
    """For each row of ``targets``: the d that meets the first ``counts`` equations, the steps, success."""
    columns = matrix.shape[1]
    found = np.zeros((len(targets), columns))
    steps = np.zeros(len(targets), np.int64)
    optimal = np.zeros(len(targets), np.bool_)
    tableau, scratch, gains = np.empty((len(matrix), columns + 1)), np.empty(columns + 1), np.empty(columns)
    basis, signs, reach = np.empty(len(matrix), np.int64), np.empty(len(matrix)), np.empty(len(matrix))
    for k in range(len(targets)):
        rows = counts[k]
        tableau[:rows, :columns], tableau[:rows, columns] = matrix[:rows], targets[k, :rows]
        for i in range(rows):
            basis[i] = _largest(tableau[i, :columns])
            _pivot(tableau, rows, i, basis[i], scratch)
        for i in range(rows):
            signs[i] = -1.0 if tableau[i, columns] < 0 else 1.0
        while steps[k] <= MOST_STEPS_PER_ROW * rows:
            gains[:] = 0.0
            for i in range(rows):
                sign, row = signs[i], tableau[i]
                for j in range(columns):
                    gains[j] += sign * row[j]
            entering = _largest(gains)
            way, slope = np.sign(gains[entering]), 1 - abs(gains[entering])
            if slope > -TOLERANCE:
                optimal[k] = True
                break
            for i in range(rows):  # how far each basic value lets the entering one go before it reaches 0
                rate = way * signs[i] * tableau[i, entering]
                reach[i] = max(signs[i] * tableau[i, columns], 0.0) / rate if rate > TOLERANCE else 1e300
            leaving = 0
            for _ in range(rows):
                leaving = int(np.argmin(reach[:rows]))
                slope += 2 * abs(tableau[leaving, entering])
                if slope >= 0:
                    break
                signs[leaving], reach[leaving] = -signs[leaving], 1e300
            _pivot(tableau, rows, leaving, entering, scratch)
            basis[leaving], signs[leaving] = entering, way
            steps[k] += 1
        for i in range(rows):
            found[k, basis[i]] = tableau[i, columns]
    return found, steps, optimal
