import json
import signal
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning, figures
from mcflow.report.findings.tachocline import tachocline_cautions
from tests import here
from tests.disturbing import assert_same, assert_untouched, finished_chunks, interrupt, options
from tests.support import run_mcflow
from tests.synthetic import SUN, blurred_problem, write_coefficients, write_splittings

pytestmark = pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")

QUICK = {"realizations": 200, "calibration.widths": [0, 0.02, 0.04, 0.06, 0.1, 0.16]}
FEW = {"observations.l_max": 40, "observations.coefficients": 3}
TRUE_CENTRES = SUN.centre(np.sin(np.radians([0, 15, 30, 45, 60])))


def fit(files, calibrate=True, out=None, **settings):
    return here.tachocline(files, out=out, settings=QUICK | settings, calibrate=calibrate)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_coefficients(tmp_path_factory.mktemp("data") / "sun.csv")


@pytest.fixture(scope="module")
def fitted(data):
    return fit(data)


def epochs(folder, rotations, **more):
    return [
        write_coefficients(folder / f"20{10 + i}-01-01.csv", rotation, seed=i, **more)
        for i, rotation in enumerate(rotations)
    ]


def test_the_command_ends_on_a_calibrated_answer_that_holds_the_truth(data, tmp_path):
    done = run_mcflow("tachocline", data, cwd=tmp_path)
    (store,) = (tmp_path / "results").glob("sun.csv-tachocline-*.zarr")
    found = xr.open_zarr(store).load()
    assert found.latitude.values.tolist() == [0, 15, 30, 45, 60]
    assert found.width_upper.dims == ("level",) and found.level.values.tolist() == [0.683, 0.95]
    assert all({"units", "long_name"} <= set(each.attrs) for each in found.variables.values())
    assert found.width_lower[1] < SUN.width < found.width_upper[1] < 0.07
    assert (abs(found.r_c_fit - TRUE_CENTRES) < 2 * found.r_c_error).all() and found.r_c_error.max() < 0.005
    assert abs(found.prolateness_fit - SUN.prolateness) < 2 * found.prolateness_error
    assert float(found.prolateness_fit) == pytest.approx(float(found.r_c_fit[-1] - found.r_c_fit[0]))
    jumps = SUN.above(np.sin(np.radians(found.latitude.values))) - SUN.omega0
    assert (abs(found.jump_fit - jumps) < 2 * found.jump_error).all()
    assert float(found.width_delta_chi2.idxmin()) == pytest.approx(float(found.width_fit), abs=0.003)
    assert float(found.convection_base) == pytest.approx(0.713, abs=0.002)

    answer = done.stdout.split("\n\n")[-1]
    assert answer.startswith("The tachocline's width w is") and "w_d" in answer
    assert max(map(len, done.stdout.splitlines())) <= 100
    for words in ("background = 2", "shape = logistic", "l_min = 10", "coefficients = 3", "reduced χ²"):
        assert words in done.stdout
    assert "calibrating the errors: " in done.stderr and "inversion" not in done.stderr
    assert run_mcflow("summary", store).stdout == done.stdout
    assert json.loads(run_mcflow("summary", store, "--format=json").stdout)[4]["r_c_fit"] == found.r_c_fit[4]
    assert (
        json.loads(run_mcflow("interval", store, "--format=json").stdout)[0]["upper"] == found.width_upper[0]
    )
    assert ", finished" in run_mcflow("status", store).stdout
    run_mcflow("export", store, "--out", tmp_path / "fit.nc")
    assert (xr.open_dataset(tmp_path / "fit.nc").r_c_error == found.r_c_error).all()


@pytest.mark.long
def test_errors_that_are_too_small_are_rescaled_and_the_output_says_so(tmp_path):
    honest = fit(write_coefficients(tmp_path / "honest.csv", scale=1))
    run_mcflow(
        "tachocline",
        write_coefficients(tmp_path / "bold.csv", noise=2),
        *options(QUICK),
        "--out",
        tmp_path / "bold.zarr",
    )
    bold = mcflow.open(tmp_path / "bold.zarr")
    assert float(bold.error_scale) == pytest.approx(2, abs=0.05)
    assert bold.r_c_error.values == pytest.approx(honest.r_c_error.values, rel=0.15)
    assert "rescaled by" in run_mcflow("summary", tmp_path / "bold.zarr").stdout


