"""Sums over epochs, held so that those of two runs of epochs add up to the sums of both.

So a long series can be summed in parts, each of which needs only its own epochs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import reduce
from typing import Any, Self, TypeVar

import numpy as np

from mcflow.common.arrays import Floats

Sum = TypeVar("Sum")


@dataclass(frozen=True)
class Sums:
    """A record whose fields are all sums over epochs. Two records are added field by field, by `add`."""

    def __add__(self, later: Self) -> Self:
        """Add these sums over some epochs, field by field, to those over ``later`` ones, as a new object."""
        names = [field.name for field in fields(self)]
        return type(self)(*(add(getattr(self, name), getattr(later, name)) for name in names))


def add(earlier: Any, later: Any) -> Any:
    """Add the sums of two runs of epochs, and change neither. None stands for no sum.

    Dicts are added key by key, and a missing key counts as 0. Lists are joined end to end.
    """
    if earlier is None:
        return later
    if later is None:
        return earlier
    if isinstance(earlier, dict):
        return {key: add(earlier.get(key), later.get(key)) for key in earlier | later}
    return earlier + later


def add_all(terms: Iterable[Sum]) -> Sum:
    """Add up the ``terms`` of one or more epochs in order, holding only one of them at a time."""
    return reduce(add, terms)


@dataclass(frozen=True)
class MeanResiduals(Sums):
    """The sums that give each splitting coefficient's weighted mean residual over some epochs.

    Attributes
    ----------
    weighted_sum, total_weight : (modes, coefficients)
        Σ r / σ² and Σ 1 / σ², for the residuals r and the stated errors σ in nHz.
    """

    weighted_sum: Floats
    total_weight: Floats

    @property
    def error(self) -> Floats:
        """The stated error, in nHz, of each splitting's weighted mean residual over the epochs.

        The shape is (modes, coefficients). It is NaN where no epoch has the datum.
        """
        return np.where(self.total_weight > 0, self.total_weight, np.nan) ** -0.5

    @property
    def standardised(self) -> Floats:
        """Each splitting's weighted mean residual over the epochs, divided by that mean's stated error.

        The shape is (modes, coefficients). It is NaN where no epoch has the datum.
        """
        return self.weighted_sum * self.error
