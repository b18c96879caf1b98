"""Choosing the weights λ̄ and λ_θ for each data set, from Tikhonov's solution.

With B, β and P as in `problem`, and one ratio λ_θ / λ̄, an eigendecomposition B P⁻¹ Bᵀ = V S² Vᵀ gives

    x = P⁻¹ Bᵀ V (S² + λ̄²)⁻¹ Vᵀ β.

So any λ̄ is cheap to try, and the criteria of `lambdas` apply as they do in one dimension. The marginal
likelihood picks among a few trial ratios.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.lambdas import LambdaScan, LambdaStrategy, LambdaTrials, reml
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.reproducible import product
from mcflow.inversion.tikhonov import RotatedData

#: The trial values of λ_θ / λ̄ for first derivatives, and how many times larger they are for second ones.
TRIAL_RATIOS = 2.0 ** np.arange(-3, 6)
SECOND_DERIVATIVE_FACTOR = 30

#: A data row whose singular value is under this share of the largest has no say in the choice of weights.
ROW_CUTOFF = 1e-4


@dataclass(frozen=True)
class PenaltyWeights:
    """The weights of the two penalties for each data set of a batch. Every array has shape (batch,).

    Attributes
    ----------
    lam, lam_theta
        λ̄ and λ_θ. They are for data in units of the design's errors, whatever the batch's error scale.
    collapsed
        Whether λ̄ is far below the marginal likelihood's choice.
    at_bound
        Whether the search for λ̄ ended on its first or last trial value.
    ratio_index
        Which trial ratio is nearest to λ_θ / λ̄.
    """

    lam: Floats
    lam_theta: Floats
    collapsed: Bools
    at_bound: Bools
    ratio_index: Ints

    @classmethod
    def fixed(cls, lam: float, lam_theta: float, batch_size: int) -> "PenaltyWeights":
        """Give all ``batch_size`` data sets the smoothing weights ``lam`` and ``lam_theta``.

        The first is for radius, and the second for latitude. No search chose them, so none is marked as too
        small or as on a bound.
        """
        return cls(
            lam=np.full(batch_size, lam),
            lam_theta=np.full(batch_size, lam_theta),
            collapsed=np.zeros(batch_size, bool),
            at_bound=np.zeros(batch_size, bool),
            ratio_index=np.zeros(batch_size, int),
        )

    @property
    def pairs(self) -> Floats:
        """Each data set's smoothing weights in radius and in latitude, side by side: shape (batch, 2)."""
        return np.column_stack([self.lam, self.lam_theta])


class RatioSpectrum:
    """The eigendecomposition that gives Tikhonov's solution for any λ̄, at one ``ratio`` λ_θ / λ̄.

    It uses the ``kept`` data rows. ``sampling`` is as in `WeightChooser`.

    Attributes
    ----------
    singular : (rows,)
        S, in falling order.
    vectors : (rows, rows)
        V, with one eigenvector in each column.
    sampled_shapes : (samples, rows)
        The samples of the rotation P⁻¹ Bᵀ v that belongs to each eigenvector v.
    trials
        Tikhonov's filter at each trial λ̄.
    """

    def __init__(self, problem: Problem2D, kept: Bools, ratio: float, sampling: Floats) -> None:
        """Diagonalise Tikhonov's 2-D inversion, so that any overall smoothing weight is cheap to try.

        ``ratio`` is the weight in latitude over that in radius. The mask ``kept`` says which rows of the
        forward matrix in ``problem`` are used. Each row of the matrix ``sampling`` evaluates a rotation,
        raveled over (radii, terms in latitude), at one point where a formal error will be wanted.
        """
        self.size = problem.size
        self.order = problem.penalties.order

        representers, gram = problem.representers(ratio, kept)
        eigenvalues, eigenvectors = linalg.eigh(gram, driver="evd")
        strongest_first = eigenvectors[:, ::-1]
        self.singular = np.sqrt(np.maximum(eigenvalues[::-1], 0))
        self.vectors = np.ascontiguousarray(strongest_first)

        self.trials = LambdaTrials(self)
        self.sampled_shapes = sampling @ representers.reshape(len(gram), -1).T @ strongest_first


