"""J₂ and the angular momentum in the store of a map."""

import re

import numpy as np
import pytest

import mcflow
from benchmarks.moments import true_moments
from mcflow.inversion.two_d.angular import sine
from mcflow.report.conclusion import conclusion
from mcflow.study.moments import MapMoments
from mcflow.sun.models.loading import load_model
from tests import here
from tests.support import run_mcflow
from tests.synthetic import SUN, write_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

NAMES = ("j2", "angular_momentum")
QUICK = {"grid.points": 30, "observations.coefficients": 3, "observations.latitude": 0}


def values_and_errors(data, model=None, **settings):
    results = mcflow.invert(data, model, "map", settings=QUICK | settings, calibrate=False).squeeze()
    return (np.array([results[name + suffix].values for name in NAMES]) for suffix in ("", "_error"))


def with_core(factor):
    return lambda r, mu: SUN(r, mu) * np.where(r < 0.18, factor, 1)[:, None]


def truth_of(rotation):
    return true_moments(load_model(None), rotation)


def exact_data(rotation):
    """Without noise, and with the frequencies of the built-in Sun."""
    return mcflow.predict_splittings(lambda r, latitude: rotation(r[:, 0], sine(latitude[0])), like=None)


def test_without_noise_they_are_the_true_ones():
    value, error = values_and_errors(exact_data(SUN))
    assert value / truth_of(SUN) == pytest.approx(1, abs=1e-3)
    assert (error / value > 0.003).all() and (error / value < 0.03).all()


def test_they_are_printed():
    results = mcflow.invert(exact_data(SUN), None, "map", settings=QUICK, calibrate=False)
    assert re.search(r"J₂, 10⁻⁷ .*\n  2\.29\d? ± 0\.0\d+ +1\.97\d? ± 0\.0", conclusion(results))


def test_the_errors_cover_a_core_that_the_map_misses():
    rotation = with_core(2.5)
    data = exact_data(rotation)
    value, error = values_and_errors(data, **{"observations.l_min": 10})
    miss = abs(value - truth_of(rotation))
    assert (miss / value > 0.01).all() and (miss < 2 * error).all()


def test_larger_errors_in_the_data_give_larger_ones():
    data = exact_data(SUN)
    _, error = values_and_errors(data, **{"noise.scale": [1, 5]})
    assert (error[:, 1] > 1.3 * error[:, 0]).all()


def test_a_model_that_cannot_be_corrected_widens_the_errors(tmp_path):
    data = write_coefficients(tmp_path / "sun.csv")  # its frequencies are from a formula
    value, error = values_and_errors(data)
    assert (error / value > [0.05, 0.02]).all()


@pytest.mark.long
def test_the_sun_hardly_depends_on_the_model_and_agrees_with_mercury(shared):
    data = shared / "data/splittings/hmi.360d.6328.36"
    value, error = values_and_errors(data, shared / "data/models/modelS.fgong")
    other, _ = values_and_errors(data, shared / "data/models/low-metallicity.profile.gz")
    assert (abs(value - other) < error).all() and (error < 0.015 * value).all()
    assert abs(value[0] - 2.246e-7) < np.hypot(error[0], 0.022e-7)  # Genova et al. (2018)


@pytest.mark.long
def test_a_series_that_lacks_them_gains_them_with_its_calibration(tmp_path, monkeypatch):
    files = [write_coefficients(tmp_path / f"{seed}.csv", seed=seed) for seed in range(2)]
    settings = QUICK | {"inversion.method": ["artur2d", "artur"], "realizations": 16}
    settings |= {"calibration.widths": [0, 0.1]}
    store = tmp_path / "map.zarr"
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(MapMoments, "added_to", lambda self, results, band: results)
        here.invert(files, None, "map", store, settings=settings, calibrate=False)
    assert "J₂" not in run_mcflow("summary", store).stdout

    results = here.invert(files, None, "map", store, settings=settings).squeeze()
    assert results.j2.sel(method_name="artur").isnull().all()

    maps = results.sel(method_name="artur2d")
    for name in NAMES:
        assert (maps[f"{name}_spread"] < maps[f"{name}_error"]).all()
        assert (maps[f"{name}_spread_mc_error"] < maps[f"{name}_spread"]).all()
    table = run_mcflow("summary", store).stdout.partition("J₂ and the angular momentum")[2].split("\n\n")[0]
    assert table.count("artur2d") == 2 and "nan" not in table and f"{maps.j2[0] / 1e-7:.2f}"[:3] in table
