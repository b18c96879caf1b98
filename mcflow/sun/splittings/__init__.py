"""Observed rotational splittings: reading them, averaging epochs, and one number per mode."""

from mcflow.sun.splittings.combination import INCOMPLETE, Observations, combine, degree_factors, weights
from mcflow.sun.splittings.epochs import days_of, epoch_of, weighted_mean
from mcflow.sun.splittings.reading import FORMATS, read_splittings
from mcflow.sun.splittings.splittings import Splittings

__all__ = [
    "FORMATS",
    "INCOMPLETE",
    "Observations",
    "Splittings",
    "combine",
    "days_of",
    "degree_factors",
    "epoch_of",
    "read_splittings",
    "weighted_mean",
    "weights",
]
