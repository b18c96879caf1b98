import html
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

import mcflow
from mcflow import McflowError
from mcflow.common.flags import Flag
from mcflow.report.findings import cube as about_cubes
from mcflow.report.findings.cube import cube_findings
from mcflow.report.findings.inversion import inversion_findings
from mcflow.report.formatting import format_end, format_measurement, format_number
from mcflow.report.page import render_report
from tests.report.sample_stores import ODD, computed_only, stores_fixture  # noqa: F401
from tests.support import run_mcflow, unavailable

CHROMIUM_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)

#: Holds the report in a phone's width, and writes down what the browser made of it.
FRAME = """<iframe style="width: 380px" srcdoc="{}" onload="
  const page = this.contentDocument, root = page.documentElement;
  const images = [...page.images].filter(image => image.naturalWidth > 0).length;
  document.body.textContent = `images ${{images}}, overflow ${{root.scrollWidth - root.clientWidth}}`;
"></iframe>"""


def figures_of(page):
    return re.findall(r'<figure id="([^"]+)"', page)


def words_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page[page.index("<body>") :]))


@pytest.fixture(scope="module")
def series_page(stores):
    return render_report(stores.series)


def test_the_command_writes_a_cube_s_page_and_saves_its_figures(stores, tmp_path):
    options = ["--out", tmp_path / "cube.html", "--figures", tmp_path / "new" / "figures"]
    run_mcflow("report", stores.cube.encoding["source"], "--sel", "delta=100", *options)
    page = (tmp_path / "cube.html").read_text(encoding="utf-8")
    assert figures_of(page)[0] == "inferred_width"
    saved = {path.stem: path.read_bytes() for path in (tmp_path / "new" / "figures").glob("*.pdf")}
    assert sorted(saved) == sorted(figures_of(page))
    assert all(pdf.startswith(b"%PDF") and b"/Type3" not in pdf for pdf in saved.values())
    assert "bias_map" not in saved
    assert re.search(r"Bias over width and δ.*it has one δ.*select more", words_of(page))


def test_a_cube_s_answer_is_that_of_its_summary_and_belt(stores):
    findings, summary = cube_findings(stores.cube), mcflow.summarize(stores.cube)
    best = summary.isel(summary.overall_rmse.argmin(...))
    setting = {"lambda_strategy": best.lambda_strategy.item(), "delta": best.delta.item()}
    assert "stand-ins" in findings.cautions[0]
    assert "lambda_strategy = {lambda_strategy}, delta = {delta:g}".format(**setting) in findings.answer[0]
    assert format_measurement(best.overall_rmse, best.overall_rmse_error) in findings.answer[0]
    assert (
        f"spread {format_number(best.spread.min(), 2)} to {format_number(best.spread.max(), 2)}"
        in findings.answer[1]
    )
    fitted = float(re.search(r"fitted width of (\S+)", findings.answer[2])[1])
    upper = mcflow.interval(stores.cube.sel(setting), fitted).upper
    assert f"under {format_number(upper, 2)} at 68.3%" in findings.answer[2]


def test_many_settings_are_ranked_but_one_is_tabulated(stores, monkeypatch):
    monkeypatch.setattr(about_cubes, "MAX_TABLE_ROWS", 5)
    ranking, best = (table for table in cube_findings(stores.cube).tables if table.rows)
    assert len(ranking.rows) == 4
    assert best.title == "lambda_strategy = {}, delta = {}".format(*ranking.rows[0][1:3])


def test_the_page_is_in_order_and_needs_nothing_else(series_page):
    assert re.findall(r'<section id="(\w+)"', series_page) == ["answer", "figures", "tables", "provenance"]
    assert figures_of(series_page)[:4] == ["time_series", "latitudes", "meridional_section", "profile"]
    assert {"belt", "inferred_width", "width_distributions"} <= set(figures_of(series_page))
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', series_page))
    assert not re.search(r"<script|<link|url\(|@import", series_page)
    assert "Constancy over all" in series_page[: series_page.index('<section id="figures"')]


