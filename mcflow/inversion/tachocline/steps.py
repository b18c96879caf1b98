"""Unit steps of every centre and width, tabulated on the background's grid.

A step of centre r_c and width w, both in R☉, rises from 0 to 1 as one of

    erf:       ½ [1 + erf(2 (r − r_c) / w)]
    logistic:  1 / (1 + exp(−W_OVER_WD (r − r_c) / w))

The table is a cubic spline in the centre and in the width's index. The data change with w² for a narrow step,
and with log w for a wide one. So that index, which need not be a whole number, is linear in

    log(w² + KNEE)

and runs from 0 at NARROWEST to LAST_WIDTH_INDEX at WIDEST.
"""

from functools import cache
from typing import Literal

import numpy as np
from scipy.special import erf, expit

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import hat_functions, quadrature
from mcflow.inversion.erf import W_OVER_WD
from mcflow.inversion.signs import with_settled_signs
from mcflow.inversion.tachocline.background import RADIUS

Step = Literal["erf", "logistic"]

#: The table's centres, and the range and number of its widths.
CENTRES = np.linspace(0.5, 0.9, 81)
NARROWEST = 0.001
WIDEST = 0.3
WIDTH_NODES = 24
LAST_WIDTH_INDEX = WIDTH_NODES - 1

#: The w² at which the table turns from even steps in w² to even steps in log w.
KNEE = 1e-3
_LOG_NARROWEST = np.log(NARROWEST**2 + KNEE)
_LOG_RANGE = np.log((WIDEST**2 + KNEE) / (NARROWEST**2 + KNEE))

#: A step is integrated on the grid's intervals, cut further at these radii so that a narrow one is resolved.
FINE_CUTS = np.arange(0.4, 0.95, 0.0025).round(6)

#: Without so many centres at each end, the table runs from 0.575 to 0.825: little more than is searched.
OUTLYING_CENTRES = 16
#: So many principal components stand for all the steps.
PRINCIPAL_STEPS = 64
#: Their signs, from the smallest component up. Any would do, but others would change the noise of every seed.
PRINCIPAL_SIGNS = "--+---+-++-+-+++--+----++++++-+--+----++-+-+--+-+-+-++++-+-+++-+"


def width_at_index(index: Floats) -> Floats:
    """Convert the fit's parameter for a tachocline's width, ``index``, to the width w in R☉.

    The parameter is a fractional index along a table of widths, which is evenly spaced in log(w² + 0.001).
    """
    log_ratio = _LOG_RANGE * index / LAST_WIDTH_INDEX
    return np.sqrt(NARROWEST**2 + np.exp(_LOG_NARROWEST) * np.expm1(log_ratio))


def index_of_width(width: Floats) -> Floats:
    """Convert a tachocline's width w in R☉ to the parameter that the fit varies in its place.

    That is a fractional index along a table of widths, which is evenly spaced in log(w² + 0.001). It is
    clipped to the table's range.
    """
    share_of_range = (np.log(np.square(width) + KNEE) - _LOG_NARROWEST) / _LOG_RANGE
    return np.clip(share_of_range, 0, 1) * LAST_WIDTH_INDEX


def unit_step(step: Step, distance: Floats, width: Floats) -> Floats:
    """Evaluate a smooth step from 0 to 1, of the form ``step``: "erf" or "logistic".

    ``distance`` is the signed distance from its centre, and ``width`` that over which it rises from 8% to
    92%.
    """
    if step == "erf":
        return (1 + erf(2 * distance / width)) / 2
    return expit(W_OVER_WD * distance / width)


@cache
def grid_projection() -> tuple[Floats, Floats]:
    """Return fine radii, and the matrix (radii, points) that projects a function there on a grid.

    That grid is `RADIUS`. The projection is the piecewise linear function that is nearest in the mean square.
    The kernels are smooth, so it gives the same data as the function itself, even where that is sharper than
    the grid.
    """
    fine_radius, weights = quadrature(RADIUS, FINE_CUTS)
    basis = hat_functions(RADIUS, fine_radius).toarray()
    weighted_basis = basis.T * weights
    return fine_radius, np.linalg.solve(weighted_basis @ basis, weighted_basis).T


@cache
def step_table(step: Step) -> Floats:
    """Tabulate profiles that rise from 0 to 1, as a cubic B-spline in their centre and width.

    ``step`` is the form of the rise, "erf" or "logistic". The width's axis is `index_of_width`, and each
    profile is on the grid of radii `RADIUS`. Returns the spline's coefficients, shape (len(CENTRES) + 2,
    WIDTH_NODES + 2, points).
    """
    fine_radius, onto_grid = grid_projection()
    distance = fine_radius - CENTRES[:, None]
    widths = width_at_index(np.arange(WIDTH_NODES, dtype=float))
    steps = [unit_step(step, distance, width) @ onto_grid for width in widths]

    spline_in_width = np.tensordot(_values_to_spline(WIDTH_NODES), steps, 1)
    return np.tensordot(_values_to_spline(len(CENTRES)), spline_in_width, (1, 1))


def _values_to_spline(nodes: int) -> Floats:
    """Return the matrix (nodes + 2, nodes) from evenly spaced values to cubic B-spline coefficients."""
    # The spline passes through every value.
    value_at_node = [1 / 6, 4 / 6, 1 / 6]
    interpolation = [np.convolve(row, value_at_node) for row in np.eye(nodes)]

    # It is "not-a-knot": its third derivative does not jump at the second node, nor at the last but one.
    third_derivative_jump = [1, -4, 6, -4, 1]
    end_conditions = [np.convolve(row, third_derivative_jump) for row in np.eye(nodes - 2)[[0, -1]]]

    return np.linalg.inv([*interpolation, *end_conditions])[:, :nodes]


@cache
def principal_steps() -> Floats:
    """Return the principal components of all the erf steps that the tachocline's fit may try.

    The steps rise from 0 to 1, and differ in centre and width. Each column is one component on the grid of
    radii `RADIUS`, times its rms amplitude among them. The shape is (points, PRINCIPAL_STEPS).
    """
    steps = step_table("erf")[OUTLYING_CENTRES:-OUTLYING_CENTRES].reshape(-1, len(RADIUS))
    mean_squares, profiles = np.linalg.eigh(steps.T @ steps / len(steps))
    rms = np.sqrt(np.maximum(mean_squares, 0))
    principal = (profiles * rms)[:, -PRINCIPAL_STEPS:]
    signs = np.array([1 if sign == "+" else -1 for sign in PRINCIPAL_SIGNS])
    return with_settled_signs(principal) * signs
