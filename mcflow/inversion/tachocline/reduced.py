"""The few dozen numbers that a data set is reduced to, which are all that a simulation needs.

In the symbols of `marginal`, a simulated data set is

    z = K layer + noise_root ε        ε: unit noise, with one entry for each column of the root
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.reproducible import product
from mcflow.inversion.tachocline.marginal import StepKernel, fitter_input
from mcflow.inversion.tachocline.shapes import Shape


@dataclass(frozen=True)
class ReducedLayerData:
    """One data set with its background integrated out, and what is needed to simulate others like it.

    Attributes
    ----------
    z : (components,)
        The reduced data.
    kernel
        The map from a layer to z.
    shape
        The shape of layer that is fitted to them.
    noise_root : (components, sources)
        The matrix that turns unit noise into the noise of z.
    """

    z: Floats
    kernel: StepKernel
    shape: Shape
    noise_root: Floats

    @property
    def data(self) -> Floats:
        """The reduced splittings and a final 0, as the one row that `TachoclineFitter` takes.

        The fit treats a Gaussian prior as one more datum, and the 0 is its mean. The prior is on the bulge:
        an extra shift of the tachocline's central radius at latitude 45°.
        """
        return fitter_input(self.z)

    def without_background(self, background: Floats) -> Self:
        """Return a copy of these reduced data, less what a known smooth rotation contributes.

        ``background`` has a row for each odd coefficient, in nHz: its term of that rotation on the radial
        grid, and then the amplitudes of any systematic error.
        """
        background_z = (self.kernel.matrix * background[self.kernel.orders]).sum(axis=1)
        return replace(self, z=self.z - background_z)

    def noise(self, unit_noise: Floats) -> Floats:
        """Turn unit Gaussian noise into simulated noise for the tachocline's fit: (batch, data + 1).

        ``unit_noise`` has a row for each data set. All its columns but the last are multiplied by
        `noise_root`, the covariance's root, to give the correlated noise of the reduced splittings. The last
        is appended unchanged. It is the noise of one more datum, which stands for the fit's Gaussian prior on
        an extra shift of the central radius at latitude 45°.
        """
        noise_on_z = product(unit_noise[:, :-1], self.noise_root.T)
        return np.column_stack([noise_on_z, unit_noise[:, -1]])
