"""A study in a forked pool, whatever its parent holds."""

from types import SimpleNamespace

import pytest

from mcflow import McflowError
from mcflow.engine import forks
from tests.engine.clusters.helpers import PATIENCE
from tests.forking import python
from tests.support import ROOT

SCRIPT = """
import gc, multiprocessing, os, signal, sys, threading
import dask.array, distributed, mcflow
from distributed import utils
from mcflow.engine import process_wide
from tests.here import own_cluster

TINY = {"realizations": 3, "truth.width": 0.05, "grid.points": 20, "observations.l_max": 30}

def study(**where):
    return mcflow.run("default", settings=TINY, progress=False, **where).width_fit.values.tolist()

def is_refused():
    try:
        study(client=client)
    except mcflow.McflowError as error:
        return "before this process was forked" in str(error)

def in_the_fork():
    # Once this fails, dask renews its thread by itself, and `revive_dask` can go.
    assert [thread.is_alive() for thread in utils._offload_executor._threads] == [False]
    assert gc.isenabled()
    assert is_refused()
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
    child = os.fork()
    if not child:
        signal.alarm(int(sys.argv[1]))
        os._exit(0 if is_refused() else 1)
    assert os.waitpid(child, 0)[1] == 0
    threading.Thread(target=another_run).start()
    starting.wait()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked.set()
        assert pool.apply_async(in_the_fork).get(int(sys.argv[1])) == (expected, zipped.omega.sum())
"""


@pytest.mark.long
def test_a_fork_runs_studies_after_its_parent_has_used_dask_and_zarr(tmp_path):
    script, errors = tmp_path / "script.py", tmp_path / "stderr"
    script.write_text(SCRIPT)
    with python([script, PATIENCE, ROOT / "tests/format-2/cube.zarr.zip"], stderr=errors) as process:
        assert process.wait(3 * PATIENCE) == 0, errors.read_text()


def test_a_client_is_known_by_its_id_and_else_by_its_answer(client, monkeypatch):
    monkeypatch.setattr(forks, "ANSWER_SECONDS", 0.01)
    silent = SimpleNamespace(add_callback=lambda _: None)
    forks.refuse_inherited(SimpleNamespace(id=client.id, loop=silent))  # its loop is only busy
    forks.refuse_inherited(
        SimpleNamespace(id="other", loop=SimpleNamespace(add_callback=lambda call: call()))
    )
    with pytest.raises(McflowError, match="forked"):
        forks.refuse_inherited(SimpleNamespace(id="other", loop=silent))
