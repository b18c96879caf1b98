import csv
import io
import json
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError, McflowWarning
from mcflow.analysis import selection
from mcflow.analysis.statistics import sample_statistics
from mcflow.common.flags import Flag
from mcflow.report.formatting import format_measurement
from tests import here
from tests.support import run_mcflow


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("summary") / "cube.zarr"
    here.run("paper", path, settings={"realizations": 200, "truth.width": [0.01, 0.03, 0.06]})
    return path


@pytest.fixture(scope="module")
def cube(store):
    return xr.open_zarr(store).load()


@pytest.mark.parametrize("slab", [300, 2**18])
@pytest.mark.parametrize(
    ("parameter", "name", "true"),
    [
        ("width", "width_fit", "width"),
        ("r_c_fit", "r_c_fit", "r_c"),
        ("tikhonov_width", "tikhonov_width_fit", "width"),
    ],
)
def test_the_statistics_are_xarrays_however_the_cube_is_cut(
    store, cube, monkeypatch, slab, parameter, name, true
):
    monkeypatch.setattr(selection, "SLAB", slab)
    summary, values = mcflow.summarize(store, parameter, 0.9, threshold=0.05), cube[name]
    expected = {
        "mean": values.mean("realization"),
        "mean_error": values.std("realization", ddof=1) / np.sqrt(200),
        "median": values.median("realization"),
        "bias": values.mean("realization") - cube[true],
        "spread": values.std("realization", ddof=1),
        "rmse": ((values - cube[true]) ** 2).mean("realization") ** 0.5,
        "lower": values.quantile(0.05, "realization"),
        "upper": values.quantile(0.95, "realization"),
        "chance_below": (values < 0.05).mean("realization"),
    }
    for key, value in expected.items():
        assert summary[key].values == pytest.approx(value.values), key


def test_each_monte_carlo_error_is_the_scatter_between_repeated_studies():
    found = sample_statistics(
        np.random.default_rng(0).gamma(3, size=(3000, 400)), np.full(3000, 2.5), 0.683, 2.0
    )
    for name in ("mean", "median", "bias", "spread", "rmse", "lower", "upper", "chance_below"):
        assert found[f"{name}_error"].mean() == pytest.approx(found[name].std(), rel=0.07), name


def test_flagged_realizations_are_counted_and_kept(cube):
    summary = mcflow.summarize(cube)
    assert (summary.computed == 200).all()
    assert (summary.flagged == (cube.status > 0).sum("realization")).all()
    assert (
        summary.width_unresolved == ((cube.status & Flag.WIDTH_UNRESOLVED.value) > 0).sum("realization")
    ).all()
    assert summary.width_unresolved.any()
    assert (summary.cramer_rao == cube.width_cramer_rao).all()


def test_settings_are_ranked_by_rmse(cube):
    summary = mcflow.summarize(cube)
    rmse = ((cube.width_fit - cube.width) ** 2).mean(["width", "realization"]) ** 0.5
    assert summary.overall_rmse.values == pytest.approx(rmse.values)
    assert summary["rank"].values.ravel()[rmse.values.ravel().argsort()].tolist() == [1, 2, 3, 4, 5, 6]


def test_one_cell_and_a_derived_parameter_can_be_summarised(cube):
    cell = cube.sel(width=0.03, lambda_strategy="gcv", delta=100)
    summary = mcflow.summarize(cell, "jump")
    assert float(summary.bias) == pytest.approx(float((cell.omega1_fit - cell.omega0_fit).mean()) - 30)


def test_an_unfinished_cube_is_summarised_as_far_as_it_goes_and_says_so(cube):
    done = (cube.realization < 50) & (cube.width < 0.05)
    with pytest.warns(McflowWarning, match="unfinished: 16%"):
        summary = mcflow.summarize(cube.assign(status=cube.status.where(done, 1)))
    assert summary.computed[:, 0, 0].values.tolist() == [50, 50, 0]
    assert summary["mean"][0].values == pytest.approx(cube.width_fit[0, ..., :50].mean("realization").values)
    assert summary["mean"][2].isnull().all()


def test_a_user_can_drop_the_flagged_realizations(cube):
    clean = cube[["width_fit", "status"]].where(cube.status == 0)
    summary = mcflow.summarize(clean, sel={"width": slice(0.02, 0.07)})
    assert (summary.computed == clean.width_fit.count("realization")).all()
    assert summary["mean"].values == pytest.approx(clean.width_fit[1:].mean("realization").values)


@pytest.mark.parametrize("variable", ["width_fit", "tikhonov_width_fit", "width"])
def test_a_half_copied_store_is_refused(store, tmp_path, variable):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    max(copy.glob(f"{variable}/c.*")).unlink()
    with pytest.raises(McflowError, match=f"incomplete.*{variable}/c"):
        mcflow.summarize(copy)


def test_a_chunk_that_is_cut_off_is_computed_again(store, cube, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    chunk = max(copy.glob("width_fit/c.*"))
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(McflowError, match="damaged"):
        mcflow.summarize(copy)
    assert here.run(json.loads(cube.attrs["workflow"]), copy).width_fit.equals(cube.width_fit)


def test_a_cube_that_xarray_wrote_again_is_still_read(cube, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        cube.isel(width=[0, 2]).to_zarr(tmp_path / "part.zarr")
    assert mcflow.summarize(tmp_path / "part.zarr").width.values.tolist() == [0.01, 0.06]


def test_table_csv_and_json_agree(store, cube):
    arguments = (
        "summary",
        store,
        "--sel",
        "delta=100",
        "--sel",
        "lambda_strategy=LCURVE/10",
        "--sel=width=0.02:1",
    )
    rows = list(csv.DictReader(io.StringIO(run_mcflow(*arguments, "--format=csv").stdout)))
    records = json.loads(run_mcflow(*arguments, "--format=json").stdout)
    expected = cube.width_fit.sel(delta=100, lambda_strategy="lcurve/10", width=[0.03, 0.06]).mean(
        "realization"
    )
    assert (
        [float(row["mean"]) for row in rows]
        == [record["mean"] for record in records]
        == pytest.approx(expected.values)
    )
    assert (
        format_measurement(records[0]["mean"], records[0]["mean_error"], compact=True)
        in run_mcflow(*arguments).stdout
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sel": {"delta": 75}}, "no delta matches 75; there are 50, 100, 200"),
        ({"sel": {"penalty": "green"}}, "there are charbonnier"),
        ({"sel": {"lambda": "gcv"}}, "select by .*lambda_strategy"),
        ({"parameter": "omega"}, "no parameter omega; there are .*width"),
        ({"level": 68.3}, "between 0 and 1"),
    ],
)
def test_a_bad_request_lists_what_there_is(store, options, message):
    with pytest.raises(McflowError, match=message):
        mcflow.summarize(store, **options)


@pytest.mark.parametrize("command", ["--help", "summary"])
def test_queries_import_neither_numba_nor_distributed(store, command):
    arguments = [command] if command == "--help" else [command, store]
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mcflow", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "distributed"}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.02034, 0.00052, "0.0203 ± 0.0005"), (431.26, 1.44, "431.3 ± 1.4"), (-0.001, 0.3, "0.0 ± 0.3")],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert format_measurement(value, error) == text