def test_file_names_stay_text(series_page):
    assert ODD not in series_page
    assert f"{ODD}.csv" in words_of(series_page)


def test_a_browser_shows_every_figure_and_fits_the_page_to_a_phone(series_page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        unavailable("there is no Chromium on PATH")
    frame = tmp_path / "frame.html"
    frame.write_text('<meta charset="utf-8">' + FRAME.format(html.escape(series_page)), encoding="utf-8")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *CHROMIUM_FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, frame.as_uri()], capture_output=True, text=True, timeout=120)
    assert f"images {len(figures_of(series_page))}, overflow 0" in done.stdout, done.stderr


def test_a_change_is_claimed_only_if_it_outlasts_the_number_of_tests(stores):
    def verdict(least):
        p = xr.full_like(stores.series.constancy_p, 0.5).compute()
        p.loc[{"latitude": 60, "tested": "r_c"}] = least
        chi2 = -2 * np.log(p)  # for the two degrees of freedom of three epochs
        tests = {"constancy_p": p, "constancy_chi2": chi2, "constancy_chi2_mc_error": 0 * chi2}
        series = stores.series.assign(tests).assign(constancy_epochs=xr.full_like(p, 3, int))
        return " ".join(inversion_findings(series).answer)

    assert verdict(0.02).startswith("No significant change")
    assert re.match("The tachocline is not constant.*r_c at latitude 60°", verdict(0.001))


def test_one_inversion_selected_from_a_series_gets_its_own_answer(stores):
    one = stores.series.isel(epoch=[1], latitude=[0])
    findings = inversion_findings(one)
    limit = format_end(one.sel(delta=100, level=0.95).squeeze(), "width_upper_limit")
    assert f"upper limit: {limit}." in findings.answer[0]
    assert any(table.title.startswith("Tachocline at") for table in findings.tables)
    assert "40 realizations, and a 95% bound needs 200" in findings.cautions[-2]
    assert "over all the store's epochs" in findings.cautions[-1]


def test_a_failed_inversion_has_no_answer(stores):
    spoilt = stores.inversion.assign(status=stores.inversion.status | Flag.LAMBDA_COLLAPSED.value)
    findings = inversion_findings(spoilt)
    assert any("lambda_collapsed" in caution for caution in findings.cautions)
    assert findings.answer[0].startswith("No answer")
    assert "jumps by" not in " ".join(findings.answer)


def test_an_uncalibrated_problem_of_one_s_own(stores):
    page = render_report(stores.own_problem)
    assert ODD not in page
    assert "Not calibrated" in page
    assert {"profile", "convergence", "residuals"} <= set(figures_of(page))
    assert re.search(r"Confidence belt.*no stored calibration.*--no-calibrate", words_of(page))


def test_a_true_profile_from_a_table_is_judged_by_its_bias(stores):
    page = render_report(stores.tabled)
    assert figures_of(page)[:3] == ["profile_scale_0.1", "profile_scale_1", "profile_bias"]
    assert "The best of 4 settings at scale = 1" in page
    assert "Bias and spread need more" in page


def test_an_unfinished_cube_says_so_before_anything_else(stores):
    cube = stores.cube.sel(delta=[100], lambda_strategy=["gcv"]).drop_vars("omega")
    words = words_of(render_report(computed_only(cube, cube.width < 0.1)))
    assert words.index("unfinished: 400 of 600") < words.index("No answer yet") < words.index("1. Inferred")

    page = render_report(computed_only(cube, False))
    assert "nothing is computed" in page
    assert "inferred_width" not in figures_of(page)


def test_kernels_have_no_report():
    kernels = xr.Dataset({"kernel": (("mode", "x"), np.ones((2, 3)))}, attrs={"kind": "kernels"})
    with pytest.raises(McflowError, match=r"holds kernels.*mcflow run"):
        render_report(kernels)


def test_a_folder_that_cannot_be_made_is_named(stores, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(McflowError, match=r"taken.*cannot be written"):
        render_report(stores.cube, tmp_path / "taken", "png")
