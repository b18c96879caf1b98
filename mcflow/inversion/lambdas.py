"""Choosing λ̄, the weight of the penalty, from Tikhonov's solution to each data set.

A strategy scores every trial λ̄, and the lowest score wins. Each score is made of sums over β², so a
whole batch takes one matrix product per sum.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.reproducible import product
from mcflow.inversion.tikhonov import Data

#: The trial values reach this many decades below the largest singular value, and one above it.
DECADES = 6
TRIALS_PER_DECADE = 20
TRIALS = (DECADES + 1) * TRIALS_PER_DECADE + 1

#: A λ̄ this many times smaller than the marginal likelihood's has collapsed.
COLLAPSE = 4.0


class Spectral(Protocol):
    """A problem of ``size`` data, whose penalty leaves ``order`` directions free, and its singular values."""

    @property
    def size(self) -> int: ...

    @property
    def order(self) -> int: ...

    @property
    def singular(self) -> Floats: ...


class Trials:
    """Tikhonov's filter at every trial λ̄ of one problem. Tables have shape (rank, trials)."""

    def __init__(self, problem: Spectral) -> None:
        self.size = problem.size
        self.freedom = problem.size - problem.order
        exponents = np.linspace(-DECADES, 1, TRIALS)
        self.lam = problem.singular[0] * 10**exponents
        ratio = (problem.singular[:, None] / self.lam) ** 2
        self.lost = 1 / (1 + ratio)
        self.kept = ratio * self.lost
        self.lost_squared = self.lost**2
        self.residual_freedom = self.freedom - self.kept.sum(axis=0)
        self.occam = np.exp(np.log1p(ratio).sum(axis=0) / self.freedom)


class Scan:
    """A batch of data sets under every trial λ̄. Sums have shape (batch, trials).

    Data that are ``exact`` are judged with the power that their noise would have had.
    """

    def __init__(self, trials: Trials, data: Data, exact: bool = False) -> None:
        self.trials, self.data = trials, data
        self.power = data.beta**2 + exact
        self.rest = data.rest[:, None] + exact * (trials.freedom - data.beta.shape[1])

    def total(self, table: Floats) -> Floats:
        return product(self.power, table)

    @cached_property
    def chi2(self) -> Floats:
        return self.total(self.trials.lost_squared) + self.rest

    @cached_property
    def likeliest(self) -> tuple[Floats, Bools]:
        """REML's choice, which the others are judged by."""
        return self.lowest(reml(self))

    def lowest(self, score: Floats) -> tuple[Floats, Bools]:
        """The λ̄ of each row's least score, refined by a parabola, and whether it is an end of the range."""
        best = score.argmin(axis=1)
        middle = np.clip(best, 1, score.shape[1] - 2)
        before, at, after = (score[np.arange(len(score)), middle + step] for step in (-1, 0, 1))
        bend = before - 2 * at + after
        inside = best == middle
        shift = np.divide(before - after, 2 * bend, out=np.zeros_like(at), where=inside & (bend > 0))
        return self.trials.lam[best] * 10 ** (shift / TRIALS_PER_DECADE), ~inside


def gcv(scan: Scan) -> Floats:
    """Generalised cross-validation (Wahba 1977)."""
    return scan.chi2 / scan.trials.residual_freedom**2


def lcurve(scan: Scan) -> Floats:
    """Minus the curvature of the L-curve in log–log (Hansen 1992)."""
    trials, misfit = scan.trials, scan.chi2
    penalty = scan.total(trials.kept * trials.lost) + 1e-300  # λ̄² |u|²
    rise = 4 * scan.total(trials.kept * trials.lost_squared) + 1e-300  # dχ² / d ln λ̄
    length = misfit**2 + penalty**2
    return misfit * penalty * (misfit + penalty - 2 * misfit * penalty / rise) / (length * np.sqrt(length))


def reml(scan: Scan) -> Floats:
    """The restricted marginal likelihood, with the errors' common scale left free (Wahba 1985)."""
    return (scan.total(scan.trials.lost) + scan.rest) * scan.trials.occam


def discrepancy(scan: Scan) -> Floats:
    """χ² equal to the number of data (Morozov 1966)."""
    return (scan.chi2 - scan.trials.size) ** 2


CRITERIA: dict[str, Callable[[Scan], Floats]] = {
    "gcv": gcv,
    "lcurve": lcurve,
    "reml": reml,
    "discrepancy": discrepancy,
}


@dataclass(frozen=True)
class Strategy:
    """A criterion's λ̄ times a factor, or, without a criterion, the factor itself."""

    criterion: str | None
    factor: float

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "gcv", "lcurve/10", "gcv*2" or "0.03"."""
        parts = re.fullmatch(rf"({'|'.join(CRITERIA)})(?:([*/])(.+))?", text)
        criterion, operator, number = parts.groups() if parts else (None, "*", text)
        try:
            factor = float(number or 1)
        except ValueError:
            factor = math.nan
        if not text or not 1e-30 < factor < 1e30:
            raise McflowError(
                f"expected one of {', '.join(CRITERIA)}, one of them scaled "
                '(such as "lcurve/10" or "gcv*2"), or a positive number'
            )
        return cls(criterion, 1 / factor if operator == "/" else factor)

    def choose(self, scan: Scan) -> tuple[Floats, Bools, Bools]:
        """Each data set's λ̄, whether it has collapsed, and whether the search ended on a bound."""
        likeliest, at_bound = scan.likeliest
        if self.criterion is None:
            lam, at_bound = np.ones_like(likeliest), np.zeros_like(at_bound)
        elif self.criterion == "reml":
            lam = likeliest
        else:
            lam, at_bound = scan.lowest(CRITERIA[self.criterion](scan))
        lam = lam * self.factor
        if self.criterion is not None:  # more digits mean nothing, and would not compress in a store
            lam = lam.astype(np.float32).astype(float)
        return lam, lam * COLLAPSE < likeliest, at_bound
