"""Gaussian noise for simulated data, as a function of the seed and the realization's number alone.

An inversion sees whitened data W only through y = Qᵀ W and the length of the remainder W − Q y; `design`
defines these. White noise can be drawn in just those terms, at a cost that does not depend on the number of
data. With ``size`` data, and ``rank`` elements in y, its parts are independent:

    in y                                                  ``rank`` standard normal numbers
    in the remainder, along the signal's own remainder    one standard normal number
    in the remainder, across that                         a length, whose square is χ²(size − rank − 1)
"""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import PAGE, Floats
from mcflow.inversion.reproducible import product


@dataclass(frozen=True)
class Noise:
    """The noise of ``size`` data, in units of their errors, as it reaches ``rank`` reduced data y.

    Attributes
    ----------
    mixing : (size, size) or None
        Given only if the noise is still correlated after whitening. It is then drawn in full, as ``mixing``
        times white noise.
    basis : (size, rank) or None
        Q, which projects such noise on y.
    """

    size: int
    rank: int
    mixing: Floats | None = None
    basis: Floats | None = None

    def draw(self, seed: int, realizations: range, *stream: int) -> tuple[Floats, Floats]:
        """Draw Gaussian noise, in units of the errors, for the simulated data sets ``realizations``.

        Returns two arrays with a row for each. The first has the noise on an orthonormal basis of all the
        data that profiles can give. The second describes the remainder, which only adds to χ². It has two
        columns: the component along the noise-free data's own remainder, and the length of the rest. For
        correlated noise it is the whole vector, with a column for each datum.

        The range must start at a multiple of `PAGE` (64). Each ``stream`` of integers gives independent noise
        from one ``seed``.
        """
        assert realizations.start % PAGE == 0
        y_pages = []
        outside_pages = []
        for first in realizations[::PAGE]:
            page_seed = np.random.SeedSequence(seed, spawn_key=(first // PAGE, *stream))
            y, outside = self._draw_page(np.random.default_rng(page_seed))
            y_pages.append(y)
            outside_pages.append(outside)

        count = len(realizations)
        return np.concatenate(y_pages)[:count], np.concatenate(outside_pages)[:count]

    def _draw_page(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw Gaussian noise for `PAGE` (64) simulated data sets, in units of their errors.

        Returns two arrays with a row for each. The first has the noise on an orthonormal basis of all the
        data that profiles can give. The second describes the remainder, which only adds to χ², in two
        columns: one component, and the length of all the others. For correlated noise it is the whole vector,
        with a column for each datum.
        """
        if self.mixing is not None and self.basis is not None:
            correlated = product(random.standard_normal((PAGE, self.size)), self.mixing.T)
            y = product(correlated, self.basis)
            return y, correlated - product(y, self.basis.T)

        y = random.standard_normal((PAGE, self.rank))
        outside = np.zeros((PAGE, 2))
        outside_dimensions = self.size - self.rank
        if outside_dimensions > 0:
            outside[:, 0] = random.standard_normal(PAGE)
        if outside_dimensions > 1:
            outside[:, 1] = np.sqrt(random.chisquare(outside_dimensions - 1, PAGE))
        return y, outside
