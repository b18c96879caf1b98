"""`mcflow fetch` against a server on loopback that answers as JSOC is described to."""

import datetime
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

import mcflow
from mcflow import McflowError
from mcflow.study.fetch import fetch_tables
from mcflow.sun import jsoc
from mcflow.sun.splittings import days_of, epoch_of
from tests.support import run_mcflow

TABLE = b"20 10 2270.5 1 1 1 1 0.01 1 1 1 1 438.2 0 20.1 0 -3 0 0.5 0.5 0.5 0.5 0.5 0.5\n"
STARTS = ["2010.04.30", "2010.07.11", "2010.09.21", "2010.12.02"]


def listing(values, segment="m36"):
    return {
        "keywords": [{"name": "T_START", "values": [f"{day}_00:00:00_TAI" for day in STARTS[: len(values)]]}],
        "segments": [{"name": segment, "values": values}],
        "count": len(values),
        "status": 0,
    }


class Handler(BaseHTTPRequestHandler):
    """Each path has a list of replies, of which the last repeats.

    A number is a status, and a pair is cut off.
    """

    def do_GET(self):
        url = urlsplit(self.path)
        self.server.asked.append(parse_qs(url.query) or url.path)
        replies = self.server.replies.get(url.path.rpartition("/")[2], [TABLE])
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        if isinstance(reply, int):
            return self.send_error(reply)
        reply = json.dumps(reply).encode() if isinstance(reply, dict) else reply
        body, length = reply if isinstance(reply, tuple) else (reply, len(reply))
        self.send_response(200)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(monkeypatch, tmp_path):
    monkeypatch.setattr(jsoc, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url = [], f"http://127.0.0.1:{server.server_port}"
        server.replies = {"jsoc_info": [listing([f"/SUM1/D{i}/{i}" for i in range(4)])]}
        server.fetch = lambda first="2010-01-01", last="2011-01-01", instrument="hmi", days=72: [
            path.name for path in fetch_tables(instrument, first, last, days, 36, tmp_path, server.url)
        ]
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_the_function_takes_dates_and_returns_paths_and_names_its_own_arguments(site, tmp_path):
    paths = mcflow.fetch("HMI", datetime.datetime(2010, 7, 11), "2010-09-21", str(tmp_path), server=site.url)
    assert paths == [tmp_path / f"hmi.72d.{day}.36" for day in ("2010-07-11", "2010-09-21")]
    assert paths[0].read_bytes() == TABLE
    with pytest.raises(McflowError, match=r"^last None: should be a date"):
        mcflow.fetch("hmi", "2010-07-11", None, tmp_path, server=site.url)


def test_the_command_fetches_dated_files_and_skips_what_is_there(site, tmp_path):
    arguments = [
        "fetch",
        "hmi",
        "--from=2010-07-11",
        "--to=2010-09-21",
        f"--out={tmp_path}",
        f"--server={site.url}",
    ]
    done = run_mcflow(*arguments)
    paths = sorted(tmp_path.iterdir())
    assert done.stdout.split() == list(map(str, paths)) and "2 of 2" in done.stderr
    assert [(str(epoch_of(path)), days_of(path)) for path in paths] == [
        ("2010-07-11", 72),
        ("2010-09-21", 72),
    ]
    assert all(path.read_bytes() == TABLE for path in paths)
    paths[0].unlink()
    site.asked.clear()
    assert "is there already" in run_mcflow(*arguments).stderr and site.asked[1:] == ["/SUM1/D1/1"]


@pytest.mark.parametrize(
    ("instrument", "days", "query"),
    [
        ("hmi", 72, "hmi.V_sht_modes[][0][300][138240]"),
        ("hmi", 360, "hmi.V_sht_modes[][0][300][691200]"),
        ("mdi", 72, "mdi.vw_V_sht_modes[][0][300][103680]"),
        ("MDI", 360, "mdi.vw_V_sht_modes[][0][300][518400]"),
    ],
)
def test_the_length_of_the_sets_is_always_asked_for(site, instrument, days, query):
    assert days_of(site.fetch(instrument=instrument, days=days)[0]) == days
    assert site.asked[0] == {"op": ["rs_list"], "ds": [query], "key": ["T_START"], "seg": ["m36"]}


@pytest.mark.parametrize(
    ("reply", "message", "tries"),
    [
        ({"count": 0, "status": 0}, "no 72-day set of hmi.V_sht_modes begins .* none at all", 1),
        ({"status": 1, "error": "series not found"}, "refuses hmi.*: series not found", 1),
        (
            {"status": 0, "count": 1, "keywords": [{"name": "T_START", "values": ["x"]}]},
            "not a list of records",
            1,
        ),
        (b"<html>Down for repairs</html>", "the answer is not JSON, in 4 tries", 4),
        (503, "HTTP status 503, in 4 tries", 4),
        (404, "HTTP status 404", 1),
    ],
)
def test_a_list_that_cannot_be_had_is_explained(site, tmp_path, reply, message, tries):
    site.replies["jsoc_info"] = [reply]
    with pytest.raises(McflowError, match=message):
        site.fetch()
    assert len(site.asked) == tries and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("NoDataDirectory", "offline"),
        ("InvalidSegName", "no table"),
        ("BadSegLink", "broken"),
        ("MISSING", "no table"),
    ],
)
def test_a_record_without_a_file_is_named_and_the_others_come(site, tmp_path, word, message):
    site.replies["jsoc_info"] = [listing([word, "/SUM1/D1/1"])]
    with pytest.raises(McflowError, match=f"hmi.72d.2010-04-30.36: .*{message}"):
        site.fetch()
    assert [path.name for path in tmp_path.iterdir()] == ["hmi.72d.2010-07-11.36"]


def test_broken_downloads_are_tried_again_and_leave_no_file(site, tmp_path):
    cut = TABLE[:20], len(TABLE)
    site.replies |= {"0": [500, cut, TABLE], "1": [b"<html>Not a table</html>"], "2": [cut]}
    with pytest.raises(
        McflowError, match=r"(?s)07-11\.36: http.*no table of numbers.*D2/2: the connection ended"
    ):
        site.fetch()
    assert sorted(path.name[8:18] for path in tmp_path.iterdir()) == ["2010-04-30", "2010-12-02"]


def test_a_site_that_goes_down_is_given_up(site):
    site.replies |= {name: [503] for name in "0123"}
    with pytest.raises(McflowError, match="2 more were not tried"):
        site.fetch()
    site.shutdown()
    site.server_close()
    with pytest.raises(McflowError, match="Connection refused, in 4 tries"):
        site.fetch()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "April"}, "--from April: should be a date"),
        ({"first": "2012-01-01"}, "is after --to"),
        ({"last": "2010-02-01"}, "Its sets begin from 2010-04-30 to 2010-12-02"),
        ({"instrument": "gong"}, "it should be hmi or mdi"),
        ({"days": 100}, "--days is 100; it should be 72 or 360"),
    ],
)
def test_a_bad_request_is_explained(site, arguments, message):
    with pytest.raises(McflowError, match=message):
        site.fetch(**arguments)
