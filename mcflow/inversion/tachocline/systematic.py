"""The splittings' systematic error: a Gaussian term in each a_j, smooth in frequency and in degree.

Fits of the modes' peaks leave such errors, most of all near 3,400 µHz and above (Larson & Schou 2015). For a
mode of degree l and frequency ν, the error of a_j is f_j(l) e(ν, l). The factor f_j(l) is that of the
kernels, since a_j and its errors all vanish with it as j nears 2l. The random function e has

    rms         = size × (ν / REFERENCE_FREQUENCY)^FREQUENCY_POWER
    correlation = exp(−½ (Δν / FREQUENCY_LENGTH)² − ½ (Δ ln(l + DEGREE_OFFSET) / DEGREE_LENGTH)²)

It is written as a sum of fixed ``patterns`` with independent amplitudes, each of rms ``size``. The amplitudes
stand after the grid's points among the unknowns, and are integrated out with the background.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.kernels import Response

#: The error's size is its rms at this frequency in µHz. The rms rises with this power of the frequency.
REFERENCE_FREQUENCY = 3400.0
FREQUENCY_POWER = 6
#: The error is smooth over so many µHz.
FREQUENCY_LENGTH = 250.0
#: It is smooth over so much in ln(l + DEGREE_OFFSET). The offset keeps the lowest degrees close together.
DEGREE_LENGTH = 0.5
DEGREE_OFFSET = 5
#: So many of its patterns are kept: those that the data see best.
PATTERNS = 64

#: The bumps that make up a smooth function are this far apart, and reach this far past the modes at each
#: end. Both are in correlation lengths.
BUMP_SPACING = 0.7
BUMP_MARGIN = 2


def systematic_patterns(l: Ints, frequency: Floats, weights: Floats) -> Floats:
    """Return basis vectors (modes, PATTERNS) for a smooth systematic error in the splittings.

    Their sum with unit random amplitudes is smooth in the modes' degree ``l`` and ``frequency`` (µHz). Its
    rms is 1 at 3,400 µHz, and rises steeply with frequency. Only the vectors that the data see best are kept,
    as judged by ``weights``, each mode's 1/σ.
    """
    frequency_bumps = _gaussian_bumps(frequency / FREQUENCY_LENGTH)
    degree_bumps = _gaussian_bumps(np.log(l + DEGREE_OFFSET) / DEGREE_LENGTH)
    rms = (frequency[:, None] / REFERENCE_FREQUENCY) ** FREQUENCY_POWER

    # Each pair of a bump in frequency and a bump in degree is a column of the covariance's root.
    root = (frequency_bumps[:, :, None] * degree_bumps[:, None]).reshape(len(l), -1) * rms

    # Keep the combinations of columns that are largest in units of the data's errors.
    weighted_root = root * weights[:, None]
    _, combinations = linalg.eigh(weighted_root.T @ weighted_root, driver="evd")
    return np.asarray(root @ combinations[:, -PATTERNS:])


def _gaussian_bumps(x: Floats) -> Floats:
    """Return a basis (len(x), bumps) of evenly spaced Gaussians, for a smooth random function of x.

    The sum of its columns, with unit random amplitudes, has the covariance exp(−Δx² / 2).
    """
    centres = np.arange(x.min() - BUMP_MARGIN, x.max() + (BUMP_MARGIN + BUMP_SPACING), BUMP_SPACING)
    bumps = np.exp(-np.square(x[:, None] - centres))
    return np.asarray(bumps / np.linalg.norm(bumps, axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class ResponseWithSystematics(Response):
    """The response of the odd coefficients to the rotation and to a systematic error.

    Each coefficient's unknowns are Ω_s on the grid, and then the amplitudes of the ``patterns``, which have
    shape (modes, patterns).
    """

    patterns: Floats

    @property
    def unknown_count(self) -> int:
        """The number of unknowns in the fit of one splitting coefficient.

        They are the rotation at each radius of the grid, and the amplitude of each basis vector of the
        systematic error.
        """
        return len(self.radius) + self.patterns.shape[1]

    def matrix(self, s: int, rows: Ints) -> Floats:
        """Return the forward matrix of a_{2s+1} for the modes numbered ``rows``: (len(rows), unknowns).

        The unknowns are term s of the rotation's expansion in latitude on the radial grid, and then the
        amplitudes of the systematic error.
        """
        systematic_columns = self.factors[rows, s, None] * self.patterns[rows]
        return np.hstack([super().matrix(s, rows), systematic_columns])

    def predict(self, components: Floats) -> Floats:
        """Predict the odd splitting coefficients (modes, coefficients) in nHz, with systematic errors.

        ``components`` has a row for each coefficient: its term of the rotation's expansion in latitude on the
        radial grid, and then the amplitudes of its systematic error.
        """
        rotation = components[:, : len(self.radius)]
        return super().predict(rotation) + self.systematic_error(components)

    def adjoint(self, values: Floats) -> Floats:
        """Apply the transpose of `predict`, the map from rotation and systematic error to the splittings.

        ``values`` has a number for each datum, (modes, coefficients). The result has a row for each
        coefficient, over the grid's radii and then the systematic error's amplitudes.
        """
        on_patterns = (values * self.factors[:, : values.shape[1]]).T @ self.patterns
        return np.hstack([super().adjoint(values), on_patterns])

    def systematic_error(self, components: Floats) -> Floats:
        """Compute the systematic error of the splitting coefficients in nHz: (modes, coefficients).

        ``components`` has a row for each coefficient: the rotation on the radial grid, which is ignored, and
        then the amplitudes of the error's `patterns`.
        """
        amplitudes = components[:, len(self.radius) :]
        return self.factors[:, : len(components)] * (self.patterns @ amplitudes.T)


def extend_root(rotation_root: Floats, systematic: float, unknown_count: int) -> Floats:
    """Extend a root L of the rotation's covariance L Lᵀ to the amplitudes of a systematic error.

    ``rotation_root`` has a row for each radius. The added amplitudes are independent, each with an rms of
    ``systematic`` nHz. The result is block diagonal, with ``unknown_count`` rows in all.
    """
    points, columns = rotation_root.shape
    pattern_count = unknown_count - points
    root = np.zeros((unknown_count, columns + pattern_count))
    root[:points, :columns] = rotation_root
    root[points:, columns:] = systematic * np.eye(pattern_count)
    return root
