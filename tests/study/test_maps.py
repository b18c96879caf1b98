"""Maps of the rotation, from files and in cubes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.inversion.two_d.angular import sine
from tests import here
from tests.disturbing import assert_same
from tests.support import run_mcflow
from tests.synthetic import SUN, write_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

SMALL = {"inversion.method": "artur2d", "grid.points": 40, "observations.latitude": [0, 60]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    data, settings = write_coefficients(folder / "sun.csv"), SMALL | {"realizations": 48}
    here.invert(data, out=folder / "map.zarr", settings=settings)
    return folder / "map.zarr"


def test_the_map_is_the_truth_within_its_errors_where_it_is_constrained(store):
    found = mcflow.open(store).squeeze()
    truth = SUN(found.radius.values, sine(found.map_latitude.values)).T
    smooth = found.constrained & (found.radius > 0.8) & (found.radius < 0.95)
    misses = ((found.omega_map - truth) / found.omega_map_error).where(smooth)
    assert smooth.sum() > 100 and 0.3 < float(np.sqrt((misses**2).mean())) < 2
    assert not found.constrained.sel(map_latitude=90).any() and not found.constrained.sel(radius=0).any()
    assert found.omega_map.sel(map_latitude=60).values == pytest.approx(
        found.omega.sel(latitude=60).values, abs=1e-3
    )
    assert (found.width_lower.sel(level=0.95) < SUN.width).all()
    assert (found.width_upper.sel(level=0.95) > SUN.width).all()


def test_maps_are_exported_and_drawn(store):
    found = mcflow.open(store).squeeze()
    for name in ("map.csv", "map.nc"):
        run_mcflow("export", store, "--out", store.parent / name)
    table = pd.read_csv(store.parent / "map.csv", comment="#")
    assert table.omega_map.values == pytest.approx(found.omega_map.values.ravel(), abs=1e-3)
    assert {"map_latitude", "radius", "omega_map_error", "constrained"} <= set(table)
    assert (xr.load_dataset(store.parent / "map.nc").omega_map.squeeze() == found.omega_map).all()
    run_mcflow("report", store)
    page = store.with_suffix(".html").read_text(encoding="utf-8")
    assert "not drawn" in page and "Averaging kernels in two dimensions" in page
    assert (
        page.index('id="rotation_map"')
        < page.index('id="figures"')
        < page.index("The tachocline in this map")
    )


@pytest.mark.long
def test_a_cube_is_the_same_for_any_number_of_workers():
    settings = SMALL | {
        "truth.sun": "solar",
        "truth.width": [0.02, 0.06],
        "output.profiles": True,
        "realizations": 70,
    }
    one, two = here.run(None, settings=settings), mcflow.run(None, settings=settings, workers=2)
    assert_same(one, two)
    assert one.omega_map.dims[-2:] == ("map_latitude", "radius") and "latitude" not in one.omega_map.dims
    assert abs(mcflow.summarize(one, "r_c").bias).max() < 0.02


def test_a_request_too_large_is_refused_with_its_size(tmp_path):
    solar = SMALL | {"truth.sun": "solar", "output.profiles": True}
    with pytest.raises(McflowError, match=r"needs about [\d.,]+ [GT]B of memory \(500 × "):
        mcflow.run(None, settings=solar | {"grid.points": 1000}, workers=500)
    with pytest.raises(McflowError, match=r"[\d.,]+ [TP]B"):
        here.run(None, out=tmp_path / "cube.zarr", settings=solar | {"realizations": 10**9})
    assert not (tmp_path / "cube.zarr").exists()
