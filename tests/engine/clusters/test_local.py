"""Workers on this machine, as real processes."""

import asyncio
import copy
import ctypes
import logging
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import dask
import distributed
import psutil
import pytest
import threadpoolctl

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import Placement, start_workers
from tests.engine.clusters.helpers import (
    all_gone,
    assert_private,
    driver,
    listening,
    result,
    wait_for,
    workers,
)

pytestmark = pytest.mark.long

BUSY_DRIVER = """
    import ctypes, signal, time
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    try:
        with start_workers(Placement(workers=2), logs=Path("logs")) as pool:
            pool.client.wait_for_workers(2)
            holding_the_gil = pool.client.submit(lambda: ctypes.PyDLL(None).sleep(600))
            time.sleep(0.2)
            print("ready", flush=True)
            time.sleep(600)
    except KeyboardInterrupt:
        pass
"""


@pytest.fixture
def scratch(tmp_path):
    """Options for a driver that keeps its temporary files in tmp_path."""
    return {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}


def test_importing_the_package_imports_no_heavy_library():
    code = "import sys, mcflow.engine.clusters; sys.exit(bool({'distributed', 'numba'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_workers_are_isolated_private_and_gone_afterwards(tmp_path, monkeypatch, capfd):
    (tmp_path / "distributed.py").write_text("raise SystemExit('imported from the current directory')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", f".{os.pathsep}")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    environment = dict(os.environ)
    ports = listening(psutil.Process())

    with start_workers(Placement(workers=2), logs=tmp_path / "logs", preload="colorsys") as pool:
        assert pool.description == "2 local workers"
        processes = workers(pool, 2)
        assert set(pool.client.nthreads().values()) == {1}
        assert result(pool, lambda: "colorsys" in sys.modules)
        assert {library["num_threads"] for library in result(pool, threadpoolctl.threadpool_info)} == {1}
        assert dict(os.environ) == environment
        assert all(
            "--multiprocessing-fork" in process.cmdline() for process in processes
        )  # each is a new Python
        with pytest.raises(ValueError, match="No clients found"):
            distributed.default_client()
        assert_private(pool, processes, ports)
        key = Path(pool.client.security.tls_client_key)

    assert not any(process.is_running() for process in processes)
    assert not key.parent.exists()
    assert not (tmp_path / "logs").exists()
    assert listening(psutil.Process()) == ports
    assert capfd.readouterr().err == ""


def test_lost_workers_are_replaced_and_their_task_is_not_given_up(tmp_path, capfd):
    def die_five_times():
        if len(list(tmp_path.iterdir())) < 5:
            (tmp_path / str(os.getpid())).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    with start_workers(Placement(workers=2), logs=tmp_path) as pool:
        assert result(pool, die_five_times) == "done"
        first = workers(pool, 2)
        first[0].parent().kill()
        second = workers(pool, 2, without=first)
        wait_for(lambda: all_gone(first))
        assert result(pool, lambda: ctypes.PyDLL(None).sleep(4)) == 0
        assert set(workers(pool, 2)) == set(second)  # holding the GIL is not taken for death
    assert capfd.readouterr().err == ""


def test_workers_that_cannot_start_give_the_cause(tmp_path):
    with (
        pytest.raises(McflowError, match=r"(?s)cannot start.*No module named 'absent_module'"),
        start_workers(Placement(workers=1), logs=tmp_path, preload="absent_module") as pool,
    ):
        wait_for(lambda: False, pool)


def test_the_dashboard_is_on_loopback_and_any_thread_or_event_loop_can_start_workers(tmp_path, caplog):
    async def notebook_cell():
        with start_workers(Placement(workers=1, dashboard=True), logs=tmp_path) as pool:
            url, port = re.search(r"(http://(127\.0\.0\.1:\d+)\S+)", caplog.text).groups()
            assert port in listening(psutil.Process())
            with build_opener(ProxyHandler({})).open(url) as page:
                assert page.status == 200
            return result(pool, abs, -3)

    caplog.set_level(logging.INFO, "mcflow")
    with ThreadPoolExecutor() as thread:
        assert thread.submit(asyncio.run, notebook_cell()).result() == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity on this system")
def test_the_default_is_one_worker_for_each_usable_core(scratch, tmp_path):
    code = """
        import os
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        with start_workers(Placement(), logs=Path("logs")) as pool:
            print(pool.description)
    """
    with driver(code, **scratch) as process:
        assert (process.stdout.read(), process.stderr.read()) == ("1 local worker\n", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_nothing_outlives_the_driver(scratch, tmp_path, number):
    with driver(BUSY_DRIVER, **scratch) as process:
        assert process.stdout.readline() == "ready\n"
        family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, number)  # as a terminal sends it
        assert process.stderr.read() == ""
    assert len(family) >= 4
    wait_for(lambda: all_gone(family) and not list(tmp_path.iterdir()))


def test_nothing_outlives_a_driver_killed_while_starting(scratch, tmp_path):
    with driver(BUSY_DRIVER, **scratch) as process:
        while len(family := psutil.Process(process.pid).children()) < 2:
            assert process.poll() is None
            time.sleep(0.002)
    wait_for(lambda: all_gone(family) and not list(tmp_path.iterdir()))


def test_the_driver_raises_its_limit_on_open_files(scratch):
    code = """
        import resource, socket
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 2048))
        with start_workers(Placement(workers=1), logs=Path("logs")) as pool:
            host, port = pool.client.scheduler_info()["address"].removeprefix("tls://").split(":")
            others = [socket.create_connection((host, port)) for _ in range(600)]
            print(pool.client.submit(abs, -1).result(), resource.getrlimit(resource.RLIMIT_NOFILE))
        from mcflow.engine.clusters.network import allow_connections
        allow_connections(1000)
    """
    with driver(code, **scratch) as process:
        assert process.stdout.read() == "1 (2048, 2048)\n"
        assert "enough for about 369 workers, and not for 1,000" in process.stderr.read()


def test_runs_that_overlap_leave_dasks_logger_and_settings_as_they_were(tmp_path):
    logger = logging.getLogger("distributed")
    before = logger.level, copy.deepcopy(dask.config.config)
    first, second = (start_workers(Placement(workers=1), logs=tmp_path) for _ in range(2))
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda each: each.__enter__(), (first, second)))
    first.__exit__(None, None, None)
    assert logger.level == logging.CRITICAL
    second.__exit__(None, None, None)
    assert (logger.level, dask.config.config) == before
