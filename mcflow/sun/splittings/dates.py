"""The date and the length of an observation, told from the name of its file.

docs/reference/data-files.md has examples of the names that are understood.
"""

import contextlib
import datetime
import re
from os import PathLike
from pathlib import Path

from mcflow.common.in_memory import InMemory

#: The day from which Stanford's day numbers count.
DAY_ZERO = datetime.date(1993, 1, 1)

#: A larger number, which would fall after 2047, is not taken for a day number.
_LAST_DAY = 20_000
_MDI_FIRST_DAY = 1216
#: The first and the last day number of each of Stanford's instruments.
_MISSIONS = {"mdi": (_MDI_FIRST_DAY, 6700), "hmi": (6328, _LAST_DAY)}
#: Stanford's series are so many days long, and follow each other from the start of MDI.
_SERIES_DAYS = 72
#: The length of any series is a multiple of this. Another number before a "d" is not a length.
_GONG_MONTH_DAYS = 36
#: GONG writes two digits of the year, which stand for the hundred years from this one.
_FIRST_GONG_YEAR = 1990
#: A number in this range is more likely a year than a day number.
_LIKELY_YEARS = range(1980, 2101)

_MONTH_NAMES = "january february march april may june july august september october november december"
#: A month's name may be cut to three or four letters, as in "sep" and "sept".
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name[:3], name[:4], name)
}

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = f"(?P<month>{'|'.join(_MONTH_NUMBERS)})"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_GAP = "[-._, ]"

#: Ways to write a date, the surest first. The patterns of one group must agree, so 04-05-2010 is no date.
_DATE_PATTERN_GROUPS = (
    # 2010-04-30, 20100430
    [rf"{_YEAR}(?P<gap>[-._]?)(?P<month>\d\d)(?P=gap)(?P<day>\d\d)"],
    # 30-apr-2010, 30apr2010
    [rf"{_DAY}(?P<gap>{_GAP}?){_MONTH_NAME}(?P=gap){_YEAR}"],
    # 2010-apr-30
    [rf"{_YEAR}(?P<gap>{_GAP}?){_MONTH_NAME}(?P=gap){_DAY}"],
    # 30apr_2010
    [rf"{_DAY}{_MONTH_NAME}{_GAP}{_YEAR}"],
    # april 30, 2010; apr302010
    [
        rf"(?<![a-z]){_MONTH_NAME}{_GAP}?{_DAY}{_GAP}+{_YEAR}",
        rf"(?<![a-z]){_MONTH_NAME}(?P<day>\d\d){_YEAR}",
    ],
    # 2010_4_30
    [rf"{_YEAR}(?P<gap>{_GAP}){_MONTH}(?P=gap){_DAY}"],
    # 30.04.2010, 4-30-2010
    [
        rf"{_DAY}(?P<gap>{_GAP}){_MONTH}(?P=gap){_YEAR}",
        rf"{_MONTH}(?P<gap>{_GAP}){_DAY}(?P=gap){_YEAR}",
    ],
)
#: As in mrv1z170721: the year, the month and the day.
_GONG_DATE = re.compile(r"mrv\w[a-z](\d\d)(\d\d)(\d\d)(?!\d)")
#: As in hmi.360d.
_LENGTH_IN_DAYS = re.compile(r"(?<![a-z\d])(\d{2,3})d(?![a-z])")
#: Four or five digits that stand alone, or directly after "day", "hmi" or "mdi".
_POSSIBLE_DAY_NUMBER = re.compile(r"(?:(?<![a-z\d])|(?<=day)|(?<=hmi)|(?<=mdi))(\d{4,5})d?(?![a-z\d])")
#: Text that announces a day number: "day" (but not "72-day"), or a name of Stanford's such as "m10qr.".
_DAY_NUMBER_PREFIX = re.compile(r"(?<![a-z\d])(?<!\d[-_])(day[-._]?|m\d+q[a-z]*\.)$")
#: The end of a name of Stanford's, which counts the file's coefficients.
_COEFFICIENT_COUNT_SUFFIX = re.compile(r"\.(6|18|36)(\.gz)?")
_INSTRUMENT = re.compile(r"(?<![a-z])(?:mdi|hmi|sdo|gong|lowl|bison|golf)")


