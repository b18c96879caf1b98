"""No process holds the work of all the epochs of a series of maps."""

import gc
import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from mcflow.engine.block import compute_arrays
from mcflow.engine.division import common_part
from mcflow.inversion.methods.artur2d.pipeline import MapInverter
from mcflow.study.invert.command import Invert
from mcflow.study.observed import compute_here
from mcflow.study.simulation import planning
from mcflow.workflow.loading import load_workflow
from tests import here
from tests.disturbing import assert_same
from tests.support import run_mcflow
from tests.synthetic import write_coefficients

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

SETTINGS = {"grid.points": 25, "realizations": 2, "calibration.widths": [0, 0.05, 0.1]}


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As in a command. What the process caches here would otherwise move later results' last digits."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("epochs")
    return [write_coefficients(folder / f"201{i}-01-01.csv", seed=i, scale=0.5 + i / 10) for i in range(4)]


def all_work(files):
    """The blueprint and the plan of the fits, and of each cube of the calibration."""
    command = Invert(load_workflow("map", SETTINGS), files, True, False, None)
    simulations = command.simulations(compute_here(*command.fits), files[0].with_name("unused.zarr"))
    return [command.fits, *simulations.values()]


@pytest.fixture(scope="module")
def work(files):
    return all_work(files)


def test_what_every_worker_gets_does_not_grow_with_the_files(files, work):
    for (_, of_two), (_, of_four) in zip(all_work(files[:2]), work, strict=True):
        growth = len(pickle.dumps(common_part(of_four))) - len(pickle.dumps(common_part(of_two)))
        assert growth < 1000  # the files' names and hashes, where their data take 200,000 bytes


def live_inverters():
    return sum(type(item) is MapInverter for item in gc.get_objects())


def test_a_worker_keeps_the_matrices_of_one_epoch_at_most(work):
    for blueprint, plan in work:
        layout = blueprint.layout
        gc.collect()
        gc.disable()  # a worker makes so few objects that Python seldom looks for loops among them
        try:
            before = live_inverters()
            on_worker = pickle.loads(pickle.dumps(common_part(plan)))
            for block in layout.blocks():
                data = pickle.loads(pickle.dumps(plan.data_for(layout, block)))
                assert list(data) == list(block["epoch"])
                arrays = compute_arrays(on_worker.with_data(data), layout, block, {})
                assert np.isfinite(arrays["width_fit"]).all()
                assert live_inverters() - before <= 1
        finally:
            gc.enable()


@pytest.fixture(scope="module")
def store(files):
    path = files[0].with_name("maps.zarr")
    here.invert(files, workflow="map", settings=SETTINGS, out=path)
    return path


def test_epochs_that_the_driver_sets_up_again_give_the_same(files, store, monkeypatch):
    monkeypatch.setattr(planning, "KEPT_CASES", 1)
    assert_same(store, here.invert(files, workflow="map", settings=SETTINGS))


def test_the_summary_reads_no_map(store, monkeypatch):
    from zarr.storage import LocalStore

    keys = []
    get = LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *a, **k: keys.append(key) or get(self, key, *a, **k)
    )
    assert "2013-01-01" in run_mcflow("summary", store).stdout

    chunks = [key for key in keys if not key.endswith(".json")]
    assert any(key.startswith("width_fit/") for key in chunks)
    assert not [key for key in chunks if "_map" in key]


def test_tables_that_are_cut_short_still_give_the_choices_of_the_whole_files(files):
    command = Invert(load_workflow("map", SETTINGS), files, False, False, None)
    assert {epoch.splittings.errors.shape[1] for epoch in command.inversion.inputs.epochs} == {5}
    assert command.inversion.coefficients.sets[0].sigma.shape[1] == 6
    assert command.frame.choice.values.tolist() == ["as set", "coefficients = 3"]
