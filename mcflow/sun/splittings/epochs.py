"""Several epochs of observation: the date of each, and their mean."""

import contextlib
import datetime
import hashlib
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.sun.splittings.splittings import Splittings

DAY_ZERO = datetime.date(1993, 1, 1)
"""The day from which Stanford's day numbers count."""

_LAST_DAY = 20_000
#: The first and the last day number of each of Stanford's instruments.
_MISSIONS = {"mdi": (1216, 6700), "hmi": (6328, _LAST_DAY)}
_INSTRUMENT = re.compile(r"(?<![a-z])(?:mdi|hmi|sdo|gong|lowl|bison|golf)")
_SERIES_LENGTH = 72  # days; Stanford's series follow each other from the start of MDI
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number for number, name in enumerate(_MONTHS.split(), 1) for letters in (3, 4, None)
}
_YEAR, _MONTH, _DAY = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME, _GAP = f"(?P<month>{'|'.join(_MONTH_NUMBERS)})", "[-._, ]"
#: Ways to write a date, the surest first. Those of one row must agree, so 04-05-2010 is no date.
_SPELLINGS = (
    [rf"{_YEAR}(?P<gap>[-._]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d)"],
    [rf"{_DAY}(?P<gap>{_GAP}?){_NAME}(?P=gap){_YEAR}"],
    [rf"{_YEAR}(?P<gap>{_GAP}?){_NAME}(?P=gap){_DAY}"],
    [rf"{_DAY}{_NAME}{_GAP}{_YEAR}"],
    [rf"(?<![a-z]){_NAME}{_GAP}?{_DAY}{_GAP}+{_YEAR}", rf"(?<![a-z]){_NAME}(?P<day>\d\d){_YEAR}"],
    [rf"{_YEAR}(?P<gap>{_GAP}){_MONTH}(?P=gap){_DAY}"],
    [rf"{_DAY}(?P<gap>{_GAP}){_MONTH}(?P=gap){_YEAR}", rf"{_MONTH}(?P<gap>{_GAP}){_DAY}(?P=gap){_YEAR}"],
)
_GONG_DATE = re.compile(r"mrv\w[a-z](\d\d)(\d\d)(\d\d)(?!\d)")
_LENGTH = re.compile(r"(?<![a-z\d])(\d{2,3})d(?![a-z])")
_DAY_NUMBER = re.compile(r"(?:(?<![a-z\d])|(?<=day)|(?<=hmi)|(?<=mdi))(\d{4,5})d?(?![a-z\d])")


def epoch_of(path: str | PathLike[str]) -> datetime.date | None:
    """The date in a file's name, or None: a calendar date, GONG's YYMMDD, or a day number of Stanford's."""
    name = Path(path).name.lower()
    for row in _SPELLINGS:
        if len(dates := {date for each in row for date in _dates(each, name)[:1]}) == 1:
            return dates.pop()
    for year, month, day in _GONG_DATE.findall(name):
        with contextlib.suppress(ValueError):
            return datetime.date(1990 + (int(year) - 90) % 100, int(month), int(day))
    for match in _DAY_NUMBER.finditer(name):
        if _is_day_number(int(match[1]), name[: match.start()], name[match.end() :]):
            return DAY_ZERO + datetime.timedelta(days=int(match[1]))
    return None


def days_of(path: str | PathLike[str]) -> int:
    """How many days a file covers: what its name says, as in hmi.360d.6328.36, or else Stanford's 72."""
    stated = (int(days) for days in _LENGTH.findall(Path(path).name.lower()))
    return next((days for days in stated if days % 36 == 0), _SERIES_LENGTH)


def _dates(spelling: str, name: str) -> list[datetime.date]:
    found = []
    for match in re.finditer(rf"(?<!\d){spelling}(?!\d)", name):
        month = _MONTH_NUMBERS.get(match["month"]) or int(match["month"])
        with contextlib.suppress(ValueError):
            found.append(datetime.date(int(match["year"]), month, int(match["day"])))
    return found


