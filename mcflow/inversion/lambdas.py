"""Choosing λ̄, the weight of the penalty, from Tikhonov's solution to each data set.

A criterion scores every trial λ̄, and the lowest score wins. In the terms of `tikhonov`, with the singular
values sᵢ and the rotated data βᵢ, Tikhonov's solution fits the fraction fᵢ of each βᵢ:

    fᵢ = sᵢ² / (sᵢ² + λ̄²)               the filter factors
    χ² = Σ (1 − fᵢ)² βᵢ² + rest
    P  = Σ fᵢ (1 − fᵢ) βᵢ²              the penalty, λ̄² |u|²

With N data, and q directions that the penalty leaves free (its ``order``), the scores are

    gcv            χ² / (N − q − Σ fᵢ)²
    reml           (χ² + P) Π (1 − fᵢ)^(−1 / (N − q))
    lcurve         minus the curvature of (ln χ², ln |u|²)
    discrepancy    (χ² − N)²

Each is made of sums over β², so a whole batch takes one matrix product per sum. To add a criterion, write its
score as a function of a `LambdaScan`, and list it in `CRITERIA`.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.reproducible import product
from mcflow.inversion.tikhonov import RotatedData

#: The trial values of λ̄ reach this many decades below the largest singular value, and one above it.
DECADES = 6
TRIALS_PER_DECADE = 20
TRIAL_COUNT = (DECADES + 1) * TRIALS_PER_DECADE + 1

#: A λ̄ has *collapsed* if it is more than this many times smaller than REML's.
COLLAPSE_FACTOR = 4.0

#: A strategy's factor must lie between these, which rules out 0, infinity and NaN.
MIN_FACTOR = 1e-30
MAX_FACTOR = 1e30

#: Added to sums that may be exactly 0, before dividing by them.
_TINY = 1e-300


class SpectralProblem(Protocol):
    """What the choice of λ̄ needs to know of a linear inverse problem."""

    @property
    def size(self) -> int:
        """The number of data."""

    @property
    def order(self) -> int:
        """The number of independent profiles that the penalty does not see, such as a constant."""

    @property
    def singular(self) -> Floats:
        """The singular values, largest first, in coordinates where the penalty is a plain sum of squares."""


class LambdaTrials:
    """The trial values of λ̄ for one problem, and all that follows from them without any data.

    Attributes
    ----------
    lam : (trials,)
        The trial values, evenly spaced in their logarithm.
    freedom
        N − q, the number of data less the number of unpenalised directions.
    fitted, unfitted, unfitted_squared : (rank, trials)
        The filter factors f, then 1 − f, and its square.
    residual_freedom : (trials,)
        N − q − Σ f, the degrees of freedom of the residuals.
    occam_factor : (trials,)
        Π (1 − f)^(−1 / (N − q)), by which the marginal likelihood punishes a flexible model.
    """

    def __init__(self, problem: SpectralProblem) -> None:
        """Lay out the trial values of λ̄ for a problem, and tabulate Tikhonov's filter factors at each."""
        self.size = problem.size
        self.freedom = problem.size - problem.order
        exponents = np.linspace(-DECADES, 1, TRIAL_COUNT)
        self.lam = problem.singular[0] * 10**exponents

        ratio = (problem.singular[:, None] / self.lam) ** 2
        self.unfitted = 1 / (1 + ratio)
        self.fitted = ratio * self.unfitted
        self.unfitted_squared = self.unfitted**2

        self.residual_freedom = self.freedom - self.fitted.sum(axis=0)
        self.occam_factor = np.exp(np.log1p(ratio).sum(axis=0) / self.freedom)


class BestLambda(NamedTuple):
    """The λ̄ with the lowest score, for each data set of a batch."""

    lam: Floats
    at_bound: Bools  #: it is the first or the last trial value


class ChosenLambda(NamedTuple):
    """The λ̄ that a strategy chooses for each data set of a batch, with two reasons to doubt it."""

    lam: Floats
    collapsed: Bools  #: it is over `COLLAPSE_FACTOR` times smaller than REML's
    at_bound: Bools  #: the criterion was lowest at the first or the last trial value


