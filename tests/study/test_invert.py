import json

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.common.flags import Flag
from mcflow.inversion.erf import ErfProfile
from tests import here
from tests.support import run_mcflow
from tests.synthetic import COARSE, blurred_problem, write_splittings


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_splittings(tmp_path_factory.mktemp("data") / "sun.csv")


@pytest.fixture(scope="module")
def scan(data):
    return here.invert(data, calibrate=False, settings={"inversion.delta": [30, 100, 1e6]}).squeeze()


def quick(data, **settings):
    return here.invert(data, calibrate=False, settings=settings).squeeze()


def test_the_command_prints_and_stores_a_calibrated_answer(data, tmp_path):
    done = run_mcflow("invert", data, cwd=tmp_path)
    for words in (
        "modes used",
        "reduced χ²",
        "built-in Sun",
        "95% upper limit",
        "delta = 200",
        "slope = above",
    ):
        assert words in done.stdout
    (store,) = (tmp_path / "results").glob("*.zarr")
    whole = xr.open_zarr(store).load()
    assert whole.omega.dims == ("lambda_strategy", "delta", "radius")
    assert all({"units", "long_name"} <= set(each.attrs) for each in whole.variables.values())

    found, wide = whole.squeeze(), whole.squeeze().sel(level=0.95)
    assert wide.width_lower <= found.width_lower[0] < found.width_upper[0] < wide.width_upper
    assert wide.width_lower < 0.05 < wide.width_upper_limit < wide.width_upper
    for name, true in {"r_c": 0.7, "omega0": 435, "omega1": 465, "jump": 30}.items():
        assert abs(found[f"{name}_fit"] - found[f"{name}_bias"] - true) < 3 * found[f"{name}_error"]
    assert 0.003 < found.r_c_error < 0.008
    assert ((found.omega_lower < found.omega) & (found.omega < found.omega_upper)).all()
    assert mcflow.interval(store, whole.width_fit).upper.item() == found.width_upper[0]
    assert run_mcflow("summary", store).stdout == done.stdout
    assert (
        json.loads(run_mcflow("summary", store, "--format=json").stdout)[0]["width_upper_95"]
        == wide.width_upper
    )


def test_one_realization_gives_no_interval_and_says_why():
    with pytest.warns(mcflow.McflowWarning, match="realizations or more"):
        assert here.invert(blurred_problem(), settings={"realizations": 1}).width_upper.isnull().all()


def test_a_large_delta_leaves_tikhonovs_profile(scan):
    limit = scan.sel(delta=1e6)
    assert limit.omega.values == pytest.approx(scan.tikhonov_omega.values, abs=1e-4)
    assert float(limit.tachocline_chi2) == pytest.approx(float(scan.tikhonov_tachocline_chi2))
    assert (np.diff(scan.change_inside) < 0).all()
    assert (np.diff(scan.width_fit) > 0).all()


def test_the_aids_for_delta_follow_the_papers_definitions(scan):
    one, r = scan.sel(delta=100), scan.radius
    steep = ((r > 0.6) & (r <= 0.8)) | (r > 0.9)
    change = (one.omega - one.tikhonov_omega) ** 2
    turning = (one.turning_point >= 0.6) & (one.turning_point <= 0.8)
    gradient = np.diff(one.tikhonov_omega) / np.diff(r)
    misfit = one.fit_chi2_by_slope
    assert float(one.change_inside) == pytest.approx(float(change[steep].mean()))
    assert float(one.change_outside) == pytest.approx(float(change[~steep].mean()))
    assert float(one.chi2) == pytest.approx(float((one.residual**2).sum()))
    assert float(one.tachocline_chi2) == pytest.approx(float((one.residual[turning] ** 2).mean()))
    assert float(one.slope_gain) == pytest.approx(float(misfit.sel(slope="none") - misfit.sel(slope="above")))
    assert one.gradient.values == pytest.approx(gradient, abs=1e-6)
    assert one.weight.values == pytest.approx(1 / np.hypot(1, gradient / 100))
    assert float(one.reduced_chi2) == pytest.approx(1, abs=0.15)


