"""The toy method of docs/development.md, added to a copy of the package as that page says."""

import json
import re
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import mcflow
from tests.disturbing import assert_same, assert_untouched, finished_chunks, interrupt, worker_process
from tests.here import own_cluster
from tests.support import ROOT, run_process
from tests.synthetic import write_splittings

STUDY = ["--set=inversion.method=ridge", "--set=inversion.damping=[0.05, 0.5]", "--set=realizations=640"]


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    method, line = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/development.md").read_text("utf-8"), re.DOTALL
    )
    assert len(method.splitlines()) <= 35
    package = shutil.copytree(ROOT / "mcflow", tmp_path_factory.mktemp("copy") / "mcflow")
    shutil.copytree(ROOT / "workflows", package / "workflows")
    (package / "inversion/methods/ridge.py").write_text(method, "utf-8")
    table = package / "inversion/methods/__init__.py"
    extended = table.read_text("utf-8").replace("\n}", f"\n{line}}}")
    table.write_text(
        extended.replace("\nDEFAULT", "from mcflow.inversion.methods.ridge import Ridge\n\nDEFAULT"), "utf-8"
    )
    return package


@pytest.fixture
def with_ridge(package, tmp_path, monkeypatch):
    """The commands get the copy, and the option that leads them to a worker that has it too."""
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    monkeypatch.chdir(tmp_path)
    with own_cluster(workers=0) as client, worker_process(client):
        yield f"--scheduler={client.scheduler.address}"


def test_it_gets_the_graph_resuming_summary_and_export(with_ridge, tmp_path):
    store = tmp_path / "ridge.zarr"
    interrupt(
        ["run", "default", with_ridge, "--out", store, *STUDY],
        signal.SIGKILL,
        ("os.rename", r"/status/c\.", 5),
    )
    before = finished_chunks(store)
    done = run_process("run", "default", with_ridge, "--out", store, *STUDY)
    assert "are done already" in done.stderr
    assert "The best of 2 settings is damping = " in done.stdout
    assert_untouched(before, store)
    run_process("run", "default", with_ridge, "--out", "whole.zarr", *STUDY)
    assert_same(store, mcflow.open("whole.zarr"))

    cube = mcflow.open(store)
    assert cube.roughness.dims == ("width", "damping", "realization")
    assert cube.roughness.attrs["units"] == "nHz"
    assert cube.roughness.sel(damping=0.5).mean() < cube.roughness.sel(damping=0.05).mean()
    assert float(cube.r_c_fit.sel(damping=0.05).median()) == pytest.approx(0.7, abs=0.005)

    records = json.loads(run_process("summary", store, "--parameter=roughness", "--format=json").stdout)
    assert [each["mean"] for each in records] == pytest.approx(
        cube.roughness.mean("realization").values.ravel()
    )
    run_process("export", store, "--out", "ridge.csv")
    assert pd.read_csv("ridge.csv").roughness.values == pytest.approx(cube.roughness.values.ravel())


@pytest.mark.long
def test_it_joins_a_cube_of_artur_and_inverts_observed_data(with_ridge, tmp_path):
    small = ["--out=cube.zarr", "--set=realizations=70", "--set=inversion.delta=[50, 100]"]
    run_process("run", "default", with_ridge, *small)
    alone = mcflow.open("cube.zarr").load()
    run_process("run", "default", with_ridge, *small, '--set=inversion.method=["ridge", "artur"]', STUDY[1])
    both = mcflow.open("cube.zarr").load()
    assert both.lambda_value.dims == ("width", "method", "lambda_strategy", "delta", "realization")
    assert (both.width_fit.sel({"method": "artur"}) == alone.width_fit).all()
    ridge = both.sel({"method": "ridge"})
    assert ridge.width_fit.notnull().all() and ridge.lambda_value.isnull().all()
    assert np.array_equal(ridge.width_fit.sel(delta=50), ridge.width_fit.sel(delta=100))

    printed = run_process(
        "invert", write_splittings(tmp_path / "sun.csv"), with_ridge, STUDY[0], "--out=sun.zarr"
    ).stdout
    assert "method = ridge" in printed and "True width" in printed
