"""The joint fit is summed in parts by the workers, and does not depend on who summed which."""

import pickle

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow.study.observed import compute_here
from mcflow.study.tachocline import calibrator, plan
from mcflow.study.tachocline.command import Tachocline
from mcflow.workflow.loading import load_workflow, with_defaults
from tests import here
from tests.disturbing import assert_same
from tests.synthetic import write_coefficients

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")]

SETTINGS = {"observations.l_max": 40, "observations.group": 3, "model.seismic": False}


@pytest.fixture(scope="module", autouse=True)
def small_parts():
    """Five epochs then make three parts, and the first group two."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(plan, "EPOCHS_IN_PART", 2)
        yield


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each has errors and modes of its own, and the last, alone in its part, has fewer coefficients."""
    folder = tmp_path_factory.mktemp("epochs")
    return [
        write_coefficients(
            folder / f"201{i}-01-01.csv",
            seed=i,
            scale=0.4 + 0.1 * i,
            noise=1 + 0.1 * i,
            kept=lambda modes, i=i: modes.l % 7 != i,
            count=3 if i == 4 else 4,
        )
        for i in range(5)
    ]


@pytest.fixture(scope="module")
def store(files, tmp_path_factory):
    path = tmp_path_factory.mktemp("joint") / "series.zarr"
    here.tachocline(files, out=path, settings=SETTINGS, calibrate=False)
    return path


def command(files):
    workflow = with_defaults(load_workflow(None, SETTINGS), Tachocline.defaults)
    return Tachocline(workflow, files, calibrate=False, skip_bad=False, share=None)


def test_the_parts_add_up_to_the_fit_of_all_the_epochs_at_once(files, store, monkeypatch):
    monkeypatch.setattr(plan, "EPOCHS_IN_PART", len(files))
    at_once = compute_here(*command(files).fits)
    in_parts = mcflow.open(store / "fits")
    assert np.isfinite(at_once.error_variance[0]).all()
    for name in at_once.data_vars:
        summed, expected = (fits[name].values for fits in (in_parts, at_once))
        if "_root" in name:  # the root of a singular covariance has only half its digits
            summed, expected = (np.nan_to_num(root) @ np.nan_to_num(root).mT for root in (summed, expected))
        tolerance = 1e-5 * np.nanmax(abs(expected))
        np.testing.assert_allclose(summed, expected, rtol=0, atol=tolerance, err_msg=str(name))


def test_other_workers_resume_a_lost_joint_fit_bit_for_bit(files, store, tmp_path):
    again = tmp_path / "again.zarr"
    with here.own_cluster(workers=2) as client:
        options = {"out": again, "settings": SETTINGS, "calibrate": False, "progress": False}
        mcflow.tachocline(files, client=client, **options)
        assert_same(again / "fits", mcflow.open(store / "fits"))

        for data_set in (0, 2):
            (again / f"fits/status/c.{data_set}").unlink()
        mcflow.tachocline(files, client=client, **options)
    assert (again / "fits/status/c.0").exists()
    assert_same(again / "fits", mcflow.open(store / "fits"))


def test_what_every_worker_gets_has_no_epoch(files):
    whole = command(files).plan
    data_bytes = sum(data.values.nbytes + data.sigma.nbytes for data in whole.sets)
    assert len(pickle.dumps(whole.without_data())) <= len(pickle.dumps(whole)) - data_bytes


def test_the_errors_do_not_depend_on_how_many_data_sets_are_judged_at_once(files, tmp_path, monkeypatch):
    settings = SETTINGS | {"realizations": 40, "calibration.widths": [0, 0.05, 0.1]}
    del settings["observations.group"]
    at_once = here.tachocline(files[:2], out=tmp_path / "two.zarr", settings=settings).load()
    monkeypatch.setattr(calibrator, "DATA_SETS_AT_ONCE", 2)
    in_parts = here.tachocline(files[:2], out=tmp_path / "two.zarr", settings=settings)
    xr.testing.assert_allclose(in_parts, at_once, rtol=1e-12, atol=0)
