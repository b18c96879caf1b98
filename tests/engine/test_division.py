"""A task gets only its own data, and sums over all the data are made in a fixed order."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np
import pytest
import xarray as xr

from mcflow.common.variables import STATUS, Variable
from mcflow.engine import graph
from mcflow.engine.clusters import Placement
from mcflow.engine.division import OrderedSum, run_stages_here
from mcflow.store.blueprint import Blueprint
from mcflow.store.cube import prepare_cube
from mcflow.store.layout import Axis, Layout
from mcflow.study.execution import Execution
from mcflow.study.inputs.records import SOLAR_UNITS
from tests import here

EPOCHS = 6


@dataclass(frozen=True)
class Doubling:
    """Doubles each epoch's number, and tells how many epochs its task held."""

    numbers: dict

    def without_data(self):
        return replace(self, numbers={})

    def data_for(self, layout, block):
        return {epoch: self.numbers[epoch] for epoch in block["epoch"]}

    def with_data(self, data):
        return replace(self, numbers=self.numbers | data)

    def solver(self, layout, realizations):
        return lambda cell: {"value": 2 * self.numbers[cell["epoch"]], "held": len(self.numbers), "status": 0}


def filled(plan, store, client):
    variables = (Variable("value", "result"), Variable("held", "epochs in the task"), STATUS)
    layout = Layout((Axis("epoch", list(range(EPOCHS))),), None, variables, block_size=2)
    frame = xr.Dataset(coords={"epoch": np.arange(EPOCHS)}, attrs={"kind": "fits"})
    cube = prepare_cube(store, Blueprint(layout, frame, SOLAR_UNITS, lambda *_: []))
    with Execution(Placement(client=client), store, progress=False) as execution:
        execution.complete((cube, plan))
    return xr.open_zarr(store, consolidated=False)


def test_a_block_holds_only_its_own_epochs(tmp_path):
    plan = Doubling({epoch: 10.0 + epoch for epoch in range(EPOCHS)})
    cube = filled(plan, tmp_path / "cube.zarr", here.client())
    assert cube.value.values.tolist() == [20, 22, 24, 26, 28, 30]
    assert (cube.held == 2).all()


@dataclass(frozen=True)
class Term:
    """Its sums spell out the order of their additions."""

    text: str

    def __add__(self, later):
        return Term(f"({self.text}{later.text})")


@pytest.mark.parametrize("expected", ["a", "((ab)c)", "(((ab)(cd))e)", "(((ab)(cd))(ef))"])
def test_a_sum_has_one_order_however_its_terms_arrive(expected):
    terms = [Term(letter) for letter in expected if letter.isalpha()]
    for arrivals in permutations(range(len(terms))):
        results = OrderedSum(len(terms))
        for index in arrivals:
            assert not results.is_complete
            results.add(index, terms[index])
        assert results.is_complete and results.total.text == expected


def own_number(plan, number):
    assert not plan.numbers, "a step must not see the other epochs"
    return number


class DoublingTheTotal(Doubling):
    """Epoch 0 stands for the sum of all the numbers, and that of three copies of it is found next."""

    def data_for(self, layout, block):
        data = super().data_for(layout, block)
        if 0 in data:
            total = yield [partial(own_number, number=number) for number in self.numbers.values()]
            data[0] = yield [partial(own_number, number=total)] * 3
        return data


def test_stages_give_the_same_sum_here_and_on_workers_that_lose_every_result_once(tmp_path, monkeypatch):
    fetch, lost = graph._Dispatcher._fetch_and_write, []

    def lose_the_first_try(dispatcher, task, future):
        if not task.losses:
            lost.append(task)
            raise graph._ResultLost
        return fetch(dispatcher, task, future)

    monkeypatch.setattr(graph._Dispatcher, "_fetch_and_write", lose_the_first_try)
    # Added one after another, these would give 6: the rounding of 1e16 swallows a 1, but not a 2.
    plan = DoublingTheTotal(dict(enumerate([1e16, 0.0, 1.0, 1.0, -1e16, 6.0])))
    cube = filled(plan, tmp_path / "cube.zarr", here.client())
    assert len(lost) == EPOCHS + 3 + EPOCHS // 2
    assert cube.value.values.tolist() == [2 * 3 * 8, 0, 2, 2, -2e16, 12]
    assert run_stages_here(plan.data_for(None, {"epoch": [0]}), plan.without_data()) == {0: 3 * 8}
