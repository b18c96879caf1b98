"""Stanford's tables of splittings, from the Joint Science Operations Center."""

import datetime
import logging
import os
import re
import time
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from json import JSONDecodeError
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import drms

from mcflow.common.errors import McflowError
from mcflow.common.text import MAX_BYTES
from mcflow.sun.splittings import read_splittings

log = logging.getLogger("mcflow")

T = TypeVar("T")

#: Each instrument's series, and how many samples of its time series make a day.
SERIES = {"hmi": ("hmi.V_sht_modes", 1920), "mdi": ("mdi.vw_V_sht_modes", 1440)}
DAYS, COEFFICIENTS = (72, 360), (6, 18, 36)
#: Seconds before each new try, and of silence that end one.
PAUSES, TIMEOUT = (1, 4, 10), 60

_NO_FILE = {
    "NoDataDirectory": "it is offline at JSOC, and has to be asked for through the site's export page",
    "InvalidSegName": "the series has no table with so many coefficients",
    "BadSegLink": "JSOC's link to it is broken",
    "MISSING": "JSOC has no table with so many coefficients for it",
}


class Unreachable(McflowError):
    """The site did not answer any of the tries."""


class Offline(McflowError):
    """The site lists its sets, but has none of their files."""


@dataclass(frozen=True)
class Record:
    """One data set: the name that dates its file, and JSOC's path to it or word on it."""

    name: str
    segment: str
    #: Whether any set of its series, of whatever date, has a path.
    any_online: bool


class Archive:
    """JSOC, or the site at ``address`` that stands in for it."""

    def __init__(self, address: str | None = None) -> None:
        self.server = drms.HttpJsonClient("jsoc").server
        if address is not None:
            if urlsplit(address).scheme not in ("http", "https"):
                raise McflowError(
                    f"--server {address}: should be an address that begins with http:// or https://"
                )
            site = address.rstrip("/") + "/"
            self.server = drms.ServerConfig(
                name=site,
                cgi_baseurl=f"{site}cgi-bin/ajax/",
                cgi_jsoc_info="jsoc_info",
                http_download_baseurl=site,
            )
        self.site = str(self.server.http_download_baseurl).rstrip("/")

    def records(
        self, instrument: str, first: datetime.date, last: datetime.date, days: int, count: int
    ) -> list[Record]:
        """The sets of so many days that begin from ``first`` to ``last``. There is at least one."""
        series, samples = SERIES[instrument]
        # Sets of different lengths share their first day, so the number of samples is always given.
        query, segment = f"{series}[][0][300][{days * samples}]", f"m{count}"
        client = drms.Client(self.server)
        try:
            keys, segments = _retried(
                lambda: client.query(query, key="T_START", seg=segment, convert_numeric=False),
                f"{self.site}, asked for {query}",
            )
            found = dict(zip(map(_date, keys.T_START), segments[segment], strict=True)) if len(keys) else {}
        except drms.DrmsError as error:
            raise McflowError(f"{self.site} refuses {query}: {error}") from None
        except McflowError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise McflowError(
                f"{self.site}: its answer to {query} is not a list of records ({error!r})"
            ) from None
        any_online = any(str(each).startswith("/SUM") for each in found.values())
        chosen = [
            Record(f"{instrument}.{days}d.{day}.{count}", str(found[day]), any_online)
            for day in sorted(found)
            if first <= day <= last
        ]
        if not chosen:
            has = (
                f"Its sets begin from {min(found)} to {max(found)}, {days} days apart."
                if found
                else "It has none at all."
            )
            raise McflowError(
                f"{self.site}: no {days}-day set of {series} begins from {first} to {last}. {has}"
            )
        return chosen

    def download(self, record: Record, folder: Path) -> None:
        """The file gets its name only when it is whole, and reads as splittings."""
        if record.segment == "NoDataDirectory" and not record.any_online:
            raise Offline(
                f"{self.site} lists the sets, but the whole series is offline there, as when JSOC's storage "
                "is down. Try again later, or name a mirror with --server."
            )
        if not record.segment.startswith("/SUM"):
            raise McflowError(
                f"{record.name}: "
                f"{_NO_FILE.get(record.segment, f'JSOC gives {record.segment!r} for its path')}"
            )
        url = self.site + record.segment
        content, draft = _retried(lambda: _get(url), url), folder / f".{uuid.uuid4().hex}.partial"
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            read_splittings(draft)
            draft.replace(folder / record.name)
        except McflowError as error:
            raise McflowError(f"{record.name}: {str(error).replace(str(draft), url)}") from None
        except OSError as error:
            raise McflowError(f"{folder / record.name}: cannot be written: {error.strerror}") from None
        finally:
            draft.unlink(missing_ok=True)


def _date(start: str) -> datetime.date:
    """From a time such as 2010.04.30_00:00:00_TAI."""
    return datetime.date(*map(int, re.split(r"\D", start)[:3]))


def _get(url: str) -> bytes:
    with urllib.request.urlopen(url, timeout=TIMEOUT) as reply:
        content = reply.read(MAX_BYTES + 1)
        if reply.length and len(content) <= MAX_BYTES:
            raise HTTPException(f"the connection ended with {reply.length:,} bytes to come")
        return bytes(content)


def _retried(request: Callable[[], T], what: str) -> T:
    for pause in (*PAUSES, None):
        try:
            return request()
        except (OSError, HTTPException, JSONDecodeError) as error:
            cause = (
                "the answer is not JSON"
                if isinstance(error, JSONDecodeError)
                else getattr(error, "reason", error)
            )
            if isinstance(error, urllib.error.HTTPError):
                cause = f"HTTP status {error.code}"
                if error.code < 500 and error.code not in (408, 429):
                    raise McflowError(f"{what}: {cause}") from None
        if pause is not None:
            log.info("%s: %s; trying again in %g s", what, cause, pause)
            time.sleep(pause)
    raise Unreachable(f"{what}: {cause}, in {len(PAUSES) + 1} tries. JSOC is at times down for long.")
