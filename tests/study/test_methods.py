"""The rival methods through `run` and `invert`."""

import pytest

import mcflow
from mcflow.analysis.comparison import compare_methods
from tests import here
from tests.support import run_mcflow
from tests.synthetic import COARSE, SMALL, blurred_problem, write_splittings

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

RIVALS = ["mtsvd", "pptsvd", "sola"]


@pytest.mark.long
def test_the_shipped_comparison_ranks_every_method(tmp_path):
    smaller = ["--set=realizations=32", "--set=grid.points=40", "--set=observations.latitude=0"]
    smaller.append("--set=truth.width=[0, 0.04, 0.08, 0.16]")
    printed = run_mcflow("run", "methods", "--out", tmp_path / "all.zarr", *smaller).stdout
    assert "RMSE of the width" in printed and "length of the 68.3% interval" in printed
    ranking = compare_methods(mcflow.open(tmp_path / "all.zarr").squeeze())
    assert sorted(ranking.width_rmse_rank.values) == [1, 2, 3, 4, 5, 6]
    assert ranking.width_rmse_rank.sel({"method": "forward"}) == 1 and (ranking.width_rmse_error > 0).all()
    run_mcflow("report", tmp_path / "all.zarr")
    assert "RMSE of the width" in (tmp_path / "all.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_a_setting_that_a_method_does_not_use_adds_no_work_and_no_bytes(tmp_path):
    def stored(name, settings):
        settings = settings | {"truth.width": 0.05, "realizations": 2048}
        cube = here.run(None, out=tmp_path / name, settings=settings)
        return cube, sum(
            each.stat().st_size for each in (tmp_path / name / "width_fit").glob("c.*") if each.is_file()
        )

    deltas = {"inversion.delta": [25, 50, 100, 200, 400, 800]}
    alone, sola = stored("sola", deltas | {"inversion.method": "sola"})
    assert alone.width_fit.squeeze().dims == ("realization",)
    both, together = stored("both", deltas | {"inversion.method": ["artur", "sola"]})
    assert together < 1.1 * (sola + stored("artur", deltas)[1])
    assert (both.width_fit.sel({"method": "sola"}) == alone.width_fit).all()


@pytest.mark.parametrize("method", RIVALS)
def test_each_rival_inverts_a_file_with_intervals_and_a_report(tmp_path, method):
    data, store = write_splittings(tmp_path / "sun.csv", scale=0.5), tmp_path / "sun.zarr"
    settings = COARSE | {"inversion.method": method, "realizations": 100}
    found = here.invert(data, out=store, settings=settings).squeeze()
    assert found.width_lower.sel(level=0.95) <= 0.05 <= found.width_upper.sel(level=0.95)
    assert abs(found.r_c_fit - 0.7) < 0.02 and "delta" not in found.coords
    run_mcflow("report", store)
    assert (tmp_path / "sun.html").read_text(encoding="utf-8").count("<figure") >= 3


def test_sola_works_on_a_problem_of_ones_own():
    settings = {"inversion.method": "sola", "inversion.target_width": 0.08}
    found = here.invert(blurred_problem(), settings=settings, calibrate=False).squeeze()
    assert found.width_fit == pytest.approx(0.05, abs=0.01) and found.r_c_fit == pytest.approx(0.6, abs=0.003)
    assert found.kernel_width.sel(radius=slice(0.3, 0.7)).values == pytest.approx(0.08, abs=0.015)


@pytest.mark.parametrize(
    ("method", "derivative", "units"),
    [
        ("artur", 1, "R_sun^0.5/nHz"),
        ("artur", 2, "R_sun^1.5/nHz"),
        ("artur", [1, 2], "R_sun^(derivative-0.5)/nHz"),
        ("artur2d", 2, "R_sun/nHz"),
    ],
)
def test_the_units_of_lambda_make_the_penalty_a_pure_number(method, derivative, units):
    inversion = {"method": method, "derivative": derivative, "penalty": "tikhonov", "lambda_strategy": 0.01}
    cube = here.run({"realizations": 1, "truth": {"width": 0.05}, "inversion": inversion}, settings=SMALL)
    assert cube.lambda_value.units == units
    if method == "artur":
        assert cube.lambda_typical.units == units
    else:
        assert cube.lambda_latitude.units == "R_sun^1.5/nHz"
