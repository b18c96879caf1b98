"""`mcflow.fetch`: downloading tables of splittings."""

import datetime
from os import PathLike
from pathlib import Path

from mcflow.common.paths import path_argument
from mcflow.study.fetch import ArgumentNames, fetch_tables

_NAMES = ArgumentNames("instrument", "first", "last", "days", "coefficients")


def fetch(
    instrument: str,
    first: str | datetime.date,
    last: str | datetime.date,
    out: str | PathLike[str] = "data",
    *,
    days: int = 72,
    coefficients: int = 36,
    server: str | None = None,
) -> list[Path]:
    """Download HMI's or MDI's tables of splittings from JSOC, as `mcflow fetch` does, and return their paths.

    A file that is there already is kept. If some cannot be had, the others are still downloaded, and a
    `McflowError` then names the missing ones. The same call asks only for those.

    Parameters
    ----------
    instrument
        "hmi" or "mdi".
    first, last
        Dates such as "2010-04-30". Each data set that begins from the first to the last is taken.
    out
        The folder for the files.
    days
        The length of each data set: 72 or 360.
    coefficients
        How many a-coefficients were fitted: 6, 18 or 36.
    server
        The address of a mirror, in place of JSOC.

    Examples
    --------
    >>> import mcflow
    >>> files = mcflow.fetch("hmi", "2010-04-30", "2011-04-30")  # doctest: +SKIP
    >>> mcflow.fetch("hmi", "2010-04-30", "2011-04-30", days=100)  # refused before JSOC is asked
    Traceback (most recent call last):
    mcflow.common.errors.McflowError: days is 100; it should be 72 or 360
    """
    folder = path_argument("out", out)
    return list(fetch_tables(instrument, first, last, days, coefficients, folder, server, _NAMES))
