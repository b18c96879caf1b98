"""Local workers serve the next call too, and end when they should."""

import logging
import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest

import mcflow
from mcflow.engine.clusters import Placement, kept, start_workers
from mcflow.engine.sharing import share_with_workers
from tests.engine.clusters.helpers import PATIENCE, all_gone, listening, result, wait_for, workers
from tests.forking import python
from tests.synthetic import blurred_problem

STUDY = {"realizations": 2, "truth": {"width": 0.05}, "grid": {"points": 20}, "inversion": {"method": "sola"}}

#: It prints its descendants, and ends with a cluster idle: once in a fork, and once itself.
PROGRAM = f"""
import multiprocessing, psutil, mcflow
from tests.synthetic import blurred_problem

def study():
    cube = mcflow.run({STUDY}, problem=blurred_problem(), workers=1, progress=False)
    print(*(child.pid for child in psutil.Process().children(recursive=True)), flush=True)
    return cube

first = study()
fork = multiprocessing.get_context("fork").Process(target=study)
fork.start()
assert study().equals(first)
fork.join()
assert fork.exitcode == 0
"""


def lent(count=1):
    return start_workers(Placement(workers=count), logs=Path(), keep=True)


def test_later_calls_use_the_same_workers_until_they_have_been_idle(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv(kept.IDLE_VARIABLE, "1000")
    ports = listening(psutil.Process())
    log_level = logging.getLogger("distributed").level
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "name.txt").write_text(name)

    monkeypatch.chdir(tmp_path / "first")
    first = mcflow.run(STUDY, problem=blurred_problem(), workers=1, progress=False)
    with lent() as pool:
        assert pool.client.nthreads()  # they are there at once
        processes = workers(pool, 1)
        key = Path(pool.client.security.tls_client_key)

    # Neither a mistake nor the loss of the folder in which they began costs the workers.
    monkeypatch.chdir(tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    with pytest.raises(mcflow.McflowError, match="lacks"):
        mcflow.run(STUDY, problem={}, workers=1)
    assert mcflow.run(STUDY, "cube.zarr", problem=blurred_problem(), workers=1, progress=False).equals(first)

    monkeypatch.setattr(kept, "_idle_seconds", lambda: 0.1)
    with lent() as pool:
        assert workers(pool, 1) == processes
        read = share_with_workers(pool, lambda path: (path.read_text(), os.getpid()), [Path("name.txt")])
        result(pool, abs, 1)
        wait_for(lambda: not any(pool.client.processing().values()))
        assert read(Path("name.txt"))[0] == "second"
        assert result(pool, Path.cwd) == Path.cwd()

    wait_for(lambda: all_gone(processes) and not key.parent.exists())
    assert listening(psutil.Process()) == ports
    assert logging.getLogger("distributed").level == log_level
    assert capfd.readouterr().err == ""


@pytest.mark.long
def test_workers_that_no_longer_suit_are_ended_and_replaced(monkeypatch):
    def supervisor_lent(count=1):
        with lent(count) as pool:
            return workers(pool, count)[0].parent(), result(pool, lambda: os.environ.get("MCFLOW_EXAMPLE"))

    first, _ = supervisor_lent()
    monkeypatch.setenv("MCFLOW_EXAMPLE", "new")
    second, seen = supervisor_lent()
    assert seen == "new" and all_gone([first])

    second.send_signal(signal.SIGKILL)
    wait_for(lambda: not second.is_running())
    third, _ = supervisor_lent()

    # Calls that overlap have a cluster each, and only the last to end is kept.
    with lent() as outer:
        fourth, _ = supervisor_lent(2)
        assert workers(outer, 1)[0].parent() == third
    assert all_gone([fourth])

    with pytest.raises(KeyboardInterrupt), lent() as pool:
        assert workers(pool, 1)[0].parent() == third
        raise KeyboardInterrupt
    assert all_gone([third])


@pytest.mark.long
def test_a_program_and_its_fork_end_quietly_and_leave_nothing(tmp_path):
    script, output, errors, scratch = (tmp_path / name for name in ("script.py", "out", "err", "scratch"))
    script.write_text(PROGRAM)
    scratch.mkdir()
    variables = {"TMPDIR": str(scratch), kept.IDLE_VARIABLE: "inf"}
    with python([script], output, errors, **variables) as process:
        assert (process.wait(3 * PATIENCE), errors.read_text()) == (0, "")

    assert not list(scratch.iterdir())
    family = [int(pid) for pid in output.read_text().split()]
    assert len(family) >= 9
    wait_for(lambda: all_gone([psutil.Process(pid) for pid in family if psutil.pid_exists(pid)]))


def test_the_environment_can_forbid_keeping(monkeypatch):
    children = psutil.Process().children()
    monkeypatch.setenv(kept.IDLE_VARIABLE, "0")
    with lent():
        assert psutil.Process().children() != children
    assert psutil.Process().children() == children

    monkeypatch.setenv(kept.IDLE_VARIABLE, "soon")
    with pytest.raises(mcflow.McflowError, match="MCFLOW_IDLE_SECONDS=soon"), lent():
        pass
