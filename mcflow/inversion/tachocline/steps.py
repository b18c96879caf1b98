"""Steps of every centre and width on the background's grid, as cubic splines in those two parameters."""

from functools import cache
from typing import Literal

import numpy as np
from scipy.special import erf, expit

from mcflow.common.arrays import Floats
from mcflow.inversion.discretize import hats, quadrature
from mcflow.inversion.erf import W_OVER_WD
from mcflow.inversion.tachocline.background import RADIUS

Step = Literal["erf", "logistic"]

#: The table's centres.
CENTRES = np.linspace(0.5, 0.9, 81)
#: The data change with w² near 0, and with log w for a wide step. The table is even in log(w² + this).
KNEE = 1e-3
NARROWEST, WIDEST, WIDTH_NODES = 0.001, 0.3, 24
_START, _SPAN = np.log(NARROWEST**2 + KNEE), np.log((WIDEST**2 + KNEE) / (NARROWEST**2 + KNEE))


def width_at(place: Floats) -> Floats:
    """The width at a place in the table, from 0 to WIDTH_NODES − 1."""
    return np.sqrt(NARROWEST**2 + np.exp(_START) * np.expm1(_SPAN * place / (WIDTH_NODES - 1)))


def place_of(width: Floats) -> Floats:
    """The inverse of `width_at`, within the table."""
    return np.clip((np.log(np.square(width) + KNEE) - _START) / _SPAN, 0, 1) * (WIDTH_NODES - 1)


def rise(step: Step, distance: Floats, width: Floats) -> Floats:
    """The step from 0 to 1, at distances from its centre."""
    return (1 + erf(2 * distance / width)) / 2 if step == "erf" else expit(W_OVER_WD * distance / width)


def _spline_coefficients(count: int) -> Floats:
    """From values at evenly spaced nodes to the count + 2 coefficients of their not-a-knot B-spline."""
    rows = [np.convolve(row, [1 / 6, 4 / 6, 1 / 6]) for row in np.eye(count)]
    ends = [np.convolve(row, [1, -4, 6, -4, 1]) for row in np.eye(count - 2)[[0, -1]]]
    return np.linalg.inv([*rows, *ends])[:, :count]


@cache
def grid_projection() -> tuple[Floats, Floats]:
    """Radii, and the matrix that takes a function there to the nearest one on the grid in the mean square.

    The kernels are smooth, so that one gives the data of the function itself, even where it is sharper.
    """
    fine, weights = quadrature(RADIUS, np.arange(0.4, 0.95, 0.0025).round(6))
    basis = hats(RADIUS, fine).toarray()
    return fine, np.linalg.solve(basis.T * weights @ basis, basis.T * weights).T


@cache
def step_table(step: Step) -> Floats:
    """Spline coefficients of shape (centres + 2, widths + 2, points)."""
    fine, onto_grid = grid_projection()
    steps = [
        rise(step, fine - CENTRES[:, None], width) @ onto_grid
        for width in width_at(np.arange(WIDTH_NODES, dtype=float))
    ]
    by_width = np.tensordot(_spline_coefficients(WIDTH_NODES), steps, 1)
    return np.tensordot(_spline_coefficients(len(CENTRES)), by_width, (1, 1))


@cache
def step_shapes() -> Floats:
    """Columns whose span holds the steps, each as long as its rms share in them."""
    table = step_table("erf")[16:-16].reshape(-1, len(RADIUS))
    power, vectors = np.linalg.eigh(table.T @ table / len(table))
    return (vectors * np.sqrt(np.maximum(power, 0)))[:, -64:]
