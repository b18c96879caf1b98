"""Both functions at once by regularized least squares, with weights that the data choose.

For the reduced data of `reduction`, the profiles u₀ (sound speed) and u₁ (density) minimise

    |data − responses[0] u₀ − responses[1] u₁|² + Σ_f (|weights[f] L u_f|² + |line of u_f|² / FREE_RMS²)

L is the grid's `curvature`, and the line of a profile is the two coefficients of its best straight line. The
penalty is a Gaussian prior, so the minimum is the mean of a Gaussian posterior. Under that prior,

    u_f = FREE_RMS straight_lines a + curvature_inverse b / weights[f],        a, b ~ N(0, I)

which is how one function is integrated out as a noise, to leave a problem for the other alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats
from mcflow.inversion.lambdas import LambdaScan, LambdaTrials
from mcflow.inversion.structure.reduction import DENSITY, SOUND_SPEED, FrequencyReduction, whitening
from mcflow.inversion.tikhonov import TikhonovProblem

#: The prior rms, in `UNIT`, of the straight line in a profile. No difference between two stars is larger.
FREE_RMS = 1e4
#: The greatest weight of a prior. Data that show no curvature do not prove that there is none.
GREATEST_WEIGHT = 1e-3
#: The search for the weights starts here, and finds each function's twice, in turn.
FIRST_WEIGHT = 1e-4
ROUNDS = 2
#: REML leaves the errors' scale free. It is told of so many times more data, all as expected, to fix it at 1.
PADDING = 100
#: Above this radius every model is poor, and the differences are much rougher than under it.
OUTER = 0.95
#: So many updates give the outer layers and the rest their own weights.
ZONE_UPDATES = 4


@dataclass(frozen=True)
class SmoothProfiles:
    """The Gaussian posterior of δc²/c² and δρ/ρ, in `UNIT`, under smoothness priors.

    Attributes
    ----------
    profiles : (2, points)
        The mean of each function.
    covariance_roots : (2, points, points)
        A root of each function's covariance: unit noise @ root is a draw about the mean.
    residual_freedom
        The degrees of freedom of the residuals.
    """

    profiles: Floats
    covariance_roots: Floats
    residual_freedom: float

    @property
    def errors(self) -> Floats:
        """The posterior standard deviations of δc²/c² and δρ/ρ, in units of 10⁻⁴: shape (2, points)."""
        return np.asarray(np.linalg.norm(self.covariance_roots, axis=1))


def fit_smooth_profiles(reduction: FrequencyReduction, data: Floats, weights: Floats) -> SmoothProfiles:
    """Fit δc²/c² and δρ/ρ together by least squares, with penalties on their curvature.

    ``data`` are the frequency differences as ``reduction`` reduces them: with unit noise and no surface term.
    ``weights`` has a penalty's weight for each of the two, shape (2,), or for each at each inner point, (2,
    points − 2). Returns their Gaussian posterior.
    """
    grid = reduction.grid
    line_penalty = np.linalg.pinv(FREE_RMS * grid.straight_lines)
    penalties = [np.vstack([weight * grid.curvature, line_penalty]) for weight in weights.reshape(2, -1, 1)]

    # Solve the stacked system [responses; penalty] u = [data; 0] by its QR factors.
    response = np.hstack(list(reduction.responses))
    q, triangle = np.linalg.qr(np.vstack([response, linalg.block_diag(*penalties)]))
    q_of_data = q[: len(data)]
    joint_root = np.linalg.inv(triangle)
    profiles = (joint_root @ (data @ q_of_data)).reshape(2, -1)

    # Each function's rows of the joint root are made square.
    roots = np.array([np.linalg.qr(rows.T, mode="r") for rows in np.split(joint_root, 2)])
    effective_parameters = float(np.square(q_of_data).sum())
    return SmoothProfiles(profiles, roots, reduction.size - effective_parameters)


def whitening_for(reduction: FrequencyReduction, function: int, weights: Floats) -> Floats:
    """Return the square matrix that whitens frequency data, with one of two profiles as extra noise.

    ``function``, SOUND_SPEED or DENSITY, is the profile to be inverted for. The other is integrated out under
    its smoothness prior, and ``weights`` (2,) are the two priors' weights. The matrix acts on the reduced
    data of ``reduction``: the modes' δν/ν, as a few hundred numbers with unit noise and no surface term.
    """
    grid = reduction.grid
    other = 1 - function
    prior_root = np.hstack([FREE_RMS * grid.straight_lines, grid.curvature_inverse / weights[other]])
    return whitening(reduction.responses[other] @ prior_root)


def likeliest_weights(reduction: FrequencyReduction, data: Floats) -> Floats:
    """Find the smoothing weights (2,) of sound speed and density by maximum marginal likelihood.

    ``data`` are the frequency differences as ``reduction`` reduces them, and their errors are taken to be
    right. Each weight is found in turn, with the other profile integrated out.
    """
    weights = np.full(2, FIRST_WEIGHT)
    for _ in range(ROUNDS):
        for function in (SOUND_SPEED, DENSITY):
            whitener = whitening_for(reduction, function, weights)
            basis, triangle = np.linalg.qr(whitener @ reduction.responses[function])
            y = whitener @ data @ basis

            size = PADDING * len(triangle)
            padding_chi2 = np.array([size - len(triangle)])
            problem = TikhonovProblem.factorise(triangle, size, reduction.grid.knots, 2)
            likeliest, _ = LambdaScan(LambdaTrials(problem), problem.data(y[None], padding_chi2)).likeliest
            weights[function] = min(likeliest[0], GREATEST_WEIGHT)
    return weights


def zoned_weights(reduction: FrequencyReduction, data: Floats, weights: Floats) -> Floats:
    """Find the likeliest smoothing weights of δc²/c² and δρ/ρ, separately under and above 0.95 R☉.

    ``data`` are the modes' δν/ν, reduced to unit noise by ``reduction``, which also holds their kernels. The
    search starts from the uniform ``weights`` (2,), and iterates as in MacKay (1992): a zone's squared weight
    is the number of second derivatives that the data determine there, over the sum of their squares. Returns
    each profile's weight at each inner grid point, (2, points − 2).
    """
    curvature = reduction.grid.curvature
    is_outer = reduction.grid.radius[1:-1] > OUTER
    zoned = np.repeat(weights[:, None], len(curvature), axis=1)
    for _ in range(ZONE_UPDATES):
        fit = fit_smooth_profiles(reduction, data, zoned)
        posterior_variance = np.square(fit.covariance_roots @ curvature.T).sum(axis=1)
        determined = 1 - zoned**2 * posterior_variance
        squared_curvature = np.square(fit.profiles @ curvature.T)

        for zone in (is_outer, ~is_outer):
            count = determined[:, zone].sum(axis=1).clip(1)
            roughness = squared_curvature[:, zone].sum(axis=1).clip(1e-300)
            zoned[:, zone] = np.minimum(np.sqrt(count / roughness), GREATEST_WEIGHT)[:, None]
    return zoned
