"""The truncated methods' constraints, the smoothest profile that meets them, and the choice of k.

The reduced data are y = T Ω + unit noise, where T (``triangle``) has the singular value decomposition U S Vᵀ.
A profile Ω fits the first k singular vectors if

    (Vᵀ Ω)_i = (Uᵀ y)_i / S_i,      i = 1 … k.

Write the profile as Ω = level + u · ``integral``, in terms of its scaled differences u = ΔΩ / √Δr, so that
|u|² = ∫ (dΩ/dr)² dr. The first constraint then fixes ``level`` alone. The others are made orthonormal in
their order, which gives

    directions[i] · u = gamma[i],      for the first k − 1 rows i,

with ``gamma`` linear in y. So the least |u|² is at u = Σ gamma[i] directions[i], and one set of matrices
serves every k.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import linalg

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.value_types import Whole, cleaned
from mcflow.common.variables import Variable
from mcflow.inversion.design import Design
from mcflow.inversion.erf_fit.fitter import ErfFit, ErfFitter
from mcflow.inversion.guide import guide_profiles
from mcflow.inversion.lambdas import LambdaScan, LambdaTrials
from mcflow.inversion.methods.interface import Batch, Setting
from mcflow.inversion.reproducible import product

#: A singular value under this share of the first is rounding error, and is never kept.
SINGULAR_VALUE_CUTOFF = 1e-9
#: The first singular vector determines the level if its entries sum to at least this.
LEAST_SUM = 1e-6
#: A k that is chosen from the data is no larger than this share of the data, or of the grid's points.
MOST_CHOSEN_SHARE = 0.8

#: Rounding can leave a χ² at 0 or below, so it is raised to this.
LEAST_CHI2 = 1e-12
#: This keeps a division by 0, or a logarithm of 0, finite.
TINY = 1e-300

Criterion = Literal["reml", "gcv", "lcurve"]

TRUNCATION = Setting(
    "truncation",
    Annotated[Whole, Field(ge=1)] | Annotated[Criterion, cleaned(lambda name: name.lower().replace("-", ""))],
    "reml",
    "number of singular values that a truncated method keeps, or how it is chosen for each data set: to come "
    'nearest to Tikhonov\'s profile ("reml"), by generalised cross-validation ("gcv"), or at the corner of '
    'the L-curve ("lcurve")',
)
TRUNCATION_VALUE = Variable(
    "truncation_value", "number of singular values that the truncated method kept", exact=True
)


@dataclass(frozen=True)
class TruncatedData:
    """The right-hand sides of the constraints for a batch, once each data set's k is chosen.

    Attributes
    ----------
    k : (batch,)
        The number of singular values that are kept.
    gamma : (batch, rank − 1)
        The values that the constraints after the first ask for, and 0 past each data set's first k − 1.
    level : (batch, 1)
        The constant profile that meets the first constraint, in the profile's units.
    """

    k: Ints
    gamma: Floats
    level: Floats


class Constraints:
    """The constraints that a profile fits the data in the first k singular vectors, for every k at once.

    Attributes
    ----------
    rank
        The number of singular values that are above rounding error, which is the largest k.
    root_spacing : (points − 1,)
        √Δr.
    integral : (points − 1, points)
        From the scaled differences u to the profile that has them and adds nothing to the first constraint.
    to_level : (len(y), 1), to_gamma : (len(y), rank − 1)
        From the reduced data y to the right-hand sides.
    directions : (rank − 1, points − 1)
        The orthonormal constraints on u.
    shapes : (rank − 1, points), responses : (rank − 1, len(y))
        The profile that each direction stands for, and the reduced data that this profile gives.
    """

    def __init__(self, design: Design, fitter: ErfFitter) -> None:
        """Set up the conditions that a profile fit the data exactly in the first k singular vectors.

        One set of matrices serves every k. ``design`` holds the error-weighted forward matrix that is
        decomposed. ``fitter`` gives the radii of the erf fit, for the error of its jump.
        """
        radius = design.forward.radius
        self.triangle = design.triangle
        self.data_count = len(design.rows)

        # The constraints are vectors[i] · Ω = y · to_values[:, i].
        left_vectors, singular_values, vectors = np.linalg.svd(design.triangle, full_matrices=False)
        self.rank = int(np.sum(singular_values > SINGULAR_VALUE_CUTOFF * singular_values[0]))
        to_values = (left_vectors / np.maximum(singular_values, TINY))[:, : self.rank]
        first_vector = vectors[0]
        other_vectors = vectors[1 : self.rank]

        # The first constraint fixes the level.
        first_sum = first_vector.sum()
        if abs(first_sum) < LEAST_SUM:
            raise McflowError("the first singular vector does not determine a constant profile")
        self.to_level = to_values[:, :1] / first_sum

        # Sum the differences into a profile, and shift that so that the first constraint does not see it.
        self.root_spacing = np.sqrt(np.diff(radius))
        running_sum = np.tri(len(radius), len(radius) - 1, -1) * self.root_spacing
        self.integral = (running_sum - first_vector @ running_sum / first_sum).T

        # Take the level out of the other constraints, and make them orthonormal in their order.
        basis, upper = np.linalg.qr(self.integral @ other_vectors.T)
        to_other_values = to_values[:, 1:] - self.to_level * other_vectors.sum(axis=1)
        self.to_gamma = np.ascontiguousarray(linalg.solve_triangular(upper, to_other_values.T, trans="T").T)
        self.directions = np.ascontiguousarray(basis.T)

        # Tabulate what the profiles, their errors and the choice of k need.
        self.shapes = self.directions @ self.integral
        self.responses = self.shapes @ self.triangle.T
        self._shape_gram = self.shapes @ self.shapes.T
        self._response_gram = self.responses @ self.responses.T
        self._window_shapes = np.ascontiguousarray(self.shapes[:, fitter.inside].T)
        self._tikhonov_problem = design.problem(1)
        self._lambda_trials = LambdaTrials(self._tikhonov_problem)

    def check_truncation(self, truncation: int | str) -> None:
        """Raise McflowError if ``truncation``, the number of singular values to keep, is more than exist.

        The name of a rule for choosing that number always passes.
        """
        if not isinstance(truncation, str) and truncation > self.rank:
            raise McflowError(
                f"inversion.truncation = {truncation}: these data have {self.rank} singular values on this "
                "grid"
            )

    def truncate(self, batch: Batch, truncation: int | Ints | str) -> TruncatedData:
        """Keep each data set's components along the first k singular vectors, which its profile must fit.

        ``truncation`` is one k for all, an array with a k for each, or a rule that chooses, such as "gcv".
        Returns ``k`` (batch,) and the smoothest profile that fits those components, as a series. Its constant
        ``level`` (batch, 1) fits the first. ``gamma`` (batch, singular vectors − 1) multiplies one
        precomputed profile for each further component, and is 0 past the first k − 1.
        """
        level, gamma = batch.once(
            (self, "data"), lambda: (product(batch.y, self.to_level), product(batch.y, self.to_gamma))
        )
        if isinstance(truncation, str):
            k = self._choose_k(batch, level, gamma, truncation)
        else:
            k = np.full(len(gamma), truncation)
        return TruncatedData(k, batch.scale * gamma * self._is_kept(k), batch.scale * level)

    def _is_kept(self, k: Ints) -> Bools:
        """Mark which singular vectors, from the second on, are among each data set's first ``k``.

        ``k`` has shape (batch,), and the mask (batch, rank − 1).
        """
        return np.arange(1, self.rank) < k[:, None]

    def tikhonov_profiles(self, batch: Batch) -> Floats:
        """Return Tikhonov's profiles (batch, points), to compare with the truncated SVD's; cached.

        Their smoothing weight maximises the marginal likelihood, unless that makes them oscillate wildly; it
        then comes from the L-curve. Multiply them by ``batch.scale``, the factor on the errors, to have them
        in the profile's units.
        """

        def solve_tikhonov() -> Floats:
            """Return the batch's Tikhonov profiles (batch, points), smoothed enough not to oscillate."""
            data = self._tikhonov_problem.data(batch.y, batch.rest)
            profiles, _ = guide_profiles(
                self._tikhonov_problem, LambdaScan(self._lambda_trials, data, batch.exact)
            )
            return profiles

        return batch.once((self, "guide"), solve_tikhonov)

    def _choose_k(self, batch: Batch, level: Floats, gamma: Floats, criterion: str) -> Ints:
        """Choose how many singular values k each data set keeps, by scoring its profile at k = 2, 3, ….

        The smoothest profile at k is the constant ``level`` (batch, 1), plus k − 1 fixed shapes with the
        amplitudes ``gamma`` (batch, rank − 1). Both are divided by ``batch.scale``. ``criterion`` is "gcv",
        "lcurve", or "reml" for the profile nearest to Tikhonov's. Returns k, shape (batch,).
        """
        most_by_size = int(MOST_CHOSEN_SHARE * min(self.data_count, len(self.root_spacing)))
        trial_count = max(1, min(self.rank - 1, most_by_size))
        trial_k = np.arange(2, trial_count + 2)
        gamma = gamma[:, :trial_count]

        # "reml" takes the profile that is nearest to Tikhonov's.
        if criterion == "reml":
            target = self.tikhonov_profiles(batch) - level
            distance = _squared_distance_changes(target, gamma, self.shapes, self._shape_gram)
            return trial_k[distance.argmin(axis=1)]

        # The other two need the misfit. Exact data are judged with what their noise would have added.
        residual = batch.y - level * self.triangle.sum(axis=1)
        level_chi2 = np.square(residual).sum(axis=1) + batch.rest
        chi2_changes = _squared_distance_changes(residual, gamma, self.responses, self._response_gram)
        chi2 = np.maximum(level_chi2[:, None] + chi2_changes, LEAST_CHI2)
        degrees_of_freedom = self.data_count - trial_k
        if batch.exact:
            chi2 += degrees_of_freedom

        if criterion == "gcv":
            return trial_k[(chi2 / degrees_of_freedom**2).argmin(axis=1)]

        # The L-curve sets the misfit against the roughness |u|².
        gamma_power = gamma**2
        if batch.exact:
            gamma_power += np.square(self.to_gamma[:, :trial_count]).sum(axis=0)
        roughness = np.cumsum(gamma_power, axis=1)
        return trial_k[_lcurve_corner(np.log(chi2), np.log(roughness + TINY))]

    def smoothest_profiles(self, data: TruncatedData) -> Floats:
        """Return the profiles (batch, points) of least ∫ (dΩ/dr)² dr that fit the truncated ``data``.

        Each fits its data set exactly in the singular vectors that are kept.
        """
        return product(data.gamma, self.shapes) + data.level

    def jump_error(self, data: TruncatedData, fit: ErfFit, scale: float) -> Floats:
        """Propagate the data's noise to the jump in rate of each erf ``fit``, shape (batch,).

        The erf's centre and width are held, and the profile is taken to be the smoothest that fits the
        singular vectors kept in ``data``. Its constant level is ignored. ``scale`` multiplies the stated
        errors.
        """
        gamma_to_jump = product(fit.jump_weights, self._window_shapes) * self._is_kept(data.k)
        y_to_jump = product(gamma_to_jump, self.to_gamma.T)
        return scale * np.linalg.norm(y_to_jump, axis=1)

    def chi2(self, batch: Batch, omega: Floats) -> Floats:
        """The χ² of each profile in ``omega`` (batch, points) against its own data set, over all the data."""
        residual = product(omega, self.triangle.T) / batch.scale - batch.y
        return np.square(residual).sum(axis=1) + batch.rest


