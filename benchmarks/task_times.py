"""Prints the CPU seconds of each dask task that fits the tachocline to some files.

python benchmarks/task_times.py MODEL FILE...

It uses only mcflow's public functions, so the Python of any release can run it.
"""

import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from distributed import Client, LocalCluster

import mcflow


class TimingThreadPoolExecutor(ThreadPoolExecutor):
    """A worker's one thread, which prints the CPU time of each task. Dask knows its kind by its name."""

    def submit(self, task: Callable, /, *arguments: Any, **options: Any) -> Future:
        def run_and_time() -> Any:
            start = time.thread_time()
            result = task(*arguments, **options)
            print(time.thread_time() - start)
            return result

        return super().submit(run_and_time)


if __name__ == "__main__":
    model, *files = sys.argv[1:]
    warnings.simplefilter("ignore")
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        executor=TimingThreadPoolExecutor(1),
        memory_limit=0,
        silence_logs=logging.ERROR,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/store.zarr"
        mcflow.tachocline(files, model=model, out=out, client=client, calibrate=False, progress=False)
