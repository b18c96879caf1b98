"""Jobs that wait for a reason that passes, and the cluster that they are sent to."""

import logging
import os
import shutil

import pytest

from mcflow.engine.clusters import Placement, commands, job_state, start_workers, submit
from tests.engine.clusters.helpers import wait_for, workers, write_profile


def stand_in(command, script, folder, monkeypatch):
    (folder / command).write_text(f"#!/bin/sh\n{script}\n")
    (folder / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def test_a_partition_that_has_too_few_nodes_is_waited_for(slurm, tmp_path, caplog):
    """SLURM first says PartitionConfig, as it does of a job that can never start."""
    caplog.set_level(logging.INFO, "mcflow")
    profile = write_profile(tmp_path, jobs=1, directives=["--nodes=2", "--ntasks=2"])
    with start_workers(Placement(cluster=profile), logs=tmp_path) as pool:
        wait_for(lambda: "PENDING (PartitionNodeLimit). That can pass by itself" in caplog.text, pool)
        (job,) = slurm.jobs(tmp_path)
        slurm.run("scontrol", "update", f"JobId={job}", "NumNodes=1-1", "NumCPUs=1", "NumTasks=1")
        workers(pool, 1)


@pytest.mark.parametrize("reason", ["InvalidAccount", "InvalidQOS"])
def test_a_driver_whose_account_is_not_known_yet_stays_in_the_queue(
    slurm, tmp_path, monkeypatch, caplog, reason
):
    stand_in("squeue", f'{shutil.which("squeue")} "$@" | sed s/JobHeldUser/{reason}/', tmp_path, monkeypatch)
    job = submit(["--version"], write_profile(tmp_path, directives=["--hold"]), logs=tmp_path, dry_run=False)
    assert job_state(tmp_path) == f"job {job.job_id}: PENDING ({reason})"
    assert f"({reason}). That can pass by itself" in caplog.text
    slurm.run("scancel", job.job_id)


def test_a_driver_in_a_job_keeps_the_choice_of_cluster(tmp_path, monkeypatch):
    """SLURM itself needs a database to know of other clusters."""
    for name, value in {"SLURM_JOB_ID": "1", "SLURM_CLUSTERS": "far", "SLURM_MEM_PER_NODE": "9"}.items():
        monkeypatch.setenv(name, value)
    stand_in(
        "sbatch", 'test "$SLURM_CLUSTERS$SLURM_MEM_PER_NODE" = far && echo "7;far"', tmp_path, monkeypatch
    )
    stand_in(
        "squeue", 'echo "CLUSTER: $SLURM_CLUSTERS\n7|RUNNING|$SLURM_CLUSTERS|n1|None"', tmp_path, monkeypatch
    )
    assert commands.sbatch("", "profile") == "7"
    assert commands.squeue("mcflow") == {"7": commands.JobStatus("RUNNING", "", "far", "n1")}
