import gzip
from pathlib import Path

import numpy as np
import pytest

from mcflow import McflowError
from mcflow.workflow.loading import load_workflow, parse_assignments, shipped_names
from mcflow.workflow.schema import Workflow
from tests.support import run_mcflow

TEXT = """# δ and λ̄
seed = 3

[inversion]
delta = [50, 100]
lambda_strategy = "lcurve/10"
penalty = "green"
"""


def test_init_writes_the_defaults_and_never_overwrites(tmp_path):
    run_mcflow("init", cwd=tmp_path)
    assert load_workflow(tmp_path / "workflow.toml") == Workflow()
    assert "exists" in run_mcflow("init", cwd=tmp_path, status=2).stderr


def test_the_papers_experiments_are_shipped():
    assert {"paper", "step", "delta-scan"} <= set(shipped_names())
    with pytest.raises(McflowError, match=r"papr: no such file.*paper"):
        load_workflow("papr")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode()),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").replace(" = ", "\t=\t").encode(),
        TEXT.upper().encode(),
    ],
    ids=["gzip", "bom", "utf-16", "crlf and tabs", "upper case"],
)
def test_a_workflow_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "clean.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "other.toml").write_bytes(content)
    assert load_workflow(tmp_path / "other.toml") == load_workflow(tmp_path / "clean.toml")


def test_paths_are_relative_to_where_they_were_written(tmp_path):
    (tmp_path / "study.toml").write_text('[model]\nfile = "a.fgong"\n')
    workflow = load_workflow(tmp_path / "study.toml", parse_assignments(["observations.file=1216"]))
    assert workflow.model.file == tmp_path / "a.fgong"
    assert workflow.observations.file == Path.cwd() / "1216"


def test_a_value_is_toml_or_else_a_bare_string():
    assignments = ["inversion.lambda_strategy=gcv*2", "truth.width = [0, 0.05]", "output.profiles=true"]
    workflow = load_workflow("paper", parse_assignments(assignments))
    assert workflow.inversion.lambda_strategy == "gcv*2"
    assert workflow.truth.width == [0, 0.05]
    assert workflow.output.profiles
    assert workflow.observations.l_max == 99


def test_a_dict_may_hold_arrays():
    assert load_workflow({"truth": {"width": np.linspace(0, 0.1, 3)}}).truth.width == [0, 0.05, 0.1]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("inversion.detla=1", r"did you mean inversion\.delta"),
        ("delta=1", r"did you mean inversion\.delta"),
        ("inversion.delta=-1", r"inversion\.delta = -1"),
        ("inversion.delta=nan", r"inversion\.delta = NaN"),
        ("inversion.delta=[1, 1]", "lists 1.0 twice"),
        ("inversion.delta=[]", "should not be empty"),
        ("inversion.lambda_strategy=gvc", "one of gcv"),
        ("inversion.lambda_strategy=['gcv', -1]", "positive number"),
        ("inversion.penalty=huber", "one of charbonnier"),
        ("realizations=0", "realizations = 0"),
        ("realizations=true", "realizations = true: should be a whole number"),
        ("grid.points=100000", "less than or equal to 1000"),
        ("fit.window=[0.8, 0.4]", "rising"),
        ("inversion.lambda_strategy=[gcv,reml]", "names in quotes"),
        ("seed.x=1", "seed"),
        ("seed", "section.key=value"),
    ],
)
def test_a_mistake_names_the_key_and_the_cause(assignment, message):
    with pytest.raises(McflowError, match=message):
        load_workflow("paper", parse_assignments([assignment]))


def test_an_error_names_the_flag_or_the_argument_that_the_user_gave():
    with pytest.raises(McflowError, match=r"^settings: .*grid\.points"):
        load_workflow(None, {"grid.points": 1})
    with pytest.raises(McflowError, match=r"^--set: .*grid\.points"):
        load_workflow(None, parse_assignments(["grid.points=1"]))
