"""A key that the user sets, and that the command does not use, is named. No other is."""

import json
import logging
import shutil
import warnings

import pytest

from mcflow import McflowWarning
from mcflow.store.opening import dotted_settings
from mcflow.study.inputs.data_sets import BUILT_IN
from mcflow.study.unused_keys import FOR_CALIBRATION, IDLE, USED_BY, name_unused_keys
from mcflow.workflow.loading import load_workflow, locate_workflow, shipped_names, with_defaults
from mcflow.workflow.schema import Workflow
from tests import here
from tests.support import run_mcflow
from tests.synthetic import SMALL, blurred_problem, write_splittings

KINDS = ("cube", "inversion", "tachocline", "structure", "kernels")


def named(kind, source=None, settings=None, data=("a.csv",), **options):
    """The warnings of the command that makes a store of this kind, had it read files of these names."""
    workflow = load_workflow(source, settings)
    if kind == "tachocline":
        workflow = with_defaults(workflow, {"inversion.method": "forward"})
    inputs = {"observations.file": [{"name": name} for name in data], "model.file": []}
    attributes = {"kind": kind, "inputs": json.dumps(inputs)}
    if workflow.truth.sun == "peak":
        attributes["subject"] = "peak"
    with warnings.catch_warnings(record=True, action="always") as caught:
        name_unused_keys(workflow, attributes, kind != "cube", **options)
    return [str(warning.message) for warning in caught]


def test_the_tables_hold_only_real_keys():
    keys = {*dotted_settings(Workflow().model_dump()), *Workflow.model_fields}
    assert {*USED_BY, *FOR_CALIBRATION, *(key for idle in IDLE for key in idle.keys)} <= keys


@pytest.mark.parametrize(
    ("kind", "key", "value", "others", "reason"),
    [
        ("inversion", "observations.group", 2, {}, "by `mcflow invert`"),
        ("inversion", "noise.systematic", 0.2, {}, "by `mcflow invert`"),
        ("inversion", "truth.width", 0.1, {}, "by `mcflow invert`"),
        ("inversion", "inversion.shape", "logistic", {}, 'by the method "artur"'),
        ("inversion", "observations.average", True, {}, "with one data set"),
        ("inversion", "noise.decorrelate", False, {}, "without noise.covariance"),
        ("inversion", "grid.points", 50, {"grid.file": "radii.txt"}, "beside grid.file"),
        ("tachocline", "inversion.delta", 50, {}, 'by the method "forward"'),
        ("tachocline", "fit.window", [0.5, 0.8], {}, "by `mcflow tachocline`"),
        ("structure", "observations.latitude", 30, {}, "by `mcflow structure`"),
        ("structure", "inversion.delta", 30, {"inversion.penalty": "tikhonov"}, "with inversion.penalty"),
        ("cube", "calibration.widths", [0, 0.1], {}, "by `mcflow run`"),
        ("cube", "truth.omega0", 400, {"truth.sun": "peak"}, "by `mcflow run` with"),
        ("kernels", "seed", 3, {}, "by `mcflow kernels`"),
    ],
)
def test_an_unused_key_is_named_with_the_reason(kind, key, value, others, reason):
    (warning,) = named(kind, settings={key: value} | others)
    assert warning.startswith(f"{key} is set, and not used {reason}")


def test_a_key_of_one_method_among_several_is_used():
    assert not named("cube", settings={"inversion.method": ["artur", "sola"], "inversion.trade_off": 1})


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_of_defaults_is_not_named(kind, tmp_path):
    file = shutil.copy(locate_workflow("default"), tmp_path)
    assert not named(kind, file) and not named(kind, Workflow().model_dump(mode="json"))


def test_the_shipped_workflows_suit_their_commands():
    assert not named("surface", "surface") and "fit.layer is set" in " ".join(named("cube", "surface"))
    for name in set(shipped_names()) - {"surface"}:
        assert not named("cube", name, data=[BUILT_IN]), name
    assert not named("inversion", "delta-scan") and not named("inversion", "map")
    assert "inversion.lambda_strategy, inversion.delta are set" in " ".join(named("tachocline", "paper"))


def test_the_keys_of_a_calibration_that_is_put_off_get_a_note(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mcflow"), "propagate", True)
    with caplog.at_level(logging.INFO, "mcflow"):
        assert not named("inversion", settings={"realizations": 9}, calibrates=False)
    assert "realizations is not used until" in caplog.text


def test_each_kind_of_command_looks(tmp_path):
    data = write_splittings(tmp_path / "a.csv")
    with pytest.warns(McflowWarning, match="observations.group, noise.systematic are set"):
        here.invert(data, calibrate=False, settings=SMALL | {"observations.group": 2, "noise.systematic": 1})
    with pytest.warns(McflowWarning, match="observations.l_max is set, and not used in a problem"):
        here.run({"realizations": 1}, problem=blurred_problem(), settings=SMALL)
    kernels = ["kernels", data, "--out", tmp_path / "kernels.zarr", "--set=observations.l_max=30"]
    assert "grid.points is set" in run_mcflow(*kernels, "--set=grid.points=20").stderr
