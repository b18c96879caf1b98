"""`mcflow fetch`: downloading the tables of splittings for a span of dates into a folder."""

import datetime
import logging
from collections.abc import Collection, Iterator
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.sun.jsoc import COEFFICIENTS, DAYS, SERIES, Archive, JsocRecord, Offline, Unreachable

log = logging.getLogger("mcflow")

#: After so many downloads that got no answer, with no success between them, the site is taken to be down.
MOST_UNANSWERED = 2


def fetch_tables(
    instrument: str, first: str, last: str, days: int, count: int, folder: Path, server: str | None
) -> Iterator[Path]:
    """Download an instrument's tables between two dates, and yield each file's path once it is in ``folder``.

    Each table covers so many ``days``, and has ``count`` a-coefficients. ``server`` replaces the archive's
    usual address. Tables that could not be had are named at the end, in one error.
    """
    instrument = instrument.lower()
    first_date = _parse_date("--from", first)
    last_date = _parse_date("--to", last)
    _require_one_of("the instrument", instrument, SERIES)
    _require_one_of("--days", days, DAYS)
    _require_one_of("--coefficients", count, COEFFICIENTS)
    if first_date > last_date:
        raise McflowError(f"--from {first} is after --to {last}")

    archive = Archive(server)
    records = archive.records(instrument, first_date, last_date, days, count)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise McflowError(f"{folder}: cannot make this folder: {error.strerror}") from None
    yield from _download_missing(archive, records, folder)


def _download_missing(archive: Archive, records: list[JsocRecord], folder: Path) -> Iterator[Path]:
    """Yield the path of each record's table, downloading it if need be. Failures end in one error."""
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


def _require_one_of(option: str, value: object, allowed: Collection[object]) -> None:
    """Raise an error that names the command's ``option`` unless its value is among those allowed."""
    if value not in allowed:
        raise McflowError(f"{option} is {value}; it should be {' or '.join(map(str, allowed))}")


def _parse_date(option: str, text: str) -> datetime.date:
    """Parse a date such as 2010-04-30, 2010.04.30 or 2010/04/30. An error names the command's ``option``."""
    try:
        return datetime.date.fromisoformat(text.replace(".", "-").replace("/", "-"))
    except ValueError:
        raise McflowError(f"{option} {text}: should be a date such as 2010-04-30") from None
