"""The joint fit, part 1 of 2: many epochs are reduced to one data set.

Part 2, `mcflow.inversion.tachocline.marginal`, fits the tachocline to that data set.

The model
---------
The epochs share one rotation, and each departs from it in a way of its own. Each odd coefficient a_j, with
j = 2s + 1, is a separate problem: it sees one radial profile Ω_s(r) of the rotation's expansion in latitude.
For one coefficient, and for epoch e:

    d_e = A_e (x + u_e) + c_e σ_e ε

    d_e   the epoch's a_j, one for each of its modes, in nHz (``values``)
    σ_e   their stated errors (``sigma``), and c_e a factor on them (``error_scale``)
    ε     unit noise, independent between the data
    x     the unknowns that all epochs share: Ω_s on a grid of radii, then any systematic error's amplitudes
    A_e   the kernels of the epoch's modes, as a matrix (``response``)
    u_e   the epoch's departure from x, such as its zonal flows. It is Gaussian, with mean 0 and covariance D.

c_e is the root of the reduced χ² of an unsmoothed least-squares fit to the epoch alone, but at least 1.

D is not fitted, and does not depend on part 2's ``roughness``. A departure has wiggles of 0.5 nHz rms and
0.04 R☉ length in the convection zone, growing outwards, and half the rms of the systematic error.

Averaging the data mode by mode would not do. A mode that is seen in some epochs only would carry those
epochs' own flows, and the other modes would not.

Integrating out a departure
---------------------------
With R_e = A_e / σ_e, the epoch's normal equations have two sides:

    G_e = R_eᵀ R_e           its normal matrix (``gram``)
    b_e = R_eᵀ d_e / σ_e     its right-hand side (``moments``)

To integrate out u_e is to count it as noise. Then d_e / σ_e has the mean R_e x and the covariance
C_e = c_e² I + R_e D R_eᵀ. That matrix has a row for each mode, but Woodbury's identity avoids it:

    R_eᵀ C_e⁻¹ = M_e R_eᵀ,   where M_e = (c_e² I + G_e D)⁻¹   (``weight_matrix``)

An epoch that is fitted alone has no others to depart from, so it has D = 0.

One reduced data set
--------------------
The epochs are independent, so their generalised normal equations N x = m add up:

    N = Σ_e M_e G_e,   m = Σ_e M_e b_e

Factorise N = Tᵀ T (``triangle``), and solve Tᵀ y = m (``to_y``). Then

    y = T x + unit noise

and y holds all that the epochs say about x. A single data set has the same form, so whatever fits one epoch
can fit them all. `JointDesign` holds M_e and T, which do not depend on the data. `JointData` adds m.

Coordinates
-----------
For speed, G_e, D, M_e, N and m are kept in other coordinates, x′ = B x. The equations are the same in any
coordinates. x′ has ``rank`` components: one for each direction of x that the data see. B (``basis``) is
chosen so that an epoch with the series' typical errors has G = I, and so that D is diagonal. With B⁺ a
right inverse, ``dual_basis`` is B⁺ᵀ: it takes b_e to those coordinates, and its transpose takes x′ back.

A `Series` holds B and D for all its epochs. A `Member` is one epoch's modes and errors in it, and gives G_e.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.design import Factors, factorise_quickly, inverse_of_upper
from mcflow.inversion.two_d.series import Member

#: Simulated epochs often have the same modes and errors, so the matrices of the last few are used again.
REMEMBERED_EPOCHS = 4


class JointEpoch(NamedTuple):
    """One epoch of a joint fit.

    Attributes
    ----------
    data
        Its odd coefficients d_e and their stated errors σ_e.
    member
        Its modes and stated errors as a member of the series, which gives its normal matrices G_e.
    error_scale
        The factor c_e on its stated errors.
    """

    data: CoefficientSet
    member: Member
    error_scale: float


class JointDesign:
    """The matrices that reduce several epochs to one data set, y = T x + unit noise, for each coefficient.

    ``members`` are the epochs' modes and stated errors, and ``error_scales`` the factors on those errors.
    Only the first ``count`` odd coefficients are used.

    Attributes
    ----------
    weight_matrices
        ``weight_matrices[e][s]`` is M_e for the coefficient s, shape (rank, rank). An epoch's list ends
        with its last coefficient.
    """

    def __init__(self, members: Sequence[Member], error_scales: Sequence[float], count: int) -> None:
        """Combine several epochs' normal matrices, for a fit of the one rotation that they share.

        ``members`` hold each epoch's modes and stated errors, and ``error_scales`` the factors on those
        errors. Each of the first ``count`` odd splitting coefficients gets one factorised matrix. With
        several epochs, each one's own flows about the shared rotation are integrated out.
        """
        self.series = members[0].series
        self.count = min(count, max(member.count for member in members))
        self.weight_matrices: list[list[Floats]] = [[] for _ in members]
        self._factors: list[Factors] = []

        for s in range(self.count):
            coordinates = self.series.coordinates(s)
            variance = coordinates.departure_variance if len(members) > 1 else None
            integrate_out = partial(_integrate_out_departure, s=s, departure_variance=variance)
            integrate_out_once = lru_cache(REMEMBERED_EPOCHS)(integrate_out)

            # N = Σ M_e G_e, over the epochs that have this coefficient.
            joint_gram = np.zeros((coordinates.rank, coordinates.rank))
            for epoch, (member, error_scale) in enumerate(zip(members, error_scales, strict=True)):
                if s < member.count:
                    weighted_gram, weight_matrix = integrate_out_once(member, error_scale)
                    joint_gram += weighted_gram
                    self.weight_matrices[epoch].append(weight_matrix)

            # N = Tᵀ T. That T acts on x′ = B x, so T B acts on x.
            triangle, to_y = factorise_quickly(joint_gram)
            self._factors.append(Factors(triangle @ coordinates.basis, to_y))

    def factors(self, s: int) -> Factors:
        """Return the two factors of the epochs' joint normal equations for the coefficient a_{2s+1}.

        They reduce all the epochs to one data vector, y = T x + unit noise. x is term s of the rotation's
        expansion in latitude on the radial grid, and then any systematic error's amplitudes. The first is T,
        (rank, unknowns), which is not triangular. The second is the matrix that takes the equations'
        right-hand side, from `moments`, to y.
        """
        return self._factors[s]

    def moments(self, epoch_moments: Sequence[Floats]) -> list[Floats]:
        """Add up the right-hand sides of the epochs' normal equations, into those of their joint fit.

        ``epoch_moments`` holds each epoch's, shape (coefficients, unknowns). Each is weighted by a matrix
        that allows for the factor on the epoch's errors, and for how its own rotation may differ from the
        common one. Returns a vector (rank,) for each odd splitting coefficient, in the basis of the unknowns
        that all the epochs use.
        """
        joint_moments = []
        for s in range(self.count):
            to_series_coordinates = self.series.coordinates(s).dual_basis
            terms = [
                weight_matrices[s] @ (to_series_coordinates @ moments[s])
                for weight_matrices, moments in zip(self.weight_matrices, epoch_moments, strict=True)
                if s < len(weight_matrices)
            ]
            joint_moments.append(np.sum(terms, axis=0))
        return joint_moments

    def departure(self, epoch: int, residual_moments: Floats) -> Floats:
        """Estimate how the epoch with this index departs from the rotation that all the epochs share.

        ``residual_moments`` is Aᵀ r / σ², with r the epoch's residuals about that rotation, σ their errors
        and A its forward matrix. Returns the departure's posterior mean in nHz. Both have shape
        (coefficients, unknowns), where the unknowns are the radial grid's values and then any systematic
        error's amplitudes.
        """
        departures = []
        for s, weight_matrix in enumerate(self.weight_matrices[epoch]):
            coordinates = self.series.coordinates(s)
            weighted = weight_matrix @ (coordinates.dual_basis @ residual_moments[s])
            in_series_coordinates = coordinates.departure_variance * weighted
            departures.append(in_series_coordinates @ coordinates.dual_basis)
        return np.array(departures)


def _integrate_out_departure(
    member: Member, error_scale: float, s: int, departure_variance: Floats | None
) -> tuple[Floats, Floats]:
    """Weight one epoch for a joint fit, counting its own flows about the shared rotation as noise.

    ``member`` holds the epoch's normal matrix G for the splitting coefficient a_{2s+1}, and ``error_scale``
    is the factor c on its errors. ``departure_variance`` (rank,) is the diagonal covariance D of those flows
    and of its own systematic error, or None for 0. Returns M G and M, both (rank, rank), where M = (c² + G
    D)⁻¹ by Woodbury's identity. M G is its term in the joint normal matrix, and M weights its right-hand
    side.
    """
    gram = member.gram(s)
    if departure_variance is None:
        return gram / error_scale**2, np.eye(len(gram)) / error_scale**2

    # M = D⁻¹ (G + c² D⁻¹)⁻¹. The matrix in brackets is symmetric, so Cholesky's method inverts it.
    symmetric = gram + np.diag(error_scale**2 / departure_variance)
    inverse_root = inverse_of_upper(linalg.cholesky(symmetric, check_finite=False))
    weight_matrix = inverse_root @ inverse_root.T / departure_variance[:, None]
    return weight_matrix @ gram, weight_matrix


class JointData:
    """The data of one or more epochs, summed into one right-hand side for each coefficient.

    ``kept_modes`` is a mask over all the series' modes. ``design`` must be that of these epochs and modes.

    Attributes
    ----------
    moments
        m = Σ M_e b_e for each coefficient, shape (rank,). ``design.factors(s).to_y`` takes it to y.
    """

    def __init__(self, epochs: Sequence[JointEpoch], design: JointDesign, kept_modes: Bools) -> None:
        """Sum the ``epochs``' data into the right-hand sides of their joint normal equations.

        These are kept as ``moments``, one vector for each odd splitting coefficient. ``kept_modes`` marks the
        modes to use, among all that any epoch may have. ``design`` holds the epochs' weights and joint normal
        matrices, and must have been made for these epochs and modes.
        """
        self.epochs = epochs
        self.design = design
        self.kept_modes = kept_modes
        self.response = design.series.response
        self.moments = design.moments([self._epoch_moments(epoch.data) for epoch in epochs])

    def _epoch_moments(self, data: CoefficientSet) -> Floats:
        """Compute the right-hand sides Aᵀ d / σ² of one epoch's normal equations, from the kept modes.

        d and σ are the splitting coefficients in ``data`` and their errors, and A is the matrix from the
        unknowns to them. Returns shape (coefficients, unknowns).
        """
        kept = data.first(self.design.count).only(self.kept_modes[data.rows, None])
        return kept.design(self.response).moments(kept.values)

    def mean_residuals(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Average each splitting coefficient's residual over the epochs, about their joint fit.

        ``unknowns`` is that fit. It has a row for each coefficient: a term of the rotation's expansion in
        latitude on the radial grid, and then any systematic error's amplitudes. With several epochs, each
        one's likeliest difference from it, such as zonal flows, is added first. Returns the weighted mean
        residual over its stated error, and that error in nHz. Both are (modes, coefficients), and NaN where
        no epoch has a datum.
        """
        shape = (len(self.kept_modes), self.design.count)
        weighted_sum = np.zeros(shape)
        total_weight = np.zeros(shape)

        for index, epoch in enumerate(self.epochs):
            data = epoch.data
            alone = data.design(self.response)

            epoch_unknowns = unknowns[: alone.count]
            if len(self.epochs) > 1:
                residuals_in_nhz = alone.residuals(data.values, epoch_unknowns) * alone.sigma
                departure = self.design.departure(index, alone.moments(residuals_in_nhz))
                epoch_unknowns = epoch_unknowns + departure

            residuals = alone.residuals(data.values, epoch_unknowns)
            weighted_sum[data.rows, : alone.count] += residuals * alone.weights
            total_weight[data.rows, : alone.count] += alone.weights**2

        error_of_mean = np.where(total_weight > 0, total_weight, np.nan) ** -0.5
        return weighted_sum * error_of_mean, error_of_mean
