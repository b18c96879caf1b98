"""A cube grows to equal a fresh run of the larger study, and any other change is refused."""

import gzip
import re
import shutil

import numpy as np
import pytest
import zarr

import mcflow
from tests import here
from tests.disturbing import assert_same, assert_untouched, finished_chunks, litter

SMALL = {"realizations": 70, "truth.width": [0.02, 0.05], "grid.points": 20, "observations.l_max": 30}


def run(store, changes):
    return here.run("default", store, settings=SMALL | changes)


GROWTHS = {
    "realizations": ({}, {"realizations": 1100}),
    "the truth's axes": (
        {},
        {"truth.width": [0.05, 0.0, 0.03, 0.02], "truth.r_c": [0.69, 0.7], "truth.omega1": [460, 450]},
    ),
    "latitude, noise and derivative": (
        {"noise.scale": [1]},
        {"observations.latitude": [45, 0], "noise.scale": [0, 1], "inversion.derivative": [2, 1]},
    ),
    "the solver's axes": (
        {"realizations": 5},
        {
            "realizations": 9,
            "inversion.lambda_strategy": ["gcv", "reml"],
            "inversion.penalty": ["green", "charbonnier"],
            "inversion.solver": ["artur", "fast"],
        },
    ),
    "delta and realizations, with profiles": (
        {"output.profiles": True, "realizations": 333, "inversion.delta": [200, 50]},
        {"output.profiles": True, "realizations": 600, "inversion.delta": [50, 100, 200, 20]},
    ),
    "only the order": ({}, {"truth.width": [0.05, 0.02]}),
}


@pytest.mark.parametrize(("before", "after"), GROWTHS.values(), ids=GROWTHS)
def test_a_grown_cube_equals_a_fresh_one(tmp_path, caplog, before, after):
    caplog.set_level("INFO", "mcflow")
    store = tmp_path / "cube.zarr"
    count = run(store, before).status.size
    grown = run(store, after)
    assert re.search(f"{count:,} (are done|inversions are in the store) already", caplog.text)
    assert_same(grown, run(None, after))
    assert not litter(tmp_path)


def test_old_values_are_kept_and_not_computed_again(tmp_path):
    store = tmp_path / "cube.zarr"
    run(store, {})
    for name in ("width_fit", "tikhonov_width_fit"):
        zarr.open_array(store / name, mode="r+")[...] = -1
    grown = run(store, {"realizations": 130, "truth.width": [0.05, 0.03, 0.02], "inversion.delta": [50, 100]})
    old = (grown.width != 0.03) & (grown.realization < 70)
    assert ((grown.width_fit == -1) == (old & (grown.delta == 100))).all()
    assert ((grown.tikhonov_width_fit == -1) == old).all()


@pytest.fixture(scope="module")
def longer(tmp_path_factory):
    """Two stores of several blocks, by their realizations."""
    stores = {count: tmp_path_factory.mktemp("longer") / "cube.zarr" for count in (600, 1000)}
    for count, store in stores.items():
        run(store, {"realizations": count})
    return stores


@pytest.mark.parametrize("lost", ["status", "chi2"])
@pytest.mark.parametrize("realizations", [600, 1000], ids=["resumed", "grown"])
@pytest.mark.long
def test_a_block_that_lacks_a_chunk_is_computed_again(longer, tmp_path, lost, realizations):
    store = shutil.copytree(longer[600], tmp_path / "cube.zarr")
    first, _ = sorted((store / lost).glob("c.*"))
    first.unlink()
    assert_same(run(store, {"realizations": realizations}), mcflow.open(longer[realizations]))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = tmp_path_factory.mktemp("stored") / "cube.zarr"
    run(store, {})
    return store


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 7, "realizations": 100}, "seed was 1999, and is now 7"),
        ({"fit.slope": "above"}, 'fit.slope was "none", and is now "above"'),
        ({"output.profiles": True}, "output.profiles was false, and is now true"),
        ({"realizations": 69}, "realizations was 70, and is now 69"),
        ({"truth.width": [0.02, 0.03]}, "truth.width was [0.02, 0.05], and is now [0.02, 0.03]"),
        ({"noise.scale": 2}, "noise.scale was [1.0], and is now [2.0]"),
    ],
)
def test_any_other_change_is_refused_by_name(stored, changes, message):
    before = finished_chunks(stored)
    with pytest.raises(mcflow.McflowError, match=re.escape(message)):
        run(stored, changes)
    assert_untouched(before, stored)


def test_an_input_counts_by_its_content_and_not_its_place(shared, tmp_path):
    store, data = tmp_path / "cube.zarr", tmp_path / "hmi.36"
    shutil.copy(shared / "data" / "splittings" / "hmi.360d.6328.36", data)
    run(store, {"observations.file": data})
    before = finished_chunks(store)

    moved = tmp_path / "moved.gz"
    moved.write_bytes(gzip.compress(data.read_bytes(), 1))
    run(store, {"observations.file": moved})
    assert_untouched(before, store)

    data.write_text("".join(np.delete(data.read_text().splitlines(keepends=True), 100)))
    with pytest.raises(mcflow.McflowError, match=r"observations.file was hmi.36 \(content \w+\), and is now"):
        run(store, {"observations.file": data})
    assert_untouched(before, store)
