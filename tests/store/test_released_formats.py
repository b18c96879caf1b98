"""A store that a release wrote opens whole in every later one."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import mcflow
from tests import here
from tests.disturbing import options
from tests.support import ROOT, run_mcflow
from tests.synthetic import write_coefficients

VALUES = {
    version: json.loads((ROOT / f"tests/format-{version}/values.json").read_text())
    for version in (1, 2, 3, 4)
}


@pytest.fixture
def version():
    return 1


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """Each format's stores, in a folder that is named after its version. No test may change them."""
    top = tmp_path_factory.mktemp("formats")
    for version in VALUES:
        folder = shutil.copytree(ROOT / f"tests/format-{version}", top / str(version))
        for archive in folder.glob("*.zip"):
            shutil.unpack_archive(archive, folder)
    return top


@pytest.fixture
def stores(unpacked, version):
    return unpacked / str(version)


@pytest.fixture
def folder(stores, tmp_path):
    """A copy for a test to change."""
    return shutil.copytree(stores, tmp_path / "stores")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("opener", [mcflow.open, xr.open_zarr])
@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in VALUES for name in VALUES[version]]
)
def test_every_value_is_still_there(stores, opener, version, name):
    dataset = opener(stores / name).load()
    assert dataset.attrs["format_version"] == version
    for key, (shape, total) in VALUES[version][name].items():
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
    grown = here.run(json.loads(old.attrs["workflow"]), folder / "cube.zarr", settings={"realizations": 6})
    assert (grown.omega.isel(realization=slice(4)) == old.omega).all()
    assert grown.width_fit.notnull().all()


def test_an_unfinished_cube_resumes_in_place(folder):
    store = folder / "cube.zarr"
    old = mcflow.open(store).load()
    next(store.glob("status/c.*")).unlink()
    resumed = here.run(json.loads(old.attrs["workflow"]), store)
    assert resumed.attrs == old.attrs
    assert resumed.omega.values == pytest.approx(old.omega.values, abs=0.01)


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version in (2, 3, 4) for name in VALUES[version] if "/" not in name],
)
def test_the_later_ones_can_be_summarised(stores, name):
    subject = "shear" if name == "surface.zarr" else "width"
    assert subject in run_mcflow("summary", stores / name).stdout


@pytest.mark.parametrize("version", [3])
def test_a_tachocline_without_monte_carlo_errors_gives_the_intervals_that_it_holds(stores):
    stored = mcflow.open(stores / "tachocline.zarr")
    with pytest.warns(mcflow.McflowWarning, match="realizations or more"):
        intervals = mcflow.interval(stored)
    assert "upper_mc_error" not in intervals
    assert intervals.upper.values[1:5] == pytest.approx(stored.width_upper.values[:, 0], abs=1e-9)
    assert intervals.lower.values[1:5] == pytest.approx(stored.width_lower.values[:, 0], abs=1e-9)


@pytest.mark.long
def test_a_tachocline_of_format_2_is_kept_until_it_has_to_grow(tmp_path):
    data, store = write_coefficients(tmp_path / "sun.csv"), tmp_path / "fit.zarr"
    settings = {"realizations": 8, "calibration.widths": [0, 0.1], "observations.coefficients": 2}
    arguments = ["tachocline", data, "--out", store, *options(settings)]
    run_mcflow(*arguments)
    top = store / "zarr.json"
    top.write_text(re.sub(r'"format_version": ?\d', '"format_version": 2', top.read_text()))
    assert "an earlier release made these results" in run_mcflow(*arguments).stderr
    assert mcflow.open(store).format_version == 2
    assert "fitted anew" in run_mcflow(*arguments, "--set=realizations=16").stderr
    assert mcflow.open(store).format_version > 2 and mcflow.open(store / "calibration").realization.size == 16
