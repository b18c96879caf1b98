"""The joint fit, part 2 of 2: the layer is fitted with the background integrated out.

Part 1, `mcflow.inversion.two_d.joint`, reduces one epoch or many to a data set for each coefficient a_{2s+1}:

    y_s = T_s x_s + unit noise        T_s is ``triangle``

The unknowns x_s are Ω_s at the radii RADIUS, and then the amplitudes of any systematic error. Ω_s(r) is the
term of Ω(r, μ) = Σ_s Ω_s(r) ψ_s(μ) that this coefficient sees. μ is the sine of the latitude, and
ψ_s = P′_j(μ) / P′_j(0), where P_j is Legendre's polynomial and j = 2s + 1.

The model
---------
The rotation is a layer, which is the tachocline's smooth step, on a background, which is all the rest:

    Ω(r, μ) = J(μ) ½ [1 + erf(2 (r − r_c(μ)) / w)] + background(r, μ)
    x_s     = layer_s(θ, J) + L_s ξ

    r_c(μ)   the layer's centre: a + b μ², plus bulge × 4 μ² (1 − μ²), which is greatest at 45°
    θ        a + b μ² at the equator and at 60°, the bulge, and the width w (twice, if it varies with μ)
    J        the three terms of the jump in rate, J(μ) = Σ_k J_k ψ_k(μ), in nHz
    layer_s  the layer's own Ω_s on the grid: its projection on ψ_s, with the weight 1 − μ²
    L_s ξ    the background and the systematic error. They have a Gaussian prior: ξ is unit noise, and L_s is
             a root of the prior's covariance (``prior_root``).

That prior leaves the interior's mean rate and the convection zone's slope nearly free. It allows wiggles of
``roughness`` nHz in the convection zone, smaller ones in the interior, and a shear layer under the surface.
The systematic error is smooth in frequency and degree, with an rms of ``systematic`` nHz at 3,400 µHz.
The files background.py and systematic.py beside this one list all the sizes.

Integrating out the background
------------------------------
To integrate out ξ is to count it as noise. Then y_s has the mean T_s layer_s and the covariance

    C_s = I + (T_s L_s) (T_s L_s)ᵀ

A matrix W_s with W_s C_s W_sᵀ = I (``whitener``) makes that noise white again. Most directions of W_s y_s
hardly respond to any layer. The few that do are the orthonormal columns of U_s: the leading singular vectors
of W_s T_s applied to all the steps that a fit may try. Only they are kept:

    z_s = U_sᵀ W_s y_s                 U_sᵀ W_s is ``to_z``
    z_s = K_s layer_s + unit noise     K_s = U_sᵀ W_s T_s is ``kernel``

The z_s of all the coefficients, end to end, are z: a few dozen numbers, called its components.

Fitting the layer
-----------------
The best layer is the global minimum of

    χ²(θ, J) = Σ_s |z_s − K_s layer_s(θ, J)|² + Σ_k (J_k / σ_k)² + (bulge / σ_bulge)²

The last two terms are Gaussian priors. The jump's is wide: σ_k is 300, 300 and 30 nHz. The bulge's has
σ_bulge = 0.01 R☉, about a mean of 0.

The model is linear in J, which is solved for at every θ. `TachoclineFitter` scans a grid of θ, and refines
the best points by Gauss–Newton. The errors of θ and J come from fitting simulated z in the same way. Their
noise stands for the background, the systematic error and the departures too, and the bulge's prior is drawn.

Once the layer is known, the likeliest background is

    L_s L_sᵀ T_sᵀ C_s⁻¹ (y_s − T_s layer_s)

The whole fit, in code
----------------------
::

    equations = add_all(epoch.equations() for epoch in epochs)   # N and m
    joint = JointData(series, equations)                         # T_s, and m, which gives y_s
    marginal = Marginal(joint, roughness, systematic)            # W_s, U_s and K_s
    z = marginal.z(joint.moments)
    fit = TachoclineFitter(marginal.kernel)(fitter_input(z), Shape())  # the default shape is the erf above
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.signs import settling_signs
from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS, background_root
from mcflow.inversion.tachocline.steps import principal_steps
from mcflow.inversion.tachocline.systematic import extend_root
from mcflow.inversion.two_d.design import FactorisedDesign, inverse_of_upper

#: A direction is kept if typical layers move the data along it by this many σ. Dropping one biases nothing.
LEAST_SIGNAL = 0.15
#: A typical layer's Ω_s jumps by so many nHz, for each s whose jump is fitted.
TYPICAL_JUMP = 30.0
#: For each further s, that jump is smaller by this factor.
JUMP_DECLINE = 0.4
#: z never has more components than this, which is the room that a store has for them.
MOST_COMPONENTS = 128
#: Each coefficient may use at most a third of the components that remain, so that later ones have some too.
ROOM_PARTS = 3
#: Above this variance, rounding would lose the I in C_s. So C_s is then not formed, and QR gives W_s.
LARGEST_VARIANCE = 1e10


@dataclass(frozen=True)
class StepKernel:
    """The linear map from a layer's rotation to the reduced data z that it gives without noise.

    Component k of z is ``matrix[k]`` times the layer's Ω_s on the grid, for s = ``orders[k]``. The matrix has
    shape (components, unknowns) and is in 1/nHz. Columns past the grid's are those of a systematic error.
    """

    matrix: Floats
    orders: Ints


class Marginal:
    """The reduction of a design's data to z, whose noise is white with the background counted as noise.

    Parameters
    ----------
    design
        The matrices T_s of one data set, or of several that are joined.
    roughness
        The rms of the background's wiggles in the convection zone, in nHz.
    scale
        A factor on the design's errors. y is in units of the errors so scaled.
    count
        How many of the design's coefficients are used; None for all.
    systematic
        The rms of the systematic error in nHz, if the design has unknowns for one.

    Attributes
    ----------
    to_z
        For each coefficient, the matrix that takes y_s to z_s. The list ends with the last coefficient that
        responds to a layer.
    """

    def __init__(
        self,
        design: FactorisedDesign,
        roughness: float,
        scale: float = 1.0,
        count: int | None = None,
        systematic: float = 0.0,
    ) -> None:
        """Build the matrices that reduce the splittings to the few dozen numbers that show a tachocline.

        The rest of the rotation and the data's systematic error are integrated out, under Gaussian priors.
        ``roughness`` is the prior rms of the rotation's wiggles in the convection zone, and ``systematic``
        that of the error, both in nHz. ``design`` holds each odd splitting coefficient's factorised normal
        matrix. The first ``count`` are used, or all for None, with the errors times ``scale``.
        """
        self.design = design
        self.roughness = roughness
        self.scale = scale
        self.systematic = systematic
        self.count = min(count or design.count, design.count)
        self._whiteners: dict[int, Floats] = {}

        self.to_z: list[Floats] = []
        room = MOST_COMPONENTS
        for s in range(self.count):
            directions = self._informative_directions(s, at_most=room // ROOM_PARTS)
            if not len(directions) and s >= FITTED_JUMPS:
                break  # No higher coefficient will respond to the layer either.
            self.to_z.append(directions @ self._whitener(s))
            room -= len(directions)

    def _informative_directions(self, s: int, at_most: int) -> Floats:
        """Find the combinations of the splitting coefficient a_{2s+1}'s data that a tachocline changes.

        The data are first whitened, with the rest of the rotation counted as noise. A combination is kept if
        a typical tachocline moves it by over `LEAST_SIGNAL` σ. Returns up to ``at_most`` orthonormal rows,
        the strongest first: shape (combinations, data).
        """
        whitened_steps = self._whitener(s) @ self.triangle(s)[:, : len(RADIUS)] @ principal_steps()
        directions, signal_per_nhz, right_vectors = linalg.svd(whitened_steps, full_matrices=False)
        directions *= settling_signs(right_vectors.T)

        orders_past_fitted = max(s - (FITTED_JUMPS - 1), 0)
        signal = signal_per_nhz * TYPICAL_JUMP * JUMP_DECLINE**orders_past_fitted
        kept = min(int(np.sum(signal > LEAST_SIGNAL)), at_most)
        return directions[:, :kept].T

    def triangle(self, s: int) -> Floats:
        """Return the matrix T for which the splitting coefficient a_{2s+1}'s data are T x + unit noise.

        Those data are the modes' a_{2s+1} / σ, projected on what a rotation can fit. x is term s of the
        rotation's expansion in latitude on the radial grid, and then the amplitudes of any systematic error,
        in nHz. T has shape (data, len(x)), and need not be triangular.
        """
        return self.design.factors(s).triangle / self.scale

    def prior_root(self, s: int) -> Floats:
        """Return L, where L Lᵀ is the prior covariance of the nuisance terms in the splitting a_{2s+1}.

        They are the rotation with the tachocline left out, and any systematic error. L is in nHz. It has a
        row for each grid radius of term s of the rotation's expansion in latitude, and then one for each of
        the error's amplitudes.
        """
        unknown_count = self.design.factors(s).triangle.shape[1]
        return extend_root(background_root(s, self.roughness), self.systematic, unknown_count)

    def _whitener(self, s: int) -> Floats:
        """Return the square matrix that whitens the reduced data of the coefficient a_{2s+1}; cached.

        The smooth background rotation and any systematic error are counted as noise, beside the random
        errors.
        """
        if s not in self._whiteners:
            self._whiteners[s] = whitener(self.triangle(s) @ self.prior_root(s))
        return self._whiteners[s]

    @cached_property
    def kernel(self) -> StepKernel:
        """The linear map from a tachocline's rotation to the few dozen reduced data that are fitted.

        Datum k is ``matrix[k]`` times one term of the rotation's expansion in latitude, on the radial grid,
        and ``orders[k]`` is the number of that term.
        """
        blocks = [to_z @ self.triangle(s) for s, to_z in enumerate(self.to_z)]
        orders = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return StepKernel(np.concatenate(blocks), orders)

    def y(self, moments: Floats | list[Floats]) -> list[Floats]:
        """Reduce a data set to a list of vectors with unit noise, one for each odd splitting coefficient.

        ``moments[s]`` is the right-hand side of the normal equations of a_{2s+1}. Vector s is that
        coefficient's error-weighted data, projected on what a rotation can fit. It still holds the whole
        rotation, and not only the tachocline.
        """
        return [
            self.design.factors(s).to_y @ moment / self.scale
            for s, moment in enumerate(moments[: self.count])
        ]

    def z(self, moments: Floats | list[Floats]) -> Floats:
        """Reduce a data set to the few dozen numbers, of unit noise, that a tachocline is fitted to.

        ``moments`` holds the right-hand side of each odd splitting coefficient's normal equations. The smooth
        background rotation is integrated out.
        """
        y = self.y(moments[: len(self.to_z)])
        return np.concatenate([to_z @ y_s for to_z, y_s in zip(self.to_z, y, strict=True)])

    def moments_to_z(self, s: int) -> Floats:
        """Return the matrix that reduces the splitting coefficient a_{2s+1} for the tachocline's fit.

        It acts on the right-hand side of that coefficient's normal equations. It gives a few numbers of unit
        noise, with the smooth background rotation integrated out: this coefficient's part of what `z`
        returns.
        """
        return self.to_z[s] @ self.design.factors(s).to_y / self.scale

    def likeliest_background(self, s: int, residual: Floats) -> Floats:
        """Estimate the smooth rotation and systematic error that a_{2s+1} sees, as their posterior mean.

        ``residual`` is that coefficient's reduced data less the tachocline's part, or a matrix with such
        vectors as its columns. The result is in nHz, with a row for each radius of the grid, and then for
        each amplitude of the systematic error.
        """
        root = self.prior_root(s)
        whiten = self._whitener(s)
        weighted_residual = whiten.T @ (whiten @ residual)
        return root @ (root.T @ (self.triangle(s).T @ weighted_residual))

    def background(self, y: list[Floats], layer_terms: Floats) -> Floats:
        """Estimate the rest of the rotation, and the systematic error, given a tachocline.

        ``y[s]`` holds the reduced data of the splitting coefficient a_{2s+1}, from the method `y`. Row s of
        ``layer_terms`` is term s of the tachocline's expansion in latitude on the radial grid, and then the
        systematic error's amplitudes. Returns the posterior mean of what must be added to it: the same shape,
        in nHz.
        """
        residuals = (y[s] - self.triangle(s) @ layer_terms[s] for s in range(self.count))
        return np.array([self.likeliest_background(s, residual) for s, residual in enumerate(residuals)])


def whitener(extra_root: Floats) -> Floats:
    """Return a triangular W with W C Wᵀ = I, for the covariance C = I + ``extra_root`` ``extra_root``ᵀ."""
    size = len(extra_root)
    identity = np.eye(size)
    covariance = identity + extra_root @ extra_root.T
    if covariance.trace() < LARGEST_VARIANCE:
        upper = linalg.cholesky(covariance, check_finite=False)
    else:
        # QR finds such a factor from the roots alone, without squaring them.
        upper = linalg.qr(np.vstack([identity, extra_root.T]), mode="r")[0][:size]
    return inverse_of_upper(upper).T


def fitter_input(z: Floats) -> Floats:
    """Append a column of zeros to the reduced splittings ``z``, as `TachoclineFitter` needs.

    ``z`` is one data set, or has a row for each; the result always has rows. The fit treats a Gaussian prior
    as one more datum, and the new column is its mean, 0 for observed data. The prior is on the bulge: an
    extra shift of the tachocline's central radius at latitude 45°.
    """
    return np.pad(np.atleast_2d(z), ((0, 0), (0, 1)))
