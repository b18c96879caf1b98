"""What every command for observed data gets from the one sequence."""

import os
import re
import types

import psutil
import pytest

import mcflow
from mcflow import McflowError
from mcflow.store import opening
from tests import here
from tests.disturbing import assert_same, options
from tests.engine.clusters.helpers import wait_for, write_profile
from tests.support import run_mcflow
from tests.synthetic import blurred_problem, write_coefficients, write_splittings

pytestmark = pytest.mark.long


@pytest.mark.parametrize("command", [mcflow.invert, mcflow.tachocline])
def test_a_study_that_would_not_fit_in_memory_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=100_000))
    with pytest.raises(McflowError, match=r"needs about .* of memory"):
        command(write_coefficients(tmp_path / "a.csv"), out=tmp_path / "a.zarr", calibrate=False)
    assert not (tmp_path / "a.zarr").exists()


def test_a_submitted_fit_is_cancelled_and_resumes_under_its_default_name(slurm, tmp_path):
    data, settings = write_coefficients(tmp_path / "-a b.csv"), {"realizations": 64, "observations.l_max": 40}
    profile = write_profile(tmp_path, directives=["--hold"], jobs=1)
    submit = ["tachocline", "--cluster", profile.name, "--submit", *options(settings), "--", data.name]

    def start():
        job, store = re.match(
            r"submitted job (\d+)\n.*\nstore: (.*)", run_mcflow(*submit, cwd=tmp_path).stdout
        ).groups()
        slurm.run("scontrol", "release", job)
        (worker,) = wait_for(lambda: slurm.jobs(tmp_path).keys() - {job})
        return job, worker, tmp_path / store

    job, _, store = start()
    assert re.search(rf"(?s)job {job}: RUNNING.*unfinished", run_mcflow("status", store).stdout)
    slurm.run("scancel", job)
    wait_for(lambda: not slurm.jobs(tmp_path))

    job, worker, again = start()
    slurm.run("scontrol", "release", worker)
    wait_for(lambda: not slurm.jobs(tmp_path))
    assert again == store
    assert re.search(rf"(?s)job {job}: COMPLETED.*\(100%\), finished", run_mcflow("status", store).stdout)
    assert_same(store, here.tachocline(data, settings=settings))


def test_a_submitted_command_keeps_its_options_and_needs_a_profile(tmp_path):
    data = write_splittings(tmp_path / "a.csv")
    invert = ["invert", data.name, "--submit", "--no-calibrate", "--set=seed=3", "--out=a.zarr", "--dry-run"]
    assert "--cluster PROFILE" in run_mcflow(*invert, cwd=tmp_path, status=2).stderr
    script = run_mcflow(*invert, "--cluster", write_profile(tmp_path), cwd=tmp_path).stdout
    assert re.search(
        r"-m mcflow invert --out=a.zarr --cluster=\S+ --no-calibrate --set=seed=3 -- a.csv\n", script
    )
    assert not (tmp_path / "a.zarr").exists()


def test_bulky_fits_are_carried_over_whole(tmp_path, monkeypatch):
    files = [write_splittings(tmp_path / f"201{i}-01-01.csv", seed=i) for i in range(2)]
    settings = {"realizations": 64, "calibration.widths": [0, 0.1], "grid.points": 30}
    plain = here.invert(files, settings=settings)
    monkeypatch.setattr(opening, "BULKY_BYTES", 3000)
    assert {"averaging_kernel", "omega_by_step"} <= set(opening.bulky_variables(plain))
    assert_same(here.invert(files, settings=settings), plain)


def test_a_method_is_selected_by_its_name(tmp_path):
    import xarray as xr

    settings = {"inversion.method": ["artur", "sola"]}
    here.invert(blurred_problem(), out=tmp_path / "a.zarr", settings=settings, calibrate=False)
    for store in (mcflow.open(tmp_path / "a.zarr"), xr.open_zarr(tmp_path / "a.zarr")):
        assert store.sel(method_name="sola").width_fit.equals(store.width_fit.isel(method=1))


def test_a_job_is_not_submitted_with_a_pipe_for_any_input(tmp_path):
    data, profile, pipe = write_splittings(tmp_path / "a.csv"), write_profile(tmp_path), tmp_path / "pipe"
    os.mkfifo(pipe)
    invert = ["invert", "--submit", "--dry-run", "--cluster", profile]
    submit = ["submit", "--dry-run", "--cluster", profile]
    for arguments in (
        [*invert, pipe],
        [*invert, "/dev/stdin"],
        [*invert, data, "--model", pipe],
        [*invert, data, "--workflow", pipe],
        [*submit, pipe],
        [*submit, "paper", f"--set=grid.file={pipe}"],
    ):
        assert "job cannot read a pipe" in run_mcflow(*arguments, cwd=tmp_path, status=2).stderr
