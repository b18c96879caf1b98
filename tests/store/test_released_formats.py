"""A store that a release wrote opens whole in every later one."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import mcflow
from tests.support import ROOT, run_mcflow

KEPT = ROOT / "tests/format-1"
VALUES = json.loads((KEPT / "values.json").read_text())


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(KEPT / "cube.zarr", tmp_path / "cube.zarr")
    for archive in KEPT.glob("*.zip"):
        shutil.unpack_archive(archive, tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("opener", [mcflow.open, xr.open_zarr])
@pytest.mark.parametrize("name", VALUES)
def test_every_value_is_still_there(folder, opener, name):
    dataset = opener(folder / name).load()
    assert dataset.attrs["format_version"] == 1
    for key, (shape, total) in VALUES[name].items():
        values = dataset[key].values
        assert list(values.shape) == shape
        assert values[np.isfinite(values)].sum(dtype=float) == pytest.approx(total, rel=1e-12, abs=1e-9), key


@pytest.mark.parametrize("name", ["cube", "inversion"])
def test_they_can_still_be_queried(folder, name):
    assert "width" in run_mcflow("summary", folder / f"{name}.zarr").stdout
    assert "lower" in run_mcflow("interval", folder / f"{name}.zarr", 0.03).stdout
    assert ", finished" in run_mcflow("status", folder / f"{name}.zarr").stdout
    run_mcflow("report", folder / f"{name}.zarr")
    assert "Confidence belt" in (folder / f"{name}.html").read_text(encoding="utf-8")


def test_the_cube_can_still_grow(folder):
    old = mcflow.open(folder / "cube.zarr").load()
    grown = mcflow.run(json.loads(old.attrs["workflow"]), folder / "cube.zarr", settings={"realizations": 6})
    assert (grown.omega.isel(realization=slice(4)) == old.omega).all()
    assert grown.width_fit.notnull().all()


def test_an_unfinished_cube_resumes_in_place(folder):
    store = folder / "cube.zarr"
    old = mcflow.open(store).load()
    next(store.glob("status/c.*")).unlink()
    resumed = mcflow.run(json.loads(old.attrs["workflow"]), store)
    assert resumed.attrs == old.attrs
    assert resumed.omega.values == pytest.approx(old.omega.values, abs=0.01)
