"""The arrays that the parts of the compiled search share, and how they are laid out.

A vector over the components of z is padded with zeros to ``rows`` whole rows of SIMD lanes. An array of such
vectors has shape (vectors × rows, lanes), so row ``row`` of vector ``v`` is at ``v * rows + row``.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.compiled import compiled
from mcflow.inversion.simd.algebra import aligned_zeros
from mcflow.inversion.tachocline.background import FITTED_JUMPS
from mcflow.inversion.tachocline.shapes import PARAMETER_COUNT

#: The fit's unknowns are numbered with the jump's terms first. Parameter i of θ is then unknown THETA + i.
THETA = FITTED_JUMPS
#: The residual follows the last unknown, both among the Jacobian's vectors and in the normal matrix.
RESIDUAL = THETA + PARAMETER_COUNT


class LayerTable(NamedTuple):
    """What compiled code needs to predict the reduced data z of a layer, as a sum over some latitudes.

    The search works in the precision of ``coefficients`` and ``latitude_weights``, single or double.

    Attributes
    ----------
    coefficients : (centre_splines × width_splines × rows, lanes)
        The B-spline coefficients of z for a unit step, as a function of its centre and its width's index.
    first_centre, centre_spacing
        The lowest of the table's centres, and their spacing, in R☉.
    centre_splines, width_splines
        The number of B-splines along each of the table's two axes.
    rows
        The number of rows of lanes that one z fills.
    latitude_weights : (latitudes × rows, lanes)
        The quadrature weight of each latitude in each component of z.
    terms : (3 + 5, latitudes)
        What each unknown multiplies at each latitude: three for the jump, three for the centre, and two for
        the width's index.
    jump_precision : (3,)
        1/σ² of the prior on each term of the jump.
    """

    coefficients: Floats
    first_centre: float
    centre_spacing: float
    centre_splines: int
    width_splines: int
    rows: int
    latitude_weights: Floats
    terms: Floats
    jump_precision: Floats


class LayerConstraints(NamedTuple):
    """The limits within which a search may move a layer's parameters θ.

    Attributes
    ----------
    lower, upper : (5,)
        The bounds on θ. A parameter is held fixed if its two are equal.
    bulge_weight
        1/σ of the prior on the bulge, or 0 for no prior.
    one_width
        Whether the width at 60° is tied to that at the equator.
    free_count
        How many of the parameters, from the first, a step has to find: 3 if the widths are held, 4 with one
        width, and else 5.
    """

    lower: Floats
    upper: Floats
    bulge_weight: float
    one_width: bool
    free_count: int


class LayerWorkspace(NamedTuple):
    """The arrays that the search writes in. They are allocated once for a whole batch.

    Attributes
    ----------
    jacobian
        Nine vectors: the derivative of the predicted z by each of the eight unknowns, and the residual.
    slopes
        For each latitude and row, the derivatives of a unit step's z by its centre and by its width's index.
    width_slice
        For each of the table's centres and each row, the table at one width, and its derivative by that.
    slice_extent : (3,)
        What ``width_slice`` holds now: the width's index, the first centre, and the one after the last.
    gram : (9, 9)
        The normal matrix of the eight unknowns. Its last column is the right-hand side.
    system : (6, 6)
        The equations for a step in θ, with their right-hand side in the last column.
    is_held : (5,)
        Whether each parameter is held on a bound in that step.
    step, trial_theta : (5,)
        The step in θ, and the point along it that is tried.
    trial_jump : (3,)
        The best jump at that point.
    """

    jacobian: Floats
    slopes: Floats
    width_slice: Floats
    slice_extent: Floats
    gram: Floats
    system: Floats
    is_held: Bools
    step: Floats
    trial_theta: Floats
    trial_jump: Floats


@compiled
def allocate_workspace(table: LayerTable) -> LayerWorkspace:
    """Allocate the zeroed scratch arrays of the compiled search for the best model tachocline.

    Their sizes and precision follow from ``table``, the spline table that predicts a model's data.
    """
    latitudes = table.terms.shape[1]
    precision = table.coefficients.dtype
    return LayerWorkspace(
        jacobian=aligned_zeros((RESIDUAL + 1) * table.rows, precision),
        slopes=aligned_zeros(2 * latitudes * table.rows, precision),
        width_slice=aligned_zeros(2 * table.centre_splines * table.rows, precision),
        slice_extent=np.array([np.nan, 0.0, 0.0]),
        gram=np.zeros((RESIDUAL + 1, RESIDUAL + 1)),
        system=np.zeros((PARAMETER_COUNT + 1, PARAMETER_COUNT + 1)),
        is_held=np.zeros(PARAMETER_COUNT, np.bool_),
        step=np.zeros(PARAMETER_COUNT),
        trial_theta=np.zeros(PARAMETER_COUNT),
        trial_jump=np.zeros(FITTED_JUMPS),
    )
