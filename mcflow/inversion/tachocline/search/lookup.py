"""The reduced data z of a layer, and their derivatives, from the table of unit steps.

The z of 1 nHz in term m of the jump is a sum over the latitudes q:

    column_m(θ) = Σ_q terms[m, q] × latitude_weights[q] × S(centre_q, width_q)
    S(centre, width) = Σ_a Σ_b B_a(centre) B_b(width) coefficients[a, b]

S is the z of a unit step, and B are cubic B-splines, of which four are not zero at any point. The sum over b
comes first, and is kept in ``width_slice``, since all latitudes and layers with one width can share it.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.compiled import compiled, inlined, inner
from mcflow.inversion.simd.lanes import LANES, load, store, zero
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.search.records import THETA, LayerTable, allocate_workspace
from mcflow.inversion.tachocline.shapes import BULGE, CENTRE_0, CENTRE_60, WIDTH_0, WIDTH_60

#: So many cubic B-splines are not zero at any one point.
SUPPORT = 4
#: An index this little past an end of the table is on that end, but for rounding.
EDGE_TOLERANCE = 1e-9


@inlined
def _cubic_b_splines(index: float, spline_count: int) -> tuple:
    """Evaluate the four cubic B-splines that are not zero at a fractional index on a table's axis.

    That axis has ``spline_count`` evenly spaced splines. Returns the number of the first of the four, their
    values, and their derivatives by the index. Past an end of the table the values are those at the end, and
    the derivatives are 0.
    """
    last_index = spline_count - (SUPPORT - 1.0)
    is_inside = -EDGE_TOLERANCE <= index <= last_index + EDGE_TOLERANCE
    index = min(max(index, 0.0), last_index)
    first = min(int(index), spline_count - SUPPORT)

    # The distances to the nodes on either side.
    t = index - first
    u = 1 - t

    values = (u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6)
    half = 0.5 if is_inside else 0.0
    derivatives = (-half * u * u, half * t * (3 * t - 4), half * u * (4 - 3 * u), half * t * t)
    return first, values, derivatives


@inlined
def _slice_at_width(
    table: LayerTable, width_index: float, start: int, stop: int, width_slice: Floats
) -> None:
    """Interpolate a 2-D spline ``table`` along its axis of widths, and write into ``width_slice``.

    The table holds the data that a 1 nHz step in rotation gives, by the step's central radius and width.
    ``width_index`` is the wanted width, as a fractional index. For each index of the centre from ``start`` up
    to ``stop``, ``width_slice`` gets the data and their derivative by ``width_index``, in alternate SIMD
    vectors.
    """
    rows = table.rows
    first, splines, spline_slopes = _cubic_b_splines(width_index, table.width_splines)
    for centre in range(start, stop):
        for row in range(rows):
            value = by_width = zero(width_slice)
            for b in range(SUPPORT):
                entry = load(table.coefficients, (centre * table.width_splines + first + b) * rows + row)
                value = value + splines[b] * entry
                by_width = by_width + spline_slopes[b] * entry
            pair = 2 * (centre * rows + row)
            store(width_slice, pair, value)
            store(width_slice, pair + 1, by_width)


@inner
def look_up_layer(
    table: LayerTable,
    theta: Floats,
    jacobian: Floats,
    slopes: Floats,
    width_slice: Floats,
    slice_extent: Floats,
) -> None:
    """Predict one model tachocline's reduced data from a spline ``table``, into ``jacobian``.

    ``theta`` holds its central radius at 0° and at 60°, an extra shift of that at 45°, and `index_of_width`
    of its width at 0° and at 60°. Its jump in rate is a sum of three functions of latitude, and the data of 1
    nHz in each become the first three vectors of ``jacobian``. For each latitude, ``slopes`` gets the
    derivatives of a 1 nHz step's data by the table's indices of centre and width. These arrays come from
    `allocate_workspace`, and hold their vectors end to end. ``width_slice`` keeps the table at the last width
    for the next call, and ``slice_extent`` has that width's index and the range of centres that it covers.
    """
    terms = table.terms
    rows = table.rows
    for row in range(FITTED_JUMPS * rows):
        store(jacobian, row, 0.0)

    sliced_width = slice_extent[0]
    sliced_start = int(slice_extent[1])
    sliced_stop = int(slice_extent[2])
    for latitude in range(terms.shape[1]):
        # Find the layer's place in the table at this latitude.
        centre = (
            theta[CENTRE_0] * terms[THETA + CENTRE_0, latitude]
            + theta[CENTRE_60] * terms[THETA + CENTRE_60, latitude]
            + theta[BULGE] * terms[THETA + BULGE, latitude]
        )
        centre_index = (centre - table.first_centre) / table.centre_spacing
        first, splines, spline_slopes = _cubic_b_splines(centre_index, table.centre_splines)
        width_index = theta[WIDTH_0] + (theta[WIDTH_60] - theta[WIDTH_0]) * terms[THETA + WIDTH_60, latitude]

        # Extend the slice to the four centres that are needed. A new width starts it afresh.
        if width_index != sliced_width:
            sliced_width = width_index
            sliced_start = sliced_stop = first
        if first < sliced_start:
            _slice_at_width(table, width_index, first, sliced_start, width_slice)
            sliced_start = first
        if first + SUPPORT > sliced_stop:
            _slice_at_width(table, width_index, sliced_stop, first + SUPPORT, width_slice)
            sliced_stop = first + SUPPORT

        jump_terms = (terms[0, latitude], terms[1, latitude], terms[2, latitude])
        for row in range(rows):
            # Interpolate the slice to the centre.
            value = by_centre = by_width = zero(width_slice)
            for a in range(SUPPORT):
                pair = 2 * ((first + a) * rows + row)
                entry = load(width_slice, pair)
                entry_by_width = load(width_slice, pair + 1)
                value += splines[a] * entry
                by_centre += spline_slopes[a] * entry
                by_width += splines[a] * entry_by_width

            # Weigh this latitude, and add it to the jump's columns.
            weight = load(table.latitude_weights, latitude * rows + row)
            value *= weight
            pair = 2 * (latitude * rows + row)
            store(slopes, pair, by_centre * weight)
            store(slopes, pair + 1, by_width * weight)
            for m in range(FITTED_JUMPS):
                store(jacobian, m * rows + row, load(jacobian, m * rows + row) + jump_terms[m] * value)

    slice_extent[0] = sliced_width
    slice_extent[1] = sliced_start
    slice_extent[2] = sliced_stop


@compiled
def jump_columns(table: LayerTable, thetas: Floats) -> Floats:
    """Interpolate in ``table`` model tachoclines' reduced data, for 1 nHz in each term of their jump.

    Each row of ``thetas`` (batch, 5) is one model: its central radius at 0° and at 60°, an extra shift of
    that at 45°, and `index_of_width` of its width at 0° and at 60°. The jump in rate has three terms in
    latitude. Returns shape (batch, 3, data), with the data padded to whole SIMD registers.
    """
    workspace = allocate_workspace(table)
    flat_jacobian = workspace.jacobian.reshape(-1)
    columns = np.empty((len(thetas), FITTED_JUMPS * table.rows * LANES))
    for layer in range(len(thetas)):
        look_up_layer(
            table,
            thetas[layer],
            workspace.jacobian,
            workspace.slopes,
            workspace.width_slice,
            workspace.slice_extent,
        )
        for i in range(columns.shape[1]):
            columns[layer, i] = flat_jacobian[i]
    return columns.reshape(len(thetas), FITTED_JUMPS, -1)
