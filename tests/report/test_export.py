import pandas as pd
import pytest
import xarray as xr

from tests import here
from tests.support import run_mcflow
from tests.synthetic import COARSE, write_splittings


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    here.run("step", folder / "cube.zarr", settings={"realizations": 20})
    files = [write_splittings(folder / name, seed=i) for i, name in enumerate(["=SUM(A1).csv", "plain.csv"])]
    here.invert(files, out=folder / "inversion.zarr", settings=COARSE)
    return folder


@pytest.mark.parametrize("name", ["cube", "inversion"])
def test_netcdf_holds_the_whole_store(stores, name):
    run_mcflow("export", stores / f"{name}.zarr")
    stored = xr.open_zarr(stores / f"{name}.zarr")
    with xr.open_dataset(stores / f"{name}.nc") as exported:
        assert exported.attrs == stored.attrs
        for key, variable in stored.variables.items():
            assert pd.Series(exported[key].values.ravel().tolist()).equals(
                pd.Series(variable.values.ravel().tolist())
            ), key
            assert exported[key].attrs["long_name"] == variable.attrs["long_name"]
    assert "--overwrite" in run_mcflow("export", stores / f"{name}.zarr", status=2).stderr


def test_csv_has_a_row_for_each_inversion(stores):
    run_mcflow("export", stores / "cube.zarr", "--out", stores / "cube.csv", "--sel", "scale=1")
    table = pd.read_csv(stores / "cube.csv")
    expected = xr.open_zarr(stores / "cube.zarr").width_fit.sel(scale=1)
    assert table.width_fit.tolist() == pytest.approx(expected.values.ravel(), rel=1e-12)
    assert table.lambda_strategy.unique().tolist() == ["gcv", "lcurve", "lcurve/10"]


def test_a_file_name_cannot_become_a_formula(stores):
    run_mcflow("export", stores / "inversion.zarr", "--out", stores / "profiles.csv", "--variable", "omega")
    table = pd.read_csv(stores / "profiles.csv")
    assert table.epoch.unique().tolist() == ["'=SUM(A1).csv", "plain.csv"]
    assert len(table) == 2 * COARSE["grid.points"]
