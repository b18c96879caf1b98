"""The workers need no connection to one another."""

from functools import partial

import distributed
import pytest

import mcflow
from mcflow.engine import graph
from mcflow.engine.delivery import PlanDelivery, with_plan
from tests.disturbing import STUDY, assert_same, own_cluster, undisturbed
from tests.engine.clusters.helpers import PATIENCE, wait_for


@pytest.mark.long
def test_workers_that_refuse_each_other_all_get_work():
    refused = []

    def only_for_the_scheduler(worker):
        def get_data(comm, keys, who=None, serializers=None):
            if who is not None:
                refused.append(who)
                raise OSError("no route to this worker")
            return worker.get_data(comm, keys, who, serializers)

        return get_data

    with own_cluster(workers=2) as client:
        workers = list(client.cluster.workers.values())
        for worker in workers:
            worker.handlers["get_data"] = only_for_the_scheduler(worker)
        assert_same(mcflow.run("default", client=client, settings=STUDY, progress=False), undisturbed())
        assert all(worker.state.executed_count for worker in workers) and not refused
        wait_for(lambda: not any(worker.data for worker in workers))

        # A block that dask moves to a worker without the plan comes back, and a lost copy is sent again.
        delivery, (first, second) = (
            PlanDelivery(client, ["other", "plan"]),
            (worker.address for worker in workers),
        )

        def on(worker):
            block = partial(with_plan, delivery.key_prefix, 1, str.upper)
            return client.submit(block, workers=[worker], pure=False).result(PATIENCE)

        wait_for(lambda: delivery.supply([first], False) or delivery.copies)
        assert (on(first), on(second)) == ("PLAN", None)
        client.cancel(delivery.copies[first])
        wait_for(lambda: delivery.supply([first, second], True) or len(delivery.copies) == 2)
        assert (on(first), on(second)) == ("PLAN", "PLAN")


def test_a_block_that_comes_back_for_want_of_the_plan_is_not_counted_as_lost(monkeypatch):
    monkeypatch.setattr(graph, "MOST_LOSSES", 1)
    monkeypatch.setattr(graph, "with_plan", _at_the_second_try)
    with own_cluster() as client:
        cube = mcflow.run("default", client=client, settings={"realizations": 2}, progress=False)
        assert client.cluster.workers[0].state.executed_count == 2
    assert cube.width_fit.notnull().all()


def _at_the_second_try(name, index, work):
    return with_plan(name, index, work) if distributed.get_worker().state.executed_count else None
