"""A real small disk fills up."""

import shutil
import subprocess

import pytest

from mcflow import McflowError
from mcflow.store import disk_space
from mcflow.store.blueprint import stored_layout
from tests.disturbing import (
    COPYING,
    STUDY,
    assert_same,
    assert_untouched,
    finished_chunks,
    litter,
    paused,
    run_arguments,
    run_here,
    undisturbed,
)

FULL = "the disk is full .* run the same command again"


@pytest.fixture
def disk(tmp_path):
    command = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", tmp_path]
    if subprocess.run(command, capture_output=True).returncode != 0:
        pytest.skip("this user may not mount a small tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk, leaving=0):
    """Take all the space but `leaving` bytes. Returns the file that takes it."""
    ballast = disk / "ballast"
    ballast.unlink(missing_ok=True)
    ballast.write_bytes(bytes(shutil.disk_usage(disk).free - leaving))
    return ballast


def test_a_disk_that_fills_while_creating_and_while_writing(disk, capfd):
    store = disk / "cube.zarr"
    ballast = fill(disk, leaving=100_000)  # enough for the values, but not for the many small files
    with pytest.raises(McflowError, match=FULL):
        run_here(store, {"realizations": 10})
    assert not store.exists() and not litter(disk)
    assert "Traceback" not in capfd.readouterr().err

    ballast.unlink()
    with paused(run_arguments(store)) as run:
        fill(disk)
        run.go_on()
        assert f"error: {store}: the disk is full" in run.ends(2)
    before = finished_chunks(store)
    assert not litter(disk)
    ballast.unlink()
    assert_same(run_here(store), undisturbed())
    assert_untouched(before, store)


def test_growing_needs_room_for_a_copy_and_keeps_the_old_cube_without_it(disk):
    store = disk / "cube.zarr"
    old = run_here(store, STUDY | {"realizations": 400}).load()
    ballast = fill(disk, leaving=disk_space.used_bytes(store) // 2)
    with pytest.raises(McflowError, match=r"growing it makes a copy first, which needs about [\d.]+ [kM]B"):
        run_here(store)

    ballast.unlink()
    with paused(run_arguments(store), COPYING) as run:
        fill(disk)
        run.go_on()
        assert f"error: {store}: the disk is full" in run.ends(2)
    assert_same(store, old)
    assert not litter(disk)
    ballast.unlink()
    assert_same(run_here(store), undisturbed())


def test_a_real_cube_takes_what_was_expected_and_once_finished_needs_no_more(disk):
    store, settings = disk / "cube.zarr", {"realizations": 1200, "output.profiles": True}
    run_here(store, settings)
    size = sum(path.stat().st_size for path in store.rglob("c.*"))
    assert 0.8 < size / disk_space.expected_bytes(stored_layout(store)) < 1.05

    before = finished_chunks(store)
    fill(disk)
    run_here(store, settings)
    assert_untouched(before, store)
