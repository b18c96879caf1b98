"""Results do not depend on the user's `numpy.seterr`, and leave it as it was."""

import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import mcflow
from mcflow.engine import task
from tests import here
from tests.synthetic import SMALL, write_splittings

NUMPY_DEFAULTS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
IMPORT_ALL = """
import importlib, pkgutil, numpy, mcflow
numpy.seterr(all="raise")
for module in pkgutil.walk_packages(mcflow.__path__, "mcflow."):
    if not module.name.endswith(("__main__", "warm_up")):
        importlib.import_module(module.name)
"""


@pytest.mark.filterwarnings("ignore::mcflow.McflowWarning")
def test_an_inversion_and_its_queries_are_the_same(tmp_path):
    data = write_splittings(tmp_path / "a.csv")
    settings = SMALL | {
        "realizations": 8,
        "calibration.widths": [0, 0.1],
        "inversion.penalty": "perona_malik",
    }
    expected = here.invert(data, settings=settings)
    with np.errstate(all="raise"):
        results = mcflow.invert(data, out=tmp_path / "a.zarr", client=here.client(), settings=settings)
        upper = mcflow.interval(results).upper
        mcflow.figures.belt(results)
        assert set(np.geterr().values()) == {"raise"}
    assert results.equals(expected)
    assert (upper == expected.width_upper.sel(level=0.683)).all()


def test_a_block_has_the_defaults_in_any_thread(monkeypatch):
    monkeypatch.setattr(task, "compute_block", lambda *_: np.geterr())
    with np.errstate(all="raise"):
        assert task.run_block(*[SimpleNamespace()] * 4).chunks == NUMPY_DEFAULTS


def test_the_public_functions_can_still_be_sent_to_another_process():
    for function in (mcflow.run, mcflow.summarize, mcflow.figures.belt):
        assert pickle.loads(pickle.dumps(function)) is function


@pytest.mark.long
def test_a_worker_can_import_every_module_whatever_the_state():
    done = subprocess.run([sys.executable, "-c", IMPORT_ALL], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
