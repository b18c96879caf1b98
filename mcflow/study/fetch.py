"""`mcflow fetch`: the tables of a span of dates, into a folder."""

import datetime
import logging
from collections.abc import Iterator
from pathlib import Path

from mcflow.common.errors import McflowError
from mcflow.sun.jsoc import COEFFICIENTS, DAYS, SERIES, Archive, Offline, Unreachable

log = logging.getLogger("mcflow")

#: After so many files in a row that got no answer, the site is taken to be down.
MOST_UNANSWERED = 2


def fetch_tables(
    instrument: str, first: str, last: str, days: int, count: int, folder: Path, server: str | None
) -> Iterator[Path]:
    """Each file as it is in place. Those that could not be had are named at the end, in one error."""
    instrument, span = instrument.lower(), (_date("--from", first), _date("--to", last))
    for option, value, known in (
        ("the instrument", instrument, SERIES),
        ("--days", days, DAYS),
        ("--coefficients", count, COEFFICIENTS),
    ):
        if value not in known:
            raise McflowError(f"{option} is {value}; it should be {' or '.join(map(str, known))}")
    if span[0] > span[1]:
        raise McflowError(f"--from {first} is after --to {last}")
    archive = Archive(server)
    records = archive.records(instrument, *span, days, count)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise McflowError(f"{folder}: cannot make this folder: {error.strerror}") from None
    faults, unanswered = [], 0
    for number, record in enumerate(records, 1):
        path = folder / record.name
        is_there = path.is_file() and path.stat().st_size > 0
        log.info("%d of %d: %s%s", number, len(records), record.name, " is there already" * is_there)
        try:
            if not is_there:
                archive.download(record, folder)
                unanswered = 0
        except Offline:
            raise
        except McflowError as error:
            faults.append(str(error))
            if (unanswered := unanswered + isinstance(error, Unreachable)) >= MOST_UNANSWERED:
                faults += [f"{len(records) - number} more were not tried"] * (number < len(records))
                break
        else:
            yield path
    if faults:
        raise McflowError(
            "\n  ".join(["some tables are missing; the same command fetches only those:", *faults])
        )


def _date(option: str, text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text.replace(".", "-").replace("/", "-"))
    except ValueError:
        raise McflowError(f"{option} {text}: should be a date such as 2010-04-30") from None
