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
        """The singular values of the error-weighted forward matrix, largest first.

        The problem is in standard form: its unknowns u are scaled so that the smoothing penalty is |u|².
        """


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
        """Lay out trial values of the smoothing weight λ̄, and tabulate the filter factors at each.

        Those are Tikhonov's s² / (s² + λ̄²), for the singular values s of the inverse ``problem``.
        """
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
        """Prepare to score each of the ``trials`` of the smoothing weight λ̄, for a batch of data.

        ``data`` holds the data sets' components along the inversion's singular vectors. Data that are
        ``exact`` have no noise. They are judged with the power that noise would have added.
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
        """Sum each data set's squared components along the singular vectors, with these ``weights``.

        ``weights`` (singular vectors, trials) has a column for each trial value of the smoothing weight λ̄.
        Returns shape (batch, trials).
        """
        return product(self.beta_squared, weights)

    @cached_property
    def chi2(self) -> Floats:
        """The χ² of Tikhonov's solution for each data set and trial smoothing weight: (batch, trials)."""
        return self.weighted_power(self.trials.unfitted_squared) + self.rest

    @cached_property
    def likeliest(self) -> BestLambda:
        """Each data set's smoothing weight λ̄ of greatest marginal likelihood (REML), shape (batch,).

        It is paired with a mask of where the search ended on its first or last trial value. A λ̄ from another
        rule is doubted if it lies far below this one.
        """
        return self.best_lambda(reml(self))

    def best_lambda(self, score: Floats) -> BestLambda:
        """Find each data set's smoothing weight λ̄ of lowest ``score``, refined by a parabola in log λ̄.

        ``score`` (batch, trials) has a column for each trial λ̄. Returns λ̄, and whether the lowest score was
        at the first or last trial, both (batch,).
        """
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
    """Score each trial smoothing weight by generalised cross-validation (Wahba 1977); lowest is best.

    ``scan`` holds a batch of data sets and the trial weights. Returns shape (batch, trials).
    """
    return scan.chi2 / scan.trials.residual_freedom**2


def lcurve(scan: LambdaScan) -> Floats:
    """Score each trial smoothing weight by minus the log–log curvature of the L-curve (Hansen 1992).

    The L-curve is the roughness of Tikhonov's solution against its χ², and the score is lowest at its corner.
    ``scan`` holds a batch of data sets and the trial weights. Returns shape (batch, trials).
    """
    trials = scan.trials
    chi2 = scan.chi2
    penalty = scan.weighted_power(trials.fitted * trials.unfitted) + _TINY  # λ̄² |u|²
    chi2_slope = 4 * scan.weighted_power(trials.fitted * trials.unfitted_squared) + _TINY  # dχ² / d ln λ̄

    norm_squared = chi2**2 + penalty**2
    turning = chi2 + penalty - 2 * chi2 * penalty / chi2_slope
    return chi2 * penalty * turning / (norm_squared * np.sqrt(norm_squared))


def reml(scan: LambdaScan) -> Floats:
    """Score each trial smoothing weight, lowest where the data's marginal likelihood is highest.

    That is the restricted likelihood (REML), with the errors' common scale left free (Wahba 1985). ``scan``
    holds a batch of data sets and the trial weights. Returns shape (batch, trials).
    """
    chi2_plus_penalty = scan.weighted_power(scan.trials.unfitted) + scan.rest
    return chi2_plus_penalty * scan.trials.occam_factor


def discrepancy(scan: LambdaScan) -> Floats:
    """Score each trial smoothing weight by (χ² − the number of data)², after Morozov (1966).

    ``scan`` holds a batch of data sets and the trial weights. Returns shape (batch, trials).
    """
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
        """Read a rule for the smoothing weight λ̄, such as "gcv", "lcurve/10", "gcv*2" or "0.03".

        It names a criterion, whose choice may be scaled, or gives a fixed value. Anything else is a
        McflowError.
        """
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
        """Choose the smoothing weight λ̄ by this rule, for each data set of the batch in ``scan``.

        Returns λ̄ and two reasons to doubt it, all (batch,): whether it is over `COLLAPSE_FACTOR` times
        smaller than the marginal likelihood's choice, and whether the search ended on its first or last trial
        value.
        """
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