def _is_day_number(number: int, before: str, after: str) -> bool:
    named = set(_INSTRUMENT.findall(f"{before} {after}"))
    observing = {name for name, (first, last) in _MISSIONS.items() if first <= number <= last}
    if number > _LAST_DAY or (named & _MISSIONS.keys() and not named & observing):
        return False
    if re.search(r"(?<![a-z\d])(?<!\d[-_])(day[-._]?|m\d+q[a-z]*\.)$", before):
        return True
    since = number - _MISSIONS["mdi"][0]
    starts_a_series = since >= 0 and since % _SERIES_LENGTH == 0
    if 1980 <= number <= 2100:  # a year, unless it can be MDI's and a count of coefficients follows
        return starts_a_series and named <= {"mdi"} and bool(re.fullmatch(r"\.(6|18|36)(\.gz)?", after))
    return starts_a_series or any(name in before for name in observing)


def weighted_mean(sets: Sequence[Splittings]) -> Splittings:
    """The mean of independent data sets with weights 1/error², per mode and coefficient.

    It has every mode of any set, sorted by l and n, at the plain mean of its frequencies.
    """
    _check_can_average(sets)
    if len(sets) == 1:
        return sets[0]
    labels = np.concatenate([np.column_stack([each.l, each.n]) for each in sets])
    modes, which = np.unique(labels, axis=0, return_inverse=True)
    places = np.split(which.ravel(), np.cumsum([len(each.l) for each in sets])[:-1])
    count = max(each.errors.shape[1] for each in sets)
    total, summed = np.zeros((2, len(modes), count))
    frequency, seen = np.zeros((2, len(modes)))
    correlated = any(each.covariance is not None for each in sets)
    odd_count = (count + 1) // 2 if correlated else 0
    covariance = np.zeros((len(modes), odd_count, odd_count))
    for each, rows in zip(sets, places, strict=True):
        weight = np.divide(1, each.errors**2, out=np.zeros(each.errors.shape), where=each.errors > 0)
        total[rows, : weight.shape[1]] += weight
        summed[rows, : weight.shape[1]] += weight * each.coefficients
        frequency[rows] += np.nan_to_num(each.frequency)
        seen[rows] += np.isfinite(each.frequency)
        if correlated:
            odd = weight[:, ::2]
            size = odd.shape[1]
            covariance[rows, :size, :size] += odd[:, :, None] * each.odd_covariance(size) * odd[:, None, :]
    variance = np.divide(1, total, out=np.zeros(total.shape), where=total > 0)
    return Splittings(
        path=Path(f"mean of {len(sets)} files"),
        format="mean",
        sha256=hashlib.sha256("".join(sorted(each.sha256 for each in sets)).encode()).hexdigest(),
        l=modes[:, 0],
        n=modes[:, 1],
        frequency=np.divide(frequency, seen, out=np.full(len(modes), np.nan), where=seen > 0),
        line=np.zeros(len(modes), dtype=np.int64),
        coefficients=summed * variance,
        errors=np.sqrt(variance),
        ready=sets[0].ready,
        covariance=variance[:, ::2, None] * covariance * variance[:, None, ::2] if correlated else None,
        notes=tuple(dict.fromkeys(note for each in sets for note in each.notes)),
    )


def _check_can_average(sets: Sequence[Splittings]) -> None:
    if not sets:
        raise McflowError("There are no data files to average.")
    seen: dict[str, Path] = {}
    for each in sets:
        if each.ready != sets[0].ready:
            raise McflowError(
                f"{sets[0].path} and {each.path} cannot be averaged: one holds ready splittings and the "
                "other a-coefficients."
            )
        if (digest := each.digest) in seen:
            raise McflowError(
                f"{seen[digest]} and {each.path} hold the same data: their mean would understate the errors."
            )
        seen[digest] = each.path