class LambdaScan:
    """A batch of data sets under every trial λ̄: the sums from which the criteria make their scores."""

    def __init__(self, trials: LambdaTrials, data: RotatedData, exact: bool = False) -> None:
        """Prepare to score every trial λ̄ for a batch of data sets.

        Data that are ``exact`` have no noise. They are judged with the power that noise would have added.
        """
        self.trials = trials
        self.data = data
        self.beta_squared = data.beta**2
        self.rest = data.rest[:, None]
        if exact:  # unit noise adds 1, on average, for each degree of freedom
            rank = data.beta.shape[1]
            self.beta_squared = self.beta_squared + 1
            self.rest = self.rest + (trials.freedom - rank)

    def weighted_power(self, weights: Floats) -> Floats:
        """Σᵢ weights[i] βᵢ² for each data set and trial λ̄: from (rank, trials) to (batch, trials)."""
        return product(self.beta_squared, weights)

    @cached_property
    def chi2(self) -> Floats:
        """The χ² of Tikhonov's solution for each data set and trial λ̄, shape (batch, trials)."""
        return self.weighted_power(self.trials.unfitted_squared) + self.rest

    @cached_property
    def likeliest(self) -> BestLambda:
        """Each data set's λ̄ of greatest marginal likelihood (REML), by which other choices are judged."""
        return self.best_lambda(reml(self))

    def best_lambda(self, score: Floats) -> BestLambda:
        """The λ̄ at which each row of ``score`` (batch, trials) is lowest, refined by a parabola in log λ̄."""
        best = score.argmin(axis=1)
        middle = np.clip(best, 1, score.shape[1] - 2)
        is_interior = best == middle

        # The vertex of the parabola through three neighbouring scores, in trial steps from the middle one.
        rows = np.arange(len(score))
        before = score[rows, middle - 1]
        lowest = score[rows, middle]
        after = score[rows, middle + 1]
        curvature = before - 2 * lowest + after
        has_vertex = is_interior & (curvature > 0)
        shift = np.divide(before - after, 2 * curvature, out=np.zeros_like(lowest), where=has_vertex)

        return BestLambda(self.trials.lam[best] * 10 ** (shift / TRIALS_PER_DECADE), ~is_interior)


def gcv(scan: LambdaScan) -> Floats:
    """The score of generalised cross-validation (Wahba 1977) for each data set and trial λ̄."""
    return scan.chi2 / scan.trials.residual_freedom**2


def lcurve(scan: LambdaScan) -> Floats:
    """Minus the log–log curvature of the L-curve (Hansen 1992), for each data set and trial λ̄.

    The L-curve is the roughness of Tikhonov's solution against its χ². The score is lowest at its corner.
    """
    trials = scan.trials
    chi2 = scan.chi2
    penalty = scan.weighted_power(trials.fitted * trials.unfitted) + _TINY  # λ̄² |u|²
    chi2_slope = 4 * scan.weighted_power(trials.fitted * trials.unfitted_squared) + _TINY  # dχ² / d ln λ̄

    norm_squared = chi2**2 + penalty**2
    turning = chi2 + penalty - 2 * chi2 * penalty / chi2_slope
    return chi2 * penalty * turning / (norm_squared * np.sqrt(norm_squared))


def reml(scan: LambdaScan) -> Floats:
    """A score for each data set and trial λ̄ that is lowest where the marginal likelihood is highest.

    That is the restricted likelihood (REML), with the errors' common scale left free (Wahba 1985).
    """
    chi2_plus_penalty = scan.weighted_power(scan.trials.unfitted) + scan.rest
    return chi2_plus_penalty * scan.trials.occam_factor


def discrepancy(scan: LambdaScan) -> Floats:
    """A score for each data set and trial λ̄ that is 0 where χ² equals the number of data (Morozov 1966)."""
    return (scan.chi2 - scan.trials.size) ** 2


#: Each gives scores of shape (batch, trials).
CRITERIA: dict[str, Callable[[LambdaScan], Floats]] = {
    "gcv": gcv,
    "lcurve": lcurve,
    "reml": reml,
    "discrepancy": discrepancy,
}


@dataclass(frozen=True)
class LambdaStrategy:
    """A rule for λ̄: a criterion's λ̄ times ``factor``, or, without a criterion, the fixed value ``factor``."""

    criterion: str | None
    factor: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a strategy for λ̄ as a workflow writes it, such as "gcv", "lcurve/10", "gcv*2" or "0.03"."""
        match = re.fullmatch(rf"({'|'.join(CRITERIA)})(?:([*/])(.+))?", text)
        if match:
            criterion, operator, number = match.groups()
        else:
            criterion, operator, number = None, "*", text

        try:
            factor = 1.0 if number is None else float(number)
        except ValueError:
            factor = math.nan
        if not MIN_FACTOR < factor < MAX_FACTOR:
            raise McflowError(
                f"expected one of {', '.join(CRITERIA)}, one of them scaled "
                '(such as "lcurve/10" or "gcv*2"), or a positive number'
            )
        return cls(criterion, 1 / factor if operator == "/" else factor)

    def choose(self, scan: LambdaScan) -> ChosenLambda:
        """Choose λ̄ for each data set of a scan, and say whether it collapsed or ended on a bound."""
        likeliest = scan.likeliest
        if self.criterion is None:
            lam = np.full_like(likeliest.lam, self.factor)
            at_bound = np.zeros_like(likeliest.at_bound)
        else:
            best = likeliest if self.criterion == "reml" else scan.best_lambda(CRITERIA[self.criterion](scan))
            at_bound = best.at_bound
            # Digits beyond single precision mean nothing, and would not compress in a store.
            lam = (best.lam * self.factor).astype(np.float32).astype(float)

        collapsed = lam * COLLAPSE_FACTOR < likeliest.lam
        return ChosenLambda(lam, collapsed, at_bound)
