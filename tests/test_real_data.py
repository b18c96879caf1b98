"""Against published results, and against an independent implementation on ADIPLS kernels."""

import json

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow.common.flags import Flag
from tests import here
from tests.support import run_mcflow

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

PAPER = {"observations.l_max": 99, "observations.nu_max": 3500, "observations.finite_degree": False}

# True width: the mean fitted width of Tikhonov with GCV, ARTUR with GCV and ARTUR with L-curve/10, and
# the Cramér–Rao bound.
MONTE_CARLO = {
    0.01: (0.059, 0.020, 0.019, 0.055),
    0.02: (0.062, 0.024, 0.023, 0.029),
    0.03: (0.066, 0.029, 0.027, 0.021),
    0.05: (0.078, 0.043, 0.041, 0.015),
    0.08: (0.103, 0.075, 0.071, 0.012),
}


@pytest.fixture(scope="module")
def files(shared):
    return {
        "hmi": shared / "data/splittings/hmi.360d.6328.36",
        "mdi": shared / "data/splittings/m181q.1216",
        "epochs": sorted((shared / "data/splittings/hmi-72d").iterdir()),
        "model": shared / "data/models/modelS.fgong",
        "grid": shared / "reference/breakpoints.txt",
    }


def invert(files, data, **options):
    return here.invert(files.get(data, data), files["model"], calibrate=False, **options)


def test_the_monte_carlo_table_is_reproduced(files, tmp_path):
    settings = [
        f"observations.file={files['hmi']}",
        f"model.file={files['model']}",
        f"grid.file={files['grid']}",
    ]
    settings += ["realizations=1000", "inversion.delta=100", f"truth.width={list(MONTE_CARLO)}"]
    done = run_mcflow("run", "paper", *(f"--set={each}" for each in settings), cwd=tmp_path)
    assert "built-in" not in done.stdout + done.stderr

    cube = xr.open_zarr(tmp_path / "results/paper.zarr").squeeze("delta").load()
    tikhonov, gcv, lcurve, bound = np.transpose(list(MONTE_CARLO.values()))
    means = cube[["width_fit", "tikhonov_width_fit"]].mean("realization")
    assert cube.sizes["mode"] == 1076
    assert means.tikhonov_width_fit.sel(lambda_strategy="gcv").values == pytest.approx(tikhonov, abs=0.004)
    assert means.width_fit.sel(lambda_strategy="gcv").values == pytest.approx(gcv, abs=0.004)
    assert means.width_fit.sel(lambda_strategy="lcurve/10").values == pytest.approx(lcurve, abs=0.004)
    assert cube.width_cramer_rao.values == pytest.approx(bound, abs=0.001)
    r_c = cube.r_c_fit.where((cube.status & Flag.LAMBDA_COLLAPSED.value) == 0)
    assert (r_c.mean().item(), r_c.std().item()) == pytest.approx((0.7, 0.005), abs=0.001)
    assert not (cube.status & Flag.NOT_CONVERGED.value).any()


def test_a_study_runs_on_all_the_modes_of_mdi(files):
    settings = {"observations.file": files["mdi"], "model.file": files["model"], "realizations": 64}
    cube = here.run(None, settings=settings)
    assert cube.sizes["mode"] > 2000
    assert float(cube.r_c_fit.median()) == pytest.approx(0.7, abs=0.005)
    assert float(cube.chi2.mean()) == pytest.approx(cube.sizes["mode"], rel=0.03)


@pytest.mark.parametrize("solver", ["fast", "artur"])
def test_the_reference_profiles_are_reproduced(files, shared, solver):
    settings = PAPER | {"grid.file": files["grid"], "inversion.solver": solver}
    found = invert(files, "hmi", settings=settings | {"inversion.lambda_strategy": [0.03, "gcv", "lcurve"]})
    assert found.lambda_value.values.ravel() == pytest.approx([0.03, 0.009, 0.35], rel=0.06)

    fixed = found.sel(lambda_strategy="0.03", delta=100)
    radius, *columns = np.loadtxt(shared / "reference/hmi360_profiles.csv", delimiter=",", skiprows=1).T
    inside = (radius >= 0.4) & (radius <= 0.95)
    for name, expected, within in zip(
        ("tikhonov_omega", "tikhonov_sigma", "omega"), columns, (0.5, 0.01, 0.5), strict=True
    ):
        assert fixed[name].values[inside] == pytest.approx(expected[inside], abs=within)
    for prefix, expected in {
        "tikhonov_": (432.4, 458.0, 0.703, 0.070),
        "": (433.1, 457.2, 0.706, 0.020),
    }.items():
        fit = [float(fixed[f"{prefix}{name}_fit"]) for name in ("omega0", "omega1", "r_c", "width")]
        assert fit[:2] == pytest.approx(expected[:2], abs=0.1)
        assert fit[2:] == pytest.approx(expected[2:], abs=0.001)


@pytest.fixture(scope="module")
def epochs(files):
    return here.invert(files["epochs"], files["model"], calibrate=False).squeeze()


def test_every_file_agrees_with_the_published_equator(files, epochs, distance):
    for omega in (invert(files, "hmi").omega, invert(files, "mdi").omega, *epochs.omega):
        assert distance(omega, 0, 0.45, 0.95) < 5, omega.coords


