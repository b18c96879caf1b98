"""Waiting on, and looking into, real workers."""

import asyncio
import json
import stat
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from textwrap import dedent

import psutil
from distributed import Security, rpc

PATIENCE = 120


def wait_for(condition, pool=None):
    """Poll until `condition` gives something true, and return that. Tends the pool meanwhile."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        if pool is not None:
            pool.tend()
        time.sleep(0.05)
    return value


def result(pool, function, *arguments):
    future = pool.client.submit(function, *arguments, pure=False)
    wait_for(future.done, pool)
    return future.result()


def workers(pool, count, without=()):
    """The workers' processes, once there are `count` of them and none of `without`."""

    def connected():
        found = pool.client.run_on_scheduler(
            lambda dask_scheduler: {address: worker.pid for address, worker in dask_scheduler.workers.items()}
        )
        pids = {pid for address, pid in found.items() if pool.answers(address)}
        return len(pids) == count and not pids & {process.pid for process in without} and pids

    return [psutil.Process(pid) for pid in wait_for(connected, pool)]


def all_gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def listening(process):
    return {f"{c.laddr.ip}:{c.laddr.port}" for c in process.net_connections() if c.status == "LISTEN"}


def assert_private(pool, processes, listening_before):
    """Only TLS ports on loopback are open, and they refuse a client without the run's key."""
    info = pool.client.scheduler_info()
    addresses = [info["address"], *info["workers"], *(worker["nanny"] for worker in info["workers"].values())]
    assert all(address.startswith("tls://127.0.0.1:") for address in addresses)
    family = [psutil.Process(), *processes, *(process.parent() for process in processes)]
    ports = set().union(*map(listening, family)) - listening_before
    assert ports == {address.removeprefix("tls://") for address in addresses}

    key = Path(pool.client.security.tls_client_key)
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert stat.S_IMODE(key.parent.stat().st_mode) == 0o700

    # This client trusts the servers, so a refusal is theirs.
    other = Security.temporary()
    other.tls_ca_file = pool.client.security.tls_ca_file
    for address in addresses:
        assert asyncio.run(_answers(address, pool.client.security, PATIENCE))
        assert not asyncio.run(_answers(address, other, 0.3))
        assert not asyncio.run(_answers(address.replace("tls", "tcp"), Security(), 0.3))


async def _answers(address, security, timeout):
    arguments = security.get_connection_args("client")
    try:
        async with rpc(address, connection_args=arguments, timeout=timeout) as server:
            return bool(await server.identity())
    except OSError:
        return False


def write_profile(folder, **keys):
    """A profile for the test cluster, of one job unless `keys` say otherwise."""
    path = folder / "profile.toml"
    keys = {"interface": "lo", "jobs": 1} | keys
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


@contextmanager
def driver(code, **options):
    """A Python process in a session of its own that runs `code` from standard input."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-P", "-"], text=True, start_new_session=True, **pipes, **options
    ) as process:
        try:
            process.stdin.write(
                "from pathlib import Path\nfrom mcflow.engine.clusters import *\n" + dedent(code)
            )
            process.stdin.close()
            yield process
        finally:
            process.kill()
