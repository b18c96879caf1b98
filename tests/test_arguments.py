"""`~` in every path that a user can give, and the list of commands."""

import json
import shutil
from pathlib import Path

import pytest

import mcflow
from mcflow.cli.app import COMMANDS
from mcflow.common.paths import user_path
from tests.engine.clusters.helpers import write_profile
from tests.support import ROOT, run_mcflow
from tests.synthetic import write_splittings


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Nothing may appear in the current folder, least of all a `~`."""
    for name in ("my home", "here"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "my home"))
    monkeypatch.chdir(tmp_path / "here")
    yield tmp_path / "my home"
    assert not list((tmp_path / "here").iterdir())


def test_python_finds_the_home_folder(home, client):
    (home / "w.toml").write_text("realizations = 4\n[grid]\npoints = 20\n")
    write_splittings(home / "a.csv")
    (home / "s.json").write_text(json.dumps({"address": client.scheduler.address}))
    cube = mcflow.run("~/w.toml", "~/cube.zarr", scheduler="~/s.json", progress=False)
    assert mcflow.open(Path("~/cube.zarr")).identical(cube)
    assert mcflow.summarize("~/cube.zarr").identical(mcflow.summarize(cube))
    assert mcflow.figures.inferred_width("~/cube.zarr").axes
    assert mcflow.invert(["~/a.csv"], workflow="~/w.toml", calibrate=False).width_fit.notnull().all()
    for name in ("model", "cluster"):
        with pytest.raises(mcflow.McflowError, match=f"^{home}/absent: "):
            mcflow.invert("~/a.csv", out="~/a.zarr", calibrate=False, **{name: "~/absent"})


def test_the_commands_find_the_home_folder(home):
    shutil.copy(ROOT / "tests/format-2/cube.zarr.zip", home)
    write_splittings(home / "a.csv")
    write_profile(home, directives=["--chdir=~/scratch"])
    run_mcflow("init", "~/w.toml")
    run_mcflow("export", "~/cube.zarr.zip", "--out=~/cube.csv")
    submit = ["invert", "~/a.csv", "--workflow=~/w.toml", "--out=~/a.zarr", "--cluster=~/profile.toml"]
    script = run_mcflow(*submit, "--submit", "--dry-run").stdout
    assert (home / "cube.csv").exists()
    assert f"--chdir='{home}'/scratch" in script and f"'--out={home}/a.zarr'" in script


def test_a_name_that_only_starts_with_a_tilde_stays():
    assert user_path("~draft of mine.csv") == Path("~draft of mine.csv")


def test_the_list_of_commands_has_whole_sentences():
    listed = " ".join(run_mcflow("--help").stdout.split())
    assert "..." not in listed
    for command in COMMANDS:
        assert f"{command.__name__} {command.__doc__.splitlines()[0]}" in listed
