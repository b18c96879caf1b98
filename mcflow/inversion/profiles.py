"""True profiles, for simulations, that are not a plain erf."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.erf import ErfProfile


@dataclass(frozen=True)
class TableProfile:
    """A profile that is linear between ``values`` at the rising radii ``breaks``, and constant past them."""

    breaks: Floats
    values: Floats

    def __call__(self, r: Floats) -> Floats:
        """The profile's values at the radii r."""
        return np.interp(r, self.breaks, self.values)


@dataclass(frozen=True)
class SplicedProfile:
    """A profile that is the erf ``inner`` inside a window of radii, and the table ``outer`` outside it.

    On each side the table is shifted up or down to meet the erf, so the profile is continuous.
    """

    inner: ErfProfile
    outer: TableProfile
    window: tuple[float, float]

    @property
    def breaks(self) -> Floats:
        """Radii between which the profile is smooth enough to be integrated by a Gauss rule."""
        return np.r_[self.inner.breaks, self.outer.breaks, self.window]

    def __call__(self, r: Floats) -> Floats:
        """The profile's values at the radii r."""
        nearest_in_window = np.clip(r, *self.window)
        return self.inner(nearest_in_window) + self.outer(r) - self.outer(nearest_in_window)
