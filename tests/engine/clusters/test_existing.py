"""A cluster that the user already has."""

import json
import logging
import socket
import subprocess
import sys
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import Placement, existing, start_workers
from tests.engine.clusters.helpers import result, wait_for

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}


@pytest.fixture
def cluster():
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        yield cluster


@contextmanager
def foreign_worker(cluster, folder, prelude):
    """A worker process that runs `prelude` before it connects."""
    code = f"""
import asyncio, sys, distributed
{prelude}
async def work():
    await (await distributed.Worker({cluster.scheduler_address!r}, nthreads=1, host="127.0.0.1")).finished()
asyncio.run(work())
"""
    with subprocess.Popen([sys.executable, "-c", code], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def test_a_scheduler_without_workers_is_waited_for_and_left_running(cluster, tmp_path, caplog):
    caplog.set_level(logging.INFO, "mcflow")
    file = tmp_path / "scheduler.json"
    file.write_text(json.dumps(cluster.scheduler.identity()))
    with start_workers(Placement(scheduler=str(file)), logs=tmp_path) as pool:
        assert "has no workers; waiting" in caplog.text
        cluster.scale(1)
        assert result(pool, abs, -1) == 1
    assert pool.client.status == "closed"
    with start_workers(Placement(scheduler=cluster.scheduler_address), logs=tmp_path) as pool:
        assert result(pool, abs, -2) == 2


def test_a_client_is_left_open_and_its_loss_is_reported(cluster, tmp_path):
    with Client(cluster, set_as_default=False) as client:
        with start_workers(Placement(client=client), logs=tmp_path) as pool:
            assert pool.client is client
        assert client.status == "running"
    with pytest.raises(McflowError, match="lost the connection"):
        pool.check_workers()
    with pytest.raises(McflowError, match="client is closed"):
        Placement(client=client)


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("sys.modules['mcflow'] = None", r"the worker at tcp://\S+ cannot import mcflow"),
        ("", r"the worker at tcp://\S+ has mcflow 0\.0\.1, but this is"),
    ],
)
def test_a_worker_that_joins_without_this_mcflow_is_named(cluster, tmp_path, prelude, message):
    (tmp_path / "mcflow-0.0.1.dist-info").mkdir()
    (tmp_path / "mcflow-0.0.1.dist-info" / "METADATA").write_text("Name: mcflow\nVersion: 0.0.1\n")
    with (
        start_workers(Placement(scheduler=cluster.scheduler_address), logs=tmp_path) as pool,
        foreign_worker(cluster, tmp_path, prelude),
        pytest.raises(McflowError, match=message),
    ):
        wait_for(lambda: False, pool)


def refusal(scheduler, logs):
    with pytest.raises(McflowError) as caught, start_workers(Placement(scheduler=scheduler), logs=logs):
        pass
    return str(caught.value)


@pytest.mark.parametrize("protocol", ["tcp", "tls", "nonsense"])
def test_an_unreachable_scheduler_is_a_short_error(tmp_path, monkeypatch, protocol):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"{protocol}://127.0.0.1:{closed.getsockname()[1]}"
        message = refusal(address, tmp_path)
    assert message.startswith(f"cannot connect to a dask scheduler at {address}: ")
    assert len(message) < 300


def test_a_bad_scheduler_file_is_named(tmp_path):
    file = tmp_path / "scheduler.json"
    assert "scheduler.json: neither a scheduler file nor an address" in refusal(str(file), tmp_path)
    file.write_text("[]")
    assert "scheduler.json: not a dask scheduler file" in refusal(str(file), tmp_path)


def test_a_worker_that_cannot_be_called_back_is_named(tmp_path):
    with (
        socket.socket() as closed,
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
    ):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        prelude = "from functools import partial\n"
        prelude += f"distributed.Worker = partial(distributed.Worker, contact_address={address!r})"
        with (
            start_workers(Placement(scheduler=cluster.scheduler_address), logs=tmp_path) as pool,
            foreign_worker(cluster, tmp_path, prelude),
            pytest.raises(McflowError, match=f"cannot call back its worker at {address}"),
        ):
            wait_for(lambda: False, pool)
