"""Workers in jobs of a real SLURM."""

import logging
import os
from pathlib import Path

import psutil
import pytest

from mcflow.common.errors import McflowError
from mcflow.engine.clusters import Placement, start_workers
from tests.engine.clusters.helpers import (
    all_gone,
    assert_private,
    driver,
    listening,
    result,
    wait_for,
    workers,
    write_profile,
)

pytestmark = pytest.mark.long


def test_workers_are_private_and_odd_paths_stay_text(slurm, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SBATCH_JOB_NAME", "from the user's shell")
    monkeypatch.setenv("SBATCH_PARTITION", "absent")
    logs = Path("""a b %j $(touch oops) `touch oops` ; "' #.jobs""")
    profile = write_profile(tmp_path, cores=2, jobs=5, partition="main", setup=["export GREETING='a b'"])
    ports = listening(psutil.Process())

    with start_workers(Placement(cluster=profile, workers=1), logs=logs) as pool:
        assert pool.description == "1 SLURM job of 2 workers"
        processes = workers(pool, 2)
        assert result(pool, os.getenv, "GREETING") == "a b"
        assert result(pool, os.getenv, "OPENBLAS_NUM_THREADS") == "1"
        assert_private(pool, processes, ports)
        (job,) = slurm.jobs(tmp_path)
        assert "PRIVATE KEY" not in slurm.run("scontrol", "write", "batch_script", job, "-")

        processes[0].kill()
        processes = workers(pool, 2, without=processes[:1])
        assert list(slurm.jobs(tmp_path)) == [job]

    wait_for(lambda: all_gone(processes) and not slurm.jobs(tmp_path))
    assert set(tmp_path.iterdir()) == {profile, tmp_path / logs}
    assert [path.suffix for path in logs.iterdir()] == [".log"]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"partition": "absent"}, r"profile\.toml: the job was not accepted.*invalid partition"),
        ({"interface": "absent0"}, r'interface = "absent0": this machine has only .*lo'),
        ({"walltime": "9-00:00:00"}, r"can never start: PENDING \(Partition(TimeLimit|Config)\)"),
        ({"jobs": 3, "setup": ["echo no such module; exit 3"]}, r"keep ending.*FAILED.*no such module"),
        ({"setup": ["cd /absent", "true"]}, r"keep ending.*setup failed with status 1: cd /absent"),
        ({"driver_host": "203.0.113.9"}, r'driver_host = "203.0.113.9": this machine has only .*lo'),
        ({"setup": ["echo stuck", "sleep 600"], "connect_timeout": 2}, r"RUNNING, but no worker.* in 2 s"),
    ],
    ids=["rejected", "interface", "hopeless", "dying", "setup", "host", "silent"],
)
def test_jobs_that_cannot_work_give_the_cause(slurm, tmp_path, keys, message):
    with (
        pytest.raises(McflowError, match=f"(?s){message}"),
        start_workers(Placement(cluster=write_profile(tmp_path, **keys)), logs=tmp_path) as pool,
    ):
        wait_for(lambda: False, pool)
    wait_for(lambda: not slurm.jobs(tmp_path))
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_a_machine_without_slurm_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(McflowError, match="there is no sbatch here"),
        start_workers(Placement(cluster=write_profile(tmp_path)), logs=tmp_path / "logs"),
    ):
        pass
    assert not (tmp_path / "logs").exists()


def test_a_killed_driver_leaves_no_job_running_or_pending(slurm, tmp_path):
    write_profile(tmp_path, jobs=2, directives=["--hold"])
    code = """
        import time
        with start_workers(Placement(cluster="profile.toml"), logs=Path("logs")) as pool:
            print("submitted", flush=True)
            pool.client.wait_for_workers(1)
            print("connected", flush=True)
            time.sleep(600)
    """
    with driver(code, cwd=tmp_path) as process:
        assert process.stdout.readline() == "submitted\n"
        slurm.run("scontrol", "release", min(slurm.jobs(tmp_path)))
        assert process.stdout.readline() == "connected\n"
        assert sorted(slurm.jobs(tmp_path).values()) == ["PENDING", "RUNNING"]
        family = psutil.Process(process.pid).children()
    wait_for(lambda: all_gone(family) and not slurm.jobs(tmp_path))
    assert [path.suffix for path in (tmp_path / "logs").iterdir()] == [".log"]


def test_a_pending_job_is_waited_for_and_explained(slurm, tmp_path, caplog):
    caplog.set_level(logging.INFO, "mcflow")
    profile = write_profile(tmp_path, directives=["--begin=now+1hour"], connect_timeout=0.01)
    with start_workers(Placement(cluster=profile), logs=tmp_path) as pool:
        wait_for(lambda: "waiting in the queue: PENDING (BeginTime)" in caplog.text, pool)
        assert list(slurm.jobs(tmp_path).values()) == ["PENDING"]
    assert not slurm.jobs(tmp_path)
