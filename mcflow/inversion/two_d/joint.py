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
0.04 R☉ length in the convection zone, growing outwards, and half the rms of the systematic error. It is
smaller for higher s, and `mcflow.inversion.tachocline.background` builds it.

Averaging the data mode by mode would not do. A mode that is seen in some epochs only would carry those
epochs' own flows, and the other modes would not.

Integrating out a departure
---------------------------
With R_e = A_e / σ_e, the epoch's normal equations have two sides:

    G_e = R_eᵀ R_e           its normal matrix (``gram``)
    b_e = R_eᵀ d_e / σ_e     its right-hand side (``moments``)

To integrate out u_e is to count it as noise. Then d_e / σ_e has the mean R_e x and the covariance
C_e = c_e² I + R_e D R_eᵀ. That matrix has a row for each mode, but Woodbury's identity avoids it:

    R_eᵀ C_e⁻¹ = M_e R_eᵀ,   where M_e = (c_e² I + G_e D)⁻¹   (``weighted``)

An epoch that is fitted alone has no others to depart from, so it has D = 0.

One reduced data set
--------------------
The epochs are independent, so their generalised normal equations N x = m add up:

    N = Σ_e M_e G_e,   m = Σ_e M_e b_e

Factorise N = Tᵀ T (``triangle``), and solve Tᵀ y = m (``to_y``). Then

    y = T x + unit noise

and y holds all that the epochs say about x. A single data set has the same form, so whatever fits one epoch
can fit them all.

A `JointEpoch` gives M_e and its terms of N and m, from its own data alone. Those are `NormalEquations`, which
add up in any grouping, so a long series is summed in parts. `JointData` factorises the total.

Coordinates
-----------
For speed, G_e, D, M_e, N and m are kept in other coordinates, x′ = B x. The equations are the same in any
coordinates. x′ has ``rank`` components: one for each direction of x that the data see. B (``basis``) is
chosen so that an epoch with the series' typical errors has G = I, and so that D is diagonal. With B⁺ a
right inverse, ``dual_basis`` is B⁺ᵀ: it takes b_e to those coordinates, and its transpose takes x′ back.

A `Series` holds B and D for all its epochs. A `Member` is one epoch's modes and errors in it, and gives G_e.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.design import Factors, factorise_quickly
from mcflow.inversion.two_d.series import Member, Series
from mcflow.inversion.two_d.sums import MeanResiduals, Sums


@dataclass(frozen=True)
class NormalEquations(Sums):
    """The equations N x′ = m for the rotation that some epochs share, by the s of each coefficient a_{2s+1}.

    Attributes
    ----------
    grams : (rank, rank)
        N = Σ M_e G_e, over the epochs that have the coefficient.
    moments : (rank,)
        m = Σ M_e b_e.
    """

    grams: dict[int, Floats]
    moments: dict[int, Floats]


