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
        """The reduced data as the batch of one that `TachoclineFitter` takes, shape (1, components + 1)."""
        return fitter_input(self.z)

    def without_background(self, background: Floats) -> Self:
        """Return these data less the part that a known ``background`` (coefficients, unknowns) gives."""
        background_z = (self.kernel.matrix * background[self.kernel.orders]).sum(axis=1)
        return replace(self, z=self.z - background_z)

    def noise(self, unit_noise: Floats) -> Floats:
        """Turn unit noise (batch, sources + 1) into noise on a fitter's data, shape (batch, components + 1).

        The last column is passed on as it is. It is the noise on the mean of the bulge's prior.
        """
        noise_on_z = product(unit_noise[:, :-1], self.noise_root.T)
        return np.column_stack([noise_on_z, unit_noise[:, -1]])