def _squared_distance_changes(target: Floats, gamma: Floats, rows: Floats, gram: Floats) -> Floats:
    """Compute how the squared distance from ``target`` changes as terms are added to a series.

    Entry n is |target − Σ_{i≤n} gamma[i] rows[i]|² − |target|², for each data set: shape (batch, terms).
    ``target`` is (batch, length), the amplitudes ``gamma`` are (batch, terms), ``rows`` holds a vector for
    each term, and ``gram`` is ``rows @ rows.T``.
    """
    # Each new term adds its own square, and twice its products with the earlier terms and with −target.
    terms = gamma.shape[1]
    with_earlier_terms = np.triu(gram[:terms, :terms]) + np.triu(gram[:terms, :terms], 1)
    additions = gamma * (product(gamma, with_earlier_terms) - 2 * product(target, rows[:terms].T))
    return np.cumsum(additions, axis=1)


def _lcurve_corner(log_misfit: Floats, log_roughness: Floats) -> Ints:
    """Return the index (batch,) of each L-curve's corner: the point furthest under its chord.

    The chord joins the curve's ends. Both arguments have shape (batch, truncations tried).
    """
    x = log_misfit - log_misfit[:, :1]
    y = log_roughness - log_roughness[:, :1]
    cross_product_with_chord = y * x[:, -1:] - x * y[:, -1:]
    return cross_product_with_chord.argmax(axis=1)
