"""Whatever is at --out is not lost, and what mcflow leaves there opens anywhere."""

import json
import re
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.store import atomic
from tests.disturbing import (
    BLOCKS,
    OTHER_FILES,
    assert_same,
    litter,
    paused,
    run_arguments,
    run_here,
    undisturbed,
)
from tests.support import run_mcflow

TINY = {"realizations": 3, "truth.width": 0.05, "grid.points": 20, "observations.l_max": 30}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    store = tmp_path_factory.mktemp("tiny") / "cube.zarr"
    run_here(store, TINY)
    return store


@pytest.fixture
def store(tiny, tmp_path):
    return shutil.copytree(tiny, tmp_path / "cube.zarr")


def test_an_unfinished_store_is_locked_and_readable_until_its_driver_dies(tmp_path):
    store = tmp_path / "cube.zarr"
    with paused(run_arguments(store)) as first:
        (tmp_path / "link").symlink_to(store)
        for name in (store, tmp_path / "link"):
            with pytest.raises(McflowError, match="locked by another mcflow that is still running"):
                run_here(name, overwrite=True)
        assert "unfinished" in run_mcflow("status", store).stdout
        with warnings.catch_warnings(action="error"):
            cube = xr.open_zarr(store).load()
        first.process.kill()
        first.ends(-9)
    assert cube.status.dtype == np.uint16 and cube.iterations.dtype == np.int32
    assert set(np.unique(cube.status == 1)) == {False, True}
    assert cube.width_fit.notnull().where(cube.status != 1, True).all()

    run_here(store)
    with warnings.catch_warnings(action="error"):
        assert_same(xr.open_zarr(store).load(), undisturbed())
    assert len(list(store.rglob("*"))) - 12 * BLOCKS < OTHER_FILES


@pytest.mark.parametrize("overwrite", [False, True])
def test_other_things_are_never_replaced(tmp_path, overwrite):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("years of work")
    for out in (tmp_path / "thesis", tmp_path / "thesis" / "draft.tex"):
        with pytest.raises(McflowError, match="it exists, and is not a store"):
            run_here(out, TINY, overwrite=overwrite)
    assert (tmp_path / "thesis" / "draft.tex").read_text() == "years of work"


def test_a_foreign_store_is_replaced_only_on_request(tmp_path, tiny):
    store = tmp_path / "theirs.zarr"
    xr.Dataset({"rain": ("day", [1.0, 2.0])}).to_zarr(store, consolidated=False)
    before = contents(store)
    with pytest.raises(McflowError, match="not a store written by mcflow"):
        run_here(store, TINY)
    assert contents(store) == before
    assert_same(run_here(store, TINY, overwrite=True), mcflow.open(tiny))
    assert not (store / "rain").exists() and not litter(tmp_path)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"settings": {"model.file": "absent.fgong"}}, "absent.fgong"),
        ({"settings": TINY | {"realizations": 10**15}}, "of disk space"),
        ({"settings": TINY, "cluster": "absent.toml"}, "absent.toml"),
        ({"settings": TINY, "scheduler": "absent.json"}, "absent.json"),
    ],
)
def test_an_overwrite_that_cannot_start_loses_nothing(store, mistake, message):
    before = contents(store)
    with pytest.raises(McflowError, match=message):
        mcflow.run("default", store, overwrite=True, **mistake)
    assert contents(store) == before


def test_a_newer_format_is_refused_by_name(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 5
    (store / "zarr.json").write_text(json.dumps(metadata))
    before = contents(store)
    with pytest.raises(McflowError, match="format_version is 5, newer than the 4"):
        run_here(store, TINY)
    assert contents(store) == before


@pytest.mark.parametrize(("power", "size"), [(12, "288.0 TB"), (30, "2.9e+17 PB"), (400, "2.9e+387 PB")])
def test_a_study_too_big_for_the_disk_is_refused_with_its_size(tmp_path, power, size):
    with pytest.raises(McflowError, match=re.escape(f"inversions need about {size} of disk space")):
        run_here(tmp_path / "cube.zarr", {"realizations": 10**power})
    assert not list(tmp_path.iterdir())


def test_a_store_that_was_half_deleted_is_never_put_back(store, monkeypatch):
    def cut_short(folder, ignore_errors):
        if (folder / "status").exists():
            (folder / "status" / "zarr.json").unlink()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shutil, "rmtree", cut_short)
        with atomic.replacing(store):
            pass
    shutil.rmtree(store)  # the user starts afresh
    with atomic.claim(store):
        assert not store.exists() and not litter(store.parent)


@pytest.mark.parametrize("name", ["x" * 300, "cube.zarr/zarr.json/inside", "loop"])
def test_an_impossible_path_is_a_message(store, name):
    (store.parent / "loop").symlink_to("loop")
    with pytest.raises(McflowError, match=r"cannot be (used|written)"):
        run_here(store.parent / name, TINY)
