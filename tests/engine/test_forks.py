"""A study in a forked pool, whatever its parent holds."""

from tests.engine.clusters.helpers import PATIENCE
from tests.forking import python
from tests.support import ROOT

SCRIPT = """
import gc, multiprocessing, sys, threading
import dask.array, distributed, mcflow
from distributed import utils
from mcflow.engine import forks, process_wide
from tests.here import own_cluster

TINY = {"realizations": 3, "truth.width": 0.05, "grid.points": 20, "observations.l_max": 30}

def study(**where):
    return mcflow.run("default", settings=TINY, progress=False, **where).width_fit.values.tolist()

def in_the_fork():
    # Once this fails, dask renews its thread by itself, and `revive_dask` can go.
    assert [thread.is_alive() for thread in utils._offload_executor._threads] == [False]
    assert gc.isenabled()
    forks.ANSWER_SECONDS = 0.1
    try:
        study(client=client)
    except mcflow.McflowError as error:
        assert "before this process was forked" in str(error)
    else:
        raise AssertionError
    return study(workers=1), float(zipped.omega.sum())

def another_run():
    with process_wide.no_collection.held(), process_wide.dask_settings({}):
        starting.set()
        forked.wait()

starting, forked = threading.Event(), threading.Event()
dask.array.ones(2).sum().compute()
zipped = mcflow.open(sys.argv[2])
with own_cluster() as client, client.as_current(), dask.config.set(scheduler=client):
    expected = study(client=client)
    threading.Thread(target=another_run).start()
    starting.wait()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked.set()
        assert pool.apply_async(in_the_fork).get(int(sys.argv[1])) == (expected, zipped.omega.sum())
"""


def test_a_fork_runs_studies_after_its_parent_has_used_dask_and_zarr(tmp_path):
    script, errors = tmp_path / "script.py", tmp_path / "stderr"
    script.write_text(SCRIPT)
    with python([script, PATIENCE, ROOT / "tests/format-2/cube.zarr.zip"], stderr=errors) as process:
        assert process.wait(3 * PATIENCE) == 0, errors.read_text()
