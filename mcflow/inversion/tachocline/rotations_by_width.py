"""The rotations in two dimensions that fit an observed data set best, one for each width of the tachocline.

A calibration simulates them, and so inherits the error of their centre. That error is found by fitting noisy
copies of the best rotation's own data. With θ the three parameters of the centre, θ_k their values in copy k,
and μ the sine of the latitude:

    centre_error(μ) = the 68.3% quantile over k of |(θ_k − θ) · centre_terms(μ)|
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal, fitter_input
from mcflow.inversion.tachocline.rotation import FittedRotation
from mcflow.inversion.tachocline.shapes import CENTRE_PARAMETERS, Shape, centre_terms
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.kernels import Response

#: The roughness of the background, in nHz: the default of a fit of the tachocline.
ROUGHNESS = 1.0
#: So many noisy copies of the data give the error of the centre. Their noise has this stream of the seed.
NOISY_COPIES = 512
NOISE_STREAM = 0
ONE_SIGMA = 0.683


@dataclass(frozen=True)
class RotationsByWidth:
    """The rotations that best fit one data set.

    Attributes
    ----------
    best
        With the width free.
    at_widths
        With the width held at each of a list of values.
    centre_deviations : (copies, 3)
        The centre's parameters in fits to noisy copies of the data of ``best``, less its own, in R☉.
    """

    best: FittedRotation
    at_widths: list[FittedRotation]
    centre_deviations: Floats

    def centre_error(self, mu: Floats) -> Floats:
        """Return the 68.3% error in R☉ of the tachocline's centre, at each sine of latitude ``mu``."""
        return np.quantile(np.abs(self.centre_deviations @ centre_terms(mu)), ONE_SIGMA, axis=0)


@unbatched()
def fit_rotations_by_width(
    sets: Sequence[CoefficientSet], response: Response, widths: Sequence[float], scale: float, seed: int
) -> list[RotationsByWidth]:
    """Fit a tachocline on a smooth rotation to each data set, with its width free and at ``widths``.

    The widths are in R☉. All the odd coefficients of the ``sets`` are used, with their errors times
    ``scale``. ``response`` holds the forward matrices on the grid `background.RADIUS`. Returns, for each set,
    the best rotation, one for each fixed width, and the scatter of the tachocline's centre in fits to noisy
    copies of the data, drawn from ``seed``.
    """
    fits = []
    design_key = None
    for data in sets:
        # Neighbouring data sets with the same modes and errors share one factorisation.
        if data.design_key != design_key:
            design_key = data.design_key
            marginal = Marginal(data.design(response), ROUGHNESS, scale)
            fitter = TachoclineFitter(marginal.kernel)
        moments = data.design(response).moments(data.values)
        fits.append(_fit_one_set(moments, marginal, fitter, widths, seed))
    return fits


def _fit_one_set(
    moments: Floats, marginal: Marginal, fitter: TachoclineFitter, widths: Sequence[float], seed: int
) -> RotationsByWidth:
    """Fit a tachocline on a smooth rotation to one data set: with its width free, and at ``widths``.

    ``moments`` (coefficients, points) are the right-hand sides of its normal equations. ``marginal``
    integrates the smooth rotation out, and ``fitter`` fits what is left. Returns the best rotation, one for
    each fixed width, and how far the centre moves in fits to noisy copies of the best fit's data, drawn from
    ``seed``.
    """
    y = marginal.y(moments)
    z = fitter_input(marginal.z(moments))

    best_layer = fitter(z, Shape(), None).layers
    layers_at_widths = [fitter(z, Shape(), width).layers for width in widths]

    # Fit noisy copies of the best layer's exact data, to see how well its centre is known.
    noise, _ = Noise(z.size, z.size).draw(seed, range(NOISY_COPIES), NOISE_STREAM)
    refitted = fitter(fitter.exact_data(best_layer, Shape()) + noise, Shape()).layers

    return RotationsByWidth(
        best=FittedRotation.from_layer(best_layer, marginal, y),
        at_widths=[FittedRotation.from_layer(layer, marginal, y) for layer in layers_at_widths],
        centre_deviations=(refitted.theta - best_layer.theta)[:, CENTRE_PARAMETERS],
    )
