"""The base of the convection zone and the depth of mixing, from their posterior on a grid of trials.

A trial is a base b, a depth d and a form f of the mixing; `sun/mixing.py` makes them. It predicts the reduced

    data = response (thermal[b] + factor × composition[b, d, f] + wiggles[b]ᵀ a) + free c + unit noise

with factor ~ N(1, settling_rms²) and a, c ~ N(0, I). All three are integrated out exactly:

1. z = data @ to_z is whitened against the free terms c, and kept in the directions that trials move most.
2. whiteners[b] whitens z against the wiggles a. In those coordinates, let r be z less the thermal part, and
   let k be the composition's part, with power = |k|².
3. Integrating out the factor leaves

       χ² = |r − k|² − (k · (r − k))² / (settling_rms⁻² + power)
       ln posterior = −χ²/2 + ln det whiteners[b] − ½ ln(1 + settling_rms² power) + ln depth_prior[d]
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import ndtr

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.reproducible import product
from mcflow.inversion.signs import with_settled_signs
from mcflow.inversion.structure.linear import LinearStructureFit
from mcflow.inversion.structure.reduction import whitening

#: The data are kept in so many directions, which is over twice as many as tell the trials apart.
DIRECTIONS = 48
#: Simulating one z takes so many unit noises: one for each direction, the factor, and the choice of a trial.
NOISES_PER_SIMULATION = DIRECTIONS + 2
#: So many data sets meet all the trials at a time, which bounds the memory.
AT_ONCE = 64
#: No trial is less likely than the best by more than this in the logarithm, so no probability is 0.
LEAST_LOG_RATIO = -100
#: The base is undetermined if its posterior's standard deviation is over WIDEST_BASE, in R☉, or if the last
#: EDGE_TRIALS bases on either side have over EDGE_PROBABILITY.
WIDEST_BASE = 0.008
EDGE_TRIALS = 3
EDGE_PROBABILITY = 0.05
#: So many trials, at evenly spaced quantiles, stand for the whole posterior.
REPRESENTATIVES = 400


class TrialTable(Protocol):
    """The trial changes of a model near the base of its convection zone: see `sun.mixing.MixingTrials`."""

    bases: Floats
    depths: Floats
    depth_prior: Floats
    settling_rms: float
    thermal: Floats
    composition: Floats
    wiggles: Floats
    response: Floats
    free: Floats


class TrialIndices(NamedTuple):
    """Some trials, by their indices along the three axes of the grid of trials."""

    base: Ints
    depth: Ints
    form: Ints


class BaseEstimates(NamedTuple):
    """What each data set of a batch tells of the base and the mixing. Lengths are in R☉."""

    base: Floats  #: the posterior mean of the base's radius
    depth: Floats  #: the posterior median of the depth of mixing
    delta_chi2: Floats  #: (batch, depth): −2 ln of each depth's marginal likelihood, less its least value


class BaseFitter:
    """Computes the posterior of every trial base and mixing, for data sets with the same modes and errors.

    ``response`` (data, window) takes a trial's change to the reduced data, and ``free`` (data, terms) holds
    what the nuisance terms of unit variance add to them. The methods take z = data @ ``to_z``.
    """

    def __init__(self, trials: TrialTable, response: Floats, free: Floats) -> None:
        """Prepare to find the convection zone's base, and the mixing under it, from a grid of models.

        Each model in ``trials`` is a change of the solar model's buoyancy (the Ledoux discriminant) at some
        radii near the base. ``response`` (data, those radii) takes such a change to the reduced frequency
        differences, which have unit noise. Each column of ``free`` (data, terms) is what a nuisance parameter
        of unit variance adds to those data. These parameters are integrated out.
        """
        self.trials = trials
        self.shape = trials.composition.shape[:-1]
        bases, _, forms = self.shape

        # Integrate out the free terms, and keep the directions that the trials move most.
        free_whitener = whitening(free)
        directions = np.linalg.svd(free_whitener @ response, full_matrices=False)[0][:, :DIRECTIONS]
        self.to_z = free_whitener @ with_settled_signs(directions)
        change_to_z = response.T @ self.to_z

        # Integrate out each base's wiggles. From here on, depth and form share one axis.
        self.whiteners = np.array([whitening((wiggles @ change_to_z).T) for wiggles in trials.wiggles])
        self.thermal = trials.thermal @ change_to_z
        self.composition = (
            trials.composition.reshape(bases, -1, len(change_to_z)) @ change_to_z @ self.whiteners
        )
        self.power = np.square(self.composition).sum(axis=-1)

        # The terms of the log posterior that do not depend on the data.
        log_determinant = np.linalg.slogdet(self.whiteners)[1][:, None]
        log_prior = np.repeat(np.log(trials.depth_prior), forms)
        self.log_weight = log_determinant - np.log1p(trials.settling_rms**2 * self.power) / 2 + log_prior

    def chi2(self, z: Floats) -> Floats:
        """Compute each data set's χ² for every trial model of the convection zone's base and mixing.

        Each row of ``z`` is one data set's frequency differences, reduced by ``self.to_z`` to a few dozen
        numbers of unit noise. The amount of settled helium and other nuisance terms are integrated out.
        Returns shape (batch, base radii, mixing depths × shapes of the mixing's radial profile).
        """
        chi2 = np.empty((len(z), *self.power.shape))
        for base, (power, composition) in enumerate(zip(self.power, self.composition, strict=True)):
            residual = product(z - self.thermal[base], self.whiteners[base])
            overlap = product(residual, composition.T) - power
            at_factor_one = np.square(residual).sum(axis=1, keepdims=True) - 2 * overlap - power
            chi2[:, base] = at_factor_one - overlap**2 / (self.trials.settling_rms**-2 + power)
        return chi2

    def log_posterior(self, z: Floats) -> Floats:
        """Compute the log posterior, up to a constant, of each trial convection-zone base and mixing.

        Each row of ``z`` is one data set's frequency differences, reduced by ``self.to_z`` to a few dozen
        numbers of unit noise. Returns shape (batch, base radii, mixing depths, shapes of the mixing's radial
        profile).
        """
        return (self.log_weight - self.chi2(z) / 2).reshape(len(z), *self.shape)

    def posterior(self, z: Floats) -> Floats:
        """Compute the probability of each trial radius of the convection zone's base and depth of mixing.

        Each row of ``z`` is one data set's frequency differences, reduced by ``self.to_z`` to a few dozen
        numbers of unit noise. The shape of the mixing's radial profile is summed over, so the result is
        (batch, base radii, mixing depths).
        """
        posterior = np.empty((len(z), *self.shape[:2]))
        for start in range(0, len(z), AT_ONCE):
            # One data set's trials fit in the processor's cache, and a whole batch's do not.
            for row, chi2 in enumerate(self.chi2(z[start : start + AT_ONCE]), start):
                logs = self.log_weight - chi2 / 2
                posterior[row] = _probabilities(logs.ravel()).reshape(self.shape).sum(axis=-1)
        return posterior

    def estimates(self, z: Floats) -> BaseEstimates:
        """Estimate the radius of the convection zone's base, and the depth of mixing under it, in R☉.

        Each row of ``z`` is one data set's frequency differences, reduced by ``self.to_z`` to a few dozen
        numbers of unit noise. Returns the base's posterior mean and the depth's posterior median, both
        (batch,), and Δχ² of every trial depth, (batch, depths).
        """
        posterior = self.posterior(z)
        mean_base = (posterior.sum(axis=2) * self.trials.bases).sum(axis=1)

        of_depth = posterior.sum(axis=1)
        cumulative = np.cumsum(of_depth, axis=1) - of_depth / 2
        median_depth = np.array([np.interp(0.5, row, self.trials.depths) for row in cumulative])

        chi2 = -2 * np.log(of_depth / self.trials.depth_prior)
        return BaseEstimates(mean_base, median_depth, chi2 - chi2.min(axis=1, keepdims=True))

    def trials_at(self, log_probability: Floats, quantiles: Floats) -> TrialIndices:
        """Pick trial models at some ``quantiles`` of a distribution over their flattened grid.

        ``log_probability`` has shape (radii of the convection zone's base, mixing depths, forms of the
        mixing), and need not be normalised. Returns the indices along those three axes. Uniform random
        quantiles give random draws.
        """
        cumulative = np.cumsum(_probabilities(log_probability.ravel()))
        flat = np.searchsorted(cumulative, quantiles * cumulative[-1])
        return TrialIndices(*np.unravel_index(flat, self.shape))

    def simulate(self, log_probability: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Draw trial models of the convection zone's base and mixing, and simulate noisy data of each.

        They are drawn with this ``log_probability`` (base radii, mixing depths, forms of the mixing).
        ``noise`` (batch, NOISES_PER_SIMULATION) is unit Gaussian, and picks the model, its settled helium and
        the data's noise. Returns the reduced frequency data that `estimates` takes, a row for each model, and
        each model's true radius of the base.
        """
        base, depth, form = self.trials_at(log_probability, ndtr(noise[:, -1]))
        factor = 1 + self.trials.settling_rms * noise[:, -2:-1]
        composition = self.composition[base, depth * self.shape[2] + form]
        whitened = composition * factor + noise[:, : self.to_z.shape[1]]

        # Undoing the whitening turns the unit noise into noise and wiggles.
        z = self.thermal[base] + np.linalg.solve(self.whiteners[base], whitened[..., None])[..., 0]
        return z, self.trials.bases[base]


@dataclass(frozen=True)
class BaseFit:
    """The posterior of the base and the mixing for one observed data set, whose data are ``z``."""

    fitter: BaseFitter
    z: Floats

    @classmethod
    def of(cls, fit: LinearStructureFit, trials: TrialTable) -> Self:
        """Set up the posterior of the convection zone's base and mixing, given observed frequencies.

        ``fit`` is their linear inversion, which supplies the reduced data and their kernels. ``trials`` is
        the grid of candidate solar models. If even the best of them has a χ² per datum over 1, the errors are
        scaled up to bring it to 1.
        """
        response = fit.reduction.predict(trials.response)
        free = fit.reduction.predict(trials.free)
        fitter = BaseFitter(trials, response, free)
        z = fit.data @ fitter.to_z

        chi2_per_datum = fitter.chi2(z[None]).min() / len(z)
        if chi2_per_datum > 1:
            error_scale = np.sqrt(chi2_per_datum)
            fitter = BaseFitter(trials, response / error_scale, free / error_scale)
            z = fit.data @ fitter.to_z / error_scale
        return cls(fitter, z)

    def estimates(self) -> BaseEstimates:
        """Estimate the observed radius of the convection zone's base and depth of mixing under it, in R☉.

        The result is a batch of one, and also holds Δχ² of every trial depth.
        """
        return self.fitter.estimates(self.z[None])

    def log_posterior(self) -> Floats:
        """Return the log posterior, up to a constant, of each trial model of the convection zone's base.

        It is that of the observed frequencies. The shape is (radii of the base, depths of mixing under it,
        forms of the mixing).
        """
        return np.asarray(self.fitter.log_posterior(self.z[None])[0])

    def is_undetermined(self) -> bool:
        """Tell whether the data fail to locate the base of the convection zone.

        That is so if the posterior of its radius is too wide to be of use, or runs into either end of the
        trial radii.
        """
        probability = self.fitter.posterior(self.z[None])[0].sum(axis=1)
        bases = self.fitter.trials.bases
        deviation = np.sqrt(probability @ (bases - probability @ bases) ** 2)
        at_an_end = max(probability[:EDGE_TRIALS].sum(), probability[-EDGE_TRIALS:].sum())
        return bool(deviation > WIDEST_BASE or at_an_end > EDGE_PROBABILITY)

    def representative_changes(self) -> Floats:
        """Return trial models at evenly spaced quantiles of the posterior, shape (samples, radii).

        Each is a change of the solar model's buoyancy, the Ledoux discriminant integrated over ln r, in a
        window of radii about the base of the convection zone.
        """
        trials = self.fitter.trials
        quantiles = (np.arange(REPRESENTATIVES) + 0.5) / REPRESENTATIVES
        base, depth, form = self.fitter.trials_at(self.log_posterior(), quantiles)
        return np.asarray(trials.thermal[base] + trials.composition[base, depth, form])


def _probabilities(logs: Floats) -> Floats:
    """Probabilities that sum to 1 along the last axis, from their logarithms up to a constant."""
    relative = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), LEAST_LOG_RATIO))
    return np.asarray(relative / relative.sum(axis=-1, keepdims=True))