def test_arturs_steps_lead_from_tikhonov_to_the_result(scan):
    one = scan.sel(delta=100)
    steps = one[["omega_by_step", "width_by_step", "chi2_by_step"]].dropna("step")
    assert steps.omega_by_step[0].values == pytest.approx(one.tikhonov_omega.values)
    assert float(steps.width_by_step[0]) == pytest.approx(float(one.tikhonov_width_fit))
    assert steps.omega_by_step[-1].values == pytest.approx(one.omega.values, abs=0.3)
    assert float(steps.chi2_by_step[-1]) == pytest.approx(float(one.chi2), abs=0.05)


def test_averaging_kernels_say_what_tikhonov_makes_of_the_truth(tmp_path):
    exact = write_splittings(tmp_path / "exact.csv", scale=1e-4)
    found = quick(exact, **{"noise.scale": 1e4, "inversion.lambda_strategy": 0.03})
    averaged = (found.averaging_kernel * ErfProfile(435, 465, 0.7, 0.05)(found.x.values)).mean("x")
    assert averaged.values == pytest.approx(found.tikhonov_omega.values, abs=0.02)


def test_deconvolution_takes_out_the_width_of_the_response_to_a_step(tmp_path):
    step, wide = (
        quick(
            write_splittings(tmp_path / "exact.csv", width, scale=1e-4),
            **{"noise.scale": 1e4, "inversion.lambda_strategy": 0.03},
        )
        for width in (0, 0.05)
    )
    blur = float(step.tikhonov_width_fit)
    assert float(wide.tikhonov_resolution) == pytest.approx(blur, rel=0.01)
    assert float(wide.tikhonov_width_deconvolved) == pytest.approx(
        np.sqrt(float(wide.tikhonov_width_fit) ** 2 - blur**2), rel=0.02
    )


def test_outliers_are_reported_and_can_be_clipped(tmp_path):
    spoilt = write_splittings(tmp_path / "spoilt.csv", spoil=[200, 700])
    kept, clipped = quick(spoilt), quick(spoilt, **{"observations.clip": 5})
    assert np.flatnonzero(kept.outlier).tolist() == [200, 700]
    assert np.flatnonzero(clipped.splitting.isnull()).tolist() == [200, 700]
    assert int(clipped.modes_left_out) == 2
    assert clipped.reduced_chi2 < 1.15 < 2 < kept.reduced_chi2


def test_a_choice_gives_what_the_same_setting_would(data, scan):
    assert float(scan.width_by_choice.sel(choice="slope = above")) == float(
        quick(data, **{"fit.slope": "above"}).width_fit
    )
    assert float(scan.width_by_choice.sel(choice="as set")) == float(scan.width_fit.sel(delta=100))


def test_a_bad_file_is_named_before_any_work_and_can_be_skipped(data, tmp_path):
    other, bad = write_splittings(tmp_path / "other.csv", seed=1), tmp_path / "bad.csv"
    bad.write_text(data.read_text() + "1,0,260,440,1\n")
    arguments = ("invert", data, bad, other, "--no-calibrate", "--out", tmp_path / "series.zarr")
    assert (
        "bad.csv, line 1108: a mode that the model does not have" in run_mcflow(*arguments, status=2).stderr
    )
    assert not (tmp_path / "series.zarr").exists()
    assert "Skipped" in run_mcflow(*arguments, "--skip-bad").stdout
    assert mcflow.open(tmp_path / "series.zarr").epoch.values.tolist() == ["sun.csv", "other.csv"]


def test_too_few_modes_are_refused_with_the_reasons(data):
    with pytest.raises(McflowError, match=r"sun\.csv: too few modes.*for frequency of 1200"):
        quick(data, **{"observations.nu_max": 1200})


