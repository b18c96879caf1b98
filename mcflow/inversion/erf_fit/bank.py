"""A bank of erf shapes that covers all centres and widths, from which the fit takes its starting points.

A *shape* is erf(2 (r − r_c) / w) at the fitted radii r, less its trend, and scaled to unit length; `fitter`
defines the trend. The distance between two shapes is the angle between them as vectors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

from mcflow.common.arrays import Floats, Ints

#: The largest angle between neighbouring shapes of one width, in radians.
MAX_ANGLE = 0.1

#: The bank's narrowest width, over the grid's finest spacing. The search finds a step in closed form.
NARROWEST_IN_SPACINGS = 0.7
#: Where a width is under this many of the local spacings, the grid cannot tell it from a step.
RESOLVED_IN_SPACINGS = 0.6

#: To measure how fast a shape turns, its centre is tried at so many places per width, and so many at least.
_SAMPLES_PER_WIDTH = 8
_MIN_SAMPLES = 200
#: Added to each small turn, so that their running sum rises strictly and can be inverted.
_MIN_TURN = 1e-9

#: The single-precision numbers in a row of SIMD lanes. Importing that from `simd` would load numba.
_SINGLE_LANES = 16


class ShapeBank(NamedTuple):
    """Erf shapes, ordered by width and then by centre.

    An entry of zeros stands before each width's shapes, and more after the last, to fill whole rows of
    SIMD lanes. So every shape has two neighbours, and none of another width.
    """

    shapes: NDArray[np.float32]  #: (fitted points, entries)
    centres: Floats  #: (entries,), each shape's r_c
    width_indices: Ints  #: (entries,), each shape's index into ``widths``
    widths: Floats  #: rising in equal ratios


def build_bank(r: Floats, trend_basis: Floats, widest: float, width_ratio: float) -> ShapeBank:
    """Tabulate erfs of many centres and widths at the radii r, as starting points for the erf fit.

    The widths rise to ``widest``, each at most ``width_ratio`` times the last. ``trend_basis`` (2, len(r))
    holds orthonormal vectors for a constant and a slope. They are projected out of each erf, which is then
    scaled to unit length. Returns the erfs as the columns of a matrix, with their centres and widths.
    """
    narrowest = NARROWEST_IN_SPACINGS * np.diff(r).min()
    count = int(np.ceil(np.log(widest / narrowest) / np.log(width_ratio))) + 1
    widths = np.geomspace(narrowest, widest, count)

    shapes = []
    centres = []
    width_indices = []
    for index, width in enumerate(widths):
        centres_of_width = _spread_centres(r, trend_basis, width)
        shapes.append(_unit_shapes(r, trend_basis, centres_of_width, width))
        centres.append(centres_of_width)
        width_indices.append(np.full(len(centres_of_width), index))

    return ShapeBank(
        shapes=_join_with_gaps(shapes).T.astype(np.float32, order="C"),
        centres=_join_with_gaps(centres),
        width_indices=_join_with_gaps(width_indices),
        widths=widths,
    )


def local_spacing(r: Floats, at: Floats) -> Floats:
    """Return the length of the interval of the grid r in which each of the radii ``at`` lies."""
    upper = np.searchsorted(r[1:-1], at) + 1
    return np.asarray(r[upper] - r[upper - 1])


def _unit_shapes(r: Floats, trend_basis: Floats, centres: Floats, width: float) -> Floats:
    """Evaluate erf(2 (r − centre) / width) for each centre, detrended and scaled to unit length.

    ``trend_basis`` (2, len(r)) holds the orthonormal constant and slope that are projected out. Returns shape
    (centres, len(r)).
    """
    shapes = erf(2 * (r - centres[:, None]) / width)
    shapes -= shapes @ trend_basis.T @ trend_basis
    return np.asarray(shapes / np.linalg.norm(shapes, axis=1, keepdims=True))


def _spread_centres(r: Floats, trend_basis: Floats, width: float) -> Floats:
    """Choose centres for erfs of one width, so that neighbours are at most `MAX_ANGLE` apart.

    The angle is between the erfs as vectors over the radii r, once the orthonormal constant and slope in
    ``trend_basis`` (2, len(r)) are projected out. No centres are returned where r is too coarse to tell this
    width from a step.
    """
    # Measure the angle through which the shape turns as its centre crosses the grid.
    sample_count = max(_MIN_SAMPLES, int(_SAMPLES_PER_WIDTH * np.ptp(r) / width))
    samples = np.linspace(r[0], r[-1], sample_count)
    turns = np.linalg.norm(np.diff(_unit_shapes(r, trend_basis, samples, width), axis=0), axis=1)
    angle = np.r_[0, np.cumsum(turns + _MIN_TURN)]

    # Put the centres at equal steps of that angle. There are at least three: both ends, and one between.
    count = int(angle[-1] / MAX_ANGLE) + 3
    centres = np.interp(np.linspace(0, angle[-1], count), angle, samples)
    return np.asarray(centres[width > RESOLVED_IN_SPACINGS * local_spacing(r, centres)])


def _join_with_gaps(parts: list[NDArray]) -> NDArray:
    """Concatenate arrays along their first axis, with one entry of zeros before each.

    At least one more follows the last, so that the length is a multiple of 16 and fills whole SIMD registers.
    """
    gap = np.zeros_like(parts[-1][:1])
    pieces = []
    for part in parts:
        pieces += [gap, part]

    length = sum(len(piece) for piece in pieces)
    trailing_gaps = _SINGLE_LANES - length % _SINGLE_LANES
    return np.concatenate(pieces + [gap] * trailing_gaps)
