"""The splittings' systematic error: a Gaussian term in each a_j, smooth in frequency and in degree.

Fits of the modes' peaks leave such errors, most of all near 3,400 µHz and above (Larson & Schou 2015). The
term's amplitudes stand after the grid's points among the unknowns, and are marginalised with the background.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.kernels import Response

#: Its size is its rms at this frequency in µHz, and rises with this power of the frequency.
PIVOT, POWER = 3400.0, 6
#: It is smooth over so many µHz, and so much in ln(l + 5).
FREQUENCY_LENGTH, DEGREE_LENGTH = 250.0, 0.5
#: So many of its patterns are kept: those that the data see best.
PATTERNS = 64


def _bumps(x: Floats) -> Floats:
    """Columns whose sum, with unit random amplitudes, has the covariance exp(−Δx² / 2)."""
    bumps = np.exp(-np.square(x[:, None] - np.arange(x.min() - 2, x.max() + 2.7, 0.7)))
    return np.asarray(bumps / np.linalg.norm(bumps, axis=1, keepdims=True))


def systematic_patterns(l: Ints, frequency: Floats, weights: Floats) -> Floats:
    """A root (modes, PATTERNS) of the covariance of a term of size 1. ``weights`` are the modes' 1/σ."""
    along, across = _bumps(frequency / FREQUENCY_LENGTH), _bumps(np.log(l + 5) / DEGREE_LENGTH)
    root = (along[:, :, None] * across[:, None]).reshape(len(l), -1) * (frequency[:, None] / PIVOT) ** POWER
    seen = root * weights[:, None]
    return np.asarray(root @ linalg.eigh(seen.T @ seen, driver="evd")[1][:, -PATTERNS:])


@dataclass(frozen=True, eq=False)
class ErringResponse(Response):
    """Each coefficient's unknowns are Ω_s on the grid, and then the amplitudes of these ``patterns``.

    They carry the factors f_j(l), since a_j and its errors all vanish with those as j nears 2l.
    """

    patterns: Floats

    def matrix(self, s: int, rows: Ints) -> Floats:
        return np.hstack([super().matrix(s, rows), self.factors[rows, s, None] * self.patterns[rows]])

    def predict(self, components: Floats) -> Floats:
        return super().predict(components[:, : len(self.radius)]) + self.error(components)

    def adjoint(self, values: Floats) -> Floats:
        return np.hstack(
            [super().adjoint(values), (values * self.factors[:, : values.shape[1]]).T @ self.patterns]
        )

    def error(self, components: Floats) -> Floats:
        """The systematic part of `predict`."""
        return self.factors[:, : len(components)] * (self.patterns @ components[:, len(self.radius) :].T)


def with_patterns(root: Floats, size: float, unknowns: int) -> Floats:
    """A root of the rotation's covariance, extended to all the ``unknowns`` by a term of this ``size``."""
    added = unknowns - len(root)
    whole = np.zeros((unknowns, root.shape[1] + added))
    whole[: len(root), : root.shape[1]], whole[len(root) :, root.shape[1] :] = root, size * np.eye(added)
    return whole
