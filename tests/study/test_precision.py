"""`mcflow run` with a precision grows its cube until the width's bias is that well known."""

import json
import shutil
import signal

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.analysis import settling
from mcflow.engine.resources import FreeMemory
from mcflow.store import disk_space
from mcflow.study import memory
from mcflow.study.simulation.plan import SimulationPlan
from tests import here
from tests.disturbing import assert_same, assert_untouched, finished_chunks, interrupt, options
from tests.support import ROOT, run_mcflow
from tests.synthetic import SMALL

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::mcflow.McflowWarning")]

STUDY = SMALL | {"realizations": 100, "truth.width": [0.03, 0.06], "inversion.lambda_strategy": "reml"}


def run(settings, out=None, **more):
    return here.run(None, out, settings=STUDY | settings, **more)


def worst_error(cube):
    return float(mcflow.summarize(cube).bias_error.max())


def recorded(cube):
    return json.loads(cube.attrs["workflow"])


@pytest.fixture(scope="module")
def fine():
    """A precision that needs about 49 × 100 realizations, which is more than one round may ask for."""
    return {"precision": float(f"{worst_error(run({})) / 7:.2g}")}


@pytest.fixture(scope="module")
def settled(fine, tmp_path_factory):
    return run(fine, tmp_path_factory.mktemp("precision") / "cube.zarr")


@pytest.fixture
def store(settled, tmp_path):
    return shutil.copytree(settled.encoding["source"], tmp_path / "cube.zarr")


def test_the_precision_is_reached_without_waste(settled, fine):
    count = settled.sizes["realization"]
    errors = settled.width_fit.std("realization", ddof=1) / np.sqrt(count)
    assert 0.7 * fine["precision"] < errors.max() <= fine["precision"]

    # The recorded workflow makes the same cube, and so does the count alone.
    assert recorded(settled).items() >= (fine | {"realizations": count}).items()
    assert_same(run({"realizations": count}), settled)


def test_a_store_with_fewer_realizations_ends_the_same(settled, fine, tmp_path):
    run({"realizations": 3700}, tmp_path / "cube.zarr")  # between two rounds
    grown = run(fine, tmp_path / "cube.zarr")
    xr.testing.assert_identical(grown.assign_attrs(created=""), settled.assign_attrs(created=""))


def test_an_interrupted_round_resumes_on_other_workers(settled, fine, tmp_path):
    store = tmp_path / "cube.zarr"
    arguments = ["run", "default", "--out", store, *options(STUDY | fine)]
    interrupt(arguments, signal.SIGKILL, ("os.rename", r"cube\.zarr/status/c\.", 4))
    assert 100 < mcflow.open(store).sizes["realization"] < settled.sizes["realization"]
    assert (mcflow.open(store).status == 1).any()

    assert "the precision asks for" in run_mcflow(*arguments, "--workers=2").stderr
    assert_same(store, settled)


def test_a_store_with_more_is_kept_and_a_finer_precision_grows_it(settled, fine, store):
    before = finished_chunks(store)
    for precision in (fine["precision"], 1.0):
        assert_same(run({"precision": precision}, store), settled)
    assert_untouched(before, store)
    with pytest.raises(McflowError, match="a cube can only grow"):
        run({}, store)

    finer = run({"precision": fine["precision"] * 0.6}, store)
    assert worst_error(finer) <= fine["precision"] * 0.6
    assert_same(finer.isel(realization=slice(settled.sizes["realization"])), settled)
    assert run({"precision": 1.0}, store, overwrite=True).sizes["realization"] == 100


def test_a_larger_grid_gets_all_the_realizations_that_the_store_holds(settled, store):
    wider = run({"precision": 1.0, "truth.width": [0.03, 0.045, 0.06]}, store)
    assert recorded(wider)["realizations"] == settled.sizes["realization"]
    assert (wider.status != 1).all()
    assert_same(wider.sel(width=[0.03, 0.06]), settled)


def test_the_cap_is_said_with_the_cells_that_miss(monkeypatch):
    monkeypatch.setattr(settling, "MOST_REALIZATIONS", 300)
    with pytest.warns(McflowWarning, match="The cap of 300 realizations") as caught:
        cube = run({"precision": 1e-6, "noise.scale": [0, 1]})
    (warning,) = caught

    assert cube.sizes["realization"] == 300
    assert "missed in 2 of 4 cells: width = " in str(warning.message)
    assert f"({worst_error(cube):.2g})" in str(warning.message)
    assert "scale = 0" not in str(warning.message)


def test_exact_data_need_no_more_and_one_realization_settles_nothing():
    assert run({"precision": 1e-6, "noise.scale": 0}).sizes["realization"] == 100
    assert run({"precision": 1.0, "realizations": 1}).sizes["realization"] == 500


def test_cells_without_any_width_are_named_and_do_not_hold_up_the_rest(monkeypatch):
    solver = SimulationPlan.solver

    def failing_at_one_width(plan, layout, realizations):
        solve = solver(plan, layout, realizations)
        return lambda cell: solve(cell) | ({"width_fit": np.nan} if cell["width"] else {})

    monkeypatch.setattr(SimulationPlan, "solver", failing_at_one_width)
    with pytest.warns(McflowWarning, match="no Monte-Carlo error in 1 of 2 cells: width = 0.06"):
        assert run({"precision": 1.0}).sizes["realization"] == 100


def test_a_round_without_room_leaves_the_store_whole(fine, tmp_path, monkeypatch):
    monkeypatch.setattr(disk_space, "free_bytes", lambda store: 20_000)
    with pytest.raises(McflowError, match=r"(?s)of disk space.* whole, with 100 realizations"):
        run(fine, tmp_path / "cube.zarr")
    assert_same(tmp_path / "cube.zarr", run({}))


def test_the_memory_is_checked_for_the_cap_before_any_work(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "free_memory", lambda: FreeMemory(1_000_000, "here"))
    profiles = {"output.profiles": True}
    run(profiles)
    with pytest.raises(McflowError, match="of memory"):
        run(profiles | {"precision": 1.0}, tmp_path / "cube.zarr")
    assert not (tmp_path / "cube.zarr").exists()


def test_a_grown_store_can_be_submitted_again(fine, store):
    arguments = [
        "submit",
        "default",
        "--out",
        store,
        "--cluster",
        ROOT / "cluster/one-node.toml",
        "--dry-run",
    ]
    assert "precision=" in run_mcflow(*arguments, *options(STUDY | fine)).stdout
    assert "can only grow" in run_mcflow(*arguments, *options(STUDY), status=2).stderr


def test_parts_with_other_counts_merge_and_are_filled(settled, fine, store, tmp_path):
    other = run({"precision": 1.0, "truth.width": 0.045})
    with pytest.warns(McflowWarning, match="in none of the cubes"):
        merged = mcflow.merge([other, store], tmp_path / "merged.zarr")
    assert recorded(merged)["precision"] == 1.0

    filled = run({"precision": 1.0, "truth.width": [0.03, 0.045, 0.06]}, tmp_path / "merged.zarr")
    assert (filled.status != 1).all()
    assert_same(filled.sel(width=[0.03, 0.06]), settled)


def test_a_cube_of_the_peak_grows_too():
    peak = {"truth.sun": "peak", "truth.r_c": 0.675, "truth.width": 0.05, "grid.points": 60}
    peak |= {"realizations": 100, "inversion.lambda_strategy": "reml"}
    precision = worst_error(here.run(None, settings=peak)) / 2
    cube = here.run(None, settings=peak | {"precision": precision})
    assert cube.sizes["realization"] > 100 and worst_error(cube) <= precision
