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
from mcflow.inversion.tachocline.fitter import FitterData, TachoclineFitter
from mcflow.inversion.tachocline.shapes import NULL_SHAPES, SHAPES, Shape

#: This stands in for c₁ − c₀ if the data cannot tell the two widths apart at all.
LEAST_CONTRAST = 1e-9


def width_profile(
    fitter: TachoclineFitter, data: Floats, shape: Shape, widths: Floats, best_chi2: float
) -> Floats:
    """Compute the profile likelihood of the tachocline's width: Δχ² at each of the ``widths`` in R☉.

    ``data`` is one data set's reduced splittings, as a batch of one. At each width, ``fitter`` refits the
    other parameters of the model family ``shape``. ``best_chi2`` is the χ² with the width free. Δχ² is
    measured from the least of all these, and has the shape of ``widths``.
    """
    held_chi2 = np.concatenate([fitter(data, shape, width).chi2 for width in widths])
    return held_chi2 - min(held_chi2.min(), best_chi2)


def shape_gain(fitter: TachoclineFitter, data: Floats, shape_name: str) -> Floats:
    """Compute each data set's fall in χ² when a named model of the tachocline replaces a plainer one.

    ``shape_name`` is "logistic" (the form of the rise), "bulge" (a free extra shift of the central radius at
    latitude 45°) or "varying_width" (with latitude). The plainer model is an erf without that feature.
    ``data`` has a row of reduced splittings for each data set, as ``fitter`` takes them. Returns shape
    (batch,).
    """
    return fitter(data, NULL_SHAPES[shape_name]).chi2 - fitter(data, SHAPES[shape_name]).chi2


def squared_width(
    fitter: TachoclineFitter,
    data: FitterData,
    shape: Shape,
    wide: float,
    sharp_data: Floats,
    wide_data: Floats,
) -> Floats:
    """Estimate each data set's squared tachocline width, in R☉², in a way that may give under 0.

    ``fitter`` fits the model family ``shape`` to each row of reduced splittings in ``data``, with the width
    held at 0 and at ``wide`` R☉. The difference of the two χ² is linear in the data, and does not stick at 0
    as a fitted width does. It is rescaled to give 0 for ``sharp_data`` and ``wide``² for ``wide_data``. Those
    are batches of one without noise, from tachoclines of the two widths. Returns shape (batch,).
    """
    with unbatched():
        sharp_contrast = _width_contrast(fitter, sharp_data, shape, wide)
        wide_contrast = _width_contrast(fitter, wide_data, shape, wide)
    contrast = _width_contrast(fitter, data, shape, wide)
    return wide**2 * (contrast - sharp_contrast) / np.maximum(wide_contrast - sharp_contrast, LEAST_CONTRAST)


def _width_contrast(fitter: TachoclineFitter, data: FitterData, shape: Shape, wide: float) -> Floats:
    """Compute each data set's χ² with the tachocline's width held at 0, less that at ``wide`` R☉.

    ``data`` has a row of reduced splittings for each data set. ``fitter`` fits the other parameters of the
    model family ``shape``. Returns shape (batch,).
    """
    return fitter(data, shape, 0.0).chi2 - fitter(data, shape, wide).chi2
