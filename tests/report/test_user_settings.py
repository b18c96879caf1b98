"""A report is the same whatever the user's matplotlib is set to."""

import matplotlib

import mcflow
from mcflow.report.page import render_report
from tests.support import ROOT, run_process

CUBE = ROOT / "tests/format-1/cube.zarr"


def test_no_setting_changes_or_breaks_a_report(tmp_path, monkeypatch):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        expected = render_report(mcflow.open(CUBE).sel(delta=[100], width=[0.02]))
        assert matplotlib.rcParams["font.size"] == 30

    (tmp_path / "matplotlibrc").write_bytes(b"lines.linewidth: 9  # \xb5m, not in UTF-8\n")
    (tmp_path / "other").write_text("text.usetex: True\nno.such.key: 1\n")
    monkeypatch.setenv("MATPLOTLIBRC", str(tmp_path / "other"))
    monkeypatch.setenv("MPLBACKEND", "a_notebooks_backend")
    done = run_process("report", CUBE, "--sel=delta=100", "--sel=width=0.02", "--out=page.html", cwd=tmp_path)
    assert not done.stderr
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == expected


def test_a_figure_in_ones_own_session_follows_ones_own_style():
    with matplotlib.rc_context({"axes.facecolor": "red"}):
        assert mcflow.figures.belt(CUBE).axes[0].get_facecolor() == (1, 0, 0, 1)
