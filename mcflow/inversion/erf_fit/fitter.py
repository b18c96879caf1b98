"""The global least-squares fit of an erf to a batch of profiles, by variable projection.

At the grid points r inside a window, with equal weights, each profile Ω is fitted by

    Ω(r) ≈ middle + α s(r) + half_jump · erf(2 (r − r_c) / w)

This is the profile of `mcflow.inversion.erf`, with Ω₀ and Ω₁ = middle ∓ half_jump. The first two terms are
the *trend*: a level, and the slope term if there is one.

All parameters but r_c and w are linear, so only those two are searched. Project the trend out of the profile
and scale it to unit length, to give d; project it out of the erf, to give f. The best amplitude of f is then
d·f / f·f, and it leaves the share

    misfit = 1 − (d·f)² / f·f

of the profile's variance unexplained. The misfit has local minima. So one matrix product compares every
profile with a bank of shapes that covers the bounds, and Newton's method polishes each that could win.
"""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.erf import Slope, slope_term
from mcflow.inversion.erf_fit.bank import build_bank, local_spacing
from mcflow.inversion.reproducible import product

#: One more than the five parameters.
MIN_POINTS = 6
#: The parameters besides the trend's: the jump, the centre and the width.
ERF_PARAMETER_COUNT = 3

#: The least width of a fit is the window's span over the first, or the finest spacing over the second if that
#: is less. So narrow an erf is a step at all grid points but one.
NARROWEST_PER_SPAN = 400
NARROWEST_PER_SPACING = 4

#: The ratio of neighbouring widths in the bank. With a slope taken out, less is left of a shape, and it
#: turns faster with the width.
WIDTH_RATIO = 1.3
WIDTH_RATIO_WITH_SLOPE = 1.15

#: The double-precision numbers in a row of SIMD lanes. Importing that from `simd` would load numba.
_LANES = 8


@dataclass(frozen=True)
class ErfFit:
    """The erf that fits each profile of a batch best. Each field has shape (batch,), but the last."""

    omega0: Floats
    omega1: Floats
    r_c: Floats
    width: Floats
    alpha: Floats
    chi2: Floats  #: the sum of squared residuals per degree of freedom, the paper's eq. 20
    at_bound: Bools  #: r_c or the width ended on a bound of the search
    unresolved: Bools  #: the width is under the grid's spacing at r_c
    jump_weights: Floats  #: (batch, fitted points): Ω₁ − Ω₀ is the sum of these times the profile's values


class ErfFitter:
    """Fits the tachocline's erf to profiles on one grid. Call it with a batch of profiles.

    Attributes
    ----------
    inside
        The slice of the grid that is fitted.
    r : (fitted points,)
        The radii in that slice.
    bounds
        The least and the greatest r_c, and the least and the greatest width.
    freedom
        The fit's degrees of freedom.
    trend_basis : (2, fitted points)
        Orthonormal vectors for the level and the slope term. Without a slope, the second is zero.
    trend_coefficients : (2, 2)
        The matrix from amplitudes of those vectors to the level ``middle`` and the slope α.
    """

    def __init__(self, radius: Floats, window: tuple[float, float], slope: Slope) -> None:
        """Prepare to fit an erf to profiles on the grid ``radius``, over ``window[0] ≤ r < window[1]``.

        ``slope`` says where an added term linear in r acts: "none", "above" r = 0.7, or "everywhere".
        """
        self.window = window
        self.slope = slope
        self.inside = slice(*np.searchsorted(radius, window))
        self.r = r = np.ascontiguousarray(radius[self.inside])
        if len(r) < MIN_POINTS:
            raise McflowError(
                f"only {len(r)} grid points lie in fit.window = {list(window)}, and the fit needs "
                f"{MIN_POINTS}; widen the window or raise grid.points"
            )

        # The trend, and an orthonormal basis for it.
        trend_terms = [np.ones_like(r)]
        if slope != "none":
            trend_terms.append(slope_term(r, slope))
        if not trend_terms[-1].any():
            raise McflowError(f'fit.slope = "above" acts above 0.7, outside fit.window = {list(window)}')
        term_count = len(trend_terms)
        trend = np.stack(trend_terms, axis=1)
        self.trend_basis = np.zeros((2, len(r)))
        self.trend_basis[:term_count] = np.linalg.qr(trend)[0].T
        self.trend_coefficients = np.zeros((2, 2))
        self.trend_coefficients[:term_count] = np.linalg.pinv(trend) @ self.trend_basis.T
        self.freedom = len(r) - ERF_PARAMETER_COUNT - term_count

        # The four vectors of a `polish.FitWindow`, padded with zeros to whole rows of SIMD lanes.
        vectors = np.pad([r, np.ones_like(r), *self.trend_basis], ((0, 0), (0, -len(r) % _LANES)))
        self._window_vectors = vectors.reshape(len(vectors), -1, _LANES)

        # The bounds of the search, and the shapes that it starts from.
        span = window[1] - window[0]
        narrowest = min(span / NARROWEST_PER_SPAN, np.diff(r).min() / NARROWEST_PER_SPACING)
        self.bounds = (float(r[0]), float(r[-1]), float(narrowest), float(span))
        width_ratio = WIDTH_RATIO if slope == "none" else WIDTH_RATIO_WITH_SLOPE
        self.bank = build_bank(r, self.trend_basis, float(span), width_ratio)

    def __call__(self, profiles: Floats) -> ErfFit:
        """Fit an erf step to each of the ``profiles`` (batch, grid points), by least squares.

        Returns, for each, the rates under and above the step, its centre and width, the added slope, the
        misfit, and whether the fit ended on a bound or is narrower than the grid's spacing. The weights that
        give the jump from the profile's values come too, for propagating errors.
        """
        from mcflow.inversion.erf_fit import search  # numba, which the driver of a study does not need

        window = search.FitWindow._make((*self._window_vectors, self.bounds))
        points = len(self.r)

        # Compare each profile with every shape of the bank, and search on from the closest.
        unit_profiles, trend, length = search.detrend(window, profiles[:, self.inside])
        unpadded = unit_profiles.reshape(len(profiles), -1)[:, :points]
        overlaps = product(unpadded.astype(np.float32), self.bank.shapes)
        best = search.find_best_erfs(window, self.r, self.trend_basis, self.bank, unit_profiles, overlaps)

        # Restore the profile's units. The fitted trend is the profile's, less that which the erf brings.
        half_jump = best.amplitude * length
        level, tilt = trend - half_jump * best.trend
        middle, alpha = self.trend_coefficients[:, :1] * level + self.trend_coefficients[:, 1:] * tilt

        first, last, narrowest, widest = self.bounds
        centre_at_bound = (best.r_c <= first) | (best.r_c >= last)
        width_at_bound = (best.width <= narrowest) | (best.width >= widest)
        return ErfFit(
            omega0=middle - half_jump,
            omega1=middle + half_jump,
            r_c=best.r_c,
            width=best.width,
            alpha=alpha,
            chi2=best.misfit * length**2 / self.freedom,
            at_bound=centre_at_bound | width_at_bound,
            unresolved=best.width < local_spacing(self.r, best.r_c),
            jump_weights=2 * best.amplitude_weights[:, :points],
        )
