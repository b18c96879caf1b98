"""Downloading Stanford's tables of splittings from the Joint Science Operations Center (JSOC).

In JSOC's words, a *series* holds one instrument's results, a *record* is one data set of a series, and a
*segment* is one file of a record.
"""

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
from http import HTTPStatus
from http.client import HTTPException
from json import JSONDecodeError
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import urlsplit

from mcflow.common.errors import McflowError
from mcflow.common.root_logger import unchanged_root_logger
from mcflow.common.text import MAX_BYTES
from mcflow.sun.splittings import read_splittings

with unchanged_root_logger():
    import drms

log = logging.getLogger("mcflow")

Answer = TypeVar("Answer")


class JsocSeries(NamedTuple):
    """An instrument's series at JSOC: its name, and how many samples of its time series make a day."""

    name: str
    samples_per_day: int


SERIES = {"hmi": JsocSeries("hmi.V_sht_modes", 1920), "mdi": JsocSeries("mdi.vw_V_sht_modes", 1440)}
#: The lengths of the data sets that JSOC has, and the numbers of a-coefficients fitted to them.
DAYS = (72, 360)
COEFFICIENTS = (6, 18, 36)

#: The seconds to wait before each new try of a request.
PAUSES = (1, 4, 10)
#: The seconds of silence that end a try.
TIMEOUT = 60

#: The path of every file that is online begins so.
_ONLINE_PREFIX = "/SUM"
#: What JSOC gives in place of a path, and what it means.
_REASONS_FOR_NO_FILE = {
    "NoDataDirectory": "it is offline at JSOC, and has to be asked for through the site's export page",
    "InvalidSegName": "the series has no table with so many coefficients",
    "BadSegLink": "JSOC's link to it is broken",
    "MISSING": "JSOC has no table with so many coefficients for it",
}


class Unreachable(McflowError):
    """The site did not answer any of the tries."""


class Offline(McflowError):
    """The site lists its data sets, but has none of their files."""


@dataclass(frozen=True)
class JsocRecord:
    """One data set that JSOC lists.

    Attributes
    ----------
    name
        The name to give its file, such as hmi.72d.2010-04-30.36, which dates it.
    segment
        The file's path on the site, or JSOC's code for why there is none.
    series_is_online
        Whether any data set of its series, of whatever date, has a path.
    """

    name: str
    segment: str
    series_is_online: bool


class Archive:
    """A client that lists and downloads tables of splittings from JSOC, or from a mirror."""

    def __init__(self, address: str | None = None) -> None:
        """Use the mirror at `address`, or JSOC itself if that is None. No request is made yet."""
        self.server = drms.HttpJsonClient("jsoc").server if address is None else _mirror_config(address)
        self.site = str(self.server.http_download_baseurl).rstrip("/")

    def records(
        self, instrument: str, first: datetime.date, last: datetime.date, days: int, count: int
    ) -> list[JsocRecord]:
        """List by date the JSOC tables of "hmi" or "mdi" splittings that begin from `first` to `last`.

        They cover `days` days each, and have `count` a-coefficients. Each entry has a file name to save
        under, and the path on the server. Raises McflowError if there is none.
        """
        series = SERIES[instrument]
        segments = self._segments_by_date(series, days, count)
        dates = [date for date in sorted(segments) if first <= date <= last]
        if not dates:
            if segments:
                on_offer = f"Its sets begin from {min(segments)} to {max(segments)}, {days} days apart."
            else:
                on_offer = "It has none at all."
            raise McflowError(
                f"{self.site}: no {days}-day set of {series.name} begins from {first} to {last}. {on_offer}"
            )

        series_is_online = any(segment.startswith(_ONLINE_PREFIX) for segment in segments.values())
        return [
            JsocRecord(f"{instrument}.{days}d.{date}.{count}", segments[date], series_is_online)
            for date in dates
        ]

    def download(self, record: JsocRecord, folder: Path) -> None:
        """Download the table of splittings that ``record`` locates at JSOC, as ``folder / record.name``.

        The file gets that name only once it is whole and readable.
        """
        self._check_has_file(record)
        url = self.site + record.segment
        content = _with_retries(lambda: _fetch_bytes(url), description=url)

        draft = folder / f".{uuid.uuid4().hex}.partial"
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

    def _segments_by_date(self, series: JsocSeries, days: int, count: int) -> dict[datetime.date, str]:
        """Ask JSOC for all the data sets of a ``series`` that are ``days`` long.

        Returns, by each set's first day, the server's path of its table of ``count`` a-coefficients. Where
        there is no file, JSOC gives a word such as "NoDataDirectory" in its place.
        """
        # The keys are the start (any), the lowest and highest degree, and the number of samples. Sets of
        # different lengths share their first day, so the last is always given.
        query = f"{series.name}[][0][300][{days * series.samples_per_day}]"
        segment_name = f"m{count}"
        client = drms.Client(self.server)
        try:
            keys, segments = _with_retries(
                lambda: client.query(query, key="T_START", seg=segment_name, convert_numeric=False),
                description=f"{self.site}, asked for {query}",
            )
            if not len(keys):
                return {}
            dates = map(_parse_jsoc_date, keys.T_START)
            return dict(zip(dates, map(str, segments[segment_name]), strict=True))
        except drms.DrmsError as error:
            raise McflowError(f"{self.site} refuses {query}: {error}") from None
        except McflowError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise McflowError(
                f"{self.site}: its answer to {query} is not a list of records ({error!r})"
            ) from None

    def _check_has_file(self, record: JsocRecord) -> None:
        """Raise McflowError, with the reason, if JSOC lists this data set but has no file for it.

        The error is `Offline` if the whole series is offline, as when JSOC's storage is down.
        """
        if record.segment.startswith(_ONLINE_PREFIX):
            return
        if record.segment == "NoDataDirectory" and not record.series_is_online:
            raise Offline(
                f"{self.site} lists the sets, but the whole series is offline there, as when JSOC's storage "
                "is down. Try again later, or name a mirror with --server."
            )
        reason = _REASONS_FOR_NO_FILE.get(record.segment, f"JSOC gives {record.segment!r} for its path")
        raise McflowError(f"{record.name}: {reason}")


