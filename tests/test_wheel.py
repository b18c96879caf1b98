"""The wheel has all that the commands need, away from the checkout."""

import os
import subprocess
import sys
import zipfile

from tests.support import ROOT, copy_machine_code


def test_the_paper_workflow_and_its_report_come_from_the_wheel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    copy_machine_code(lambda folder: tmp_path / "installed" / folder / "__pycache__")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(tmp_path) in python("-c", "from mcflow.workflow.loading import SHIPPED; print(SHIPPED)")
    assert "68.3% range" in python("-m", "mcflow", "run", "paper", "--set=realizations=20", "--workers=1")
    python("-m", "mcflow", "report", "results/paper.zarr")
    assert "Inferred against true width" in (tmp_path / "results/paper.html").read_text(encoding="utf-8")
