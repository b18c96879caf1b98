"""The peak in δc²/c² under the convection zone: a Gaussian on a straight line, fitted by least squares.

    profile(r) ≈ height × exp(−4 ln 2 ((r − centre) / width)²) + a + b r,        r in RADII

``width`` is the full width at half maximum. The line is removed by detrending both the profile and the
Gaussian. With the detrended Gaussian written as norm × template, where |template| = 1,

    match = profile · template,        height = match / norm

So only the centre and the width are searched, for the greatest match.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.reproducible import product
from mcflow.inversion.structure.grid import UNIT, StructureGrid

#: Profiles are fitted at these radii, with equal weights.
RADII = np.linspace(0.6, 0.76, 81)
#: The bounds of the centre and of the width, in R☉.
CENTRE_BOUNDS = (0.62, 0.74)
WIDTH_BOUNDS = (0.005, 0.16)
#: The search starts from the best of a bank of so many centres by so many widths.
BANK_CENTRES = 49
BANK_WIDTHS = 25
#: So many Gauss–Newton steps follow. None moves the centre or the width by over LARGEST_STEP of the width.
STEPS = 12
LARGEST_STEP = 0.2
#: After a step that made the fit worse, the next is so many times shorter.
BACKTRACKING = 3
#: A clear peak explains this share of the variance about a line, and is so many errors high. Unlike a step,
#: it falls on both sides, by this share of its height.
CLEAR_SHARE = 0.75
CLEAR_HEIGHT = 4.0
CLEAR_FALL = 1 / 3

_FOUR_LN_2 = 4 * math.log(2)
#: An orthonormal basis of the straight lines, shape (RADII, 2).
_LINES = np.linalg.qr(np.vander(RADII, 2))[0]


@dataclass(frozen=True)
class Peak:
    """The Gaussians fitted to a batch of profiles, with one value of each attribute for each profile.

    ``centre`` and the full ``width`` at half maximum are in R☉, and ``height`` is in the profiles' unit.
    ``explained`` is the share of the variance about a straight line that the Gaussian explains.
    """

    height: Floats
    centre: Floats
    width: Floats
    explained: Floats

    @property
    def at_bound(self) -> Bools:
        """A mask (batch,) of the Gaussians, fitted to the sound speed's peak, that ended on a limit.

        That is either bound of the centre, the greatest allowed width, or a height ≤ 0.
        """
        is_centred = (CENTRE_BOUNDS[0] < self.centre) & (self.centre < CENTRE_BOUNDS[1])
        return ~(is_centred & (self.width < WIDTH_BOUNDS[1]) & (self.height > 0))

    def height_weights(self) -> Floats:
        """Return the weights whose dot product with a profile is the height of the Gaussian fitted to it.

        Each peak's centre and width are held. The shape is (batch, radii), for the fitted radii `RADII`.
        """
        templates, norms = _templates(self.centre[:, None], self.width[:, None])
        return templates / norms


def gaussian(r: Floats, centre: Floats | float, width: Floats | float) -> Floats:
    """A Gaussian of unit height at the radii ``r``. ``width`` is its full width at half maximum."""
    return np.exp(-_FOUR_LN_2 * ((r - centre) / width) ** 2)


def to_peak_radii(grid: StructureGrid) -> Floats:
    """Return the matrix that interpolates δc²/c² from ``grid`` to the radii where its peak is fitted.

    Those are `RADII`, 0.6 to 0.76 R☉, so the shape is (points, len(RADII)). It also converts from the
    inversion's unit of 10⁻⁴ to plain δc²/c².
    """
    return UNIT * grid.interpolation_to(RADII)


def fit_peak(profiles: Floats) -> Peak:
    """Fit a Gaussian on a straight line to each of a batch of ``profiles``, by least squares.

    They are given at `RADII`, 0.6 to 0.76 R☉, with shape (batch, len(RADII)). Returns each Gaussian's height,
    centre and full width at half maximum, and the share of the variance that it explains.
    """
    detrended = _detrend(profiles)

    # Start from the best template of the bank. Each parameter is a column, shape (batch, 1).
    bank_centres, bank_widths, bank = _template_bank()
    best = product(detrended, bank).argmax(axis=1)
    centre = bank_centres[best, None]
    width = bank_widths[best, None]

    # Polish it, and keep only the steps that do not make the match worse.
    damping = np.ones((len(detrended), 1))
    for _ in range(STEPS):
        match, next_centre, next_width = _gauss_newton_step(detrended, centre, width, damping)
        next_templates, _ = _templates(next_centre, next_width)
        is_better = _row_dot(detrended, next_templates) >= match
        centre = np.where(is_better, next_centre, centre)
        width = np.where(is_better, next_width, width)
        damping = np.where(is_better, damping, damping / BACKTRACKING)

    templates, norms = _templates(centre, width)
    match = _row_dot(detrended, templates)
    height = match / norms
    explained = match**2 / np.maximum(_row_dot(detrended, detrended), 1e-300)
    return Peak(height[:, 0], centre[:, 0], width[:, 0], explained[:, 0])


def is_clear_peak(peak: Peak, profile: Floats, covariance_root: Floats) -> bool:
    """Tell whether the Gaussian ``peak`` fitted to one ``profile`` is real, and not noise or a step.

    The profile is given at the fitted radii, `RADII`. ``covariance_root`` (any, radii) gives its errors: unit
    noise @ root is a draw of them.
    """
    height = peak.height[0]
    height_error = np.linalg.norm(covariance_root @ peak.height_weights()[0])
    top = np.abs(RADII - peak.centre[0]).argmin()
    lesser_fall = profile[top] - max(profile[:top].min(), profile[top:].min())
    return bool(
        peak.explained[0] > CLEAR_SHARE
        and height > CLEAR_HEIGHT * height_error
        and lesser_fall > CLEAR_FALL * height
        and not peak.at_bound[0]
    )


def _gauss_newton_step(
    detrended: Floats, centre: Floats, width: Floats, damping: Floats
) -> tuple[Floats, Floats, Floats]:
    """Propose a better centre and width for the Gaussian fitted to each profile, by Gauss–Newton.

    ``detrended`` (batch, radii) holds the profiles less their straight lines, and ``damping`` multiplies the
    step. Returns each profile's dot product with its present Gaussian, detrended and of unit length, which
    the fit maximises; the new centre; and the new width. Those and the parameters all have the shape (batch,
    1).
    """
    shape = gaussian(RADII, centre, width)
    offset = (RADII - centre) / width
    template, norm = _normalise(_detrend(shape))
    match = _row_dot(detrended, template)

    # The template's derivatives: a by the centre in units of the width, and b by ln(width).
    a = _detrend(2 * _FOUR_LN_2 * shape * offset) / norm
    b = _detrend(2 * _FOUR_LN_2 * shape * offset**2) / norm
    a = a - template * _row_dot(a, template)
    b = b - template * _row_dot(b, template)

    # Solve the 2 × 2 normal equations by Cramer's rule.
    aa = _row_dot(a, a)
    ab = _row_dot(a, b)
    bb = _row_dot(b, b)
    a_data = _row_dot(a, detrended)
    b_data = _row_dot(b, detrended)
    factor = damping / np.maximum((aa * bb - ab * ab) * match, 1e-200)
    centre_step = np.clip(factor * (bb * a_data - ab * b_data), -LARGEST_STEP, LARGEST_STEP)
    width_step = np.clip(factor * (aa * b_data - ab * a_data), -LARGEST_STEP, LARGEST_STEP)

    next_centre = np.clip(centre + width * centre_step, *CENTRE_BOUNDS)
    next_width = np.clip(width * np.exp(width_step), *WIDTH_BOUNDS)
    return match, next_centre, next_width


@cache
def _template_bank() -> tuple[Floats, Floats, Floats]:
    """Tabulate Gaussians on a grid of centres and widths, as starting points for the fit of a peak.

    Returns their centres and widths in R☉, both (count,), and the Gaussians at the fitted radii, less their
    straight lines and of unit length: shape (radii, count).
    """
    centre_grid, width_grid = np.meshgrid(
        np.linspace(*CENTRE_BOUNDS, BANK_CENTRES), np.geomspace(*WIDTH_BOUNDS, BANK_WIDTHS)
    )
    centres = centre_grid.ravel()
    widths = width_grid.ravel()
    templates, _ = _templates(centres[:, None], widths[:, None])
    return centres, widths, templates.T.copy()


def _templates(centre: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Evaluate Gaussians at the fitted radii, less their straight lines and scaled to unit length.

    ``centre`` and the full ``width`` at half maximum have shape (batch, 1). Returns those vectors, (batch,
    radii), and the lengths that were divided out, (batch, 1).
    """
    return _normalise(_detrend(gaussian(RADII, centre, width)))


def _detrend(profiles: Floats) -> Floats:
    """Subtract from each row of ``profiles`` (batch, RADII) its least-squares straight line."""
    return profiles - product(product(profiles, _LINES), _LINES.T)


def _row_dot(first: Floats, second: Floats) -> Floats:
    """The dot product of each row of ``first`` with the same row of ``second``, shape (rows, 1)."""
    return np.asarray((first * second).sum(axis=1, keepdims=True))


def _normalise(rows: Floats) -> tuple[Floats, Floats]:
    """Scale each row to unit length. Returns those rows, and the lengths that they had, shape (rows, 1)."""
    lengths = np.sqrt(_row_dot(rows, rows))
    return rows / lengths, lengths
