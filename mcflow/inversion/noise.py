"""Gaussian noise as a function of (seed, realization) alone."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import PAGE, Floats
from mcflow.inversion.reproducible import product


@dataclass(frozen=True)
class Noise:
    """The noise of ``size`` data, in units of their errors, as the inversion sees it.

    White noise is drawn in R's range, which has ``rank`` dimensions. Of the rest, χ² needs only the part
    along the signal and the length of what remains, so the cost does not depend on ``size``. Noise that the
    inversion does not whiten is drawn in full, through ``mixing``, and projected on ``basis``.
    """

    size: int
    rank: int
    mixing: Floats | None = None
    basis: Floats | None = None

    def draw(self, seed: int, realizations: range, *stream: int) -> tuple[Floats, Floats]:
        """The noise in y, shape (batch, rank), and outside R's range. The batch starts on a page.

        Each ``stream`` is independent of the others.
        """
        assert realizations.start % PAGE == 0
        pages = [
            self._page(
                np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(first // PAGE, *stream)))
            )
            for first in realizations[::PAGE]
        ]
        y, outside = (np.concatenate(part)[: len(realizations)] for part in zip(*pages, strict=True))
        return y, outside

    def _page(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        if self.mixing is not None and self.basis is not None:
            full = product(random.standard_normal((PAGE, self.size)), self.mixing.T)
            y = product(full, self.basis)
            return y, full - product(y, self.basis.T)
        y, outside = random.standard_normal((PAGE, self.rank)), np.zeros((PAGE, 2))
        if self.size > self.rank:
            outside[:, 0] = random.standard_normal(PAGE)
        if self.size > self.rank + 1:
            outside[:, 1] = np.sqrt(random.chisquare(self.size - self.rank - 1, PAGE))
        return y, outside
