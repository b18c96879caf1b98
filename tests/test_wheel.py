"""The wheel has all that the commands and the library need, away from the checkout."""

import os
import subprocess
import sys
import zipfile

import nbformat
import pytest

from tests.support import ROOT, copy_machine_code

pytestmark = pytest.mark.long

#: Runs the examples of the functions that it is given, and sees that they start no cluster.
RUN_EXAMPLES = """
import doctest, sys, psutil, mcflow
assert "installed" in mcflow.__file__
for name in sys.argv[1:]:
    (example,) = doctest.DocTestFinder().find(getattr(mcflow, name), globs={})
    outcome = doctest.DocTestRunner().run(example, out=sys.stderr.write)
    assert outcome.attempted and not outcome.failed
assert not psutil.Process().children()
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the wheel's files."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "installed")
    copy_machine_code(lambda package: folder / "installed" / package / "__pycache__")
    return folder / "installed"


@pytest.fixture
def python(installed, tmp_path):
    """Runs Python in an empty folder, with the wheel's mcflow."""

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(installed)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_paper_workflow_and_its_report_come_from_the_wheel(python, installed, tmp_path):
    assert str(installed) in python("-c", "from mcflow.workflow.loading import SHIPPED; print(SHIPPED)")
    assert "68.3% range" in python("-m", "mcflow", "run", "paper", "--set=realizations=20", "--workers=1")
    python("-m", "mcflow", "report", "results/paper.zarr")
    assert "Inferred against true width" in (tmp_path / "results/paper.html").read_text(encoding="utf-8")


def test_the_parts_work_from_the_wheel_without_a_cluster(python):
    parts = [
        "read_splittings",
        "read_frequencies",
        "read_model",
        "seismic_model",
        "kernels",
        "predict_splittings",
        "artur",
        "fetch",
    ]
    python("-c", RUN_EXAMPLES, *parts)


def test_the_notebook_finds_its_tachocline_from_the_wheel(python, tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(ROOT / "docs/guide/notebook.ipynb", as_version=4)
    assert has_a_plot(notebook), "run: jupyter execute --inplace docs/guide/notebook.ipynb"
    verdict = """
assert "installed" in mcflow.__file__
assert 0.02 < interval.width_lower < WIDTH < interval.width_upper < 0.1
assert (abs(fit.r_c_fit - centre(fit.latitude)) < 3 * fit.r_c_error).all()
assert fit.r_c_error.sel(latitude=[0, 60]).max() < 0.01
"""
    notebook.cells.append(nbformat.v4.new_code_cell(verdict))
    nbformat.write(notebook, tmp_path / "notebook.ipynb")

    python("-c", "from nbclient.cli import main; main()", "--inplace", "notebook.ipynb")
    assert has_a_plot(nbformat.read(tmp_path / "notebook.ipynb", as_version=4))


def has_a_plot(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return any("image/png" in output.get("data", {}) for output in outputs)
