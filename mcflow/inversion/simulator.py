"""Simulated data sets: the exact data of a true rotation, plus Gaussian noise.

A design splits data, in units of their stated errors, into y and a part outside the kernels' range, which no
rotation on the grid can explain. With all errors multiplied by ``scale``, and unit noise ε:

    y    = signal / scale + ε_y
    rest = |outside / scale + ε_outside|²

Here ``signal`` and ``outside`` are the two parts of the exact data. A scale of 0 means no noise, and the data
then keep their stated errors as weights.
"""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.methods.interface import Batch
from mcflow.inversion.noise import Noise


@dataclass(frozen=True, eq=False)
class Simulator:
    """Simulates data with one set of modes and errors, for each of a grid of true rotations.

    Attributes
    ----------
    noise
        Draws the noise.
    signal : (*truths, rank)
        The exact y of each true rotation. The leading axes are those of the true parameters.
    outside : (*truths, any)
        The part of the exact data that lies outside the kernels' range.
    """

    noise: Noise
    signal: Floats
    outside: Floats

    def batch(
        self, truth: tuple[int, ...], scale: float, noise: tuple[Floats, Floats] | None = None
    ) -> Batch:
        """Simulate data sets of one true rotation, with the stated errors multiplied by ``scale``.

        ``truth`` is the rotation's index in the grid of true parameters. ``noise`` is a pair of arrays from
        ``self.noise.draw``, with a row for each data set: unit noise in the part of the data that a rotation
        can fit, and in the remainder that none can. Without it there is one noise-free data set. A scale of 0
        also leaves the noise out.

        Returns the `Batch` that inversion methods take: the part that can be fitted, in units of the errors,
        and the remainder's χ².
        """
        error_scale = scale or 1.0
        y = self.signal[truth][None] / error_scale
        outside = self.outside[truth][None] / error_scale

        if noise is not None:
            noise_in_y, noise_outside = noise
            amplitude = 1.0 if scale > 0 else 0.0  # without noise the batch still has a row for each draw
            y = y + noise_in_y * amplitude
            outside = outside + noise_outside * amplitude

        is_exact = noise is None or scale == 0
        return Batch(y, np.square(outside).sum(axis=1), error_scale, exact=is_exact)
