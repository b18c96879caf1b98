"""`mcflow tachocline` adds simulations until its answer is settled, and the count depends on nothing else."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.analysis import settling
from mcflow.report.conclusion import conclusion
from mcflow.study.tachocline.command import Tachocline
from mcflow.study.tachocline.doubts import open_verdicts, p_value_cautions
from tests import here
from tests.calibrated import assert_each_has_its_mc_error, assert_same_results, counts
from tests.support import run_mcflow
from tests.synthetic import write_coefficients

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

FEW = {"observations.l_max": 60, "observations.coefficients": 3, "calibration.widths": [0, 0.04, 0.1, 0.2]}
SETTLED = FEW | {"realizations": 128, "precision": 0.001}
LIMITS = ("width_lower", "width_upper", "width_upper_limit")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    return [write_coefficients(folder / f"201{i}-01-01.csv", seed=i) for i in range(2)]


@pytest.fixture(scope="module")
def store(files, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "settled.zarr"
    here.tachocline(files, out=path, settings=SETTLED)
    return path


def test_only_the_joint_answer_gets_the_added_simulations(store):
    results = mcflow.open(store)
    assert counts(results)["calibration"] == 128 < counts(results)["joint_calibration"]
    assert max(results[f"joint_{name}_mc_error"].max() for name in LIMITS) <= 0.001
    assert results.width_upper_mc_error.max() > 0.001


def test_the_status_counts_the_added_simulations_too(store):
    total = sum(mcflow.open(store / folder).status.size for folder in counts(mcflow.open(store)))
    assert f"{total:,} of {total:,} simulations (100%), finished" in run_mcflow("status", store).stdout


def test_every_calibrated_figure_has_its_monte_carlo_error(store):
    results = mcflow.open(store)
    stated = {"joint_stated_error"}
    endings = ("_error", "_p", "_lower", "_upper", "_limit", "_estimate", "_detectable")
    calibrated = {name for name in results if name.endswith(endings) and not name.endswith("_mc_error")}
    assert len(calibrated) > 25
    assert_each_has_its_mc_error(results, calibrated - stated)


def test_the_query_gives_the_stored_intervals(store):
    results = mcflow.open(store)
    intervals = mcflow.interval(store, level=0.95)
    for name in ("upper", "upper_mc_error", "lower", "lower_is_open", "upper_limit"):
        stored = np.r_[results[f"joint_width_{name}"][1], results[f"width_{name}"][:, 1]]
        assert intervals[name].values == pytest.approx(stored, abs=1e-12), name


def test_the_results_do_not_depend_on_what_the_store_held_or_on_the_workers(files, store, tmp_path):
    expected = mcflow.open(store)
    out = tmp_path / "store.zarr"

    fixed = here.tachocline(files, out=out, settings=FEW | {"realizations": 128})
    assert set(counts(fixed).values()) == {128} and not (out / "joint_calibration").exists()
    fixed = fixed.load()
    assert_same_results(mcflow.tachocline(files, out=out, settings=SETTLED, workers=2), expected)

    # A finer precision leaves more in the store. An interruption leaves some of that undone.
    finer = here.tachocline(files, out=out, settings=SETTLED | {"precision": 0.0003})
    held = counts(finer)["joint_calibration"]
    assert held > counts(expected)["joint_calibration"]
    for chunk in sorted((out / "joint_calibration" / "status").glob("c*"))[::2]:
        chunk.unlink()
    assert_same_results(here.tachocline(files, out=out, settings=SETTLED), expected)
    xr.testing.assert_equal(mcflow.interval(out), mcflow.interval(store))

    assert_same_results(here.tachocline(files, out=out, settings=FEW | {"realizations": 128}), fixed)
    assert mcflow.open(out / "joint_calibration").sizes["realization"] == held
    with pytest.raises(McflowError, match="a cube can only grow"):
        here.tachocline(files, out=out, settings=FEW | {"realizations": 100})


def test_reaching_the_cap_is_said(files, store, tmp_path, monkeypatch):
    monkeypatch.setattr(settling, "MOST_REALIZATIONS", 500)
    out = shutil.copytree(store, tmp_path / "capped.zarr")
    with pytest.warns(mcflow.McflowWarning, match="The cap of 500 realizations is reached"):
        capped = here.tachocline(files, out=out, settings=SETTLED | {"precision": 1e-6})
    assert "where the precision is 1e-06" in " ".join(conclusion(capped).split())


def with_misfit(store, p_value, mc_error):
    results = mcflow.open(store).load()
    results.joint_misfit_p[0] = p_value
    results.joint_misfit_p_mc_error[0] = mc_error
    return results


@pytest.mark.parametrize(
    ("p_value", "mc_error", "is_caution", "is_open", "warns"),
    [
        (0.002, 0.0, True, False, False),
        (0.016, 0.005, False, True, True),
        (0.03, 0.007, False, True, False),
        (0.03, 0.002, False, False, False),
    ],
)
def test_a_caution_that_the_seed_could_turn_is_called_open(
    store, p_value, mc_error, is_caution, is_open, warns
):
    results = with_misfit(store, p_value, mc_error)
    assert any("worse than chance" in line for line in p_value_cautions(results)) == is_caution
    assert any("open whether the layer fits" in line for line in open_verdicts(results)) == is_open

    with warnings.catch_warnings(record=True, action="always") as caught:
        Tachocline.__new__(Tachocline).warn(results)
    assert any("open whether the layer fits" in str(warning.message) for warning in caught) == warns


@pytest.mark.parametrize(
    ("limit", "words"),
    [(0.0481, "0.048 R☉, with a Monte-Carlo error of 0.0004, so the data put it under"), (0.0493, "is open")],
)
def test_the_published_limit_is_confirmed_only_beyond_the_noise(store, limit, words):
    results = mcflow.open(store).load()
    results.joint_width_upper_limit[1] = limit
    results.joint_width_upper_limit_mc_error[1] = 0.0004
    assert words in " ".join(conclusion(results).split())
