"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT, unavailable

pytest_plugins = ["tests.sharing", "tests.slurm"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values."""
    folder = Path(os.environ.get("MCFLOW_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        unavailable(f"the outside data are not at {folder}; set MCFLOW_SHARED")
    return folder
