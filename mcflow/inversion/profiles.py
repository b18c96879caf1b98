"""True profiles that are not a plain erf."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.erf import ErfProfile


@dataclass(frozen=True)
class TableProfile:
    """Linear between the rows of a table, and constant past its ends."""

    breaks: Floats
    values: Floats

    def __call__(self, r: Floats) -> Floats:
        return np.interp(r, self.breaks, self.values)


@dataclass(frozen=True)
class SplicedProfile:
    """An erf inside a window. Outside, a table's shape carries on from the window's two ends."""

    inner: ErfProfile
    outer: TableProfile
    window: tuple[float, float]

    @property
    def breaks(self) -> Floats:
        return np.r_[self.inner.breaks, self.outer.breaks, self.window]

    def __call__(self, r: Floats) -> Floats:
        nearest = np.clip(r, *self.window)
        return self.inner(nearest) + self.outer(r) - self.outer(nearest)
