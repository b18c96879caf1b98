"""`mcflow invert --workflow surface`, on Suns with a known shear and on a real file."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mcflow
from mcflow import McflowError, McflowWarning, figures
from mcflow.common.flags import Flag
from mcflow.report.conclusion import conclusion
from mcflow.sun.models.loading import load_model
from mcflow.sun.moments import moment_kernels
from tests import here
from tests.support import run_mcflow
from tests.synthetic import blurred_problem

pytestmark = pytest.mark.long

QUICK = {"realizations": 64, "observations.coefficients": 3, "observations.latitude": [0, 30]}
EDGES = np.array([0.93, 0.95, 0.97, 0.985, 0.995])
KINK = 0.965


def kinked_sun(strength):
    """Its shear is −strength at the equator, and weaker towards the pole, above `KINK`; it is 0 below."""

    def rotation(r, latitude):
        mu = np.sin(np.radians(latitude))
        envelope = (462 - 50 * mu**2 - 80 * mu**4) * np.maximum(r / KINK, 1) ** (-strength * (1 - mu**2 / 2))
        return 432 + (envelope - 432) * (1 + np.tanh((r - 0.7) / 0.02)) / 2

    return rotation


def true_shear(rotation, latitudes):
    log_rates = np.log(rotation(EDGES[:, None], np.asarray(latitudes)))
    return np.diff(log_rates, axis=0) / np.diff(np.log(EDGES))[:, None]


def surface(data, out=None, settings=(), **options):
    with warnings.catch_warnings(action="ignore", category=McflowWarning):
        return here.invert(data, workflow="surface", out=out, settings=QUICK | dict(settings), **options)


@pytest.fixture(scope="module")
def hmi(shared):
    return shared / "data/splittings/hmi.360d.6328.36"


@pytest.fixture(scope="module")
def data(hmi):
    return mcflow.predict_splittings(kinked_sun(1.2), hmi, seed=1)


@pytest.fixture(scope="module")
def store(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("surface") / "kinked.zarr"
    surface(data, path)
    return path


def test_the_shear_and_its_depth_are_within_their_errors(store):
    results = mcflow.open(store)
    assert results.shear.dims == results.shear_error.dims == ("shell", "latitude")
    assert results.shell.values.tolist() == [0.94, 0.96, 0.9775, 0.99]
    assert (abs(results.shear - true_shear(kinked_sun(1.2), [0, 30])) < 2 * results.shear_error).all()
    assert (results.shear_spread <= results.shear_error).all() and results.shear_error.max() < 0.15
    assert (results.shear_error_mc_error > 0).all() and (results.shear_error_mc_error < 0.03).all()
    assert (abs(results.shear_depth - (1 - KINK + 0.0025)) < 2 * results.shear_depth_error).all()
    assert results.shear_depth_error.max() < 0.006
    assert results.status == 0 and not results.attrs["cautions"]


def test_keeping_the_kink_brings_its_shell_nearer_the_truth(store):
    results = mcflow.open(store)
    misses = abs(results.shear_by_choice - true_shear(kinked_sun(1.2), [0, 30])).mean(("shell", "latitude"))
    assert misses.sel(choice="as set") < misses.sel(choice="penalty = tikhonov")


def test_it_is_a_map_like_any_other(store):
    def top_shell(omega):
        log_rate = np.log(omega.sel(map_latitude=0).interp(radius=[0.985, 0.995]))
        return log_rate.diff("radius").squeeze(drop=True) / np.log(0.995 / 0.985)

    results = mcflow.open(store)
    stored = results.sel(shell=0.99, latitude=0)
    with warnings.catch_warnings(action="ignore", category=McflowWarning):
        derived = mcflow.derive(store, top_shell)
    assert derived.value.item() == pytest.approx(stored.shear.item())
    assert 0.99 * stored.shear_spread < derived.error < 2 * stored.shear_error

    latitude = results.map_latitude.values
    x, kernel, _ = moment_kernels(load_model(None), latitude)["j2"]
    integrand = kernel * kinked_sun(1.2)(x, latitude[:, None]) ** 2
    true_j2 = np.trapezoid(np.trapezoid(integrand, x), np.radians(latitude))
    assert abs(results.j2 - true_j2) < 2 * results.j2_error < 0.03 * true_j2


def test_the_queries_give_the_shear(store, tmp_path):
    results = mcflow.open(store)
    text = " ".join(run_mcflow("summary", store).stdout.split())
    assert "At 0.985–0.995 R☉ the shear dlnΩ/dlnr is -1.2" in text and "It ends at a depth of 0.03" in text
    assert "0.97–0.985" not in run_mcflow("summary", store, "--sel=shell=0.99", "--sel=latitude=30").stdout
    assert "finished" in run_mcflow("status", store).stdout
    assert "mcflow summary" in run_mcflow("interval", store, status=2).stderr

    table = pd.read_csv(mcflow.export(store, tmp_path / "shear.csv")).set_index(["shell", "latitude"])
    assert_allclose(table.shear_error.to_xarray(), results.shear_error)
    assert 'id="surface_shear"' in mcflow.write_report(store, tmp_path / "page.html").read_text()

    _, latitude_ax = figures.surface_shear(store).axes
    assert_allclose(latitude_ax.containers[0].lines[0].get_ydata(), results.shear.sel(shell=0.99))


def test_a_store_that_is_calibrated_later_and_grown_equals_one_made_at_once(data, store, tmp_path):
    path = tmp_path / "grown.zarr"
    first = surface(data, path, calibrate=False)
    assert "shear_error" not in first and "no errors until" in conclusion(first)
    surface(data, path, {"realizations": 24})
    xr.testing.assert_equal(surface(data, path), mcflow.open(store))

    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    with pytest.raises(McflowError, match=r"inversion\.penalty was"):
        surface(data, copy, {"inversion.penalty": "tikhonov"})


def test_modes_that_cannot_see_the_layer_give_no_number(data):
    with pytest.warns(McflowWarning) as caught:
        results = here.invert(data, workflow="surface", settings=QUICK | {"observations.l_max": 99})
    assert "The modes cannot see the layer" in str(caught[0].message)
    assert results.status == Flag.SHEAR_UNRESOLVED
    for name in ("shear", "shear_error", "shear_by_choice", "shear_profile", "shear_depth"):
        assert results[name].isnull().all()
    assert conclusion(results).endswith(
        "No answer: these modes cannot see the shear layer under the surface."
    )


def test_the_f_modes_alone_give_only_the_top_shell(data):
    results = surface(data.isel(mode=data.n.values == 0), calibrate=False)
    assert_array_equal(results.shear.notnull().all("latitude"), [False, False, False, True])
    assert_allclose(results.shear[-1], true_shear(kinked_sun(1.2), [0, 30])[-1], atol=0.15)
    assert results.shear_depth.isnull().all()
    assert "do not resolve the shell from 0.93 to 0.95" in results.attrs["cautions"]


def test_a_series_shows_a_change_with_activity(hmi, tmp_path):
    epochs = []
    for seed, activity in enumerate([0, 1, 1, 0]):
        epoch = mcflow.predict_splittings(kinked_sun(1 + 0.2 * activity), hmi, seed=seed)
        epochs.append(epoch.assign(frequency=epoch.frequency + 0.3 * activity))
    results = surface(epochs, tmp_path / "series.zarr", {"realizations": 200})

    assert results.shear.dims == ("epoch", "shell", "latitude")
    assert results.any_change_p.sel(against="activity") < 0.01
    change = results.sel(against="activity")
    assert (
        abs(change.shear_change - true_shear(kinked_sun(0.2), [0, 30])) < 4 * change.shear_change_error
    ).all()

    text = " ".join(conclusion(results).split())
    assert "The shear changes with activity" in text
    assert 'id="shear_time_series"' in mcflow.write_report(tmp_path / "series.zarr").read_text()


def test_the_real_sun_has_the_published_shear(hmi):
    # Barekat, Schou & Gizon (2014) find about −1 from the equator to 60°.
    results = surface(hmi, settings={"observations.coefficients": 9, "observations.latitude": [0, 30, 60]})
    top = results.sel(shell=0.99)
    assert (abs(top.shear + 1) < 2 * top.shear_error).all() and top.shear_error.max() < 0.25


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inversion.method": "artur"}, 'needs the method "artur2d"'),
        ({"inversion.delta": [1000, 2000]}, "takes one value"),
        ({"observations.coefficients": 1}, "a3 at least"),
        ({"grid.points": 30}, "grid.points = 30: too coarse"),
    ],
)
def test_unsuitable_settings_are_refused(settings, message):
    few_modes = mcflow.predict_splittings(lambda r, latitude: 440, like=None).isel(mode=slice(0, None, 20))
    with pytest.raises(McflowError, match=message):
        surface(few_modes, settings=settings, calibrate=False)


def test_a_problem_of_arrays_is_refused():
    with pytest.raises(McflowError, match="has no a-coefficients"):
        surface(blurred_problem(), calibrate=False)
