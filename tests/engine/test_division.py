"""A task gets only its own data."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mcflow.common.variables import STATUS, Variable
from mcflow.engine.clusters import Placement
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
