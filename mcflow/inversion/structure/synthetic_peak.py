"""An experiment on how well the width of a peak in the sound speed is measured, when the truth is known.

The true δc²/c² is a Gaussian on a smooth background. Noisy data of it are inverted, and a Gaussian is fitted
to each result. Tikhonov's solution is blurred, so its width is also given deconvolved:

    deconvolved² = width² − blur² + THIN_WIDTH²,        or 0 if that is negative

The blur is the width that a peak of THIN_WIDTH gets, without noise and at the same λ̄.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.methods.interface import Batch, Method
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.grid import UNIT
from mcflow.inversion.structure.peak import RADII, WIDTH_BOUNDS, Peak, fit_peak, gaussian, to_peak_radii
from mcflow.inversion.structure.profiles import FunctionInversion
from mcflow.inversion.structure.reduction import SOUND_SPEED, FrequencyReduction

#: The weight of the prior on the density, about what HMI's frequencies give against Model S.
DENSITY_WEIGHT = 3e-4
#: The width of the peak that measures the blur: the thinnest that can be fitted.
THIN_WIDTH = WIDTH_BOUNDS[0]
#: The background falls as a parabola: by so much at so many R☉ under the fitted radii, and above them.
INNER_FALL, INNER_DISTANCE = 0.002, 0.4
OUTER_FALL, OUTER_DISTANCE = 0.004, 0.2


def true_profile(r: Floats, height: float, centre: float, width: float) -> Floats:
    """Return a made-up δc²/c² at the radii r: a Gaussian peak on a smooth background.

    ``width`` is its full width at half maximum. The background is 0 from 0.6 to 0.76 R☉, where the peak is
    fitted, and falls as a parabola on both sides.
    """
    below = np.maximum(RADII[0] - r, 0) / INNER_DISTANCE
    above = np.maximum(np.minimum(r, 1) - RADII[-1], 0) / OUTER_DISTANCE
    return height * gaussian(r, centre, width) - INNER_FALL * below**2 - OUTER_FALL * above**2


class PeakExperiment:
    """Simulates and measures peaks in the sound speed, for the modes of a ``reduction``.

    Their errors are multiplied by ``error_scale``. ``values`` lists those of each setting of the ``method``.
    """

    def __init__(
        self,
        reduction: FrequencyReduction,
        error_scale: float,
        method: type[Method],
        values: Mapping[str, list[Any]],
    ) -> None:
        """Prepare to simulate and invert peaks in the sound speed, with the density integrated out.

        ``reduction`` holds the modes' kernels and errors, and ``error_scale`` multiplies those errors.
        ``values`` lists the values of each setting of the inversion ``method``.
        """
        self.reduction = reduction
        self.error_scale = error_scale
        self.inversion = FunctionInversion(
            reduction.with_errors_times(error_scale), SOUND_SPEED, np.full(2, DENSITY_WEIGHT), method, values
        )
        self.to_peak_radii = to_peak_radii(reduction.grid)

    def simulate(self, seed: int, realizations: range, height: float, centre: float, width: float) -> Batch:
        """Simulate noisy frequency data of a Sun with a Gaussian peak of this ``height`` in δc²/c².

        Its ``centre`` and its full ``width`` at half maximum are in R☉. Returns a data set for each number in
        ``realizations``, reduced as the inversion method takes them. The noise depends only on ``seed`` and
        on that number.
        """
        noise, noise_outside = self.inversion.design.noise.draw(seed, realizations)
        signal = self._exact_y(true_profile(self.reduction.grid.x, height, centre, width))
        return Batch(signal + noise, np.square(noise_outside).sum(axis=1))

    def fit_peaks(self, profiles: Floats) -> Peak:
        """Fit a Gaussian on a straight line to each inverted δc²/c², (batch, points) in units of 10⁻⁴.

        Returns each peak's height as plain δc²/c², and its centre and full width at half maximum in R☉.
        """
        return fit_peak(product(profiles, self.to_peak_radii))

    def tikhonov_widths(self, solved: Results, centre: float, derivative: int) -> tuple[Floats, Floats]:
        """Fit the width of the sound-speed peak in each Tikhonov inversion, and correct it for blur.

        ``solved`` holds the inversions' results by name, and ``derivative`` is the order that they penalised.
        The blur is the width that the same smoothing gives a thin peak at the true ``centre``, and is
        subtracted in quadrature. Returns the fitted and the corrected full widths at half maximum, both
        (batch,) in R☉.
        """
        width = self.fit_peaks(solved["tikhonov_omega"]).width

        # Invert a thin peak without noise, at each realization's λ̄.
        thin_y = self._exact_y(gaussian(self.reduction.grid.x, centre, THIN_WIDTH))
        problem = self.inversion.design.problem(derivative)
        data = problem.data(np.tile(thin_y, (len(width), 1)), np.zeros(len(width)))
        blur = self.fit_peaks(problem.profile(data, problem.tikhonov(data, solved["lambda_value"]))).width

        squared = width**2 - blur**2 + THIN_WIDTH**2
        return width, np.sqrt(np.maximum(squared, 0))

    def _exact_y(self, profile: Floats) -> Floats:
        """Compute the noise-free data of a ``profile`` of δc²/c² that is given on the kernels' fine mesh.

        They are in the reduced form that the inversion method takes: shape (rank,), in units of the noise.
        """
        data = self.reduction.kernels[SOUND_SPEED] @ (self.reduction.grid.weights * profile / UNIT)
        return data @ self.inversion.to_y / self.error_scale
