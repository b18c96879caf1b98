import hashlib
import json

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.common.flags import FAILED, Flag
from mcflow.inversion.penalties import PENALTIES
from tests import here
from tests.support import run_mcflow
from tests.synthetic import blurred_problem


def run(problem=None, **settings):
    return here.run({"realizations": 64, "truth": {"width": 0.04}}, settings=settings, problem=problem)


@pytest.mark.filterwarnings("error")
def test_the_paper_workflow_runs_with_no_files_and_says_so(tmp_path):
    done = run_mcflow("run", "paper", cwd=tmp_path)
    assert "built-in LOWL-like mode set and built-in Sun" in done.stdout
    assert "68.3% range" in done.stdout
    lines = done.stdout.splitlines()
    assert len(lines) < 30 and max(map(len, lines)) <= 100
    assert "The best of 6 settings is" in done.stdout and done.stdout.count("RMSE  ") == 1
    assert "24,000 of 24,000" in done.stderr

    cube = xr.open_zarr(tmp_path / "results/paper.zarr").load()
    assert dict(cube.width_fit.sizes) == {"width": 8, "lambda_strategy": 2, "delta": 3, "realization": 500}
    assert cube.tikhonov_width_deconvolved.dims == ("width", "lambda_strategy", "realization")
    assert all({"units", "long_name"} <= set(each.attrs) for each in cube.variables.values())
    assert (
        dict(zip(cube.status.flag_meanings.split(), cube.status.flag_masks, strict=True))["not_yet_computed"]
        == 1
    )
    assert "built-in Sun" in cube.attrs["stand_ins"]
    assert json.loads(cube.attrs["workflow"])["inversion"]["delta"] == [50, 100, 200]
    assert np.isfinite(cube.width_fit).all()
    # The paper finds r_c = 0.701 ± 0.004, and errors on the width of 0.02 to 0.025.
    assert float(cube.r_c_fit.sel(delta=100).median()) == pytest.approx(0.701, abs=0.004)
    assert 0.015 < float(cube.width_fit.sel(delta=100).std("realization").mean()) < 0.027


def test_less_noise_sharpens_a_step():
    cube = here.run("step", settings={"realizations": 64})
    assert (cube.width_fit.median("realization").diff("scale") < 0).all()
    assert cube.chi2.sel(lambda_strategy="gcv").median("realization").values == pytest.approx(1090, rel=0.02)
    assert cube.omega.dims[-2:] == ("realization", "radius")


def test_the_delta_scan_finds_the_slope():
    cube = here.run("delta-scan", settings={"realizations": 64})
    assert float(cube.alpha_fit.sel(width=0.01, delta=100).median()) == pytest.approx(70, abs=30)


def test_every_penalty_derivative_and_solver_is_an_axis():
    axes = {"penalty": list(PENALTIES), "derivative": [1, 2], "solver": ["fast", "artur"]}
    cube = run(
        realizations=8,
        **{"inversion.delta": 3000},
        **{f"inversion.{name}": values for name, values in axes.items()},
    )
    assert set(axes) < set(cube.width_fit.dims)
    sound = cube.r_c_fit.where((cube.status & FAILED.value) == 0)
    assert not (abs(sound.median("realization") - 0.7) > 0.02).any()
    assert sound.sel(derivative=1).notnull().all()
    linear = cube.sel(penalty="tikhonov").squeeze()
    assert linear.width_fit.values == pytest.approx(linear.tikhonov_width_fit.values, abs=1e-5)
    assert len(np.unique(cube.chi2.sel(solver="artur").isel(realization=0))) == 2 * len(PENALTIES)


def test_truths_and_latitudes_are_axes_and_a_falling_profile_is_fitted():
    cube = run(**{"observations.latitude": [0, 60], "truth.omega1": [380, 470], "truth.r_c": [0.68, 0.71]})
    medians = cube[["omega1_fit", "r_c_fit"]].median("realization")
    assert abs(medians.omega1_fit - cube.omega1).max() < 3
    assert abs(medians.r_c_fit - cube.r_c).max() < 0.01
    assert (cube.r_c_cramer_rao.diff("latitude") > 0).all()


