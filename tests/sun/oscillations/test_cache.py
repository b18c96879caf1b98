import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from mcflow.sun.models.builtin import CALIBRATED, builtin_sun
from mcflow.sun.oscillations import cache, kernels
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.oscillations.solver import Oscillations

SUN = builtin_sun()
L, N = [3, 40, 200], [15, 8, 0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MCFLOW_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def solved(monkeypatch):
    """The modes that reach the solver."""
    modes, solve = [], Oscillations.rotation_kernel
    monkeypatch.setattr(
        Oscillations, "rotation_kernel", lambda self, l, n: modes.append((l, n)) or solve(self, l, n)
    )
    return modes


def test_only_new_modes_are_solved(solved, folder):
    model_kernels(SUN, L, N)
    model_kernels(SUN, [40, 41, 41], [8, 8, 8])
    model_kernels(SUN, L, N)
    assert solved == [(3, 15), (40, 8), (200, 0), (41, 8)]
    assert len(list(folder.iterdir())) == 1


def test_a_full_cache_keeps_what_was_last_asked(solved, monkeypatch):
    monkeypatch.setattr(kernels, "MAX_CACHED_MODES", 4)
    model_kernels(SUN, L, N)
    model_kernels(SUN, [40, 41, 42], [8, 8, 8])
    assert sorted(cache.load(cache.cache_file(SUN.oscillation_digest))[1:, 0]) == [40, 41, 42]
    assert len(solved) == 5


def test_another_model_or_solver_has_its_own_file(folder, monkeypatch):
    other = builtin_sun(replace(CALIBRATED, convection_base=8.0))
    assert model_kernels(other, L, N).frequency[0] != model_kernels(SUN, L, N).frequency[0]
    monkeypatch.setattr(cache, "SOLVER_VERSION", 0)
    model_kernels(SUN, L, N)
    assert len(list(folder.iterdir())) == 3


def flip(data, place):
    damaged = bytearray(data)
    damaged[place] ^= 1
    return damaged


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data + b"more",
        lambda data: bytes(len(data)),
        lambda data: np.random.default_rng(0).bytes(len(data)),
        lambda data: flip(data, 0),
        lambda data: flip(data, len(data) // 2),
        lambda data: flip(data, -1),
    ],
)
def test_a_damaged_cache_is_rebuilt(damage):
    expected, path = model_kernels(SUN, L, N), cache.cache_file(SUN.oscillation_digest)
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert np.array_equal(model_kernels(SUN, L, N).kernel, expected.kernel)
    assert path.read_bytes() == whole


def test_an_unwritable_cache_only_costs_time(folder, monkeypatch):
    expected = model_kernels(SUN, L, N)
    monkeypatch.setenv("MCFLOW_CACHE_DIR", str(cache.cache_file(SUN.oscillation_digest) / "under a file"))
    assert np.array_equal(model_kernels(SUN, L, N).kernel, expected.kernel)


def test_the_oldest_files_go_when_the_cache_is_full(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    paths = [cache.cache_file(digit * 64) for digit in "012"]
    users_own = folder / "kernels-of-mine.bin"
    for age, path in enumerate(paths):
        cache.save(path, np.zeros((10, 12)))
        os.utime(path, (age, age))
        users_own.write_bytes(bytes(5000))
    assert set(folder.iterdir()) == {*paths[1:], users_own}


def test_readers_never_see_half_of_a_write(folder):
    path = cache.cache_file(SUN.oscillation_digest)

    def write_then_read(value):
        cache.save(path, np.full((100 + value, 500), float(value)))
        table = cache.load(path)
        return np.all(table == len(table) - 100)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_then_read, range(60)))
    assert list(folder.iterdir()) == [path]


def test_a_warm_cache_needs_no_numba_and_gives_the_same_bits():
    script = (
        "import sys; from mcflow.sun.oscillations.kernels import model_kernels;"
        "from mcflow.sun.models.loading import load_model;"
        f"print(model_kernels(load_model(None), {L}, {N}).beta.tolist(), 'numba' in sys.modules)"
    )
    beta = model_kernels(SUN, L, N).beta.tolist()
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == f"{beta} False"
