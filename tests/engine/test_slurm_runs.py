"""Whole studies on a real SLURM."""

import re
import signal

import pytest

import mcflow
from mcflow.engine.clusters.profile import ClusterProfile, read_profile
from tests import here
from tests.disturbing import (
    STUDY,
    WRITING,
    assert_same,
    driver,
    interrupt,
    options,
    paused,
    run_arguments,
    undisturbed,
)
from tests.engine.clusters.helpers import wait_for, write_profile
from tests.support import ROOT, run_mcflow
from tests.synthetic import SMALL

pytestmark = pytest.mark.long


def test_the_docs_show_a_whole_profile(tmp_path):
    text = re.search(r"(?s)```toml\n(.*?)```", (ROOT / "docs/reference/clusters.md").read_text())[1]
    (tmp_path / "slurm.toml").write_text(text)
    assert read_profile(tmp_path / "slurm.toml").model_fields_set == set(ClusterProfile.model_fields)


def test_jobs_that_are_cancelled_or_reach_their_walltime_are_replaced(slurm, tmp_path):
    store = tmp_path / "cube.zarr"
    # A job that times out before it connects counts as a failed start. So only that one connects.
    first, second = tmp_path / "first", tmp_path / "second"
    setup = f"if mkdir {first}; then touch {first}/$SLURM_JOB_ID; elif mkdir {second}; then sleep 600; fi"
    with paused(run_arguments(store, "--cluster", write_profile(tmp_path, jobs=2, setup=[setup]))) as run:
        wait_for(lambda: list(slurm.jobs(tmp_path).values()) == ["RUNNING"] * 2 and second.exists())
        (expired,) = (each.name for each in first.iterdir())
        (cancelled,) = slurm.jobs(tmp_path).keys() - {expired}
        slurm.run("scancel", cancelled)
        slurm.expire(expired)
        wait_for(lambda: not slurm.jobs(tmp_path))
        run.go_on()
        said = run.ends()
    assert f"worker job {cancelled}: CANCELLED; submitting another" in said
    assert f"worker job {expired}: TIMEOUT (TimeLimit); submitting another" in said
    assert "JobState=TIMEOUT" in slurm.run("scontrol", "show", "job", expired)
    assert slurm.run("squeue", "--states=all", "--Format=StdOut:2000").count(f"{tmp_path}/") == 4
    assert_same(store, undisturbed())
    wait_for(lambda: not slurm.jobs(tmp_path))


def test_a_submitted_study_with_an_odd_name_runs_by_itself(slurm, tmp_path):
    store = tmp_path / """my cube; $(touch oops) `touch oops` "%j' #.zarr"""
    profile = write_profile(tmp_path, directives=["--hold"])
    submit = ["submit", "default", "--cluster", profile.name, "--out", store.name, *options(STUDY)]

    def status():
        return run_mcflow("status", store).stdout

    assert run_mcflow(*submit, "--dry-run", cwd=tmp_path).stdout.count("#!/usr/bin/env bash") == 2
    assert list(tmp_path.iterdir()) == [profile]

    printed = run_mcflow(*submit, cwd=tmp_path).stdout
    job, log = re.match(r"submitted job (\d+)\nlog: (.*)\n", printed).groups()
    assert f"not started yet; job {job}: PENDING" in status()

    slurm.run("scontrol", "release", job)
    (worker,) = wait_for(lambda: slurm.jobs(tmp_path).keys() - {job})
    assert re.search(rf"(?s)job {job}: RUNNING.* 0 of 8,320 inversions", status())

    slurm.run("scontrol", "release", worker)
    wait_for(lambda: not slurm.jobs(tmp_path))
    assert re.search(rf"(?s)job {job}: COMPLETED.*\(100%\), finished", status())
    assert f"The cube is in {store.name}" in (tmp_path / log).read_text()
    assert_same(store, undisturbed())
    assert not list(tmp_path.rglob("oops"))


def test_an_inversion_is_calibrated_in_jobs_and_a_killed_driver_leaves_none(slurm, shared, tmp_path):
    data, store = shared / "data" / "splittings" / "hmi.360d.6328.36", tmp_path / "inversion.zarr"
    settings = SMALL | {"realizations": 300}
    profile = write_profile(tmp_path)
    interrupt(
        ["invert", data, "--out", store, "--cluster", profile, *options(settings)], signal.SIGKILL, WRITING
    )
    wait_for(lambda: not slurm.jobs(tmp_path))

    # The data's Dataset carries on where their file stopped.
    dataset = mcflow.read_splittings(data)
    found = mcflow.invert(
        dataset, mcflow.read_model(), out=store, settings=settings, cluster=profile, progress=False
    )
    assert_same(found, here.invert(data, settings=settings))
    wait_for(lambda: not slurm.jobs(tmp_path))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"partition": "absent"}, "invalid partition"),
        ({"setup": ["echo stuck here", "sleep 600"], "connect_timeout": 1}, "no worker of it has connected"),
    ],
    ids=["rejected", "never connects"],
)
def test_jobs_that_cannot_work_end_the_command_with_the_cause(slurm, tmp_path, keys, cause):
    with driver(run_arguments(tmp_path / "cube.zarr", "--cluster", write_profile(tmp_path, **keys))) as run:
        assert cause in run.ends(2)
    wait_for(lambda: not slurm.jobs(tmp_path))
