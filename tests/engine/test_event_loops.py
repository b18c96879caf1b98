"""A process in which nest_asyncio has been applied either works, or is told the cause."""

import sys
from importlib.util import find_spec

import pytest

from tests.engine.clusters.helpers import PATIENCE
from tests.forking import python
from tests.support import unavailable

SCRIPT = """
import pathlib, nest_asyncio, mcflow
from mcflow.engine.clusters import Placement, start_workers
nest_asyncio.apply()
try:
    with start_workers(Placement(workers=1), logs=pathlib.Path()) as pool:
        print(pool.client.run_on_scheduler(abs, -7))
except mcflow.McflowError as error:
    print(error)
"""


@pytest.mark.long
@pytest.mark.parametrize("first", ["", "import distributed"])
def test_nest_asyncio_is_named_where_it_breaks_dask(tmp_path, first):
    if not find_spec("nest_asyncio"):
        unavailable("nest_asyncio is not installed")
    script, said = tmp_path / "script.py", tmp_path / "said"
    script.write_text(first + SCRIPT)
    with python([script], said, said, fresh=True) as process:
        assert process.wait(PATIENCE) == 0, said.read_text()

    is_broken = sys.version_info >= ((3, 14) if first else (3, 12))
    (line,) = said.read_text().splitlines()
    assert line.startswith("nest_asyncio has changed asyncio") if is_broken else line == "7"