@pytest.mark.parametrize(("centres", "constant"), [([0.7] * 4, True), ([0.68, 0.68, 0.72, 0.72], False)])
@pytest.mark.long
def test_constancy_tells_a_moving_tachocline_from_a_steady_one(tmp_path, centres, constant):
    files = [
        write_splittings(tmp_path / f"201{i}-01-01.csv", seed=i, r_c=r_c) for i, r_c in enumerate(centres)
    ]
    p = here.invert(files, settings=COARSE).constancy_p.squeeze()
    assert (p.sel(tested="r_c") > 0.01) == constant
    assert (p.sel(tested=["jump", "width"]) > 0.01).all()


@pytest.mark.long
def test_constancy_sees_a_width_that_changes(tmp_path):
    widths = [0.01, 0.01, 0.11, 0.11]
    files = [
        write_splittings(tmp_path / f"201{i}-01-01.csv", width, i, scale=0.3)
        for i, width in enumerate(widths)
    ]
    assert here.invert(files, settings=COARSE).constancy_p.sel(tested="width") < 0.01


def test_exported_kernels_give_the_same_inversion(data, scan, tmp_path):
    run_mcflow("kernels", data, "--out", tmp_path / "kernels.zarr")
    assert xr.open_zarr(tmp_path / "kernels.zarr").kernel.dims == ("mode", "x")
    assert "exists" in run_mcflow("kernels", data, "--out", tmp_path / "kernels.zarr", status=2).stderr
    found = quick(data, **{"model.kernels": tmp_path / "kernels.zarr"})
    assert found.omega.values == pytest.approx(scan.omega.sel(delta=100).values, abs=1e-6)


def test_a_problem_of_arrays_is_inverted_from_a_dict_a_dataset_or_a_file(tmp_path):
    arrays = blurred_problem()
    found = quick(arrays)
    assert float(found.r_c_fit) == pytest.approx(0.6, abs=0.005)
    calibrated = here.invert(arrays, out=tmp_path / "arrays.zarr").sel(level=0.95).squeeze()
    belt = mcflow.interval(tmp_path / "arrays.zarr/calibration", calibrated.width_fit.item(), 0.95)
    assert 0 < belt.lower < 0.05 < belt.upper == calibrated.width_upper < 0.1
    # A width of 0 is rejected with p = 0.036, which 500 realizations cannot tell from 0.05.
    assert calibrated.width_lower_is_open and calibrated.width_lower == 0
    np.savez(tmp_path / "problem.npz", **arrays)
    dataset = xr.Dataset(
        {"kernel": (("i", "x"), arrays["kernel"]), **{k: ("i", arrays[k]) for k in ("data", "sigma")}},
        {"x": arrays["x"]},
    )
    for other in (dataset, tmp_path / "problem.npz"):
        assert (quick(other).omega == found.omega).all()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_a_problem_do_not_matter(unit):
    arrays = blurred_problem()
    scaled = quick(
        arrays | {key: arrays[key] * unit for key in ("data", "sigma")}, **{"inversion.delta": 100 * unit}
    )
    assert scaled.omega.values / unit == pytest.approx(quick(arrays).omega.values, abs=0.01)
    assert not int(scaled.status) & Flag.NOT_CONVERGED


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": np.zeros(80)}, "errors must be positive"),
        ({"data": np.full(80, np.nan)}, r"data\[0\] is not finite"),
        ({"data": np.ones(3)}, r"data has shape \(3,\)"),
        ({"x": np.linspace(1, 0, 400)}, "x must rise"),
        ({"covariance": -np.eye(80)}, "not positive definite"),
        ({"kernel": np.zeros((80, 400))}, "do not determine a constant"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(McflowError, match=message):
        quick(blurred_problem() | change)


def test_a_pickle_in_a_file_of_arrays_is_never_loaded(tmp_path):
    np.savez(tmp_path / "problem.npz", **blurred_problem(), extra=np.array([{}], dtype=object))
    with pytest.raises(McflowError, match="cannot be read as arrays of numbers"):
        quick(tmp_path / "problem.npz")