class WeightChooser:
    """Chooses λ̄ and λ_θ for each data set, and gives the formal errors of Tikhonov's solution with them.

    ``sampling`` is the matrix (samples, points × count) that takes a raveled rotation to the values whose
    errors `formal_error` will be asked for.
    """

    def __init__(self, problem: Problem2D, sampling: Floats) -> None:
        """Prepare to choose the smoothing weights in radius and latitude, for the inversion ``problem``.

        It is diagonalised once for each trial ratio of the two. Each row of the matrix ``sampling`` evaluates
        a rotation, raveled over (radii, terms in latitude), at one point where a formal error will be wanted.
        """
        self.kept = problem.singular_values > ROW_CUTOFF * problem.singular_values.max()
        self.ratios = TRIAL_RATIOS
        if problem.penalties.order == 2:
            self.ratios = TRIAL_RATIOS * SECOND_DERIVATIVE_FACTOR
        self.spectra = [RatioSpectrum(problem, self.kept, ratio, sampling) for ratio in self.ratios]

    def scans(self, beta: Floats, rest: Floats, exact: bool) -> list[LambdaScan]:
        """Prepare to score a batch of data sets at every trial pair of smoothing weights.

        ``beta`` (batch, singular vectors) holds the data along the forward matrix's singular vectors, with
        unit noise. ``rest`` (batch,) is the part of χ² that no rotation changes, and ``exact`` says that the
        data have no noise. Returns a `LambdaScan`, which scores the trial weights in radius, for each trial
        ratio of the weight in latitude to that in radius.
        """
        # The weak rows are never fitted, so they count towards the rest.
        rest = rest + np.square(beta[:, ~self.kept]).sum(axis=1)
        strong_beta = beta[:, self.kept]

        scans = []
        for spectrum in self.spectra:
            # A scan never reads the unpenalised amplitudes, so the rest stands in for them.
            data = RotatedData(product(strong_beta, spectrum.vectors), rest, rest)
            scans.append(LambdaScan(spectrum.trials, data, exact))
        return scans

    def choose(
        self, scans: list[LambdaScan], radial: LambdaStrategy, latitudinal: LambdaStrategy, scale: float
    ) -> PenaltyWeights:
        """Choose each data set's smoothing weights in radius and in latitude, by a rule for each.

        ``scans`` scores the batch at each trial ratio of the weight in latitude to that in radius. The rules
        ``radial`` and ``latitudinal`` work at the ratio of greatest marginal likelihood. ``scale`` is the
        batch's factor on the stated errors. Returns both weights, (batch,), with masks of where the radial
        one is suspiciously small or on a bound of its search.
        """
        best_ratio = np.argmin([reml(scan).min(axis=1) for scan in scans], axis=0)
        batch_size = len(best_ratio)

        # A weight that is given as a number is meant for the batch's errors, and not for the design's.
        if not radial.criterion:
            radial = LambdaStrategy(None, radial.factor * scale)

        # Choose λ̄, for all the data sets that share a best ratio at once.
        lam, likeliest_lam = np.empty((2, batch_size))
        collapsed, at_bound = np.empty((2, batch_size), bool)
        for index in np.unique(best_ratio):
            group = best_ratio == index
            lam_here, collapsed_here, at_bound_here = radial.choose(scans[index])
            lam[group] = lam_here[group]
            collapsed[group] = collapsed_here[group]
            at_bound[group] = at_bound_here[group]
            likeliest_lam[group] = scans[index].likeliest.lam[group]

        # λ_θ is a multiple of the marginal likelihood's choice, or a given number.
        if latitudinal.criterion:
            lam_theta = latitudinal.factor * (self.ratios[best_ratio] * likeliest_lam)
        else:
            lam_theta = np.full(batch_size, latitudinal.factor * scale)
        nearest_ratio = np.abs(np.log(lam_theta / lam / self.ratios[:, None])).argmin(axis=0)

        # More digits would mean nothing, and would not compress in a store.
        lam_theta = lam_theta.astype(np.float32).astype(float)
        return PenaltyWeights(lam, lam_theta, collapsed, at_bound, nearest_ratio)

    def formal_error(self, weights: PenaltyWeights, combination: Floats, samples: slice) -> Floats:
        """Compute the standard error (batch,) of a weighted sum of rates in the linear (Tikhonov) map.

        The slice ``samples`` picks their points, from those that this object was made for. ``combination``
        (batch, picked points) has their coefficients in the sum. ``weights`` are the smoothing weights in
        radius and latitude, whose ratio is rounded to the nearest tabulated one. The data are taken to have
        their stated errors.
        """
        errors = np.empty(len(weights.lam))
        for index in np.unique(weights.ratio_index):
            spectrum = self.spectra[index]
            group = weights.ratio_index == index
            overlaps = product(combination, spectrum.sampled_shapes[samples])
            gains = overlaps / (spectrum.singular**2 + weights.lam[:, None] ** 2)
            errors[group] = np.linalg.norm(gains[group], axis=1)
        return errors