def epoch_of(path: str | PathLike[str] | InMemory) -> datetime.date | None:
    """Read the date of the observations from a data file's name; None if it has none.

    A calendar date is tried first, then GONG's YYMMDD, and then Stanford's count of days from 1993-01-01, as
    in hmi.6328.36.
    """
    name = _lower_case_name(path)
    return _calendar_date(name) or _gong_date(name) or _date_from_day_number(name)


def days_of(path: str | PathLike[str] | InMemory) -> int:
    """Return how many days of observation a data file covers, from its name: 360 for hmi.360d.6328.36.

    Only a multiple of 36 counts. Without one it is 72, the usual length of MDI's and HMI's data sets.
    """
    name = _lower_case_name(path)
    for days in map(int, _LENGTH_IN_DAYS.findall(name)):
        if days % _GONG_MONTH_DAYS == 0:
            return days
    return _SERIES_DAYS


def _lower_case_name(path: str | PathLike[str] | InMemory) -> str:
    """The name of a file, or of data in memory, in lower case."""
    return (path if isinstance(path, InMemory) else Path(path)).name.lower()


def _calendar_date(file_name: str) -> datetime.date | None:
    """The date that a lower-case file name spells as year, month and day; None if absent or ambiguous."""
    for patterns in _DATE_PATTERN_GROUPS:
        dates = {_first_valid_date(pattern, file_name) for pattern in patterns} - {None}
        if len(dates) == 1:
            return dates.pop()
    return None


def _first_valid_date(pattern: str, file_name: str) -> datetime.date | None:
    """The first match of a pattern with the groups year, month and day that is a real date, if any."""
    for match in re.finditer(rf"(?<!\d){pattern}(?!\d)", file_name):
        month = _MONTH_NUMBERS.get(match["month"]) or int(match["month"])
        with contextlib.suppress(ValueError):
            return datetime.date(int(match["year"]), month, int(match["day"]))
    return None


def _gong_date(file_name: str) -> datetime.date | None:
    """The date in a file name of GONG's, such as mrv1z170721, if any."""
    for short_year, month, day in _GONG_DATE.findall(file_name):
        year = _FIRST_GONG_YEAR + (int(short_year) - _FIRST_GONG_YEAR) % 100
        with contextlib.suppress(ValueError):
            return datetime.date(year, int(month), int(day))
    return None


def _date_from_day_number(file_name: str) -> datetime.date | None:
    """Return the date that a file name gives in days from 1993-01-01, as hmi.6328.36 does; or None.

    The first number that can be such a count is used.
    """
    for match in _POSSIBLE_DAY_NUMBER.finditer(file_name):
        number = int(match[1])
        if _is_day_number(number, before=file_name[: match.start()], after=file_name[match.end() :]):
            return DAY_ZERO + datetime.timedelta(days=number)
    return None


def _is_day_number(number: int, before: str, after: str) -> bool:
    """Whether a number in a file name counts days from 1993, judging by the text before and after it."""
    if number > _LAST_DAY:
        return False

    # A name that mentions MDI or HMI needs a day on which that instrument observed.
    mentioned = set(_INSTRUMENT.findall(f"{before} {after}"))
    observing = {mission for mission, (first, last) in _MISSIONS.items() if first <= number <= last}
    if mentioned & _MISSIONS.keys() and not mentioned & observing:
        return False

    if _DAY_NUMBER_PREFIX.search(before):
        return True

    days_since_mdi_began = number - _MDI_FIRST_DAY
    starts_a_series = days_since_mdi_began >= 0 and days_since_mdi_began % _SERIES_DAYS == 0
    if number in _LIKELY_YEARS:
        # It is a year, unless the file can be MDI's and a count of coefficients follows.
        can_be_mdi = mentioned <= {"mdi"}
        return starts_a_series and can_be_mdi and bool(_COEFFICIENT_COUNT_SUFFIX.fullmatch(after))
    return starts_a_series or any(mission in before for mission in observing)
