import subprocess
import sys

import pytest

from mcflow import McflowError
from tests.study.test_fetch import listing, site  # noqa: F401


def test_an_archive_that_is_wholly_offline_is_named_once(site, tmp_path):  # noqa: F811
    site.replies["jsoc_info"] = [listing(["NoDataDirectory", "MISSING", "NoDataDirectory"])]
    with pytest.raises(McflowError, match=r"whole series is offline.*Try again later") as error:
        site.fetch()
    assert "export" not in str(error.value)
    (tmp_path / "hmi.72d.2010-04-30.36").write_text("here already")
    assert site.fetch(last="2010-05-01") == ["hmi.72d.2010-04-30.36"]


def test_the_download_library_leaves_the_users_logging_alone():
    script = "import logging, mcflow; mcflow.fetch; print(logging.root.handlers, logging.root.level)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "[] 30\n"
