"""The bank: a grid of layers, in the width and in the centres at 0° and 60°, from which a search starts.

A layer's score is the fall in χ² that it gives with its best jump. Each layer has three directions u in the
space of the reduced data z, such that

    score = (u₀ · z)² + (u₁ · z)² + (u₂ · z)²

A calibration adds the same noise to the exact data of a dozen true widths. The dot products are linear in z,
so those of the noise are computed once for all of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import product
from mcflow.inversion.simd.algebra import aligned_copy
from mcflow.inversion.tachocline.response import JUMP_PRIOR, LayerResponse, Precision
from mcflow.inversion.tachocline.shapes import PARAMETER_COUNT
from mcflow.inversion.tachocline.steps import index_of_width

#: The bounds, in R☉, on the centre at the equator and at 60°.
LOWEST_CENTRE = 0.6
HIGHEST_CENTRE = 0.8

#: The bank has so many centres at each of the two latitudes, and these widths.
BANK_CENTRES = 13
BANK_WIDTHS = np.array([0.01, 0.035, 0.06, 0.1, 0.17, 0.3])
#: A search scans all those widths, or one of them.
POSSIBLE_SCANS = 1 + len(BANK_WIDTHS)

#: The rounding of χ² grows with the signal |z|. Up to this |z|, single precision keeps χ² within 0.001.
STRONGEST_IN_SINGLE = 200.0


def _grid_of_layers() -> Floats:
    """Return the parameters θ of the bank's layers: shape (widths, centres at 0°, centres at 60°, 5)."""
    centres = np.linspace(LOWEST_CENTRE, HIGHEST_CENTRE, BANK_CENTRES)
    width, centre_0, centre_60 = np.meshgrid(index_of_width(BANK_WIDTHS), centres, centres, indexing="ij")
    bulge = np.zeros_like(width)
    return np.stack([centre_0, centre_60, bulge, width, width], axis=-1)


BANK_LAYERS = _grid_of_layers()


def widths_to_scan(held_widths: Floats | None) -> range:
    """Return the indices of the starting widths, `BANK_WIDTHS`, that the tachocline's fit should try.

    They are all of them, or only the nearest if the fit's widths at 0° and 60° are fixed at ``held_widths``
    (R☉).
    """
    if held_widths is None:
        return range(len(BANK_WIDTHS))
    distances = np.abs(index_of_width(BANK_WIDTHS) - index_of_width(held_widths).mean())
    nearest = int(distances.argmin())
    return range(nearest, nearest + 1)


class Bank:
    """The directions that score each layer of the bank, for reduced data that share one kernel."""

    def __init__(self, response: LayerResponse) -> None:
        """Find the three directions of each starting layer, whose reduced data ``response`` predicts."""
        columns = response.columns(BANK_LAYERS.reshape(-1, PARAMETER_COUNT))
        normal_matrices = columns @ columns.transpose(0, 2, 1) + np.diag(JUMP_PRIOR**-2)
        directions = np.linalg.inv(np.linalg.cholesky(normal_matrices)) @ columns

        # The shape is (widths, pairs of centres, 3, components).
        self._directions = directions.astype(np.float32).reshape(len(BANK_WIDTHS), -1, *columns.shape[1:])
        self._matrices = Memo(POSSIBLE_SCANS)

    def matrix(self, widths: range) -> NDArray[np.float32]:
        """Return the directions of the starting layers that have these indices in `BANK_WIDTHS`; cached.

        They are the columns of a matrix (components, 3 × layers), in single precision. Each of its three
        parts is padded to whole SIMD registers.
        """

        def lay_out() -> NDArray[np.float32]:
            """Copy the directions of the layers with the chosen widths into the columns of one matrix."""
            directions = np.concatenate(self._directions[widths.start : widths.stop]).T
            return aligned_copy(directions).reshape(len(directions), -1)

        return self._matrices(widths, lay_out)


class SharedNoise:
    """A batch of noise for reduced data, which keeps its dot products with the bank for the next fit.

    Attributes
    ----------
    values : (batch, components + 1)
        The noise of z, and then that of the mean of the bulge's prior.
    """

    def __init__(self, values: Floats) -> None:
        """Hold the noise ``values``, which has a row for each data set, as the fitter takes data."""
        self.values = values
        self._projections = Memo(POSSIBLE_SCANS)

    def projections(self, bank: Bank, widths: range) -> NDArray[np.float32]:
        """Return the dot products of the noise with the columns of ``bank.matrix(widths)``; cached.

        The shape is (batch, 3 × layers).
        """
        z = self.values[:, :-1]
        return self._projections((bank, widths), lambda: product(z.astype(np.float32), bank.matrix(widths)))


class NoisyData(NamedTuple):
    """A batch of reduced data sets: the one row ``exact``, plus each row of the ``noise``.

    They are to be fitted with floats of the given ``precision``.
    """

    exact: Floats
    noise: SharedNoise
    precision: Precision


def simulated_data(exact: Floats, noise: SharedNoise) -> NoisyData:
    """Add each row of ``noise`` to the one row ``exact``, a tachocline's noise-free data, for the fitter.

    They will be fitted in single precision, which is quicker, unless the signal is too strong for that.
    """
    is_weak_enough = np.linalg.norm(exact) < STRONGEST_IN_SINGLE
    return NoisyData(exact, noise, np.float32 if is_weak_enough else np.float64)
