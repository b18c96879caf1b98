"""The peak under the convection zone: a Gaussian on a straight line, fitted by least squares."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.reproducible import product

#: Profiles are fitted at these radii, with equal weights.
RADII = np.linspace(0.6, 0.76, 81)
#: The bounds of the centre, and of the full width at half maximum.
CENTRES, WIDTHS = (0.62, 0.74), (0.005, 0.16)
STEPS = 12

_SHARPNESS = 4 * math.log(2)
_LINES = np.linalg.qr(np.vander(RADII, 2))[0]


@dataclass(frozen=True)
class Peak:
    """One value per profile. ``share`` is how much of the variance about a straight line it explains."""

    height: Floats
    centre: Floats
    width: Floats
    share: Floats

    @property
    def at_bound(self) -> Bools:
        inside = (CENTRES[0] < self.centre) & (self.centre < CENTRES[1]) & (self.width < WIDTHS[1])
        return ~(inside & (self.height > 0))

    def height_weights(self) -> Floats:
        """What takes a profile at `RADII` to the height of each of these shapes."""
        shapes, length = _unit(_bent(gaussian(RADII, self.centre[:, None], self.width[:, None])))
        return shapes / length


def gaussian(r: Floats, centre: Floats | float, width: Floats | float) -> Floats:
    """Of unit height."""
    return np.exp(-_SHARPNESS * ((r - centre) / width) ** 2)


def fit_peak(values: Floats) -> Peak:
    """From a batch of profiles at `RADII`: the best of a bank of shapes, polished by Gauss–Newton."""
    values = _bent(values)
    centres, widths, bank = _bank()
    best = product(values, bank).argmax(axis=1)
    centre, width, reach = centres[best, None], widths[best, None], np.ones((len(values), 1))
    for _ in range(STEPS):
        shape, offset = gaussian(RADII, centre, width), (RADII - centre) / width
        own, length = _unit(_bent(shape))
        match = _dot(values, own)
        slopes = (_bent(2 * _SHARPNESS * shape * offset**power) / length for power in (1, 2))
        a, b = (each - own * _dot(each, own) for each in slopes)
        aa, ab, bb, av, bv = _dot(a, a), _dot(a, b), _dot(b, b), _dot(a, values), _dot(b, values)
        scale = reach / np.maximum((aa * bb - ab * ab) * match, 1e-200)
        moved = np.clip(centre + width * np.clip(scale * (bb * av - ab * bv), -0.2, 0.2), *CENTRES)
        widened = np.clip(width * np.exp(np.clip(scale * (aa * bv - ab * av), -0.2, 0.2)), *WIDTHS)
        better = _dot(values, _unit(_bent(gaussian(RADII, moved, widened)))[0]) >= match
        centre, width = np.where(better, moved, centre), np.where(better, widened, width)
        reach = np.where(better, reach, reach / 3)
    own, length = _unit(_bent(gaussian(RADII, centre, width)))
    match = _dot(values, own)
    share = match**2 / np.maximum(_dot(values, values), 1e-300)
    return Peak(*(each[:, 0] for each in (match / length, centre, width, share)))


@cache
def _bank() -> tuple[Floats, Floats, Floats]:
    centres, widths = (
        each.ravel() for each in np.meshgrid(np.linspace(*CENTRES, 49), np.geomspace(*WIDTHS, 25))
    )
    return centres, widths, _unit(_bent(gaussian(RADII, centres[:, None], widths[:, None])))[0].T.copy()


def _bent(values: Floats) -> Floats:
    """Less their straight line."""
    return values - product(product(values, _LINES), _LINES.T)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray((first * second).sum(axis=1, keepdims=True))


def _unit(rows: Floats) -> tuple[Floats, Floats]:
    length = np.sqrt(_dot(rows, rows))
    return rows / length, length
