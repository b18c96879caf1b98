"""`mcflow fetch`: downloading the tables of splittings for a span of dates into a folder."""

import datetime
import logging
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from mcflow.common.errors import McflowError
from mcflow.sun.jsoc import COEFFICIENTS, DAYS, SERIES, Archive, JsocRecord, Offline, Unreachable

log = logging.getLogger("mcflow")

T = TypeVar("T")

#: After so many downloads that got no answer, with no success between them, the site is taken to be down.
MOST_UNANSWERED = 2


class ArgumentNames(NamedTuple):
    """What messages call the arguments of a download. By default, the command's options."""

    instrument: str = "the instrument"
    first: str = "--from"
    last: str = "--to"
    days: str = "--days"
    coefficients: str = "--coefficients"


OPTIONS = ArgumentNames()


def fetch_tables(
    instrument: str,
    first: str | datetime.date,
    last: str | datetime.date,
    days: int,
    count: int,
    folder: Path,
    server: str | None,
    names: ArgumentNames = OPTIONS,
) -> Iterator[Path]:
    """Download an instrument's tables of splittings into ``folder``, and yield each file's path.

    The tables lie between the dates ``first`` and ``last``. Each covers so many ``days``, and has ``count``
    a-coefficients. ``server`` replaces the JSOC archive's usual address, and ``names`` says what error
    messages call these arguments. Tables that could not be had are named at the end, in one error.
    """
    instrument = _one_of(names.instrument, str(instrument).lower(), SERIES)
    days = _one_of(names.days, days, DAYS)
    count = _one_of(names.coefficients, count, COEFFICIENTS)
    first_date = _parse_date(names.first, first)
    last_date = _parse_date(names.last, last)
    if first_date > last_date:
        raise McflowError(f"{names.first} {first} is after {names.last} {last}")

    archive = Archive(None if server is None else str(server))
    records = archive.records(instrument, first_date, last_date, days, count)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise McflowError(f"{folder}: cannot make this folder: {error.strerror}") from None
    yield from _download_missing(archive, records, folder)


def _download_missing(archive: Archive, records: list[JsocRecord], folder: Path) -> Iterator[Path]:
    """Download into ``folder`` each table of splittings that is not there yet. Yield every path.

    ``records`` are the tables' entries in the JSOC ``archive``. Failed downloads are named at the end, in one
    error. It gives up early if the site stops answering.
    """
    faults = []
    unanswered = 0
    for number, record in enumerate(records, 1):
        path = folder / record.name
        if path.is_file() and path.stat().st_size > 0:
            log.info("%d of %d: %s is there already", number, len(records), record.name)
            yield path
            continue

        log.info("%d of %d: %s", number, len(records), record.name)
        try:
            archive.download(record, folder)
        except Offline:
            raise
        except McflowError as error:
            faults.append(str(error))
            if isinstance(error, Unreachable):
                unanswered += 1
        else:
            unanswered = 0
            yield path

        if unanswered >= MOST_UNANSWERED:
            if number < len(records):
                faults.append(f"{len(records) - number} more were not tried")
            break

    if faults:
        heading = "some tables are missing; the same command fetches only those:"
        raise McflowError("\n  ".join([heading, *faults]))


def _one_of(argument: str, value: object, allowed: Collection[T]) -> T:
    """Return the item of ``allowed`` that equals ``value`` as text, so that "72" gives 72.

    If there is none, raises McflowError, which calls the value ``argument``.
    """
    for candidate in allowed:
        if str(candidate) == str(value):
            return candidate
    raise McflowError(f"{argument} is {value}; it should be {' or '.join(map(str, allowed))}")


def _parse_date(argument: str, date: str | datetime.date) -> datetime.date:
    """Read a date such as 2010-04-30, 2010.04.30 or 2010/04/30, or any object that prints as one.

    Anything else raises McflowError, whose message calls the date ``argument``.
    """
    day = date.date() if isinstance(date, datetime.datetime) else date
    try:
        return datetime.date.fromisoformat(str(day).replace(".", "-").replace("/", "-"))
    except ValueError:
        raise McflowError(f"{argument} {date}: should be a date such as 2010-04-30") from None