@pytest.mark.long
def test_epochs_give_one_answer_with_the_errors_that_their_scatter_shows(tmp_path):
    store = tmp_path / "series.zarr"
    found = fit(epochs(tmp_path, [SUN] * 6, noise=1.2, correlation=-0.2), out=store)
    assert found.r_c_fit.dims == ("epoch", "latitude") and found.joint_r_c_error.dims == ("latitude",)
    assert (found.joint_r_c_error < found.r_c_error.mean("epoch")).all()
    assert found.joint_width_lower[1] < SUN.width < found.joint_width_upper[1]
    assert found.error_variance[1:4].values == pytest.approx(1.44, rel=0.05)
    assert found.error_correlation[1:4].values == pytest.approx(np.tile([-0.2, 0], (3, 1)), abs=0.04)
    assert (found.constancy_p > 0.01).all() and "overlap" not in found.attrs["cautions"]
    (joint, *_) = json.loads(run_mcflow("interval", store, "--format=json").stdout)
    assert (joint["data_set"], joint["upper"]) == ("joint", found.joint_width_upper[0])

    run_mcflow("report", store, "--figures", tmp_path / "figures")
    page = (tmp_path / "series.html").read_text(encoding="utf-8")
    assert page.index("From all the epochs together, the tachocline") < page.index("<figure")
    assert len(list((tmp_path / "figures").iterdir())) == 6
    (likelihood, _) = figures.width_likelihood(found).axes[0].lines
    assert (likelihood.get_ydata() == found.joint_width_delta_chi2).all()
    assert (
        "All epochs" not in run_mcflow("summary", store, "--sel=epoch=2011:2012", "--sel=latitude=0").stderr
    )


@pytest.mark.long
def test_flows_that_change_and_modes_that_come_and_go_do_not_move_the_joint_answer(tmp_path):
    def flowing(sign):
        return lambda r, mu: SUN(r, mu) + sign * 2 * np.clip((r[:, None] - 0.78) / 0.2, 0, 1) * np.cos(9 * mu)

    # The modes of high degree are seen only while the flow has one sign.
    steady, changing = (
        [
            write_coefficients(
                tmp_path / f"{size}-{i}.csv",
                flowing(size * (-1) ** i),
                scale=0.5 + i / 100,
                noise=0,
                kept=lambda modes, i=i: modes.l <= (99, 60)[i % 2],
            )
            for i in range(4)
        ]
        for size in (0, 1)
    )
    expected, found = fit(steady, calibrate=False), fit(changing, calibrate=False)
    assert abs(found.joint_width_fit - expected.joint_width_fit) < 0.001
    assert abs(found.joint_r_c_fit - expected.joint_r_c_fit).max() < 0.0005
    assert abs(expected.joint_width_fit - SUN.width) < 0.002


@pytest.mark.long
def test_a_change_and_an_overlap_are_both_noticed(tmp_path):
    files = epochs(tmp_path, [SUN, SUN, *[replace(SUN, r_c=0.715)] * 2])
    p = fit(files).constancy_p
    assert p.sel(tested="r_c") < 0.01 < p.sel(tested="prolateness")
    same_days = write_coefficients(tmp_path / "2010-02-01.csv", seed=9)
    same_noise = write_coefficients(tmp_path / "copy.csv", noise=0.9)
    for other in (same_days, same_noise):
        with pytest.warns(McflowWarning, match=f"2010-01-01.csv and {other.name} overlap"):
            fit([files[0], other], calibrate=False, **FEW)


def bulging(r, mu):
    return np.hstack([replace(SUN, r_c=SUN.r_c + 0.2 * m**2 * (1 - m**2))(r, np.array([m])) for m in mu])


def thickening(r, mu):
    return np.hstack([replace(SUN, width=0.015 + 0.1 * m**2)(r, np.array([m])) for m in mu])


@pytest.mark.long
@pytest.mark.parametrize(("rotation", "shape"), [(bulging, "bulge"), (thickening, "varying_width")])
def test_another_shape_is_asked_for_only_when_it_is_true(fitted, tmp_path, rotation, shape):
    odd = write_coefficients(tmp_path / "odd.csv", rotation, scale=0.2)
    with pytest.warns(McflowWarning, match=f'inversion.shape = "{shape}"'):
        plain = fit(odd)
    assert plain.shape_p.sel(tested_shape=shape) < 0.01 < fitted.shape_p.min()
    freed = fit(odd, **{"inversion.shape": shape})
    assert f'"{shape}"' not in freed.attrs["cautions"]
    assert float(freed.width_fit) == pytest.approx(
        float(plain.width_by_choice.sel(choice=f"shape = {shape}"))
    )


