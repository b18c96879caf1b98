"""The manual's examples run, and it names all that is public."""

import inspect
import re
import typing

import pytest
import typer.main

import mcflow
from mcflow.cli.app import app
from mcflow.common.flags import Flag, flag_name
from mcflow.workflow.schema import Workflow
from tests import here
from tests.support import ROOT, page, run_examples


def test_the_xarray_queries_agree_with_the_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = mcflow.summarize(here.run("paper", "results/paper.zarr", settings={"realizations": 64}))
    found = run_examples("queries.md")
    assert found["bias"].values == pytest.approx(summary.bias.values)
    assert found["error"].values == pytest.approx(summary.bias_error.values)
    assert found["central"][1].values == pytest.approx(summary.upper.values)
    assert found["rmse"].values == pytest.approx(summary.overall_rmse.values)
    assert found["collapsed"].sum() == summary.lambda_collapsed.sum()


def test_the_studies_of_other_problems_find_what_was_put_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run", "invert"):
        monkeypatch.setattr(mcflow, name, getattr(here, name))
    found = run_examples("own-problem.md")
    assert abs(found["near"].bias).max() < 0.5
    result = found["result"]
    assert abs(result.r_c_fit - 0.65) < 3 * result.r_c_error < 0.01
    assert result.width_lower.sel(level=0.95) == 0


def test_the_interface_page_has_every_command_and_option():
    rows = {
        row.split("`")[1].split()[0]: row
        for row in page("interface.md").splitlines()
        if row.startswith("| `")
    }
    for name, command in typer.main.get_command(app).commands.items():
        row = rows[name] + (rows["run"] if "those of `run`" in rows[name] else "")
        for option in command.params:
            flags = option.secondary_opts or option.opts
            assert not flags[0].startswith("--") or option.hidden or f"`{flags[0]}`" in row, (name, flags)


@pytest.mark.parametrize("name", mcflow.__all__)
def test_the_interface_page_has_every_public_name_and_argument(name):
    text, thing = " ".join(page("interface.md").split()), getattr(mcflow, name)
    assert f"mcflow.{name}" in text
    if inspect.isfunction(thing):
        listed = re.findall(r"(\w+)(?:=[^,]+)?(?:, |$)", re.search(rf"mcflow\.{name}\((.*?)\)", text)[1])
        assert listed == list(inspect.signature(thing).parameters)


def test_every_workflow_key_and_flag_is_described():
    for section, kind in typing.get_type_hints(Workflow).items():
        for key in getattr(kind, "model_fields", [section] if section in Workflow.model_fields else []):
            assert re.search(rf"`({section})?\.?{key}`", page("workflow.md")), key
    for flag in Flag:
        assert re.search(rf"\| {flag.value} \| . \| `{flag_name(flag)}`", page("method.md"))


def test_links_between_pages_lead_somewhere():
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]+)#?([^)]*)\)", path.read_text(encoding="utf-8")
        ):
            assert (path.parent / target).exists(), (path.name, target)
            if anchor:
                headings = re.findall(
                    r"^#+ (.*)", (path.parent / target).read_text(encoding="utf-8"), re.MULTILINE
                )
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (
                    path.name,
                    anchor,
                )
