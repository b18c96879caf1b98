"""The driver as a batch job."""

import json
import os
import shlex
import signal
import subprocess

import pytest

import mcflow
from mcflow.common.errors import McflowError
from mcflow.engine.clusters import job_state, submit
from tests.engine.clusters.helpers import driver, wait_for, write_profile
from tests.support import ROOT

# A small driver for `python -m mcflow` to find ahead of the real command line.
SMALL_DRIVER = """
import json, os, sys, time
from pathlib import Path
from mcflow.engine.clusters import Placement, start_workers

with start_workers(Placement(cluster="workers/profile.toml"), logs=Path(sys.argv[1])):
    print(json.dumps([os.getpid(), os.getcwd(), sys.argv[1:]]), flush=True)
    time.sleep(600)
"""


def test_a_dry_run_needs_no_slurm_and_writes_nothing(tmp_path):
    code = f"""
        profile = Path({str(ROOT / "cluster" / "slurm.toml")!r})
        submission = submit(["run", "my study.toml"], profile, logs=Path("cube.jobs"), dry_run=True)
        assert submission.job_id is None and job_state(Path("cube.jobs")) is None
        print(submission.scripts)
    """
    with driver(code, cwd=tmp_path, env={"HOME": str(tmp_path), "PATH": str(tmp_path)}) as process:
        scripts = process.stdout.read()
    assert "-m mcflow run 'my study.toml'\n" in scripts
    assert scripts.count("#!/usr/bin/env bash") == 2
    assert not list(tmp_path.iterdir())


def test_slurm_accepts_the_scripts_of_the_shipped_profile(slurm, tmp_path):
    scripts = submit(["run"], ROOT / "cluster" / "slurm.toml", logs=tmp_path, dry_run=True).scripts
    for script in scripts.split("#!")[1:]:
        for check in (["sbatch", "--test-only"], ["bash", "-n"]):
            assert subprocess.run(check, input=f"#!{script}", text=True).returncode == 0


@pytest.mark.parametrize(("ending", "name"), [("scancel", "50%j; $HOME"), ("kill", "a\\b %j 'c'")])
def test_a_submitted_driver_gets_its_arguments_and_leaves_nothing(slurm, tmp_path, monkeypatch, ending, name):
    package, home = tmp_path / "path" / "mcflow", tmp_path / name
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(f"__path__ += {list(mcflow.__path__)!r}")
    (package / "__main__.py").write_text(SMALL_DRIVER)
    (home / "workers").mkdir(parents=True)
    write_profile(home / "workers", directives=["--hold"])
    monkeypatch.chdir(home)
    profile = write_profile(home, setup=[f"export PYTHONPATH={shlex.quote(str(package.parent))}"])
    logs = home / "cube.jobs"
    arguments = [str(logs), "$(touch oops) 'a' \"b\" *", ""]

    submission = submit(arguments, profile, logs=logs, dry_run=False)
    wait_for(lambda: submission.log.exists() and submission.log.read_text().endswith("\n"))
    pid, *seen = json.loads(submission.log.read_text())
    assert seen == [str(home), arguments]
    assert job_state(logs) == f"job {submission.job_id}: RUNNING"
    assert sorted(slurm.jobs(tmp_path).values()) == ["PENDING", "RUNNING"]

    if ending == "scancel":
        slurm.run("scancel", submission.job_id)
    else:
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not slurm.jobs(tmp_path))
    assert not any(path.is_dir() for path in logs.iterdir())
    assert ("CANCELLED" if ending == "scancel" else "FAILED") in job_state(logs)


def test_a_second_submission_is_refused_until_the_first_has_ended(slurm, tmp_path):
    profile = write_profile(tmp_path, directives=["--begin=now+1hour"])
    first = submit(["run"], profile, logs=tmp_path, dry_run=False)
    with pytest.raises(McflowError, match=f"already submitted as job {first.job_id}, which is PENDING"):
        submit(["run"], profile, logs=tmp_path, dry_run=False)
    slurm.run("scancel", first.job_id)
    second = submit(["run"], profile, logs=tmp_path, dry_run=False)
    assert job_state(tmp_path).startswith(f"job {second.job_id}: PENDING")
    slurm.run("scancel", second.job_id)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"partition": "absent"}, "invalid partition"), ({"driver_walltime": "9-00"}, "could never start")],
)
def test_a_driver_that_cannot_run_is_not_left_in_the_queue(slurm, tmp_path, keys, message):
    with pytest.raises(McflowError, match=message):
        submit(["run"], write_profile(tmp_path, **keys), logs=tmp_path, dry_run=False)
    assert job_state(tmp_path) is None
    assert not slurm.jobs(tmp_path)


def test_the_state_of_a_job_that_slurm_has_forgotten(slurm, tmp_path):
    (tmp_path / "driver.id").write_text("999999\n")
    assert job_state(tmp_path) == "job 999999: ended (no longer known to SLURM)"


def test_the_state_on_a_machine_without_slurm(tmp_path):
    (tmp_path / "driver.id").write_text("12\n")
    code = "import sys; print(job_state(Path()), 'distributed' in sys.modules)"
    with driver(code, cwd=tmp_path, env={"PATH": str(tmp_path)}) as process:
        assert process.stdout.read() == "job 12: state unknown (there is no squeue on this machine) False\n"