@dataclass(frozen=True)
class JointEpoch:
    """One epoch of a joint fit.

    Attributes
    ----------
    data
        Its odd coefficients d_e and their stated errors σ_e.
    member
        Its modes and stated errors as a member of the series, which gives its normal matrices G_e.
    error_scale
        The factor c_e on its stated errors.
    is_alone
        Whether it is the fit's only epoch, and so has no departure: D = 0.
    """

    data: CoefficientSet
    member: Member
    error_scale: float
    is_alone: bool
    _cholesky_factors: dict[int, tuple[Floats, bool]] = field(default_factory=dict, init=False)

    def with_modes(self, kept_modes: Bools | None) -> "JointEpoch":
        """Return this epoch with only the ``kept_modes``: a mask over the series' modes, or None for all."""
        if kept_modes is None:
            return self
        is_kept = kept_modes[self.data.rows]
        data = self.data.only(is_kept[:, None])
        return JointEpoch(data, self.member.with_modes(is_kept), self.error_scale, self.is_alone)

    def weighted(self, s: int, columns: Floats, transposed: bool = False) -> Floats:
        """Multiply ``columns`` (rank, any) by the weight of this epoch's normal equations for a_{2s+1}.

        That weight is the matrix M = (c² + G D)⁻¹, or with ``transposed`` its transpose. c is the factor on
        the epoch's errors and G its normal matrix. D is the covariance of its own flows and systematic error,
        which a joint fit counts as noise.
        """
        if self.is_alone:
            return columns / self.error_scale**2

        # M = D⁻¹ S⁻¹, where S = G + c² D⁻¹. That is symmetric, so Cholesky's method solves it.
        variance = self.member.series.coordinates(s).departure_variance
        if s not in self._cholesky_factors:
            symmetric = self.member.gram(s) + np.diag(self.error_scale**2 / variance)
            self._cholesky_factors[s] = linalg.cho_factor(symmetric, check_finite=False)
        solve = partial(linalg.cho_solve, self._cholesky_factors[s], check_finite=False)

        if transposed:
            return np.asarray(solve(columns / variance[:, None]))
        return np.asarray(solve(columns) / variance[:, None])

    def equations(self, count: int | None = None) -> NormalEquations:
        """Return this epoch's terms in the normal equations of the rotation that it shares with others.

        They are for its first ``count`` odd splitting coefficients, or for all of them with None.
        """
        series = self.member.series
        data = self.data.first(count)
        own_moments = data.design(series.response).moments(data.values)

        grams = {}
        moments = {}
        for s, moment in enumerate(own_moments):
            right_side = series.coordinates(s).dual_basis @ moment
            grams[s] = self.weighted(s, self.member.gram(s))
            moments[s] = self.weighted(s, right_side[:, None])[:, 0]
        return NormalEquations(grams, moments)

    def departure(self, residual_moments: Floats) -> Floats:
        """Estimate how this epoch departs from the rotation that all the epochs share.

        ``residual_moments`` is Aᵀ r / σ², with r the epoch's residuals about that rotation, σ their errors
        and A its forward matrix. Returns the departure's posterior mean in nHz. Both have shape
        (coefficients, unknowns), where the unknowns are the radial grid's values and then any systematic
        error's amplitudes.
        """
        departures = []
        for s, moment in enumerate(residual_moments):
            coordinates = self.member.series.coordinates(s)
            right_side = coordinates.dual_basis @ moment
            weighted = self.weighted(s, right_side[:, None])[:, 0]
            in_series_coordinates = coordinates.departure_variance * weighted
            departures.append(in_series_coordinates @ coordinates.dual_basis)
        return np.array(departures)

    def residuals(self, unknowns: Floats) -> MeanResiduals:
        """Return this epoch's terms in each splitting coefficient's mean residual about a joint fit.

        ``unknowns`` is that fit. It has a row for each coefficient: a term of the rotation's expansion in
        latitude on the radial grid, and then any systematic error's amplitudes. Unless the epoch is alone,
        its likeliest difference from that, such as zonal flows, is added first. The terms have a row for each
        of the series' modes, and a column for each row of ``unknowns``.
        """
        data = self.data
        response = self.member.series.response
        design = data.design(response)

        own_unknowns = unknowns[: design.count]
        if not self.is_alone:
            residuals_in_nhz = design.residuals(data.values, own_unknowns) * design.sigma
            own_unknowns = own_unknowns + self.departure(design.moments(residuals_in_nhz))

        weighted_sum, total_weight = np.zeros((2, len(response.kernel), len(unknowns)))
        weighted_sum[data.rows, : design.count] = design.residuals(data.values, own_unknowns) * design.weights
        total_weight[data.rows, : design.count] = design.weights**2
        return MeanResiduals(weighted_sum, total_weight)


class JointData:
    """One or more epochs as a single data set, y = T x + unit noise, for each coefficient.

    Attributes
    ----------
    count
        The number of odd coefficients.
    moments
        m for each coefficient, shape (rank,). ``factors(s).to_y`` takes it to y.
    kept_modes
        The mask of the series' modes that were summed, or None for all.
    """

    def __init__(self, series: Series, equations: NormalEquations, kept_modes: Bools | None = None) -> None:
        """Factorise the normal ``equations`` of some epochs of a ``series``, once they are all added up.

        ``kept_modes`` records which of the series' modes they were made from: a mask, or None for all.
        """
        self.kept_modes = kept_modes
        self.count = len(equations.grams)
        self.moments = [equations.moments[s] for s in range(self.count)]

        self._factors = []
        for s in range(self.count):
            # N = Tᵀ T. That T acts on x′ = B x, so T B acts on x.
            triangle, to_y = factorise_quickly(equations.grams[s])
            self._factors.append(Factors(triangle @ series.coordinates(s).basis, to_y))

    def factors(self, s: int) -> Factors:
        """Return the two factors of the epochs' joint normal equations for the coefficient a_{2s+1}.

        They reduce all the epochs to one data vector, y = T x + unit noise. x is term s of the rotation's
        expansion in latitude on the radial grid, and then any systematic error's amplitudes. The first is T,
        (rank, unknowns), which is not triangular. The second is the matrix that takes the equations'
        right-hand side, ``moments[s]``, to y.
        """
        return self._factors[s]


def most_informative_equations(series: Series, epoch_count: int) -> NormalEquations:
    """Bound the joint normal matrices of all ``epoch_count`` epochs of a ``series``, without their data.

    The bound is the matrices that the epochs would give if each had the series' typical errors. The true ones
    are no larger in any direction. The right-hand sides are 0.
    """
    grams = {}
    moments = {}
    for s in range(series.count):
        # M G = (c² G⁻¹ + D)⁻¹ is concave in G and falls with c. The mean of the G_e is I, and c ≥ 1.
        variance = series.coordinates(s).departure_variance
        weighted_gram = 1 / (1 + variance) if epoch_count > 1 else np.ones(len(variance))
        grams[s] = np.diag(epoch_count * weighted_gram)
        moments[s] = np.zeros(len(variance))
    return NormalEquations(grams, moments)
