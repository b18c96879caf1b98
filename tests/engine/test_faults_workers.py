"""Workers come and go, and the cube is the same."""

import importlib
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import threadpoolctl

import mcflow
from tests.disturbing import (
    STUDY,
    WRITING,
    assert_same,
    interrupt,
    paused,
    run_arguments,
    run_here,
    undisturbed,
    worker_process,
)
from tests.engine.clusters.helpers import PATIENCE, all_gone, wait_for
from tests.here import own_cluster

pytestmark = pytest.mark.long


def blas_threads(client, worker):
    def ask():
        importlib.import_module("scipy.linalg")
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    return client.run(ask, workers=[worker.address])


def assert_running_and_empty(client):
    assert client.submit(abs, -1).result(PATIENCE) == 1
    wait_for(lambda: not client.cluster.scheduler.tasks)
    wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.data)).values()))


def test_three_workers_of_which_one_is_killed(tmp_path):
    with paused(run_arguments(tmp_path / "cube.zarr", "--workers=3")) as run:
        run.workers()[-1].kill()
        run.go_on()
        run.ends()
    assert_same(tmp_path / "cube.zarr", undisturbed())


def test_all_workers_are_lost_at_once_and_the_plan_with_them(tmp_path):
    with paused(run_arguments(tmp_path / "cube.zarr", "--workers=2")) as run:
        workers = run.workers()
        for worker in workers:
            worker.kill()
        wait_for(lambda: all_gone(workers))
        run.go_on()
        assert "the workers that had the problem were lost" in run.ends()
    assert_same(tmp_path / "cube.zarr", undisturbed())


def test_a_late_worker_of_several_threads_gets_work(tmp_path):
    with own_cluster() as client, ExitStack() as stack:
        run = stack.enter_context(
            paused(run_arguments(tmp_path / "cube.zarr", "--scheduler", client.scheduler.address))
        )
        (first,) = client.nthreads()
        late = stack.enter_context(worker_process(client, threads=3, fresh=True, OPENBLAS_NUM_THREADS="2"))
        before = blas_threads(client, late)
        # The first worker is given something else to do, so that it cannot finish the study alone.
        busy = client.submit(wait_for, (tmp_path / "free").exists, workers=[first], priority=1)
        run.go_on()
        wait_for(lambda: client.run(lambda dask_worker: dask_worker.state.executed_count)[late.address] > 2)
        (tmp_path / "free").touch()
        busy.result(PATIENCE)
        busy.release()
        run.ends()
        assert_running_and_empty(client)
        assert blas_threads(client, late) == before
    assert_same(tmp_path / "cube.zarr", undisturbed())


def test_a_client_whose_only_worker_dies_waits_for_the_next(tmp_path):
    store = tmp_path / "cube.zarr"
    with ThreadPoolExecutor() as thread, own_cluster(workers=0) as client:
        with worker_process(client):
            cube = thread.submit(mcflow.run, "default", store, client, settings=STUDY, progress=False)
            wait_for(lambda: list(store.glob("status/c.*")) or cube.done())
        wait_for(lambda: not client.nthreads())
        client.cluster.scale(1)
        assert_same(cube.result(PATIENCE), undisturbed())
        assert_running_and_empty(client)


def test_the_loss_of_a_scheduler_is_told_and_the_run_resumes(tmp_path):
    store, file = tmp_path / "cube.zarr", tmp_path / "scheduler.json"
    with ExitStack() as stack:
        with own_cluster() as client:
            file.write_text(json.dumps({"address": client.scheduler.address}))
            run = stack.enter_context(paused(run_arguments(store, "--scheduler", file)))
        run.go_on()
        assert "error: lost the connection to the scheduler" in run.ends(2)
    assert_same(run_here(store), undisturbed())


def test_a_stopped_driver_leaves_nothing_on_a_cluster_of_the_user(tmp_path):
    with own_cluster() as client:
        arguments = run_arguments(tmp_path / "cube.zarr", "--scheduler", client.scheduler.address)
        interrupt(arguments, signal.SIGINT, WRITING)
        assert_running_and_empty(client)
