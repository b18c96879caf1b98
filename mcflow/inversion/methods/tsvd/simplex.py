"""The least Σ|d| subject to A d = b, by the simplex method of Barrodale & Roberts (1973).

At a vertex, only as many of the d are nonzero as there are equations; their columns of A are the ``basis``.
Any choice of that many columns is feasible, since d may have either sign. The ``tableau`` is [A | b] after
Gauss–Jordan elimination on the basis, so its last column holds the basic values, which have the ``signs``.

If another d_j moves away from 0, in the better of its two directions, Σ|d| changes at the rate

    slope = 1 − |gain_j|,      gain_j = Σ_i signs[i] tableau[i, j].

The column of the greatest |gain| enters the basis. The step goes on past the points where a basic value
changes sign, for as long as the sum still falls.
"""

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.compiled import vectorised

#: A slope or a rate that is smaller than this counts as 0.
TOLERANCE = 1e-9
#: The method takes one or two steps for each equation. Ten times as many mean that it cycles.
MOST_STEPS_PER_ROW = 20
#: The distance to a change of sign that never comes.
NEVER = 1e300


@vectorised
def least_variation(matrix: Floats, targets: Floats, counts: Ints) -> tuple[Floats, Ints, Bools]:
    """For each data set k, find the vector d of least Σ|d| with ``matrix @ d == targets[k]``.

    Only the first ``counts[k]`` of those equations must hold. Returns d, shape (batch, matrix's columns), and
    for each data set the number of simplex steps and whether the optimum was reached.
    """
    most_rows, columns = matrix.shape
    solutions = np.zeros((len(targets), columns))
    steps = np.zeros(len(targets), np.int64)
    optimal = np.zeros(len(targets), np.bool_)

    # This room serves one data set after another.
    tableau = np.empty((most_rows, columns + 1))
    basis = np.empty(most_rows, np.int64)
    signs = np.empty(most_rows)
    gains = np.empty(columns)
    distances = np.empty(most_rows)
    scratch = np.empty(columns + 1)

    for k in range(len(targets)):
        rows = counts[k]
        tableau[:rows, :columns] = matrix[:rows]
        tableau[:rows, columns] = targets[k, :rows]

        # Make a first basis by pivoting on the largest entry of each row.
        for i in range(rows):
            basis[i] = _index_of_largest(tableau[i, :columns])
            _pivot(tableau, rows, i, basis[i], scratch)
        for i in range(rows):
            signs[i] = -1.0 if tableau[i, columns] < 0 else 1.0

        while steps[k] <= MOST_STEPS_PER_ROW * rows:
            # Find the column along which the sum falls fastest. If it falls along none, this is the optimum.
            _compute_gains(tableau, rows, signs, gains)
            entering = _index_of_largest(gains)
            slope = 1 - abs(gains[entering])
            if slope > -TOLERANCE:
                optimal[k] = True
                break

            # Exchange it for the basic column at which the sum stops falling.
            direction = np.sign(gains[entering])
            leaving = _leaving_row(tableau, rows, entering, direction, slope, signs, distances)
            _pivot(tableau, rows, leaving, entering, scratch)
            basis[leaving] = entering
            signs[leaving] = direction
            steps[k] += 1

        for i in range(rows):
            solutions[k, basis[i]] = tableau[i, columns]
    return solutions, steps, optimal


@vectorised
def _index_of_largest(values: Floats) -> int:
    """The index of the first value that has the greatest magnitude."""
    largest = -1.0
    index = 0
    for j in range(len(values)):
        if abs(values[j]) > largest:
            largest = abs(values[j])
            index = j
    return index


@vectorised
def _pivot(tableau: Floats, rows: int, row: int, column: int, scaled_row: Floats) -> None:
    """Take a Gauss–Jordan step on ``tableau[row, column]``, in place, over the first ``rows`` rows.

    That entry becomes 1, and the rest of its column 0. ``scaled_row`` is scratch space as long as a row.
    """
    scale = 1 / tableau[row, column]
    for j in range(len(scaled_row)):
        scaled_row[j] = tableau[row, j] * scale

    for i in range(rows):
        multiple = tableau[i, column]
        target = tableau[i]
        for j in range(len(scaled_row)):
            target[j] -= multiple * scaled_row[j]
        target[column] = 0.0

    # That has wiped out the pivot's own row, so put it back.
    scaled_row[column] = 1.0
    for j in range(len(scaled_row)):
        tableau[row, j] = scaled_row[j]


@vectorised
def _compute_gains(tableau: Floats, rows: int, signs: Floats, gains: Floats) -> None:
    """Price each column of a simplex ``tableau`` that minimises Σ|d| subject to A d = b.

    ``gains[j]`` is set to Σ_i signs[i] tableau[i, j] over the first ``rows`` rows, where ``signs`` are those
    of the basic unknowns. It is how fast their Σ|d| falls as the unknown j rises from 0.
    """
    gains[:] = 0.0
    for i in range(rows):
        sign = signs[i]
        row = tableau[i]
        for j in range(len(gains)):
            gains[j] += sign * row[j]


@vectorised
def _leaving_row(
    tableau: Floats,
    rows: int,
    entering: int,
    direction: float,
    slope: float,
    signs: Floats,
    distances: Floats,
) -> int:
    """Return the row that leaves the basis, in a simplex step that minimises Σ|d| subject to A d = b.

    The first ``rows`` rows of the ``tableau`` are in use, with the basic unknowns' values in the last column
    and their ``signs`` apart. The unknown of the column ``entering`` moves in the ``direction`` ±1, and Σ|d|
    starts to change at the negative rate ``slope``. The row that leaves is the one whose unknown reaches 0
    just where the sum stops falling. The signs of those that pass through 0 before it are flipped in place.
    ``distances`` is scratch, with a number for each row.
    """
    # Find how far the entering unknown can go before each basic value reaches 0.
    last_column = tableau.shape[1] - 1
    for i in range(rows):
        rate = direction * signs[i] * tableau[i, entering]
        magnitude = max(signs[i] * tableau[i, last_column], 0.0)
        distances[i] = magnitude / rate if rate > TOLERANCE else NEVER

    # Pass those points in order. At each, one term of the sum turns from falling to rising.
    leaving = 0
    for _ in range(rows):
        leaving = int(np.argmin(distances[:rows]))
        slope += 2 * abs(tableau[leaving, entering])
        if slope >= 0:
            break
        signs[leaving] = -signs[leaving]
        distances[leaving] = NEVER
    return leaving