def _mirror_config(address: str) -> drms.ServerConfig:
    """The settings with which the drms package reaches a mirror of JSOC at this address."""
    if urlsplit(address).scheme not in ("http", "https"):
        raise McflowError(f"--server {address}: should be an address that begins with http:// or https://")
    site = address.rstrip("/") + "/"
    return drms.ServerConfig(
        name=site, cgi_baseurl=f"{site}cgi-bin/ajax/", cgi_jsoc_info="jsoc_info", http_download_baseurl=site
    )


def _parse_jsoc_date(jsoc_time: str) -> datetime.date:
    """The date of a time as JSOC writes it, such as 2010.04.30_00:00:00_TAI."""
    year_month_day = re.split(r"\D", jsoc_time)[:3]
    return datetime.date(*map(int, year_month_day))


def _fetch_bytes(url: str) -> bytes:
    """Download a URL in one try, and return its bytes. Raises HTTPException if the reply is cut off.

    At most `MAX_BYTES` + 1 are read, so that the caller can tell a file that is too large.
    """
    with urllib.request.urlopen(url, timeout=TIMEOUT) as reply:
        content = reply.read(MAX_BYTES + 1)
        if reply.length and len(content) <= MAX_BYTES:
            raise HTTPException(f"the connection ended with {reply.length:,} bytes to come")
        return bytes(content)


def _with_retries(request: Callable[[], Answer], description: str) -> Answer:
    """Return ``request()``, trying again after a pause while it fails in a way that may be temporary.

    Raises `Unreachable` if every try fails. `description` names the request in messages.
    """
    for pause in (*PAUSES, None):
        try:
            return request()
        except urllib.error.HTTPError as error:
            cause = f"HTTP status {error.code}"
            if not _is_temporary_status(error.code):
                raise McflowError(f"{description}: {cause}") from None
        except JSONDecodeError:
            cause = "the answer is not JSON"
        except (OSError, HTTPException) as error:
            cause = str(getattr(error, "reason", error))

        if pause is not None:
            log.info("%s: %s; trying again in %g s", description, cause, pause)
            time.sleep(pause)
    raise Unreachable(f"{description}: {cause}, in {len(PAUSES) + 1} tries. JSOC is at times down for long.")


def _is_temporary_status(status: int) -> bool:
    """Whether an HTTP error may pass: a fault of the server, a timeout, or too many requests."""
    is_server_fault = status >= HTTPStatus.INTERNAL_SERVER_ERROR
    return is_server_fault or status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
