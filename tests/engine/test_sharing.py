"""Workers take a share of the driver's work, and are never waited for."""

import os

import pytest

from mcflow.engine.clusters import Placement, start_workers
from mcflow.engine.sharing import share_with_workers
from tests.engine.clusters.helpers import wait_for


def test_what_a_worker_has_not_finished_is_done_on_the_spot(tmp_path):
    def work(item):
        return 1 / item, os.getpid()

    with start_workers(Placement(workers=1), logs=tmp_path) as pool:
        result = share_with_workers(pool, work, [1, 0, 2])
        assert result(1) == (1, os.getpid())  # the worker is still starting
        wait_for(lambda: any(pool.client.has_what().values()), pool)
        pool.client.submit(abs, -1, priority=-1).result()
        value, process = result(2)
        assert value == 0.5 and process != os.getpid()
        with pytest.raises(ZeroDivisionError):
            result(0)
