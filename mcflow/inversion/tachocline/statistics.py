"""Statistics that compare several fits of a layer to the same reduced data.

Let χ²(w) be the least χ² of the layers with the width w, and χ²(shape) that of the layers with a shape:

    width_profile(w) = χ²(w) − min χ²
    shape_gain       = χ²(the plainer shape) − χ²(shape)
    width_contrast   = χ²(0) − χ²(wide)

The data change linearly with w², and so does the contrast. With c₀ and c₁ the contrasts of noise-free data
from layers of the widths 0 and ``wide``, it therefore estimates

    squared_width = wide² (width_contrast − c₀) / (c₁ − c₀)

Throughout, ``data`` is a batch as `TachoclineFitter` takes it, and widths are in R☉.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.shapes import NULL_SHAPES, SHAPES, Shape

#: This stands in for c₁ − c₀ if the data cannot tell the two widths apart at all.
LEAST_CONTRAST = 1e-9


def width_profile(
    fitter: TachoclineFitter, data: Floats, shape: Shape, widths: Floats, best_chi2: float
) -> Floats:
    """Compute how far χ² rises above its minimum when the width is held at each of ``widths``.

    ``data`` is a batch of one, and ``best_chi2`` is its χ² with the width free.
    """
    held_chi2 = np.concatenate([fitter(data, shape, width).chi2 for width in widths])
    return held_chi2 - min(held_chi2.min(), best_chi2)


def shape_gain(fitter: TachoclineFitter, data: Floats, shape_name: str) -> Floats:
    """Compute how far each data set's χ² falls when the named shape of layer replaces the plainer one."""
    return fitter(data, NULL_SHAPES[shape_name]).chi2 - fitter(data, SHAPES[shape_name]).chi2


def squared_width(
    fitter: TachoclineFitter, data: Floats, shape: Shape, wide: float, sharp_data: Floats, wide_data: Floats
) -> Floats:
    """Estimate the square of each data set's width, in R☉², by a statistic that is linear in the data.

    A fitted width sticks at 0, whereas this estimate may be negative. It is scaled so that ``sharp_data``
    give 0 and ``wide_data`` give ``wide``². Those are batches of one without noise, from layers of these
    widths.
    """
    with unbatched():
        sharp_contrast = _width_contrast(fitter, sharp_data, shape, wide)
        wide_contrast = _width_contrast(fitter, wide_data, shape, wide)
    contrast = _width_contrast(fitter, data, shape, wide)
    return wide**2 * (contrast - sharp_contrast) / np.maximum(wide_contrast - sharp_contrast, LEAST_CONTRAST)


def _width_contrast(fitter: TachoclineFitter, data: Floats, shape: Shape, wide: float) -> Floats:
    """Compute each data set's χ² with the width held at 0, minus that with the width held at ``wide``."""
    return fitter(data, shape, 0.0).chi2 - fitter(data, shape, wide).chi2