def test_a_collapsed_lambda_is_announced_with_its_remedy(files, tmp_path):
    arguments = ["--model", files["model"], "--set=inversion.lambda_strategy=gcv", "--no-calibrate"]
    done = run_mcflow("invert", files["mdi"], *arguments, "--out", tmp_path / "mdi.zarr")
    assert "collapsed" in done.stderr
    assert '"reml"' in done.stderr
    assert "No answer" in done.stdout
    assert int(mcflow.open(tmp_path / "mdi.zarr").status.squeeze()) & Flag.LAMBDA_COLLAPSED


def test_every_latitude_agrees_with_the_published_inversion(files, distance):
    limits = {0: 1, 30: 2.5, 45: 2.5, 60: 2.5}
    settings = {"observations.latitude": list(limits), "observations.coefficients": 5}
    with pytest.warns(mcflow.McflowWarning, match="latitude = 30.*no significant jump"):
        found = invert(files, "hmi", settings=settings | {"inversion.lambda_strategy": 0.05}).squeeze()
    for latitude, limit in limits.items():
        assert distance(found.omega.sel(latitude=latitude), latitude, 0.75, 0.98) < limit
    assert ((found.status & Flag.JUMP_UNDETERMINED.value) > 0).values.tolist() == [
        False,
        True,
        False,
        False,
    ]
    assert np.sign(found.jump_fit.sel(latitude=[0, 45, 60])).values.tolist() == [1, -1, -1]


def test_the_epochs_make_one_dated_and_calibrated_store(files, epochs, tmp_path):
    arguments = ["--model", files["model"], "--set=realizations=200", "--out", tmp_path / "series.zarr"]
    done = run_mcflow("invert", *files["epochs"][::-10], *arguments)
    series = xr.open_zarr(tmp_path / "series.zarr").squeeze().load()
    assert series.epoch.dt.strftime("%F").values[[0, -1]].tolist() == ["2010-04-30", "2018-03-19"]
    assert series.omega.dims == ("epoch", "radius")
    assert series.modes_used.max() < series.sizes["mode"]
    # The calibrated errors are about the scatter that all the epochs really have.
    assert 0.5 < float(epochs.r_c_fit.std() / series.r_c_error.mean()) < 2
    assert "Constancy over all" in done.stdout


def test_the_mean_of_the_epochs_is_close_to_the_published_mean(files, distance):
    mean = here.invert(
        files["epochs"], files["model"], calibrate=False, settings={"observations.average": True}
    )
    assert "epoch" not in mean.dims
    assert distance(mean.omega, 0, 0.45, 0.95) < 2


@pytest.mark.parametrize("names", [["adipls/modelS.rkr"], [f"gyre/gyre.mode_{i}" for i in (1, 2, 3)]])
def test_other_codes_kernels_stand_in_for_the_computed_ones(files, shared, tmp_path, names):
    """The samples hold l = 1, n = 19 to 21, and the file's other modes are left out."""
    arguments = ("kernels", files["hmi"], "--model", files["model"])
    ready = f"--set=model.kernels={json.dumps([str(shared / 'data' / name) for name in names])}"
    run_mcflow(*arguments, ready, "--out", tmp_path / "ready.zarr")
    run_mcflow(*arguments, "--set=observations.l_max=1", "--out", tmp_path / "own.zarr")
    theirs, own = (
        xr.open_zarr(tmp_path / name).load().set_xindex("n") for name in ("ready.zarr", "own.zarr")
    )
    assert theirs.n.values.tolist() == [19, 20, 21]
    if "H" in theirs:
        shares = [each.H.integrate("x").values for each in (theirs, own.sel(n=[19, 20, 21]))]
        assert shares[0] == pytest.approx(shares[1], rel=0.01)
    assert ("H" in theirs) == ("gyre" in names[0])
    assert theirs.beta.values == pytest.approx(own.beta.sel(n=[19, 20, 21]).values, abs=3e-4)


def test_the_tachocline_of_one_year_lies_where_others_have_found_it(files):
    """Charbonneau et al. (1999) have 0.693 ± 0.003 at the equator."""
    year = here.tachocline(files["hmi"], files["model"], settings={"realizations": 200})
    assert abs(year.r_c_fit[0] - 0.693) < 2 * np.hypot(year.r_c_error[0], 0.003)


def test_a_model_of_low_metallicity_gives_the_centre_of_the_built_in_sun(files, shared):
    """As they are given, the two differ by 0.008. The model's cut-off lies under the highest modes."""
    low_metallicity = shared / "data/models/low-metallicity.profile.gz"
    own, built_in = (
        here.tachocline(files["hmi"], model, calibrate=False) for model in (low_metallicity, None)
    )
    assert abs(own.r_c_fit - built_in.r_c_fit).max() < 0.001
    assert own.modes_left_out.sel(reason="above the model's acoustic cut-off") > 0


def test_h_from_the_built_in_sun_costs_what_the_warning_says(files, tmp_path):
    run_mcflow("kernels", files["hmi"], "--model", files["model"], "--out", tmp_path / "kernels.zarr")
    kernels = xr.open_zarr(tmp_path / "kernels.zarr").drop_vars("H").drop_encoding()
    kernels.to_zarr(tmp_path / "no_h.zarr", consolidated=False)
    own, borrowed = (
        here.tachocline(files["hmi"], settings={"model.kernels": tmp_path / name}, calibrate=False)
        for name in ("kernels.zarr", "no_h.zarr")
    )
    assert abs(own.r_c_fit - borrowed.r_c_fit).max() < 1e-4 and abs(own.width_fit - borrowed.width_fit) < 1e-4