@pytest.mark.long
def test_a_choice_that_moves_the_answer_further_than_chance_is_named(tmp_path):
    path = write_coefficients(tmp_path / "spoilt.csv", noise=0)
    table, other = (
        np.loadtxt(each, delimiter=",", skiprows=1)
        for each in (path, write_coefficients(tmp_path / "other.csv", replace(SUN, r_c=0.73), noise=0))
    )
    spoilt = np.where(table[:, 2:3] > 2900, other, table)
    np.savetxt(path, spoilt, "%.9g", ",", header=path.read_text().partition("\n")[0], comments="")
    with pytest.warns(McflowWarning, match="centre moves further than chance allows with .*nu_max = 3000"):
        fit(path, **{"observations.clip": 100})


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (write_splittings, "one ready splitting"),
        (lambda path: write_coefficients(path, count=1), "a1 alone"),
        (lambda path: write_coefficients(path, kept=lambda modes: modes.l > 60), "too few deep modes"),
    ],
)
def test_a_file_that_cannot_support_the_fit_is_sent_to_invert(data, tmp_path, write, message):
    bad = write(tmp_path / "bad.csv")
    with pytest.raises(McflowError, match=rf"bad\.csv: .*{message}.*mcflow invert"):
        fit(bad)
    assert "Skipped" in here.tachocline([bad, data], skip_bad=True, calibrate=False).attrs["notes"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inversion.method": "artur"}, "mcflow invert. has the others"),
        ({"inversion.background": [1, 2]}, "takes one value"),
        ({"observations.coefficients": 1}, "leaves a1 alone"),
    ],
)
def test_settings_that_do_not_suit_it_are_refused(data, settings, message):
    with pytest.raises(McflowError, match=message):
        fit(data, **settings)
    with pytest.raises(McflowError, match="arrays has no a-coefficients"):
        fit(blurred_problem())


@pytest.mark.long
def test_widths_that_cannot_give_the_interval_are_named(data):
    for widths, words in ([0, 0.02], "runs off"), ([0, 0.3], "Too few widths"):
        assert words in tachocline_cautions(fit(data, **FEW, **{"calibration.widths": widths}))[-1]


@pytest.mark.long
def test_it_resumes_and_grows(data, tmp_path):
    store, other = tmp_path / "fit.zarr", write_coefficients(tmp_path / "other.csv", seed=1)
    arguments = ["tachocline", data, other, "--out", store, *options(QUICK | FEW | {"realizations": 128})]
    interrupt(arguments, signal.SIGKILL, ("os.rename", r"fits/status/c\.", 2))
    assert "unfinished" in run_mcflow("status", store).stdout
    assert "not all inverted yet" in run_mcflow("report", store, status=2).stderr
    interrupt(arguments, signal.SIGTERM, ("os.rename", r"calibration/status/c\.", 3))
    assert "no error until it is calibrated" in run_mcflow("summary", store).stdout
    before = finished_chunks(store)
    run_mcflow(*arguments)
    assert_untouched(before, store)
    assert_same(fit([data, other], out=store, **FEW).load(), fit([data, other], **FEW))


@pytest.mark.long
def test_kernels_without_h_are_announced_and_cost_little(data, tmp_path):
    run_mcflow("kernels", data, "--out", tmp_path / "kernels.zarr")
    xr.open_zarr(tmp_path / "kernels.zarr").drop_vars("H").drop_encoding().to_zarr(
        tmp_path / "no_h.zarr", consolidated=False
    )
    own = fit(data, False, **{"model.kernels": tmp_path / "kernels.zarr"})
    with pytest.warns(McflowWarning, match="have no H.*computed from built-in Sun.*moves"):
        borrowed = fit(data, False, **{"model.kernels": tmp_path / "no_h.zarr"})
    assert "no H" not in own.attrs["notes"]
    assert borrowed.r_c_fit.values == pytest.approx(own.r_c_fit.values, abs=1e-6)