def test_formal_errors_are_the_scatter_of_tikhonovs_profiles():
    cube = run(
        realizations=2000, **{"inversion.lambda_strategy": 0.03, "output.profiles": True, "noise.scale": 2}
    ).squeeze()
    assert cube.tikhonov_omega.std("realization").values == pytest.approx(
        cube.tikhonov_sigma.values, rel=0.06
    )
    assert float(cube.averaging_kernel.mean()) == pytest.approx(1, abs=0.01)
    assert float(cube.averaging_kernel.idxmax()) == pytest.approx(0.7, abs=0.015)
    assert (cube.lambda_value == 0.03).all()


def test_without_noise_lambda_is_that_of_typical_noise():
    cube = run(**{"noise.scale": [0, 1]}).squeeze()
    assert (cube.lambda_value.sel(scale=0) == cube.lambda_typical.sel(scale=1)).all()
    assert float(cube.lambda_value.sel(scale=1).median()) == pytest.approx(
        float(cube.lambda_typical[1]), rel=0.05
    )
    assert not cube.status.sel(scale=0).any()


def test_without_noise_all_realizations_are_the_same():
    cube = run(realizations=3, **{"noise.scale": 0, "inversion.lambda_strategy": 0.001})
    assert cube.width_fit.values.ravel() == pytest.approx([0.04] * 3, abs=0.003)
    assert np.ptp(cube.width_fit.values) == 0


def test_a_table_as_the_truth_gives_the_bias_of_the_profile(tmp_path):
    radius = np.linspace(0, 1, 101)
    np.savetxt(tmp_path / "truth.csv", np.c_[radius, 430 + 20 * radius**4], delimiter=",", header="r,omega")
    (tmp_path / "study.toml").write_text('realizations = 100\n[truth]\nfile = "truth.csv"\n')
    assert (
        "omega in nHz" in run_mcflow("run", tmp_path / "study.toml", "--out", tmp_path / "cube.zarr").stdout
    )

    summary = mcflow.summarize(tmp_path / "cube.zarr", "omega").squeeze().sel(radius=slice(0.5, 0.93))
    assert summary.true.values == pytest.approx(430 + 20 * summary.radius.values**4, abs=0.01)
    assert abs(summary.bias).max() < 0.3
    assert ((summary.lower < summary.true) & (summary.true < summary.upper)).all()
    (record,) = json.loads(mcflow.open(tmp_path / "cube.zarr").attrs["inputs"])["truth.file"]
    assert record["sha256"] == hashlib.sha256((tmp_path / "truth.csv").read_bytes()).hexdigest()


def test_correlations_that_the_inversion_ignores_widen_the_scatter(tmp_path):
    np.save(
        tmp_path / "covariance.npy", 0.09 * 0.8 ** np.abs(np.subtract.outer(np.arange(80), np.arange(80)))
    )

    def level(cube):
        return cube.omega.mean("radius")

    settings = {"realizations": 256, "inversion.lambda_strategy": 0.05, "output.profiles": True}
    correlated = settings | {"noise.covariance": tmp_path / "covariance.npy"}
    white, known, ignored = (
        run(blurred_problem(), **each)
        for each in (settings, correlated, correlated | {"noise.decorrelate": False})
    )
    assert level(ignored).std() > 2 * level(white).std()
    assert float(known.chi2.std() / white.chi2.std()) == pytest.approx(1, abs=0.25)
    assert not (known.status & Flag.NOT_CONVERGED.value).any()


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        (
            "grid.file",
            "\n".join(map(str, [*np.linspace(0, 1, 50), 0.5])),
            "line 51: 0.5 after 1; radii must rise",
        ),
        ("grid.file", "\n".join(map(str, np.linspace(0, 7e10, 50))), "line 2: .* outside the kernels"),
        ("grid.file", "\n".join(map(str, np.linspace(0, 1, 5000))), "5,000 grid points; the limits"),
        ("truth.file", "r omega\n0 430\n0.5 nan\n1 460\n", "line 3: column 2 is not a finite number"),
        ("truth.file", "r,omega\nn/a,430\n0.5,440\n1,460\n", "line 2: column 1 is not a finite number"),
        ("truth.file", "0 430\n0.5\n", "line 2: 1 columns"),
        ("noise.covariance", "1 0\n0 1\n", r"shape \(2, 2\), but 1,106 data"),
    ],
    ids=range(7),
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, key, content, message):
    (tmp_path / "table.txt").write_text(content)
    with pytest.raises(McflowError, match=rf"table\.txt.*{message}"):
        here.run(None, tmp_path / "cube.zarr", settings={key: tmp_path / "table.txt"})
    assert not (tmp_path / "cube.zarr").exists()
