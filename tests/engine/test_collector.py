"""Dask hangs if the collector closes a client while an event loop starts or stops."""

import gc
import inspect
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from mcflow import McflowError
from mcflow.engine.clusters import Placement, start_workers
from mcflow.engine.process_wide import SharedContext
from tests.support import ROOT

pytestmark = pytest.mark.long

# Every collection does what a dropped client's finaliser does, so any that falls under dask's lock hangs.
PROGRAM = """
import contextlib, faulthandler, gc, logging
from distributed import Client, LocalCluster
from distributed.utils import LoopRunner
import mcflow
from mcflow.engine.clusters import Placement, start_workers
from pathlib import Path
from tests.synthetic import blurred_problem

faulthandler.dump_traceback_later(200, exit=True)

def drop_clients(address):
    Client(address, set_as_default=False).close()
    with contextlib.suppress(ValueError):
        Client("nonsense://", set_as_default=False)

def run(**where):
    workflow = {"realizations": 2, "truth": {"width": 0.05}, "inversion": {"method": "mtsvd"}}
    return mcflow.run(workflow, problem=blurred_problem(), progress=False, **where)

with LocalCluster(1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as cluster:
    gc.disable()
    drop_clients(cluster.scheduler_address)
    gc.enable()
    print(run(scheduler=cluster.scheduler_address).width_fit.size)
    gc.collect()
    gc.callbacks.append(lambda *_: LoopRunner().stop())
    gc.set_threshold(1, 10**9, 10**9)
    for where in ({"workers": 1}, {"scheduler": cluster.scheduler_address}, {"scheduler": "nonsense://"}):
        with contextlib.suppress(mcflow.McflowError), start_workers(Placement(**where), logs=Path()):
            print("started")
    gc.callbacks.pop()
    gc.set_threshold(700)
"""


def test_a_program_that_drops_clients_cannot_hang_a_run():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout.split()) == (0, ["2", "started", "started"]), done.stderr


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "tls://127.0.0.1:1"])
def test_a_client_that_cannot_connect_is_not_left_to_the_collector(address, tmp_path):
    from mcflow.engine.clusters.client import Client

    with pytest.raises(McflowError) as kept, start_workers(Placement(scheduler=address), logs=tmp_path):
        pass
    assert {each.status for each in gc.get_objects() if type(each) is Client} == {"closed"}, kept


def test_a_finaliser_may_ask_for_a_context_that_its_thread_is_leaving():
    events = []

    class Context:
        def __enter__(self):
            events.append("enter")

        def __exit__(self, *_):
            events.append("exit")
            if len(events) == 2:
                with shared.held():
                    pass

    shared = SharedContext(Context)
    with shared.held():
        pass
    assert events == ["enter", "exit"] * 2


def test_dask_still_names_an_address_in_memory_by_its_route_to_the_internet():
    """When this fails, scheduler.py need no longer set that name."""
    from distributed.comm import inproc

    assert "self._ip = get_ip()" in inspect.getsource(inproc.Manager)


def test_dask_jobqueue_still_writes_a_file_on_import():
    """When this fails, scripts.py can import it plainly."""
    assert (
        "ensure_file(source=fn)" in Path(find_spec("dask_jobqueue").origin).with_name("config.py").read_text()
    )
