"""Studies of Suns that vary with latitude, and the calibration of `invert` on one."""

import shutil

import numpy as np
import pytest

import mcflow
from mcflow import McflowError
from tests import here
from tests.disturbing import assert_same
from tests.support import ROOT, run_mcflow
from tests.synthetic import SUN, blurred_problem, write_coefficients, write_splittings

SOLAR = {"truth.sun": "solar", "truth.width": 0.05, "observations.latitude": [0, 60], "realizations": 128}


def run(settings, **more):
    return here.run(None, settings=settings, **more)


def test_any_method_runs_on_the_solar_sun_with_no_files():
    cube = run(SOLAR | {"inversion.method": ["artur", "forward"], "truth.prolateness": [0, 0.03]})
    centres, widths = (mcflow.summarize(cube, name).squeeze() for name in ("r_c", "width"))
    assert centres.true.sel(latitude=60, prolateness=0.03).values == pytest.approx(0.73)
    forward = {"method": "forward"}
    assert abs(centres.bias.sel(forward)).max() < 0.002 and abs(widths.bias.sel(forward)).max() < 0.005
    assert (centres["rank"].sel(forward) == 1).all() and abs(centres.bias).max() < 0.01
    for name, within in {"prolateness": 0.002, "jump": 2, "omega0": 1}.items():
        assert abs(mcflow.summarize(cube.sel(forward), name).bias).max() < within


def test_the_forward_fit_has_none_of_arturs_dimensions_and_grows_as_a_cube_does(tmp_path):
    settings = SOLAR | {"inversion.method": "forward", "output.profiles": True, "realizations": 70}
    run(settings | {"observations.latitude": 60, "realizations": 64}, out=tmp_path / "cube.zarr")
    cube = run(settings, out=tmp_path / "cube.zarr")
    assert cube.width_fit.dims == ("latitude", "width", "realization")
    assert_same(cube, run(settings))
    assert abs(mcflow.summarize(cube, "omega").bias.sel(radius=slice(0.6, 0.97))).max() < 2
    run_mcflow("report", tmp_path / "cube.zarr")
    assert "Recovered profile" in (tmp_path / "cube.html").read_text(encoding="utf-8")


def test_the_forward_fit_takes_a_profile_for_a_sun_that_is_the_same_at_all_latitudes():
    cube = run({"inversion.method": "forward", "truth.width": 0.05, "noise.scale": 0, "realizations": 1})
    assert (cube.width_fit.item(), cube.r_c_fit.item()) == pytest.approx((0.05, 0.7), abs=5e-4)


def write_table(path, change=lambda rows: rows):
    radius, latitude = np.linspace(0, 1, 401), np.arange(0, 91, 2.5)
    omega = SUN(radius, np.sin(np.radians(latitude)))
    rows = np.c_[radius.repeat(len(latitude)), np.tile(latitude, len(radius)), omega.ravel()]
    np.savetxt(
        path, change(np.random.default_rng(0).permutation(rows)), delimiter=",", header="r,latitude,omega"
    )
    return path


def test_a_table_in_two_dimensions_gives_what_its_formula_does(tmp_path):
    exact = {
        "inversion.method": ["artur", "forward"],
        "observations.latitude": [0, 60],
        "noise.scale": 0,
        "realizations": 1,
        "fit.slope": "above",
    }
    tabled = run(exact | {"truth.file": write_table(tmp_path / "sun.csv")})
    formula = run(
        exact | {"truth.sun": "solar"} | {f"truth.{name}": value for name, value in vars(SUN).items()}
    )
    assert tabled.r_c_fit.values == pytest.approx(formula.r_c_fit.values, abs=3e-4)
    assert tabled.r_c_true.values == pytest.approx([0.695, 0.715], abs=0.002)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows[1:], "no row for radius"),
        (lambda rows: rows[[*range(len(rows)), 3]], "line 14839: this radius and latitude have come before"),
        (lambda rows: rows * [1, -1, 1], "in degrees from 0 to 90"),
    ],
)
def test_a_table_with_holes_is_refused(tmp_path, change, message):
    with pytest.raises(McflowError, match=message):
        run({"truth.file": write_table(tmp_path / "sun.csv", change)})


def test_what_has_no_latitudes_is_refused(tmp_path):
    with pytest.raises(McflowError, match=r'needs truth\.sun = "solar"'):
        run({"truth.prolateness": 0.01})
    with pytest.raises(McflowError, match="one dimension only"):
        run({"truth.sun": "solar"}, problem=blurred_problem())
    with pytest.raises(McflowError, match=r"ready\.csv: it holds one ready splitting"):
        run({"inversion.method": "forward", "observations.file": write_splittings(tmp_path / "ready.csv")})


def test_invert_corrects_its_centre_with_a_fitted_sun_and_keeps_its_fit(tmp_path):
    data, store = write_coefficients(tmp_path / "sun.csv", scale=1, noise=0), tmp_path / "sun.zarr"
    printed = run_mcflow("invert", data, "--out", store, "--set=inversion.lambda_strategy=0.03").stdout
    assert "2D: on a Sun fitted" in printed and "Centre, corrected for its bias" in printed
    found, alone = (
        mcflow.open(store).squeeze(),
        here.invert(data, calibrate=False, settings={"inversion.lambda_strategy": 0.03}).squeeze(),
    )
    assert (found.omega == alone.omega).all() and found.r_c_fit == alone.r_c_fit
    assert found.r_c_estimate == found.r_c_fit - found.r_c_bias
    assert abs(found.r_c_estimate - SUN.r_c) < 0.001 < abs(found.r_c_fit - SUN.r_c)
    assert found.width_lower[0] < SUN.width < found.width_upper[0]


def test_a_store_of_format_1_keeps_its_own_calibration_and_says_which(tmp_path):
    shutil.unpack_archive(ROOT / "tests/format-1/coefficients.zarr.zip", tmp_path)
    store, data = tmp_path / "coefficients.zarr", tmp_path / "coefficients.csv"
    old = mcflow.open(store / "calibration").load()
    assert "1D: on the fitted profile" in run_mcflow("summary", store).stdout
    printed = run_mcflow(
        "invert", data, "--out", store, "--set=realizations=8", "--set=grid.points=40"
    ).stdout
    assert "1D: on the fitted profile" in printed and "corrected for its bias" not in printed
    assert (mcflow.open(store / "calibration").width_fit.isel(realization=slice(4)) == old.width_fit).all()
