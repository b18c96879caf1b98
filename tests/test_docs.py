"""The manual's examples run, its links lead somewhere, and its tables are those of the code."""

import re

import numpy as np
import pytest

import mcflow
from scripts.reference.declarations import declared_tables
from scripts.reference.pages import DOCS, MARKED_PLACE, updated_pages
from scripts.reference.variables import variable_tables
from tests import here
from tests.support import ROOT, page, run_examples

PAGES = [ROOT / "README.md", *DOCS.rglob("*.md")]


def test_the_xarray_queries_agree_with_the_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = mcflow.summarize(here.run("paper", "results/paper.zarr", settings={"realizations": 64}))
    found = run_examples("reference/queries.md")
    assert found["bias"].values == pytest.approx(summary.bias.values)
    assert found["error"].values == pytest.approx(summary.bias_error.values)
    assert found["central"][1].values == pytest.approx(summary.upper.values)
    assert found["rmse"].values == pytest.approx(summary.overall_rmse.values)
    assert found["collapsed"].sum() == summary.lambda_collapsed.sum()


def test_the_studies_of_other_problems_find_what_was_put_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run", "invert"):
        monkeypatch.setattr(mcflow, name, getattr(here, name))
    found = run_examples("reference/own-problem.md")
    assert abs(found["near"].bias).max() < 0.5
    result = found["result"]
    assert abs(result.r_c_fit - 0.65) < 3 * result.r_c_error < 0.01
    assert result.width_lower.sel(level=0.95) == 0
    truth = np.where(found["depth"] < 312, 8, 11)
    assert abs(found["sharp"].omega - truth).mean() < abs(found["smooth"] - truth).mean()
    assert not found["sharp"].status and 0 < found["scatter"].median() < 0.1


def test_the_tables_of_commands_keys_flags_and_functions_are_up_to_date():
    tables = declared_tables()
    places = {name for path in PAGES for name in MARKED_PLACE.findall(path.read_text(encoding="utf-8"))}
    assert set(tables) == {name for name in places if not name.startswith("variables of")}
    assert not list(updated_pages(tables)), "run: python -m scripts.reference quick"


@pytest.mark.long
def test_the_tables_of_variables_are_up_to_date(shared, tmp_path, client):
    tables = variable_tables(shared, tmp_path, client=client)
    assert set(tables) == set(MARKED_PLACE.findall(page("reference/variables.md")))
    assert not list(updated_pages(tables)), "run: python -m scripts.reference"


def test_the_citation_has_the_version():
    assert f"\nversion: {mcflow.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def anchors(path):
    """The anchors that GitHub and MyST give the headings of a page."""
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_between_pages_lead_somewhere():
    for path in PAGES:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8"))
        for target, anchor in links:
            linked = path.parent / target if target else path
            assert linked.exists(), (path, target)
            assert not anchor or anchor in anchors(linked), (path, anchor)


def test_the_code_cites_pages_that_exist():
    for path in (ROOT / "mcflow").rglob("*.py"):
        for cited in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8")):
            assert (ROOT / cited).exists(), (path, cited)
