"""Observed rotational splittings: reading them, averaging epochs, and summing them to one number per mode.

`splittings.py` has the type that every format is read into, and `reading.py` is where reading starts:

    text → rows of numbers           table.py, with fields.py and truncation.py
    which column holds what          header.py, names.py and columns.py; layouts.py if there is no header
    columns → checked values         quantities.py
    other forms → a-coefficients     by_coefficient.py, multiplets.py, polynomials.py
    data in memory                   memory_table.py for tables, datasets.py for Datasets
    refusing the wrong file or unit  foreign.py, solar.py

After reading, `dates.py` dates a file by its name, `averaging.py` averages several files, and
`combination.py` sums each mode's a-coefficients to its splitting at one latitude.
"""

from mcflow.sun.splittings.averaging import weighted_mean
from mcflow.sun.splittings.combination import (
    INCOMPLETE,
    CombinedSplittings,
    coefficient_weights,
    combine,
    degree_factors,
)
from mcflow.sun.splittings.dates import days_of, epoch_of
from mcflow.sun.splittings.reading import FORMATS, read_splittings
from mcflow.sun.splittings.splittings import Splittings

__all__ = [
    "FORMATS",
    "INCOMPLETE",
    "CombinedSplittings",
    "Splittings",
    "coefficient_weights",
    "combine",
    "days_of",
    "degree_factors",
    "epoch_of",
    "read_splittings",
    "weighted_mean",
]
