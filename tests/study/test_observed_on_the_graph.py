"""Several data sets are inverted by the workers, in blocks that a second run takes up."""

import re
import signal

import numpy as np
import pytest

import mcflow
from tests import here
from tests.disturbing import assert_same, interrupt, options
from tests.support import run_mcflow
from tests.synthetic import SMALL, write_splittings


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("epochs")
    return [write_splittings(folder / f"201{i}-01-01.csv", seed=i) for i in range(8)]


@pytest.mark.long
def test_an_interrupted_series_says_so_and_resumes(files, tmp_path):
    store = tmp_path / "series.zarr"
    arguments = ["invert", *files, "--no-calibrate", "--out", store, *options(SMALL)]
    interrupt(arguments, signal.SIGKILL, ("os.rename", r"/status/c\.", 4))
    assert "unfinished" in run_mcflow("status", store).stdout
    assert "not all inverted yet" in run_mcflow("summary", store, status=2).stderr
    done = int((mcflow.open(store).status != 1).sum())
    assert 0 < done < 8

    said = run_mcflow(*arguments).stderr
    assert re.search(f"{8 - done} inversions on .*; {done} are done already", said)
    assert "8 of 8 inversions (100%)" in said
    assert_same(store, here.invert(files, settings=SMALL, calibrate=False))


def test_workers_give_what_the_driver_gives_for_one_file(files):
    series = here.invert(files[:2], calibrate=False).isel(epoch=1).dropna("step")
    single = here.invert(files[1], calibrate=False)
    assert set(series.data_vars) == set(single.data_vars)
    for name, variable in single.data_vars.items():
        np.testing.assert_allclose(series[name].values, variable.values, 1e-9, 1e-9, err_msg=str(name))


def test_the_default_name_is_that_of_the_first_release(tmp_path):
    x = np.arange(41) / 40
    kernel = np.maximum(0, 4 - np.abs(np.arange(41) - 2 * np.arange(21)[:, None])) * 2.5
    np.savez(tmp_path / "p.npz", x=x, kernel=kernel, sigma=np.ones(21), data=30.0 * (np.arange(21) > 12))
    run_mcflow("invert", "p.npz", "--no-calibrate", cwd=tmp_path)
    assert [path.name for path in (tmp_path / "results").glob("*.zarr")] == ["p.npz-9ae63b.zarr"]
