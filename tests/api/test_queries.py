"""The functions of the commands that read a store give what the commands give."""

import io
import shutil

import pandas as pd
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from tests.support import ROOT, run_mcflow

CUBE = ROOT / "tests/format-1/cube.zarr"
TACHOCLINE = ROOT / "tests/format-3/tachocline.zarr.zip"


@pytest.fixture(scope="module")
def in_memory():
    return mcflow.open(CUBE).load().drop_encoding()


@pytest.mark.parametrize(
    "name", ["format-2/inversion.zarr.zip", "format-3/tachocline.zarr.zip", "format-3/structure.zarr.zip"]
)
def test_summarize_takes_observed_results(name):
    store = ROOT / "tests" / name
    printed = pd.read_csv(io.StringIO(run_mcflow("summary", store, "--format=csv").stdout))
    summary = mcflow.summarize(store)
    assert set(summary.data_vars) <= set(printed.columns)
    width = next(name for name in summary if "width" in name and name in mcflow.open(store))
    assert summary[width].equals(mcflow.open(store)[width])
    assert printed[width].values[0] == pytest.approx(summary[width].values.flat[0], nan_ok=True)


def test_export_takes_a_dataset_and_writes_beside_its_store(in_memory, tmp_path):
    table = mcflow.export(in_memory, tmp_path / "a.csv", sel={"delta": 200}, variables="width_fit")
    expected = in_memory.width_fit.sel(delta=200).values.ravel()
    assert pd.read_csv(table).width_fit.values == pytest.approx(expected)

    stored = mcflow.open(shutil.copytree(CUBE, tmp_path / "b.zarr"))
    assert mcflow.export(stored) == tmp_path / "b.nc"
    assert xr.load_dataset(tmp_path / "b.nc").omega.equals(in_memory.omega)
    with pytest.raises(McflowError, match="it exists"):
        mcflow.export(stored)


def test_write_report_takes_results_in_memory_and_returns_the_page(in_memory, tmp_path):
    page = mcflow.write_report(in_memory, str(tmp_path / "new/page.html"), sel={"delta": 100})
    assert page == tmp_path / "new/page.html"
    assert "Inferred against true width" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: mcflow.write_report(cube), "out is needed"),
        (lambda cube: mcflow.write_report(cube, 3), "out = 3: should be a path"),
        (lambda cube: mcflow.write_report(cube, "a.html", figure_format="gif"), "figure_format = 'gif'"),
        (lambda cube: mcflow.write_report(cube, "a.html", flow_radius="top"), "flow_radius = 'top'"),
        (lambda cube: mcflow.write_report(cube[["width_fit"]], "a.html"), "the dataset: .*status"),
        (lambda cube: mcflow.write_report(cube.width_fit, "a.html"), "not a DataArray"),
        (lambda cube: mcflow.export(cube, "a.csv", format="excel"), "format = 'excel'"),
        (lambda cube: mcflow.export(cube, "a.csv", variables=3), "variables = 3"),
        (lambda cube: mcflow.export(cube, "a.csv", sel="delta=100"), "sel = 'delta=100'"),
        (lambda cube: mcflow.summarize(TACHOCLINE, "r_c"), "a parameter, a level and a threshold are for"),
    ],
)
def test_bad_arguments_are_named_and_nothing_is_written(in_memory, call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(McflowError, match=message):
        call(in_memory)
    assert not list(tmp_path.iterdir())
