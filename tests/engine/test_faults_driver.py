"""The driver is stopped at the worst moments, and the next run finishes the same cube."""

import signal
import subprocess
import sys
from signal import SIGINT, SIGKILL, SIGTERM

import pytest

import mcflow
from tests import here
from tests.disturbing import (
    BLOCKS,
    COPYING,
    CREATING,
    INVERSIONS,
    STUDY,
    SWAPPING,
    WRITING,
    assert_same,
    assert_untouched,
    driver,
    finished_chunks,
    interrupt,
    litter,
    options,
    run_arguments,
    run_here,
    undisturbed,
)
from tests.synthetic import SMALL, write_splittings

pytestmark = pytest.mark.long

each_signal = pytest.mark.parametrize("number", [SIGINT, SIGTERM, SIGKILL], ids=lambda number: number.name)
two_signals = pytest.mark.parametrize(
    ("first", "second"), [(SIGINT, SIGTERM), (SIGKILL, SIGKILL)], ids=lambda number: number.name
)


@each_signal
def test_a_run_stopped_while_starting_creating_and_writing_resumes(tmp_path, number):
    store = tmp_path / "cube.zarr"
    arguments = run_arguments(store, "--workers=1")
    for moment in (("import", "^typer$", 1), ("import", "^distributed$", 1), CREATING):
        interrupt(arguments, number, moment)
        assert not store.exists()
    interrupt(arguments, number, WRITING)
    before = finished_chunks(store)
    done = int((mcflow.open(store).status != 1).sum())
    assert 0 < done < INVERSIONS

    if number == SIGKILL:
        assert len(list(store.glob("chi2/c.*[0-9]"))) > len(list(store.glob("status/c.*[0-9]")))
        with driver(arguments) as again:
            assert f"{INVERSIONS - done:,} inversions on 1 local worker; {done:,} are done" in again.ends()
    else:
        run_here(store)
    assert_same(store, undisturbed())
    assert_untouched(before, store)
    assert len(list(store.glob("status/c.*"))) == BLOCKS
    assert not litter(tmp_path)


@two_signals
def test_a_run_stopped_while_growing_keeps_the_old_values(tmp_path, first, second):
    store = tmp_path / "cube.zarr"
    old = run_here(store, STUDY | {"realizations": 100}).load()
    before = finished_chunks(store)
    interrupt(run_arguments(store), first, COPYING)
    assert_same(store, old)
    interrupt(run_arguments(store), second, SWAPPING)
    assert store.exists() == (second != SIGKILL)

    run_here(store, STUDY | {"realizations": 100})
    assert_untouched(before, store)
    assert not litter(tmp_path)
    assert_same(run_here(store), undisturbed())


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """A data file, settings, and a function that inverts the one with the others in this process."""
    data = write_splittings(tmp_path_factory.mktemp("data") / "sun.csv")
    settings = SMALL | {"realizations": 300}

    def invert(store, realizations=300, **more):
        return here.invert(data, out=store, settings=settings | {"realizations": realizations}, **more)

    return ["invert", data, *options(settings)], invert, invert(None)


@two_signals
def test_an_inversion_stopped_while_calibrating_and_saving_resumes(tmp_path, calibration, first, second):
    arguments, invert, expected = calibration
    store = tmp_path / "inversion.zarr"
    interrupt([*arguments, "--out", store], first, ("os.rename", r"calibration/status/c\.", 5))
    assert "omega" in mcflow.open(store) and "width_lower" not in mcflow.open(store)
    before = finished_chunks(store)
    interrupt([*arguments, "--out", store], second, ("os.rename", r"inversion\.zarr\.new$", 1))

    assert_same(invert(store), expected)
    assert_untouched(before, store)
    assert not litter(tmp_path)


def test_a_calibration_comes_later_and_grows_even_if_killed_meanwhile(tmp_path, calibration, caplog):
    arguments, invert, expected = calibration
    store = tmp_path / "inversion.zarr"
    assert "width_lower" not in invert(store, calibrate=False)
    assert "width_lower" in invert(store, realizations=200)
    interrupt([*arguments, "--out", store], SIGKILL, SWAPPING)
    assert not (store / "calibration").exists()

    caplog.set_level("INFO", "mcflow")
    assert_same(invert(store), expected)
    assert "2,800 are done already" in caplog.text
    assert not litter(tmp_path)
    with pytest.raises(mcflow.McflowError, match="realizations was 300, and is now 200"):
        invert(store, realizations=200)


@pytest.mark.parametrize(
    "code",
    [
        "try: stop()\n    except BaseException: time.sleep(600)",
        "try: stop()\n    except BaseException: raise ImportError from None",
        "type('Finalised', (), {'__del__': lambda self: stop()})(); time.sleep(600)",
    ],
    ids=["swallowed", "turned into another", "in a finaliser"],
)
def test_a_signal_ends_the_command_wherever_it_lands(code):
    script = f"""
import signal, time
from mcflow.cli import stopping
stopping.GRACE_SECONDS = 1
stop = lambda: signal.raise_signal(signal.SIGTERM)
with stopping.stoppable():
    {code}
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (128 + signal.SIGTERM, "stopped\n")
