"""A study with healthy workers goes on, whatever SLURM does."""

import logging
import os
import shlex
import shutil
import socket
import subprocess
import time

import pytest

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import Placement, roster, start_workers, submit
from tests.disturbing import assert_same, run_arguments, run_here, undisturbed
from tests.engine.clusters.helpers import result, wait_for, workers, write_profile
from tests.support import run_mcflow

pytestmark = pytest.mark.long


def wrap(command, prelude, folder, monkeypatch):
    """Put shell lines in front of one of SLURM's commands."""
    path = folder / "bin" / command
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'#!/bin/sh\n{prelude}\nexec {shutil.which(command)} "$@"\n')
    path.chmod(0o755)
    monkeypatch.setenv("PATH", f"{path.parent}{os.pathsep}{os.environ['PATH']}")


def test_refused_submissions_and_broken_jobs_are_told_and_tried_again(slurm, tmp_path, monkeypatch, caplog):
    drained, broken = tmp_path / "drained", tmp_path / "broken"
    wrap(
        "sbatch",
        f"test -e {drained} && echo >>{drained} && echo QOSMaxSubmitJob >&2 && exit 1",
        tmp_path,
        monkeypatch,
    )
    profile = write_profile(tmp_path, jobs=2, setup=[f"test ! -e {broken}"])
    with start_workers(Placement(cluster=profile), logs=tmp_path) as pool:
        workers(pool, 2)
        drained.touch()
        slurm.run("scancel", min(slurm.jobs(tmp_path)))
        wait_for(lambda: len(drained.read_text()) >= 2, pool)
        assert caplog.text.count("QOSMaxSubmitJob") == 1 and "The study goes on" in caplog.text
        broken.touch()
        drained.unlink()
        wait_for(lambda: "setup failed" in caplog.text, pool)
        assert result(pool, abs, -1) == 1
        broken.unlink()
        workers(pool, 2)


def test_a_slow_squeue_holds_nothing_up_and_asks_for_ones_own_jobs(slurm, tmp_path, monkeypatch):
    asked, free = tmp_path / "asked", tmp_path / "free"
    wrap("squeue", f'echo "$@" >>{asked}; until test -e {free}; do sleep 0.1; done', tmp_path, monkeypatch)
    try:
        run_mcflow(
            *run_arguments(tmp_path / "cube.zarr", "--cluster", write_profile(tmp_path, setup=["sleep 1"]))
        )
        (question,) = asked.read_text().splitlines()  # it was never answered
    finally:
        free.touch()
    assert f"--user={os.getuid()}" in question
    assert_same(tmp_path / "cube.zarr", undisturbed())


def test_a_job_that_suits_one_of_its_partitions_is_waited_for(slurm, tmp_path, monkeypatch, caplog):
    """With all its nodes busy, SLURM gives such a job the other partition's reason."""
    caplog.set_level(logging.INFO, "mcflow")
    reason = "sed -E 's/PENDING(.*)[|].*/PENDING\\1|PartitionTimeLimit/'"
    wrap(
        "squeue",
        f'case "$*" in *--name=*) {shutil.which("squeue")} "$@" | {reason}; exit;; esac',
        tmp_path,
        monkeypatch,
    )
    monkeypatch.setenv("SBATCH_CLUSTERS", "elsewhere")
    profile = write_profile(tmp_path, partition="main,short", directives=["--hold"], memory="none")
    with start_workers(Placement(cluster=profile), logs=tmp_path) as pool:
        wait_for(lambda: "waiting in the queue: PENDING (PartitionTimeLimit)" in caplog.text, pool)
        (job,) = slurm.jobs(tmp_path)
        assert "#SBATCH --mem" not in slurm.run("scontrol", "write", "batch_script", job, "-")
        slurm.run("scancel", job)
    assert "SBATCH_CLUSTERS is ignored" in caplog.text


def test_a_suspended_job_gives_up_its_blocks_and_works_again_when_it_resumes(
    slurm, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 1.0)
    monkeypatch.setattr(roster, "ANSWER_SECONDS", 4.0)
    with start_workers(Placement(cluster=slurm.profile), logs=tmp_path) as pool:
        workers(pool, 2)
        (address, job), _ = pool.client.run(os.getenv, "SLURM_JOB_ID").items()
        held = pool.client.submit(time.sleep, 3, workers=[address], allow_other_workers=True)
        slurm.run("scontrol", "suspend", job)
        wait_for(lambda: held.done() and f"the worker at {address} is suspended" in caplog.text, pool)
        assert held.result() is None
        slurm.run("scontrol", "resume", job)
        workers(pool, 2)
        assert job in pool.client.run(os.getenv, "SLURM_JOB_ID").values()


def test_a_requeued_driver_keeps_what_it_has_finished(tmp_path):
    store = tmp_path / "cube.zarr"
    run_here(store, {"realizations": 2, "seed": 5})
    arguments = run_arguments(store, "--cluster", write_profile(tmp_path), "--overwrite", "--dry-run")
    script = run_mcflow("submit", *arguments[1:]).stdout
    (command,) = (line for line in script.splitlines() if "-m mcflow run" in line)
    words = [word for word in shlex.split(command.partition("-m mcflow ")[2]) if "--cluster" not in word]
    first, again = (run_mcflow(*words) for _ in range(2))
    assert "inversions on" in first.stderr and "are in the store already" in again.stderr
    assert_same(store, undisturbed())


def test_setup_survives_a_harmless_failure_in_a_file_that_it_sources(tmp_path):
    (tmp_path / "rc").write_text("false\nexport GREETING=hello\n")
    setup = [
        f"source {tmp_path}/rc",
        "if false; then",
        "  exit 9",
        "fi",
        "echo $GREETING",
        "false",
        "echo too far",
    ]
    script = submit([], write_profile(tmp_path, setup=setup), logs=tmp_path, dry_run=True).scripts
    (tmp_path / "job.sh").write_text(script)
    done = subprocess.run(["bash", tmp_path / "job.sh"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (
        1,
        "hello\n",
        "setup failed with status 1: false\n",
    )


def test_a_name_that_leads_to_loopback_is_warned_of_and_a_busy_port_is_named(
    slurm, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(socket, "gethostname", lambda: "localhost")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        profile = write_profile(tmp_path, interface=[], driver_port=busy.getsockname()[1])
        with (
            pytest.raises(
                McflowError, match=r"cannot listen on 127\.0\.0\.1, port \d+: Address already in use"
            ),
            start_workers(Placement(cluster=profile), logs=tmp_path),
        ):
            pass
    assert "127.0.0.1, which no other node can reach" in caplog.text
