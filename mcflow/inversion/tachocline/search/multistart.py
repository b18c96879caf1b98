"""The global search: the best layers of a bank are each polished, and the lowest minimum is kept.

The bank is a grid of layers over the width, the centre at 0° and the centre at 60°. A layer's score is the
fall in χ² that it gives with its best jump:

    score = p₀² + p₁² + p₂²

where p are the ``projections`` of the data on three directions that `bank` prepares for that layer. A layer
is a starting point if no neighbour in the grid scores more, and if its score is near the highest.
"""

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.algebra import aligned_zeros
from mcflow.inversion.simd.lanes import LANES, load, max_lanes, store, zero
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.search.polish import copy_vector, polish_layer
from mcflow.inversion.tachocline.search.records import LayerConstraints, LayerTable, allocate_workspace
from mcflow.inversion.tachocline.shapes import PARAMETER_COUNT

#: A peak of the bank is polished if its score is within this much χ², plus this share, of the highest.
SCORE_MARGIN = 6.0
SCORE_MARGIN_SHARE = 0.01
#: At most so many peaks are polished.
MOST_STARTS = 4
#: Scores are in single precision, so a row of lanes holds twice as many of them.
SCORES_PER_ROW = 2 * LANES


@compiled
def find_best_layers(
    table: LayerTable,
    constraints: LayerConstraints,
    data: Floats,
    exact_projections: NDArray,
    noise_projections: NDArray,
    bank: Floats,
    guesses: Floats,
) -> tuple[Floats, Floats, Floats, Bools]:
    """Find the model tachocline of least χ² for each data set, by Gauss–Newton from several starts.

    Parameters
    ----------
    table, constraints
        The spline table that predicts a model's data, and the bounds and prior on its parameters.
    data : (batch, any)
        The reduced splittings. The last column is the prior mean, over its σ, of the bulge: an extra
        shift of the central radius at latitude 45°.
    exact_projections, noise_projections : (3 × padded models,) and (batch, 3 × padded models)
        Their sum has three numbers for each model of ``bank``, whose squares add up to its fall in χ². The
        first is the part that all the data sets share. Both are in single precision.
    bank : (widths, centres at 0°, centres at 60°, 5)
        A grid of starting models. Each has three parameters for the centre, and two for the width.
    guesses : (batch, any number, 5)
        Further starting points.

    Returns those parameters (batch, 5), the terms in latitude of the jump in rate (batch, 3), χ² (batch,),
    and whether each fit converged.
    """
    batch = len(data)
    best_theta = np.full((batch, PARAMETER_COUNT), np.nan)
    best_jump = np.full((batch, FITTED_JUMPS), np.nan)
    best_chi2 = np.full(batch, np.inf)
    converged = np.zeros(batch, np.bool_)

    # Scratch space, which all the data sets use in turn.
    workspace = allocate_workspace(table)
    z = aligned_zeros(table.rows, table.coefficients.dtype)
    scores = np.empty(len(exact_projections) // FITTED_JUMPS, np.float32)
    peaks = np.empty(MOST_STARTS + 1, np.int64)
    theta = np.empty(PARAMETER_COUNT)
    jump = np.empty(FITTED_JUMPS)

    flat_z = z.reshape(-1)
    bank_theta = bank.reshape(-1, PARAMETER_COUNT)
    for k in range(batch):
        copy_vector(data[k, :-1], flat_z)
        bulge_prior_mean = data[k, -1]
        top_score = _score_bank(exact_projections, noise_projections[k], scores)
        peak_count = _list_peaks(scores, top_score, bank.shape, peaks)

        for start in range(peak_count + guesses.shape[1]):
            if start < peak_count:
                copy_vector(bank_theta[peaks[start]], theta)
            else:
                copy_vector(guesses[k, start - peak_count], theta)

            chi2, is_minimum = polish_layer(table, constraints, z, bulge_prior_mean, theta, jump, workspace)
            if chi2 < best_chi2[k]:
                best_chi2[k] = chi2
                converged[k] = is_minimum
                copy_vector(theta, best_theta[k])
                copy_vector(jump, best_jump[k])
    return best_theta, best_jump, best_chi2, converged


@inner
def _score_bank(exact: NDArray, noise: NDArray, scores: NDArray) -> float:
    """Rate each starting model of the tachocline's fit, into ``scores``, and return the best score.

    A score is the fall in χ² from no tachocline to that model. It is the sum of the squares of three numbers,
    the data's projections on three vectors of that model. They come in two parts, ``exact`` + ``noise``,
    which are flat arrays laid out as (3, len(scores)).
    """
    rows = len(scores) // SCORES_PER_ROW
    highest = zero(scores)
    for row in range(rows):
        first = load(exact, row) + load(noise, row)
        second = load(exact, rows + row) + load(noise, rows + row)
        third = load(exact, 2 * rows + row) + load(noise, 2 * rows + row)
        store(scores, row, first * first + second * second + third * third)
        highest = max(highest, load(scores, row))
    return max_lanes(highest)


@inner
def _list_peaks(scores: NDArray, top_score: float, bank_shape: tuple, peaks: NDArray) -> int:
    """Pick the best starting models for the tachocline's fit, into ``peaks``, and return how many.

    ``scores`` is each model's fall in χ², flattened from a grid of shape ``bank_shape[:3]``: (widths, centres
    at 0°, centres at 60°). A model is picked if it is a local maximum there, and scores nearly ``top_score``,
    the highest. ``peaks`` gets up to MOST_STARTS flat indices, the best first, and needs room for one more.
    """
    least_score = top_score * (1 - SCORE_MARGIN_SHARE) - SCORE_MARGIN
    layer_count = bank_shape[0] * bank_shape[1] * bank_shape[2]
    peak_count = 0
    for row in range(len(scores) // SCORES_PER_ROW):
        # Most rows of lanes hold no contender, and are passed over whole.
        if not max_lanes(load(scores, row)) >= least_score:
            continue
        for layer in range(row * SCORES_PER_ROW, min((row + 1) * SCORES_PER_ROW, layer_count)):
            if not scores[layer] >= least_score or _has_better_neighbour(scores, bank_shape, layer):
                continue

            # Insert the layer into the sorted list. If that is full, its worst entry drops out.
            position = peak_count
            while position > 0 and scores[peaks[position - 1]] < scores[layer]:
                peaks[position] = peaks[position - 1]
                position -= 1
            peaks[position] = layer
            peak_count = min(peak_count + 1, MOST_STARTS)
    return peak_count


@inlined
def _has_better_neighbour(scores: NDArray, bank_shape: tuple, layer: int) -> bool:
    """Tell whether a point of a 3-D grid has a neighbour with a higher score, diagonals included.

    The points are starting models for the tachocline's fit. ``scores`` is flattened from the shape
    ``bank_shape[:3]``, and ``layer`` is the point's flat index. A tie goes to the lower index.
    """
    widths, centres_0, centres_60 = bank_shape[:3]
    centre_60 = layer % centres_60

    # One of the two nearest in memory settles most cases.
    before = scores[layer - 1] if centre_60 > 0 else 0.0
    after = scores[layer + 1] if centre_60 < centres_60 - 1 else 0.0
    if max(before, after) > scores[layer]:
        return True

    width = layer // (centres_0 * centres_60)
    centre_0 = layer // centres_60 % centres_0

    for i in range(max(width - 1, 0), min(width + 2, widths)):
        for j in range(max(centre_0 - 1, 0), min(centre_0 + 2, centres_0)):
            for k in range(max(centre_60 - 1, 0), min(centre_60 + 2, centres_60)):
                neighbour = (i * centres_0 + j) * centres_60 + k
                wins_tie = scores[neighbour] == scores[layer] and neighbour < layer
                if scores[neighbour] > scores[layer] or wins_tie:
                    return True
    return False
